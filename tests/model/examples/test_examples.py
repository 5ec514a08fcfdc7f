import doctest
import json

import numpy as np
import pytest

from benchmarks import closed_forms
from benchmarks.closed_forms import inventory_solution, portfolio_optimum
from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.reader import read_sof
from cusmuda_store.model.examples import hydro
from cusmuda_store.model.examples import paper as examples
from cusmuda_store.model.examples.hydro import hydro_thermal
from cusmuda_store.model.examples.paper import inventory, portfolio
from tests.extensive import extensive_optimum
from tests.shared import SHARED, needs_shared


@pytest.mark.parametrize("module", [examples, hydro])
def test_docstrings_run(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


def test_inventory_has_the_papers_data():
    problem = inventory(6, 2000, seed=3)
    assert problem.initial_state == {"stock": 10.0}
    assert problem.nodes[0].support.tolist() == [[5.5]]
    last = problem.nodes[-1]
    assert last.subproblem.realize(last.support[0]).cost.tolist() == pytest.approx([0, 0.5, 2.8, 0.2, 0])
    assert (last.support.mean(), last.support.std()) == pytest.approx((8.0, 0.8), abs=0.06)


@pytest.mark.parametrize(("stages", "realizations"), [(1, 1), (3, 12), (9, 2), (30, 1)])
def test_dynamic_programming_matches_the_extensive_form(stages, realizations):
    problem = inventory(stages, realizations, seed=stages)
    assert inventory_solution(problem).optimum == pytest.approx(extensive_optimum(problem), rel=1e-9)


def test_ordering_up_to_the_levels_costs_the_optimum():
    problem = inventory(11, 3)
    solution = inventory_solution(problem)
    stock, cost = np.array([10.0]), 0.0
    for stage, (node, level) in enumerate(zip(problem.nodes, solution.levels, strict=True), start=1):
        left = np.subtract.outer(stock, node.support[:, 0]).ravel()
        stock = np.maximum(left, level)
        cost += np.mean((1.5 + np.cos(np.pi * stage / 6)) * (stock - left) + np.maximum(0.2 * stock, -2.8 * stock))
    assert max(solution.levels) > 5
    assert cost == pytest.approx(solution.optimum, rel=1e-9)


def test_merging_kinks_changes_little(monkeypatch):
    problem = inventory(13)
    coarse = inventory_solution(problem).optimum
    monkeypatch.setattr(closed_forms, "MOST_KINKS", 80_000)
    assert coarse == pytest.approx(inventory_solution(problem).optimum, rel=1e-7)


@pytest.mark.parametrize("fee", [None, 0.001, 0.0])
def test_closed_form_matches_the_extensive_form(fee):
    problem = portfolio(4, 3, 3, fee=fee, seed=5)
    assert portfolio_optimum(problem) == pytest.approx(extensive_optimum(problem), rel=1e-9)


def test_a_share_limit_binds():
    returns = [[1.1, 1.0]]
    problem = portfolio(1, 2, 1, returns=returns, asset_names=["wealth", "cash"], fee=0.0, max_share=0.25)
    wealth = np.dot([1.1, 1.0, 1.001], list(problem.initial_state.values()))
    assert extensive_optimum(problem) == pytest.approx(wealth * (0.25 * 1.1 + 0.75 * 1.001))
    assert not problem.notes
    with pytest.raises(InputError, match="max_share"):
        portfolio_optimum(problem)


def test_realizations_are_days_of_the_given_returns():
    returns = np.random.default_rng(0).uniform(0.9, 1.1, (30, 6))
    days = {(*day[:4], 1.001) for day in returns.tolist()}
    for node in portfolio(3, 4, 5, returns=returns).nodes:
        assert {tuple(row) for row in node.support.tolist()} <= days


def test_a_large_portfolio_is_sparse():
    assert len(portfolio(2, 500, 50, max_share=0.1).nodes[1].subproblem.rows) < 10 * 500


@needs_shared
def test_exact_answers_match_the_reference_optima():
    for name, optimum in json.loads((SHARED / "problems/optima.json").read_text()).items():
        problem = read_sof(SHARED / f"problems/{name}.sof.json.gz")
        if name.startswith("inventory"):
            assert inventory_solution(problem).optimum == pytest.approx(optimum, rel=2e-7)
        elif name.startswith("portfolio"):
            assert portfolio_optimum(problem) == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize("reservoirs", [1, 7, 100])
def test_hydro_thermal_is_feasible_and_water_has_value(reservoirs):
    problem = hydro_thermal(reservoirs, 3, 2)
    optimum = extensive_optimum(problem)
    problem.initial_state.update(dict.fromkeys(problem.initial_state, 0.0))
    assert 0 <= optimum < extensive_optimum(problem)


def test_seeds_decide_the_data():
    for build in (inventory, portfolio, hydro_thermal):
        first, again, other = (build(seed=seed).nodes[1].support for seed in (1, 1, 2))
        assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: inventory(0), "number of stages"),
        (lambda: inventory(2.5), "number of stages"),
        (lambda: inventory(seed=-1), "seed"),
        (lambda: portfolio(1000, 1000, 1000), "limit"),
        (lambda: portfolio(fee=float("nan")), "fee"),
        (lambda: portfolio(max_share=2), "share"),
        (lambda: portfolio(assets=2, returns=[[0.01, -0.02]]), "gross"),
        (lambda: portfolio(assets=3, returns=[[1, 1]]), "only 2"),
        (lambda: portfolio(assets=2, asset_names=["a", "a"]), "two assets"),
        (lambda: inventory_solution(portfolio()), "not the built-in"),
        (lambda: portfolio_optimum(inventory()), "not the built-in"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
