"""Each view against a plain computation from the log."""

import re
import shlex
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.store.sql.query import connect, describe
from tests.analysis.logged import active_sets, functions, rows
from tests.analysis.problems import solve_case
from tests.pseudocode import height, level1
from tests.shared import ROOT


@pytest.fixture(
    scope="module",
    params=[
        ("inventory", {"cuts": "multi"}),
        ("portfolio", {"selector": "lml1", "forward": 1, "iterations": 25}),
        ("portfolio", {"cuts": "multi", "risk": "avar:0.6:0.45"}),
        ("tree", {"cuts": "multi", "forward": 1, "risk": "worst"}),
        ("no recourse", {"selector": "lml1", "forward": 1}),
    ],
    ids=lambda param: param[0],
)
def run(request, tmp_path_factory):
    case, options = request.param
    return solve_case(case, tmp_path_factory.mktemp("views"), **options)


@pytest.fixture(scope="module")
def sets(run):
    return active_sets(run)


@pytest.fixture(scope="module")
def ask(run):
    with connect(run.folder.parent) as connection:
        yield lambda query, *parameters: connection.query(query, parameters).to_pylist()


def key_of(row):
    return row["node"], row["realization"], row["cut"]


def test_shares_by_stage(run, sets, ask):
    cuts, found = ask("FROM cuts WHERE kind = 'optimality'"), ask("FROM stage_shares")
    assert {row["stage"] for row in found} == {cut["stage"] for cut in cuts}
    for row in found:
        own = [cut for cut in cuts if cut["stage"] == row["stage"]]
        made = [{key_of(cut) for cut in own if cut["iteration"] <= k} for k in range(len(sets))]
        shares = [len(ours & active) / len(ours) for ours, active in zip(made, sets, strict=True) if ours]
        assert (row["mean_share"], row["share"]) == pytest.approx((np.mean(shares), shares[-1]))
        assert (row["cuts"], row["active"]) == (len(own), len(made[-1] & sets[-1]))
        assert row["drops"] == sum(len((sets[k] - sets[k + 1]) & made[k]) for k in range(run.iterations))
        assert row["returns"] == sum(len((sets[k + 1] - sets[k]) & made[k]) for k in range(run.iterations))


def test_lifetimes(sets, ask):
    found, made = ask("FROM cut_lifetimes"), {key_of(cut): cut["iteration"] for cut in ask("FROM cuts")}
    assert {key_of(row): row["made"] for row in found} == made
    for row in found:
        life = [key_of(row) in active for active in sets[row["made"] :]]
        changes = Counter(pairwise(life))
        assert (row["taken"], row["active"], row["lifetime"]) == (life[0], life[-1], sum(life))
        assert (row["drops"], row["returns"]) == (changes[True, False], changes[False, True])


def test_duplicates(ask):
    groups = {}
    for cut in ask("FROM cuts ORDER BY cut"):
        groups.setdefault((*key_of(cut)[:2], cut["kind"], cut["intercept"], *cut["slope"]), []).append(cut["cut"])
    expected = {(*key[:2], copies[0]): len(copies) for key, copies in groups.items() if len(copies) > 1}
    assert {key_of(row): row["copies"] for row in ask("FROM duplicate_cuts")} == expected != {}


def test_tied_cuts_are_the_sets_of_level1(run, sets, ask):
    (node, realization), function = max(functions(run).items(), key=lambda item: len(item[1].cuts))
    *_, ties = level1(function.points, function.cuts, 1e-6)
    query = "SELECT point, t.* FROM trial_points, tied_cuts(run, node, point) t WHERE node = ? AND realization = ?"
    found = ask(query, node, realization)
    for place, tie in ties.items():
        ours = [row["cut"] for row in found if row["point"] == function.numbers[place - 1]]
        assert sorted(ours) == sorted(function.numbers[i - 1] for i in tie)
    assert all(row["active"] == ((node, realization, row["cut"]) in sets[-1]) for row in found)


def test_values_and_slopes_at_any_state(run, sets, ask):
    problem, risk, rng = run.problem, parse_risk(run.summary()["settings"]["risk"]), np.random.default_rng(1)
    logged, k = functions(run), run.iterations - 2
    for node in problem.nodes[1:4]:
        x, tops = rng.uniform(0, 12, len(node.subproblem.incoming)).tolist(), []
        for key, function in sorted(item for item in logged.items() if item[0][0] == node.name):
            kept = [cut for n, cut in zip(function.numbers, function.cuts, strict=True) if (*key, n) in sets[k]]
            tops.append(max(kept, key=lambda cut: height(cut, x)))
        heights = np.array([height(cut, x) for cut in tops])
        weights = risk.at(1).reweigh(heights, node.probabilities) if len(tops) > 1 else np.ones(1)
        slope = problem.sign * weights @ np.array(tops)[:, 1:]
        (found,) = ask("FROM value_at($1, $2, $3, $4)", run.name, node.name, x, k)
        assert found["value"] == pytest.approx(problem.sign * weights @ heights)
        assert found["slope"] == pytest.approx(slope)
        named = {row["name"]: row["slope"] for row in ask("FROM slopes_at($1, $2, $3, $4)", run.name, node.name, x, k)}
        assert named == pytest.approx(dict(zip(node.subproblem.incoming, slope, strict=True)))


def test_slopes_and_states_by_name(run, ask):
    node = run.problem.nodes[-1]
    for view, table, key, column, entry in (
        ("cut_slopes", "cuts", "realization, cut", "slope", "slope"),
        ("point_states", "trial_points", "point", "state", "value"),
    ):
        named = ask(
            f"SELECT map(list(name), list({entry})) m FROM {view} WHERE node = ? GROUP BY {key} ORDER BY {key}",
            node.name,
        )
        plain = ask(f"SELECT {column} FROM {table} WHERE node = ? ORDER BY {key}", node.name)
        expected = [dict(zip(node.subproblem.incoming, row[column], strict=True)) for row in plain]
        assert [dict(row["m"]) for row in named] == expected != []


def test_the_history_of_the_most_restless_cut(run, ask):
    (cut,) = ask("FROM cut_lifetimes ORDER BY drops + returns DESC, node, cut LIMIT 1")
    node, realization, number = key_of(cut)
    function, sign = functions(run)[node, realization], run.problem.sign
    history = ask("FROM cut_history($1, $2, $3) WHERE realization = $4", run.name, node, number, realization)
    logged = ask("FROM selections WHERE (node, realization, cut) = (?, ?, ?) ORDER BY iteration", *key_of(cut))
    shared = ("iteration", "selected", "reason", "point")
    assert [[row[name] for name in shared] for row in history] == [[row[name] for name in shared] for row in logged]
    for row in history:
        place = function.numbers.index(row["point"])
        heights = [height(other, function.points[place]) for other in function.cuts]
        assert row["state"] == function.points[place]
        assert sign * row["height"] == pytest.approx(heights[function.numbers.index(number)])
        assert sign * row["top_height"] == pytest.approx(max(heights[: place + 1]))


def test_the_last_stages_value_is_known_and_a_ruled_out_state_is_marked(tmp_path):
    run = solve_case("no recourse", tmp_path, cuts="multi")
    # With a stock of 6.5, only a demand of 7 needs a purchase: 0.5 at a price of 1. The others leave 4.5 and 2.5.
    (found,) = rows(run, "FROM value_at(?, 4, [6.5])", [run.name])
    assert found == {"value": pytest.approx(1.2 / 3), "slope": pytest.approx([-0.8 / 3]), "feasible": True}
    assert rows(run, "SELECT feasible FROM value_at(?, 4, [5.9])", [run.name]) == [{"feasible": False}]
    assert rows(run, "FROM value_at(?, 1, [0])", [run.name]) == []


def test_a_node_without_states_has_a_value_too(tmp_path):
    model = cs.Model("stateless")
    for _ in range(3):
        stage = model.stage()
        bought = stage.control("bought", lower=0)
        stage.constraint(bought >= stage.noise("demand", [1, 2]))
        stage.objective(bought)
    run = cs.solve(model.build(), run="r", store=tmp_path, iterations=2)
    assert rows(run, "FROM value_at('r', 2, [])") == [{"value": 3, "slope": [], "feasible": True}]
    assert [row["height"] for row in rows(run, "FROM tied_cuts('r', 3, 1)")] == [1.5, 1.5]
    assert [row["top_height"] for row in rows(run, "FROM cut_history('r', 3, 1)")] == [1.5]
    assert rows(run, "SELECT common FROM active_overlap('r', 'r', 2)") == [{"common": 4}]


def test_the_life_of_an_imported_cut_is_the_whole_run(tmp_path):
    run = solve_case("inventory", tmp_path, start_from=solve_case("inventory", tmp_path, iterations=1))
    assert rows(run, "SELECT DISTINCT lifetime, drops, returns FROM cut_lifetimes WHERE made = 0") == [
        {"lifetime": run.iterations, "drops": 0, "returns": 0}
    ]
    assert rows(run, "SELECT DISTINCT cuts FROM stage_shares") == [{"cuts": 3 * run.iterations}]


@pytest.mark.parametrize(("case", "cuts"), [("portfolio", "multi"), ("no recourse", "single"), ("tree", "single")])
def test_heights_and_the_highest_cuts_are_those_of_plain_python(tmp_path, case, cuts):
    run, due = solve_case(case, tmp_path, cuts=cuts, iterations=3), {}
    for key, own in functions(run).items():
        for point, state in zip(own.numbers, own.points, strict=True):
            due[*key, point] = [cut[0] + np.dot(cut[1:], state) for cut in own.cuts]
    with connect(tmp_path) as connection:
        query = "SELECT (node, realization, point), list({} ORDER BY {}) FROM {} GROUP BY ALL"
        heights = dict(connection.sql(query.format("(-height, cut)", "cut", "heights")).fetchall())
        highest = dict(connection.sql(query.format("(-height, cut, gap)", "rank", "highest_cuts")).fetchall())
    assert heights.keys() == highest.keys() == due.keys()
    for key, own in heights.items():
        assert [-depth for depth, _ in own] == pytest.approx(due[key])
        assert highest[key] == [(depth, cut, depth - min(own)[0]) for depth, cut in sorted(own)[:5]]


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["queries.md", "analysis.md"])
def test_the_commands_and_queries_of_the_docs_run(cusmuda, page):
    for line in blocks_of(page, "sh")[0].splitlines():
        assert cusmuda(*shlex.split(line)[1:]).status == 0, line
    with connect("runs") as connection:
        for query in blocks_of(page, "sql"):
            answer = connection.query(query)
            assert len(answer) and all(column.null_count < len(answer) for column in answer.columns), query


def test_the_docs_name_every_view_and_every_column_of_a_comparison(tmp_path, six):
    docs = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    ours = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "schemas").glob("5*.sql"))
    views = [view.name for view in describe(tmp_path) if re.search(rf"^CREATE \w+ {view.name}\b", ours, re.MULTILINE)]
    assert "stage_shares" in views
    assert [name for name in (*views, *six[1].column_names) if not re.search(rf"`{name}[`(]", docs)] == []
