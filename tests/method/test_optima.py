"""Bounds against optima that were found without SDDP."""

import json

import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution, portfolio_optimum
from tests.extensive import extensive_optimum
from tests.method.methods import assert_reaches, both_engines, six_methods
from tests.shared import SHARED, needs_shared

BUILT_IN = {
    "inventory": (lambda: cs.inventory(9, 4), lambda problem: inventory_solution(problem).optimum),
    "portfolio": (lambda: cs.portfolio(5, 4, 3, fee=0.001), portfolio_optimum),
    "capped portfolio": (lambda: cs.portfolio(4, 3, 3, fee=0.001, max_share=0.3), extensive_optimum),
    "hydro": (lambda: cs.hydro_thermal(2, 4, 3), extensive_optimum),
}


@both_engines
@six_methods
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_problems(name, cuts, selector, engine, tmp_path):
    build, optimum = BUILT_IN[name]
    run = cs.solve(build(), store=tmp_path, cuts=cuts, selector=selector, engine=engine, threads=1)
    assert run.status == "optimal"
    assert run.estimate == pytest.approx(optimum(run.problem), rel=2e-5)
    assert_reaches(run, optimum(run.problem))


@pytest.mark.parametrize("selector", ["level:2", lambda tied: [1], lambda tied: range(1, tied + 1, 2)])
def test_other_selectors(selector, tmp_path):
    run = cs.solve(cs.inventory(9, 4), store=tmp_path, selector=selector, cuts="multi", forward=3)
    assert_reaches(run, inventory_solution(run.problem).optimum)


def reference(name):
    optima = json.loads((SHARED / "problems/optima.json").read_text())
    return SHARED / f"problems/{name}.sof.json.gz", optima[name]


@needs_shared
@six_methods
@pytest.mark.parametrize(
    ("name", "iterations", "engine"),
    [
        ("inventory_T5", 20, "auto"),
        ("inventory_T5", 20, "highs"),
        ("inventory_T10", 150, "auto"),
        ("hydro_T3", 200, "auto"),
        ("portfolio_M10_T8_n6", 100, "auto"),
        ("portfolio_M3_T12_n50_low_fee", 300, "auto"),
    ],
)
def test_reference_problems(name, iterations, engine, cuts, selector, tmp_path):
    """`benchmarks/optima.py` runs the slower rest of them."""
    path, optimum = reference(name)
    run = cs.solve(path, store=tmp_path, cuts=cuts, selector=selector, engine=engine, iterations=iterations, threads=1)
    assert_reaches(run, optimum)


@needs_shared
def test_a_long_inventory_problem_stops_by_itself_near_its_optimum(tmp_path):
    path, optimum = reference("inventory_T30")
    run = cs.solve(path, store=tmp_path)
    assert (run.status, run.gap_kind) == ("converged", "proven") and run.gap <= 0.01
    assert_reaches(run, optimum, run.gap)
    assert_reaches(cs.resume(run, gap=1e-3), optimum, 1e-3)
