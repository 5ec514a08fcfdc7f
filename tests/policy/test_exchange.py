import csv
import json
import random
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

import cusmuda_store as cs
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.building.chain import chain, equally_likely
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.policy.exchange import prepare_import
from tests.extensive import extensive_optimum
from tests.policy.problems import RISKS, reservoir, validate
from tests.random_problems import random_problem
from tests.shared import needs_shared

ENDINGS = ["csv", "parquet", "json"]
CUTS = "SELECT * EXCLUDE (run) FROM cuts ORDER BY node, cut, realization"
pytestmark = pytest.mark.filterwarnings("ignore:the file has feasibility cuts")


def first_values(run, at=None):
    policy = cs.Policy(run, at=at)
    nodes = [node for node in policy.problem.nodes if node.name in policy.problem.first]
    return [policy.decide(node.name, noise=noise).value for node in nodes for noise in node.support]


@pytest.mark.parametrize("seed", range(12))
def test_export_and_import_give_the_same_bound(seed, tmp_path):
    shape, sense = ["chain", "lattice", "tree", "graph"][seed % 4], ("min", "max")[seed // 2 % 2]
    problem, risk = random_problem(seed, shape, sense=sense), list(RISKS)[seed % 3]
    run = cs.solve(problem, store=tmp_path, risk=risk, cuts=("single", "multi")[seed // 6])
    assert run.bound == pytest.approx(extensive_optimum(problem, *RISKS[risk]), rel=2e-5, abs=2e-5)
    files = [tmp_path / f"cuts.{ending}" for ending in ENDINGS]
    for file in files:
        cs.export(run, file, active=True)
    for source in (*files, run):
        again = cs.solve(problem, store=tmp_path, risk=risk, start_from=source, iterations=1)
        assert first_values(again, at=0) == pytest.approx(first_values(run), rel=1e-9, abs=1e-9)
        assert again.bound == pytest.approx(run.bound, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("sense", "cuts"), [("min", "multi"), ("max", "single")])
def test_feasibility_cuts_travel_too(sense, cuts, ending, tmp_path):
    problem = reservoir(sense, thermal_limit=90, regimes=["wet", "dry"])
    run = cs.solve(problem, store=tmp_path, cuts=cuts)
    assert "feasibility" in cs.export(run, tmp_path / f"cuts.{ending}")["kind"].to_pylist()
    again = cs.solve(problem, store=tmp_path, start_from=tmp_path / f"cuts.{ending}", iterations=1)
    assert cs.simulate(again, 1, at=0, exact=True).exact_cost == pytest.approx(extensive_optimum(problem))
    assert cs.verify(again).sound


def test_tables_hold_the_logged_doubles(tmp_path):
    run = cs.solve(cs.portfolio(3, 2, 3), store=tmp_path, cuts="multi", selector="lml1", iterations=6)
    logged, table = run.sql(CUTS).to_pylist(), cs.export(run, tmp_path / "cuts.csv")
    slopes = [f"slope_{name}" for name in run.problem.initial_state]
    with open(tmp_path / "cuts.csv", newline="") as file:
        written = [[float(row[name]) for name in ("cut", "intercept", *slopes)] for row in csv.DictReader(file)]
    assert written == [[row["cut"], row["intercept"], *row["slope"]] for row in logged]
    assert cs.export(run, tmp_path / "cuts.parquet").equals(pq.read_table(tmp_path / "cuts.parquet"))
    assert len(cs.export(run, active=True, at=4)) == len(run.sql("FROM active_cuts(?, 4)", [run.name]))
    assert len(cs.export(run, active=True, at=4)) < len(cs.export(run, at=4)) == len(table) * 4 // 6
    for ending in ENDINGS:
        assert len(cs.export(run, tmp_path / f"none.{ending}", at=0)) == 0


def test_a_table_is_mostly_empty_where_each_stage_has_its_own_states(tmp_path):
    def stage(number):
        draft = SubproblemDraft({f"x{number}_{k}": f"in{k}" for k in range(12)})
        for k in range(12):
            draft.add_variable(f"out{k}", 0.0, 9.0)
            draft.add_cost(f"out{k}", 1.0 + k)
            draft.add_constraint(f"grow{k}", [(f"out{k}", 1.0), (f"in{k}", -1.0)], 1.0, np.inf)
        return equally_likely(draft.finish({f"x{number + 1}_{k}": f"out{k}" for k in range(12)}), np.zeros((1, 0)))

    problem = chain("growth", "min", {f"x0_{k}": 0.0 for k in range(12)}, [stage(number) for number in range(8)])
    run = cs.solve(problem, store=tmp_path)
    assert cs.export(run, tmp_path / "cuts.csv")["slope_x1_0"].null_count > 0
    again = cs.solve(problem, store=tmp_path, start_from=tmp_path / "cuts.csv", iterations=1)
    assert first_values(again, at=0) == pytest.approx([78 * 36])


def test_imported_cuts_are_marked_and_survive_resume_fork_replay_and_export(tmp_path):
    problem = cs.inventory(stages=5)
    source = cs.solve(problem, run="source", store=tmp_path, iterations=4)
    whole, parted = (cs.solve(problem, store=tmp_path, start_from="source", seed=2, iterations=k) for k in (12, 5))
    imported = cs.export(source, active=True)["intercept"].to_pylist()
    assert "only as valid" in whole.summary()["notes"][0] and "only as valid" in cs.decide(whole).notes[0]
    for run in (cs.resume(parted, iterations=12), cs.fork(whole, at=0), cs.fork(whole, at=7)):
        assert run.sql(CUTS).equals(whole.sql(CUTS))
    for run in (whole, cs.fork(whole, at=3, selector="lml1"), cs.replay(whole, selector="lml1")):
        rows = [row for row in cs.export(run, active=True).to_pylist() if row["imported"]]
        assert [row["intercept"] for row in rows] == imported and {row["iteration"] for row in rows} == {0}
    assert len(whole.sql("FROM selections WHERE reason = 'imported'")) == len(imported)


def test_multicuts_are_averaged_for_a_single_cut_run_but_not_the_reverse(tmp_path):
    multi = cs.solve(reservoir(), store=tmp_path, cuts="multi", selector="none")
    single = cs.solve(reservoir(), store=tmp_path, cuts="single", start_from=multi, iterations=1)
    means = "SELECT node, cut, avg(intercept) AS height FROM cuts WHERE {} GROUP BY ALL ORDER BY ALL"
    expected = multi.sql(means.format("true"))["height"].to_pylist()
    assert single.sql(means.format("imported"))["height"].to_pylist() == pytest.approx(expected)
    with pytest.raises(cs.InputError, match="has single cuts"):
        cs.solve(reservoir(), store=tmp_path, cuts="multi", start_from=single)


def test_cuts_that_are_known_to_be_invalid_are_refused(tmp_path):
    averse = cs.solve(reservoir(), run="averse", store=tmp_path / "runs", risk="avar:0.5:0.3")
    for ending in ENDINGS:
        cs.export(averse, source := tmp_path / f"cuts.{ending}")
        with pytest.raises(cs.InputError, match=r"solve with --risk avar:0\.5:0\.3"):
            cs.solve(reservoir(), store=tmp_path / "runs", start_from=source)
        with pytest.raises(cs.InputError, match="sense 'min'"):
            cs.solve(reservoir("max"), store=tmp_path / "runs", start_from=source, risk="worst")
    with pytest.raises(cs.InputError, match="differ in the state 'level', 'volume'"):
        cs.solve(reservoir(state="level"), store=tmp_path / "runs", start_from=averse, risk="worst")
    with pytest.raises(cs.InputError, match="names no file, and there is no run"):
        cs.solve(reservoir(), store=tmp_path / "runs", start_from="nothing")
    assert cs.runs(store=tmp_path / "runs")["run"].to_pylist() == ["averse"]
    today = replace(reservoir(), initial_state={"volume": 60.0})
    worst = cs.solve(today, store=tmp_path, start_from=averse, risk="worst")
    assert worst.bound == pytest.approx(extensive_optimum(today, *RISKS["worst"]))


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    problem = reservoir(state="=1+1")
    names = {"1": "1", "2": '=HYPERLINK("x", 1)', "3": "@año"}
    nodes = [replace(n, name=names[n.name], successors={names[k]: 1.0 for k in n.successors}) for n in problem.nodes]
    problem = replace(problem, nodes=tuple(nodes))
    run = cs.solve(problem, store=tmp_path)
    cs.export(run, tmp_path / "cuts.csv")
    with open(tmp_path / "cuts.csv", newline="", encoding="utf-8") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert "'" + names["2"] in cells and not any(cell.startswith(("=", "@")) for cell in cells)
    again = cs.solve(problem, store=tmp_path, start_from=tmp_path / "cuts.csv", iterations=1)
    assert first_values(again, at=0) == pytest.approx([run.bound])


def cost_to_go_in_sddp_jl(entry, state, best):
    """What SDDP.jl makes of a node's entry: theta passes every single cut, and every weighting of the local thetas."""

    def height(cut):
        return cut["intercept"] + sum(cut["coefficients"][name] * (x - cut["state"][name]) for name, x in state.items())

    candidates = [height(cut) for cut in entry["single_cuts"]]
    for weights in entry["risk_set_cuts"]:
        own = [[height(cut) for cut in entry["multi_cuts"] if cut["realization"] == k + 1] for k in range(len(weights))]
        candidates.append(np.dot(weights, [best(heights) for heights in own]))
    return best(candidates)


@pytest.mark.parametrize("cuts", ["single", "multi"])
@pytest.mark.parametrize(("sense", "risk"), [("min", "expectation"), ("max", "avar:0.5:0.3"), ("min", "worst")])
@pytest.mark.parametrize("regimes", [None, ["wet", "dry"]])
def test_sddp_jl_would_read_the_same_cost_to_go(regimes, sense, risk, cuts, tmp_path):
    problem = reservoir(sense, regimes=regimes)
    nodes = [replace(node, successors={k: 0.9 * p for k, p in node.successors.items()}) for node in problem.nodes]
    run = cs.solve(replace(problem, nodes=tuple(nodes)), store=tmp_path, cuts=cuts, risk=risk)
    cs.export(run, tmp_path / "cuts.json", active=True)
    entries, decision = json.loads((tmp_path / "cuts.json").read_text()), cs.decide(run)
    assert [entry["node"] for entry in entries] == list(problem.index)
    theirs = cost_to_go_in_sddp_jl(entries[0], decision.state, max if sense == "min" else min)
    assert theirs == pytest.approx(decision.cost_to_go)


@needs_shared
@pytest.mark.parametrize("options", [{}, {"cuts": "multi"}, {"risk": "avar:0.5:0.3"}])
def test_cut_files_pass_the_published_schema(options, tmp_path):
    for problem in (reservoir(), reservoir(thermal_limit=90, regimes=["wet", "dry"])):
        cs.export(cs.solve(problem, store=tmp_path, **options), tmp_path / "cuts.json")
        validate(tmp_path / "cuts.json", "cuts.schema.json")


def sddp_file(tmp_path, node="2", kind="single_cuts", weights=(), **changes):
    cut = {"intercept": 9000, "coefficients": {"volume": -150}, "state": {"volume": 40}} | changes
    entries = [{"node": "3", "single_cuts": []}, {"node": node, kind: [cut], "risk_set_cuts": list(weights)}]
    (tmp_path / "cuts.json").write_text(json.dumps(entries))
    return tmp_path / "cuts.json"


def test_a_cut_of_sddp_jl_moves_to_the_successor_and_its_height_to_the_origin(tmp_path):
    run = cs.solve(reservoir(), store=tmp_path, start_from=sddp_file(tmp_path))
    rows = run.sql("SELECT node, intercept, slope FROM cuts WHERE imported").to_pylist()
    assert rows == [{"node": "3", "intercept": 15000, "slope": [-150]}]
    assert run.bound == pytest.approx(extensive_optimum(reservoir()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"node": "4"}, "node '4': the problem has no such node"),
        ({"node": "3"}, "no successor"),
        ({"coefficients": {"volme": 1}}, "single cut 1: the state 'volume' has no coefficient"),
        ({"coefficients": {"volume": 1, "snow": 2}}, "no state 'snow'"),
        ({"intercept": "high"}, "must be a number"),
        ({"intercept": float("inf")}, "no LP solver"),
        ({"kind": "multi_cuts", "realization": 4}, "has 3 outcomes"),
        ({"kind": "multi_cuts", "realization": 1, "weights": [[0.5, 0.5]]}, "weigh 2 outcomes"),
        ({"kind": "other_cuts"}, "no cuts to start from"),
    ],
)
def test_a_bad_cut_file(changes, message, tmp_path):
    with pytest.raises(cs.InputError, match=message):
        cs.solve(reservoir(), store=tmp_path / "runs", start_from=sddp_file(tmp_path, **changes))
    assert not (tmp_path / "runs").exists()


def test_sddp_jl_cuts_that_cannot_be_split_among_successors(tmp_path):
    lattice, unknown = reservoir(regimes=["wet", "dry"]), [[1 / 6] * 6]
    with pytest.raises(cs.InputError, match="MULTI_CUT"):
        cs.solve(lattice, store=tmp_path, start_from=sddp_file(tmp_path, "1"))
    with pytest.raises(cs.InputError, match="do not tell which is which"):
        cs.solve(lattice, store=tmp_path, start_from=sddp_file(tmp_path, "1", "multi_cuts", unknown, realization=1))


@pytest.mark.parametrize(("shares", "node"), [((0.4, 0.6), "2:wet"), ((0.6, 0.4), "2:dry")])
def test_the_weights_tell_sddp_jl_s_order_of_successors(shares, node, tmp_path):
    file = sddp_file(tmp_path, "1", "multi_cuts", [(np.repeat(shares, 3) / 3).tolist()], realization=1)
    run = cs.solve(reservoir(regimes=["wet", "dry"]), store=tmp_path, start_from=file, cuts="multi", iterations=1)
    assert run.sql("SELECT node FROM cuts WHERE imported")["node"].to_pylist() == [node]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Stage;Intercept;Slope_Volume\n3;15000,0;-150\n", None),
        ("sense,node,intercept,slope_volume\nMIN,3,15000,-150\nmin,2,0,0\n", None),
        ("node,intercept\n3,15000\n", "needs a column 'slope_volume'"),
        ("node,intercept,slope_volume,slope_snow\n3,15000,-150,2\n", "line 2, column 'slope_snow'.*no such state"),
        ("node,intercept,slope_volume\n3,15000,-150\n3,,-150\n", "line 3, column 'intercept': a number is missing"),
        ("node,intercept,slope_volume\n1,15000,-150\n", "first stage"),
        ("node,kind,intercept,slope_volume\n3,best,15000,-150\n", "optimality or feasibility"),
        ("node,realization,intercept,slope_volume\n3,4,15000,-150\n", "has 3 realizations"),
    ],
)
def test_a_table_of_cuts_typed_by_hand(text, message, tmp_path):
    (tmp_path / "cuts.csv").write_text(text)
    if message:
        with pytest.raises(cs.InputError, match=message):
            cs.solve(reservoir(), store=tmp_path, start_from=tmp_path / "cuts.csv")
    else:
        run = cs.solve(reservoir(), store=tmp_path, start_from=tmp_path / "cuts.csv")
        assert run.sql("SELECT intercept FROM cuts WHERE imported AND stage = 3")[0].to_pylist() == [15000]


@pytest.mark.parametrize("ending", ENDINGS)
def test_mutated_cut_files_are_read_or_refused(ending, tmp_path):
    problem, file, rng = reservoir(thermal_limit=90, regimes=["wet", "dry"]), tmp_path / f"c.{ending}", random.Random(1)
    cs.export(cs.solve(problem, store=tmp_path, cuts="multi", iterations=2), file)
    original, graph, refused = file.read_bytes(), PolicyGraph(problem, Settings(cuts="multi")), 0
    for _ in range(200):
        start = rng.randrange(len(original))
        filler = rng.choice([b"", b"0", b"-", b"9e99", b",", b'"', b"\n", b"null", b"[]", b"\xff"])
        file.write_bytes(original[:start] + filler + original[start + rng.choice([0, 1, len(filler), 9]) :])
        try:
            prepare_import(file, tmp_path, problem, None).rows(graph)
        except cs.InputError as error:
            refused += str(file) in str(error)
    assert 50 < refused < 200


def test_bad_exports(solved, tmp_path):
    for output, options, message in [
        (tmp_path / "cuts.xlsx", {}, "end the name with"),
        (tmp_path / "cuts.csv", {"format": "xml"}, "--format"),
        (tmp_path / "cuts.csv", {"at": -1}, "--at"),
        (tmp_path / "missing" / "cuts.csv", {}, "cannot be written"),
        (solved.folder / "commit.json", {}, "inside the run's folder"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            cs.export(solved, output, **options)
    assert not list(tmp_path.iterdir())
