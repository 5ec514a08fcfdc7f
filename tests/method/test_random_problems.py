"""Seeded problems with random A, B, b, c and bounds against their extensive form."""

from collections import Counter

import pytest

import cusmuda_store as cs
from cusmuda_store.store.log import RunLog
from tests.extensive import extensive_optimum
from tests.method.methods import SIX, assert_reaches
from tests.random_problems import random_problem

SHAPES = ("chain", "lattice", "tree", "graph")
RISKS = {"avar:0.6:0.3": (0.6, 0.3), "avar:1:0.5": (1.0, 0.5), "worst": (1.0, 0.0)}


def check(problem, store, seed, expected, **options):
    """Solve by the seed's method and engine, and compare. Returns the run, or None if it rightly has no optimum."""
    cuts, selector = SIX[seed % 6]
    options = {"cuts": cuts, "selector": selector, "engine": "highs" if seed % 5 == 4 else "auto"} | options
    try:
        run = cs.solve(problem, store=store, threads=1, forward=1 + seed % 3, gap=1e-7, iterations=2000, **options)
    except cs.SolveError as error:
        assert error.run.status == expected, f"seed {seed}"
        return None
    assert run.status == "optimal", f"seed {seed}"
    assert run.estimate == pytest.approx(expected, rel=1e-6)
    assert_reaches(run, expected, 1e-6)
    return run


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e6])
def test_complete_recourse(shape, sense, scale, tmp_path):
    first = 1000 * SHAPES.index(shape) + 100 * (sense == "max") + 10 * len(str(scale))
    for seed in range(first, first + 4):
        problem = random_problem(seed, shape, sense=sense, scale=scale)
        assert check(problem, tmp_path, seed, extensive_optimum(problem))


@pytest.mark.parametrize("shape", SHAPES)
def test_incomplete_recourse(shape, tmp_path):
    seen = Counter()
    for seed in range(36):
        problem = random_problem(seed, shape, sense=("min", "max")[seed // 6 % 2], recourse=False)
        run = check(problem, tmp_path, seed, extensive_optimum(problem))
        barriers = run and RunLog(run.folder).read("cuts")["kind"].to_pylist().count("feasibility")
        seen["infeasible" if run is None else "with feasibility cuts" if barriers else "without"] += 1
        if barriers:
            kept = run.sql("FROM active_cuts(?, ?) WHERE kind = 'feasibility'", [run.name, run.iterations])
            assert kept.num_rows == barriers
    assert seen["infeasible"] and seen["with feasibility cuts"]


@pytest.mark.parametrize("shape", SHAPES)
def test_states_without_bounds(shape, tmp_path):
    for seed in range(12):
        problem = random_problem(seed, shape, free=True)
        check(problem, tmp_path, seed, extensive_optimum(problem))


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("risk", RISKS)
def test_nested_risk(risk, sense, tmp_path):
    for seed in range(12):
        problem = random_problem(seed, SHAPES[seed // 3], sense=sense, recourse=seed % 4 > 0)
        check(problem, tmp_path, seed, extensive_optimum(problem, *RISKS[risk]), risk=risk)


@pytest.mark.parametrize("risk", ["avar:0:0.1", "avar:0.7:1"])
def test_no_weight_on_the_tail_or_a_whole_tail_is_risk_neutral(risk, tmp_path):
    for seed in range(4):
        problem = random_problem(seed, SHAPES[seed])
        assert check(problem, tmp_path, 2 * seed, extensive_optimum(problem), risk=risk)


def test_several_feasibility_cuts_at_one_point_all_count(tmp_path):
    problem = random_problem(381, "tree", sense="max", scale=1e6, recourse=False)
    assert check(problem, tmp_path, 381, extensive_optimum(problem, 0.6, 0.3), risk="avar:0.6:0.3", cuts="multi")
