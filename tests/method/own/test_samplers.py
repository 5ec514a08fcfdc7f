"""What every sampler must do, and training over a state's whole range."""

import numpy as np
import pyarrow as pa
import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.journal.harness import assert_same, solve
from tests.method.methods import assert_reaches


def reservoir(initial=10.0, stages=3, upper=100.0, repeat=None):
    """Water is used as it comes unless it is scarce, so paths from a low level never see a high one."""
    model = cs.Model()
    for number in range(stages):
        stage = model.stage()
        level = stage.state("level", initial=initial, lower=0, upper=upper)
        cheap, dear = stage.control("cheap", lower=0, upper=8), stage.control("dear", lower=0)
        stage.constraint(level.outgoing <= level.incoming + stage.noise("inflow", [0, 6]) - (20 - cheap - dear))
        stage.constraint(cheap + dear <= 20)
        stage.objective((1 + number) * (cheap + 4 * dear))
    if repeat:
        model.repeat(discount=repeat)
    return model.build()


def floods(problem, iteration, random):
    return [[("1", {"inflow": 70 + random.random()}), ("2", 1)]]


SAMPLERS = {
    "code": floods,
    "named code": f"{__file__}:floods",
    "table": pa.table({"path": np.repeat(range(9), 3), "stage": [1, 2, 3] * 9, "inflow": np.linspace(70, 71, 27)}),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_sampler_sets_the_trial_points_and_its_run_resumes(name, tmp_path):
    options = {"source": reservoir(), "sampler": SAMPLERS[name], "method": "paper", "sync_every": 2}
    whole, run = solve(tmp_path, "whole", iterations=5, **options), solve(tmp_path, iterations=3, **options)
    assert (
        min(run.sql("SELECT state[1] AS x FROM trial_points WHERE iteration > 2 AND stage = 2")["x"].to_pylist()) > 20
    )
    with pytest.raises(cs.InputError, match="give it again with --sampler"):
        cs.resume(run, iterations=5)
    assert_same(cs.resume(run, sampler=SAMPLERS[name], iterations=5), whole)
    assert cs.verify(whole, sample=4).sound
    assert_reaches(cs.solve(reservoir(), sampler=SAMPLERS[name], store=tmp_path), extensive_optimum(reservoir()))


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (7, "must return paths"),
        ([[("9", 1)]], "no node '9'"),
        ([[("1", 0)]], "from 1 to 2"),
        ([[("1", {"rain": 1})]], "no random variable 'rain'"),
        ([[("1", {})]], "needs a value of 'inflow'"),
        ([[("1", 1), ("3", 1)]], "cannot follow"),
    ],
)
def test_a_sampler_that_breaks_the_contract_is_refused_before_anything_is_stored(paths, cause, tmp_path):
    with pytest.raises(cs.InputError, match=cause):
        cs.solve(reservoir(), sampler=lambda *_: paths, store=tmp_path)
    assert not list(tmp_path.iterdir())


def test_values_hold_over_the_whole_range(tmp_path):
    def values(**options):
        run = cs.solve(reservoir(), method="paper", store=tmp_path, **options)
        return [cs.decide(run, state={"level": level}, realization=1).value for level in (35, 50, 90)]

    def optimum(level):
        problem = reservoir(level)
        first = problem.nodes[0]
        nodes = (type(first)(first.name, first.subproblem, np.ones(1), first.support[:1], first.successors),)
        return extensive_optimum(
            type(problem)("", "min", problem.initial_state, problem.first, nodes + problem.nodes[1:])
        )

    optima = pytest.approx([optimum(level) for level in (35, 50, 90)], abs=1e-6)
    assert values(whole_range=True) == optima
    assert values() != optima


def test_the_whole_range_of_a_cycle_settles_in_one_iteration(tmp_path):
    problem, options = reservoir(stages=1, repeat=0.7), {"method": "paper", "whole_range": True, "store": tmp_path}
    first, later = (cs.solve(problem, iterations=count, **options) for count in (1, 4))
    values = [cs.decide(run, state={"level": 90}, realization=1).value for run in (first, later)]
    assert values[0] == pytest.approx(values[1], rel=1e-2) and values[0] > 1


def test_the_whole_range_needs_bounds(tmp_path):
    with pytest.raises(cs.InputError, match="lower and an upper bound"):
        cs.solve(reservoir(upper=1e30), whole_range=True, store=tmp_path)
