import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from cusmuda_store.model.problem import assemble
from tests.extensive import extensive_optimum
from tests.policy.problems import reservoir
from tests.random_problems import random_problem


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_the_order_up_to_levels_of_dynamic_programming(cuts, tmp_path):
    problem = cs.inventory(stages=10)
    policy = cs.Policy(cs.solve(problem, store=tmp_path, cuts=cuts, iterations=150, forward=4))
    levels = inventory_solution(problem).levels
    assert max(levels) > 10
    for stage, level in enumerate(levels, start=1):
        short = policy.decide(stage=stage, state={"stock": 1}, noise={"demand": 8.25})
        assert short.state["stock"] == pytest.approx(level, abs=0.02)
        assert short.variables["buy"] == pytest.approx(level + 7.25, abs=0.02)
        assert short.marginal_values["stock"] == pytest.approx(-1.5 - np.cos(np.pi * stage / 6))
        assert policy.decide(stage=stage, state=[level + 9], noise=[8]).variables["buy"] == 0


@pytest.mark.parametrize("engine", ["auto", "highs"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_decision_worked_out_by_hand(sense, engine, tmp_path):
    run, sign = cs.solve(reservoir(sense), store=tmp_path, engine=engine), 1 if sense == "min" else -1
    last = cs.decide(run, "3", {"volume": 30}, {"inflow": 12.5})
    assert last.variables == pytest.approx({"volume": 0, "hydro": 42.5, "spill": 0, "thermal": 107.5})
    assert (last.stage_cost, last.cost_to_go) == pytest.approx((sign * 150 * 107.5, 0))
    assert last.marginal_values == pytest.approx({"volume": -150 * sign})
    assert last.duals["demand"] == pytest.approx(150 * sign)
    assert cs.decide(run, stage=3, state=[30], realization=2).noise == {"inflow": 50}
    first = cs.decide(run)
    assert (first.value, first.notes) == (pytest.approx(run.bound), ())
    assert first.variables == pytest.approx(run.decision)


@pytest.mark.parametrize(("seed", "shape", "sense"), [(3, "lattice", "min"), (4, "tree", "max"), (5, "chain", "max")])
def test_the_value_and_its_slopes_bound_the_true_value(seed, shape, sense, tmp_path):
    problem = random_problem(seed, shape, sense=sense)
    decision = cs.decide(cs.solve(problem, store=tmp_path))
    node = problem.nodes[problem.index[decision.node]]
    seen = replace(node, probabilities=np.ones(1), support=np.array([list(decision.noise.values())]))
    nodes = [seen if other is node else other for other in problem.nodes]

    def optimum(shift):
        state = {name: value + shift for name, value in problem.initial_state.items()}
        return extensive_optimum(assemble("from here", sense, state, {node.name: 1.0}, nodes))

    assert decision.value == pytest.approx(optimum(0), rel=1e-4, abs=1e-4)
    for shift in (-0.2, 0.2):
        tangent = decision.value + shift * sum(decision.marginal_values.values())
        assert problem.sign * (optimum(shift) - tangent) > -1e-7


def test_a_policy_answers_from_memory_whatever_came_before(tmp_path):
    run = cs.solve(reservoir(), store=tmp_path)
    policy = cs.Policy(run)
    shutil.rmtree(run.folder)
    volumes = list(range(0, 200, 5))
    in_turn = [policy.decide("2", [volume], [10]) for volume in volumes]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda volume: policy.decide("2", [volume], [10]), volumes[::-1])) == in_turn[::-1]


def test_a_random_first_stage_defaults_to_its_likeliest_outcome(tmp_path):
    model = cs.Model()
    stage = model.stage(regimes=["a", "b"], transition=[0.2, 0.8])
    stage.objective(stage.control("x", lower=stage.noise("least", [1, 2, 3], probabilities=[0.2, 0.7, 0.1])))
    run = cs.solve(model.build(), store=tmp_path)
    decision = cs.decide(run)
    assert (decision.node, decision.variables, len(decision.notes)) == ("1:b", {"x": 2}, 2)
    assert cs.decide(run, "1:a", noise={"least": 9}).notes == ()
    with pytest.raises(cs.InputError, match="name one with --node"):
        cs.decide(run, stage=1)


def test_feasibility_cuts_guard_the_decision(tmp_path):
    policy = cs.Policy(cs.solve(reservoir(thermal_limit=90), store=tmp_path))
    assert policy.decide("2", [125], [0]).state["volume"] >= 60 - 1e-7
    with pytest.raises(cs.InfeasibleError, match="keeps the later stages feasible at node '2'"):
        policy.decide("2", [100], [0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"node": "9"}, "no node '9'"),
        ({"stage": 0}, "stages 1 to 3"),
        ({"node": "2", "stage": 3}, "is in stage 2"),
        ({"node": "2", "noise": [1]}, "needs the state 'volume'"),
        ({"node": "2", "state": [1]}, "needs a value of 'inflow'"),
        ({"state": {"volme": 1}}, "no state 'volme'; it has 'volume'"),
        ({"state": [1, 2]}, "a value of each state"),
        ({"state": {"volume": float("nan")}}, "must be a number"),
        ({"state": {"volume": "3"}}, "must be a number"),
        ({"state": {"volume": float("inf")}}, "no LP solver"),
        ({"noise": {"inflow": 1e300}}, "cannot take"),
        ({"realization": 2}, "has 1 to 1"),
    ],
)
def test_bad_arguments(solved, arguments, message):
    with pytest.raises(cs.InputError, match=message):
        cs.decide(solved, **arguments)
