import csv
import io
import json

import pytest

import cusmuda_store as cs
from cusmuda_store.analysis.comparison import ComparisonWarning
from tests.analysis.logged import active_sets, rows
from tests.analysis.problems import solve_case
from tests.method.methods import SIX


def test_the_papers_finding_on_the_inventory_problem(six):
    found = {(row["cuts"], row["selector"]): row for row in six[1].to_pylist()}
    assert list(found) == SIX
    for cuts in ("single", "multi"):
        everything, level1, lml1 = (found[cuts, selector] for selector in ("none", "level1", "lml1"))
        assert (everything["mean_share"], everything["churn"]) == (1, 0)
        assert level1["last_stage_share"] == 1 and level1["mean_share"] > 0.3
        assert lml1["last_stage_share"] < 0.2 and lml1["mean_share"] < level1["mean_share"] / 3
        assert lml1["bound"] == pytest.approx(everything["bound"], rel=1e-3)
        assert lml1["overlap_with"] == everything["run"]


def test_the_six_methods_see_the_same_scenarios(tmp_path):
    """The state is the sum of the draws, whatever the policy."""
    model = cs.Model("random walk")
    for _ in range(3):
        stage = model.stage()
        walk = stage.state("walk", initial=0, lower=0)
        stage.constraint(walk.outgoing == walk.incoming + stage.noise("step", [1, 10, 100]))
        stage.objective(walk.outgoing)
    cs.compare_methods(model.build(), store=tmp_path, forward=2, iterations=5, seed=3)
    query = "SELECT list(round(state[1]) ORDER BY stage, point) AS states FROM trial_points GROUP BY run"
    first, *others = cs.sql(query, store=tmp_path)["states"].to_pylist()
    assert others == [first] * 5 and len(set(first)) > 4


def test_selectors_are_replayed_and_set_beside_the_run(tmp_path):
    run = solve_case("portfolio", tmp_path, run="base", selector="level:2", forward=1, iterations=20)
    table = cs.compare(run, selectors="none, lml1", bounds=True).to_pylist()
    assert [row["run"] for row in table] == ["base", "base-none", "base-lml1"]
    assert [row["shortfall"] is None for row in table] == [True, False, False]
    base = active_sets(run)[-1]
    for row in table:
        compared = cs.open_run(row["run"], store=tmp_path)
        own, (counts,) = active_sets(compared)[-1], rows(compared, "SELECT count(*) AS n FROM selections")
        assert (row["cuts_made"], row["active_cuts"], row["share"]) == (60, len(own), len(own) / 60)
        assert row["overlap"] == len(own & base) / len(own | base)
        assert row["churn"] == (counts["n"] - 60) / 60
        phases = [value for name, value in row.items() if name.endswith("_seconds")]
        assert sum(phases) == pytest.approx(row["seconds"]) and row["selection_seconds"] > 0
    assert table[2]["churn"] > 0 and table[2]["overlap"] < 1


def test_overlap_counts_equal_cuts_at_the_last_common_iteration(tmp_path):
    run = solve_case("no recourse", tmp_path / "a", run="base", selector="none")
    longer = cs.fork(run, iterations=12, run="longer", store=tmp_path / "b")
    other = solve_case("no recourse", tmp_path / "a", selector="none", seed=5)
    _, same, partly = cs.compare(run, longer, other)["overlap"].to_pylist()
    cuts = "SELECT node, cut, round(intercept, 7), round(slope[1], 7) FROM cuts"
    ours, theirs = ({tuple(row.values()) for row in rows(compared, cuts)} for compared in (run, other))
    assert same == 1 and 0 < partly == len(ours & theirs) / len(ours | theirs) < 1


def test_other_problems_and_risk_measures_are_flagged(tmp_path):
    first, second = solve_case("inventory", tmp_path, run="a"), solve_case("portfolio", tmp_path, run="b")
    averse = solve_case("inventory", tmp_path, run="c", risk="worst")
    with pytest.warns(ComparisonWarning) as caught:
        table = cs.compare([first, second, averse, first])
    assert [str(warning.message) for warning in caught] == [
        "the runs are of different problems: 'b' differs from 'a'",
        "the runs are of different risk measures: 'c' differs from 'a'",
    ]
    assert table["same_problem"].to_pylist() == [True, False, True]
    assert table["overlap_with"].to_pylist() == ["a", "b", "c"]


def test_the_command_prints_tables_csv_and_json(cusmuda, six):
    words = ("compare", "six-muda-level1", "six-muda-lml1", "--store", six[0])
    printed = json.loads(cusmuda(*words, "--json").out)
    assert [row["mean_share"] for row in printed] == pytest.approx(six[1]["mean_share"].to_pylist()[4:])
    spreadsheet = list(csv.DictReader(io.StringIO(cusmuda(*words, "--format", "csv").out)))
    assert [float(row["bound"]) for row in spreadsheet] == [row["bound"] for row in printed]
    table = cusmuda(*words).out
    assert f"{printed[1]['last_stage_share']:.1%}" in table and max(map(len, table.splitlines())) <= 100


def test_the_commands_say_that_a_replay_holds_the_cuts_fixed(cusmuda):
    solve_case("inventory", "runs", run="base", iterations=2)
    assert "A replay holds the cuts fixed" in cusmuda("replay", "base", "--selector", "lml1", "--run", "new").out
    assert "A replay holds the cuts fixed" in cusmuda("compare", "base", "new").err
    assert json.loads(cusmuda("replay", "base", "--bounds", "--json").out)["lp_solves"] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["compare", "taken-muda", "missing"], "there is no run 'missing'"),
        (["compare", "taken-muda", "--selectors", "lml1,level"], "unknown selector 'level'"),
        (["compare", "taken-muda", "--selectors", ""], "unknown selector ''"),
        (["compare", "taken-muda", "--selectors", "lml1", "--format", "xml"], "--format"),
        (["compare", "taken-muda", "--bounds"], "--selectors"),
        (["compare-methods", "p.sof.json", "--run", "taken"], "'taken-muda' is taken"),
        (["compare-methods", "p.sof.json", "--forward", "0"], "--forward"),
    ],
)
def test_bad_input_adds_no_run(cusmuda, words, message):
    cs.write_problem(solve_case("inventory", "runs", run="taken-muda", iterations=1).problem, "p.sof.json")
    outcome = cusmuda(*words)
    assert outcome.status == 2 and message in outcome.err
    assert cs.runs()["run"].to_pylist() == ["taken-muda"]


def test_a_second_comparison_of_methods_finds_names_of_its_own(tmp_path):
    problem = cs.inventory(2, 2)
    cs.solve(problem, run="inventory_T2-muda-lml1", store=tmp_path)
    assert cs.compare_methods(problem, store=tmp_path)["run"][0].as_py() == "inventory_T2-2-sddp"
    with pytest.raises(cs.InputError, match="no option 'selector'"):
        cs.compare_methods(problem, store=tmp_path, selector="lml1")
