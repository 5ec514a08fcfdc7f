import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from cusmuda_store.model.problem import Visit
from cusmuda_store.policy.simulation import chunks
from cusmuda_store.store.attachments import Attachment
from tests.extensive import extensive_optimum
from tests.policy.problems import RISKS, every_path, reservoir, validate
from tests.random_problems import random_problem
from tests.shared import SHARED, needs_shared

SHAPES = ["chain", "lattice", "tree", "graph"]


def steps_of(run, result):
    query = "SELECT * EXCLUDE (simulation) FROM simulation_steps WHERE simulation = ? ORDER BY path, stage"
    return run.sql(query, [result.simulation])


@pytest.mark.parametrize("seed", range(16))
def test_a_converged_policy_costs_the_optimum(seed, tmp_path):
    problem = random_problem(seed, SHAPES[seed % 4], sense=("min", "max")[seed // 4 % 2], recourse=seed % 3 > 0)
    optimum = extensive_optimum(problem)
    if optimum == "infeasible":
        problem = random_problem(seed, SHAPES[seed % 4])
        optimum = extensive_optimum(problem)
    engine, close = "highs" if seed % 5 == 0 else "auto", pytest.approx(optimum, rel=2e-5, abs=2e-5)
    run = cs.solve(problem, store=tmp_path, cuts=("single", "multi")[seed // 8], engine=engine)
    sampled = cs.simulate(run, 100 if engine == "highs" else 4000, exact=True, record="none")
    assert sampled.exact_cost == close
    assert abs(sampled.mean - optimum) <= 4 * sampled.standard_error + 2e-5 * (1 + abs(optimum))
    table, probabilities = every_path(problem)
    assert cs.simulate(run, scenarios=table, record="none").costs @ probabilities == close


def test_the_inventory_policy_costs_what_dynamic_programming_says(tmp_path):
    problem = cs.inventory(stages=10)
    result = cs.simulate(cs.solve(problem, store=tmp_path, iterations=200), 50_000, record="none")
    assert abs(result.mean - inventory_solution(problem).optimum) < 3 * result.standard_error < 0.05
    assert result.bound <= inventory_solution(problem).optimum * (1 + 1e-9)


@pytest.mark.parametrize(("seed", "sense"), [(1, "min"), (2, "max"), (7, "max")])
def test_recorded_steps_satisfy_the_model(seed, sense, tmp_path):
    problem = random_problem(seed, SHAPES[seed % 4], sense=sense)
    run = cs.solve(problem, store=tmp_path)
    result = cs.simulate(run, 20)
    named = {}
    for row in run.sql("FROM simulation_values").to_pylist():
        named.setdefault((row["path"], row["stage"], row["kind"]), {})[row["name"]] = row["value"]
    totals, state = np.zeros(20), {}
    for step in steps_of(run, result).to_pylist():
        node, path = problem.nodes[problem.index[step["node"]]], step["path"]
        lp, at = (
            node.subproblem,
            {kind: values for (*key, kind), values in named.items() if key == [path, step["stage"]]},
        )
        assert at["incoming"] == state.get(path, problem.initial_state)
        assert list(node.support[step["realization"] - 1]) == [at["noise"][name] for name in lp.random_variables]
        state[path], parts = at["state"], lp.realize(node.support[step["realization"] - 1])
        point = np.array([(at["state"] | at["control"])[name] for name in lp.variables] + step["incoming"])
        activity = np.bincount(lp.rows, parts.matrix * point[lp.columns], len(lp.constraints))
        assert (parts.row_lower - 1e-7 <= activity).all() and (activity <= parts.row_upper + 1e-7).all()
        assert at["cost"]["stage_cost"] == pytest.approx(parts.cost @ point + parts.offset[0], abs=1e-9)
        # The marginal value of a state is its own cost, less what it takes from the rows' sides.
        duals = np.array([at["dual"][name] for name in lp.constraints])
        reduced = parts.cost - np.bincount(lp.columns, parts.matrix * duals[lp.rows], len(point))
        assert [at["marginal_value"][name] for name in lp.incoming] == pytest.approx(reduced[len(lp.variables) :])
        totals[path - 1] += step["discount"] * step["stage_cost"]
    assert totals == pytest.approx(result.costs)
    assert run.sql("SELECT cost FROM simulation_paths ORDER BY path")["cost"].to_pylist() == list(result.costs)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_figures(sense, tmp_path):
    run = cs.solve(cs.inventory(stages=3) if sense == "min" else cs.portfolio(3, 2, 8), store=tmp_path)
    result = cs.simulate(run, 25, tail=0.1)
    worst = np.sort(result.costs)[:: -1 if sense == "min" else 1]
    assert result.tail_mean == pytest.approx((worst[0] + worst[1] + worst[2] / 2) / 2.5)
    assert (result.mean, result.p50) == pytest.approx((worst.mean(), worst[12]))
    assert result.standard_error == pytest.approx(scipy.stats.sem(worst))
    interval = scipy.stats.ttest_1samp(worst, 0).confidence_interval(0.95)
    assert (result.mean_low, result.mean_high) == pytest.approx(tuple(interval))
    (row,) = run.sql("FROM simulations").to_pylist()
    assert row.items() <= result.summary().items()
    fan = run.sql("FROM simulation_fans WHERE name = 'stage_cost' AND stage = 3").to_pylist()[0]
    last = result.values("stage_cost")["value"].to_numpy()[2::3]
    assert [fan["p05"], fan["p50"], fan["maximum"]] == pytest.approx(np.quantile(last, [0.05, 0.5, 1]))
    one = cs.simulate(run, 1)
    assert (one.simulation, one.mean, one.standard_error) == (2, pytest.approx(result.costs[0]), None)


def test_threads_and_chunks_change_nothing(tmp_path, monkeypatch):
    run = cs.solve(cs.hydro_thermal(stages=4, reservoirs=3), store=tmp_path, iterations=10)
    monkeypatch.setattr(chunks, "_MOST_PATHS_AT_ONCE", 700)
    one, three = (steps_of(run, cs.simulate(run, 2000, threads=threads)) for threads in (1, 3))
    assert one.equals(three) and len(one) == 8000
    monkeypatch.undo()
    assert steps_of(run, cs.simulate(run, 1000))["realization"].equals(one["realization"][:4000])
    assert not steps_of(run, cs.simulate(run, 1000, seed=2))["realization"].equals(one["realization"][:4000])


def test_an_earlier_iteration_and_a_live_run_give_the_policy_of_that_time(tmp_path):
    problem, live = cs.inventory(stages=10), {}

    class Simulator(cs.Watcher):
        def iteration(self, progress):
            if progress.iteration == 3:
                live.update(
                    status=cs.open_run("long", store=tmp_path).status, result=cs.simulate(tmp_path / "long", 50)
                )

    long = cs.solve(problem, run="long", store=tmp_path, iterations=20, sync_every=1, watcher=Simulator())
    short = cs.simulate(cs.solve(problem, store=tmp_path, iterations=3, sync_every=1), 50)
    assert (live["status"], live["result"].iteration) == ("running", 3)
    assert list(live["result"].costs) == list(short.costs) == list(cs.simulate(long, 50, at=3).costs)
    blind = cs.simulate(long, 50, at=0)
    assert blind.mean > cs.simulate(long, 50).mean and "No cut values the future" in blind.notes[0]


@pytest.mark.parametrize("risk", ["avar:0.5:0.3", "worst"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_sample_mean_is_not_set_against_a_risk_averse_bound(risk, sense, tmp_path):
    problem = reservoir(sense, regimes=["wet", "dry"])
    run = cs.solve(problem, store=tmp_path, risk=risk)
    result = cs.simulate(run, 500, exact=True)
    assert result.exact_cost == pytest.approx(extensive_optimum(problem, *RISKS[risk]), rel=1e-6)
    assert problem.sign * (run.bound - result.mean) > 5 * result.standard_error
    assert result.bound is None and "none of them estimates or bounds" in result.notes[-1]
    assert (cs.decide(run).value, cs.decide(run).risk) == (pytest.approx(run.bound), risk)


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_infeasible_paths_are_counted_and_kept_out_of_the_figures(engine, tmp_path):
    run = cs.solve(reservoir(thermal_limit=90), store=tmp_path, engine=engine)
    assert cs.simulate(run, 100).infeasible_paths == 0
    table = {"path": ["fine", "fine", "drought", "drought"], "stage": [2, 3, 2, 3], "inflow": [120, 500, -150, 0]}
    result = cs.simulate(run, scenarios=table, output=tmp_path / "result.json")
    assert result.infeasible_paths == 1 and result.mean == result.costs[0] and np.isnan(result.costs[1])
    assert any("path 2 at node '2'" in note for note in result.notes)
    last = steps_of(run, result).to_pylist()[-1]
    assert (last["stage"], last["feasible"], last["noise"], last["state"]) == (2, False, [-150], None)
    assert [len(steps) for steps in json.loads((tmp_path / "result.json").read_text())["scenarios"]] == [3, 1]
    myopic = cs.simulate(run, 100, at=0, exact=True)
    assert myopic.infeasible_paths > 0 and myopic.exact_cost is None and myopic.bound is None


def test_what_is_recorded(solved):
    def kinds(record):
        number = cs.simulate(solved, 5, record=record).simulation
        return set(solved.sql("FROM simulation_values WHERE simulation = ?", [number])["kind"].to_pylist())

    assert kinds("none") == set()
    assert kinds("states") == {"noise", "incoming", "state", "marginal_value", "cost"}
    assert kinds("all") == kinds("states") | {"control", "dual"}


def test_validation_scenarios_and_the_result_file(tmp_path):
    scenarios = [
        [Visit(node, {"inflow": x}) for node, x in zip("123", xs, strict=True)] for xs in ([20, -170, 10], [20, 300, 7])
    ]
    cs.write_problem(replace(reservoir("max"), validation_scenarios=scenarios), tmp_path / "p.sof.json")
    run = cs.solve(tmp_path / "p.sof.json", store=tmp_path / "runs")
    result = cs.simulate(run, validation=True, output=tmp_path / "result.json")
    document = json.loads((tmp_path / "result.json").read_text())
    assert document["problem_sha256_checksum"] == hashlib.sha256((tmp_path / "p.sof.json").read_bytes()).hexdigest()
    assert [sum(step["objective"] for step in steps) for steps in document["scenarios"]] == list(result.costs)
    # The first week fills the reservoir. What a leak leaves of it is kept for the third.
    assert list(result.costs) == pytest.approx([-130 * 50 - 150 * 100 - 110 * 150, -130 * 50])
    dry = document["scenarios"][0][2]
    assert (dry["primal"]["inflow"], dry["primal"]["thermal"], dry["dual"]["demand"]) == pytest.approx((10, 110, 150))


def test_a_result_file_of_a_python_model_cites_its_file(solved, tmp_path):
    cs.simulate(solved, 2, output=tmp_path / "result.json", record="none")
    cs.write_problem(reservoir(), tmp_path / "p.sof.json")
    checksum = hashlib.sha256((tmp_path / "p.sof.json").read_bytes()).hexdigest()
    assert json.loads((tmp_path / "result.json").read_text())["problem_sha256_checksum"] == checksum


@needs_shared
@pytest.mark.parametrize("name", ["sof_news_vendor", "sof_electric"])
def test_result_files_pass_the_published_schema(name, tmp_path):
    run = cs.solve(SHARED / "corpus" / name, store=tmp_path)
    result = cs.simulate(run, validation=True, output=tmp_path / "result.json")
    validate(tmp_path / "result.json", "sof-result.schema.json")
    assert name != "sof_news_vendor" or list(result.costs) == pytest.approx([5, 5, 3.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 0}, "--paths is 0"),
        ({"paths": 2.5}, "whole number"),
        ({"paths": 5, "validation": True}, "only one of"),
        ({"validation": True}, "no validation scenarios"),
        ({"validation": True, "seed": 3}, "only to sampled"),
        ({"tail": 0}, "--tail"),
        ({"tail": float("nan")}, "--tail"),
        ({"at": 10**6}, "has the iterations"),
        ({"record": "some"}, "--record"),
        ({"threads": 0}, "--threads"),
        ({"output": "no/such/folder/result.json"}, "cannot be written"),
        ({"scenarios": 7}, "expected a file"),
    ],
)
def test_bad_options_leave_no_trace(solved, options, message):
    before = sorted(solved.folder.glob("attachments/[0-9]*"))
    with pytest.raises(cs.InputError, match=message):
        cs.simulate(solved, **options)
    assert sorted(solved.folder.glob("attachments/[0-9]*")) == before


def test_the_next_simulation_clears_what_a_killed_one_left(tmp_path):
    run = cs.solve(reservoir(), store=tmp_path)
    cs.simulate(run, 3)
    with Attachment(run.folder) as live:
        shutil.copytree(run.folder / "attachments/2", run.folder / "attachments/7")  # its files, without its lock
        assert (live.number, cs.simulate(run, 3).simulation) == (2, 3)
    assert sorted(path.name for path in run.folder.glob("attachments/[0-9]*")) == ["1", "2", "3"]
