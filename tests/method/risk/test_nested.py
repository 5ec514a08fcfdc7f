"""Nested measures against independent optima, and through all that a run can go through."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cusmuda_store as cs
from tests.journal.harness import assert_same, column, solve
from tests.method.methods import assert_reaches
from tests.method.nested import nested_bounds
from tests.model.risk.definitions import MEASURES, entropic, own_semideviation
from tests.random_problems import random_problem

_, _, _, ENTROPIC, CHI2, WASSERSTEIN, OF_AVARS, MIXED, OWN = MEASURES
DEMANDS, CHANCES = np.array([1.0, 2.0, 4.0]), np.array([0.5, 0.3, 0.2])


@pytest.mark.parametrize(
    ("risk", "seed", "shape", "sense"),
    [
        (ENTROPIC, 4, "chain", "min"),
        (ENTROPIC, 6, "graph", "max"),
        (CHI2, 9, "graph", "max"),
        (WASSERSTEIN, 11, "lattice", "max"),
        (OF_AVARS, 2, "lattice", "min"),
        (MIXED, 14, "lattice", "min"),
        (OWN, 17, "lattice", "max"),
    ],
)
def test_the_nested_optimum(risk, seed, shape, sense, tmp_path):
    problem = random_problem(seed, shape, sense=sense, recourse=seed % 4 > 0)
    low, high = nested_bounds(problem, MEASURES[risk])
    for cuts in ("single", "multi"):
        run = cs.solve(problem, risk=risk, cuts=cuts, method="paper", store=tmp_path)
        assert (run.status, problem.sign * run.bound) == ("optimal", pytest.approx(low, rel=2e-5))
        assert problem.sign * run.bound <= high


def shop(stages, integer=False):
    """Each stage meets a demand from what the one before ordered, and all that is left is thrown away."""
    model = cs.Model()
    for _ in range(stages):
        stage = model.stage()
        stock = stage.state("stock", initial=0, lower=0, upper=9, integer=integer)
        short = stage.control("short", lower=0)
        stage.constraint(short >= stage.noise("demand", DEMANDS, CHANCES) - stock.incoming)
        stage.objective(stock.outgoing + 2 * short)
    return model


@pytest.mark.parametrize(("risk", "cuts"), [(ENTROPIC, "single"), (ENTROPIC, "multi"), (WASSERSTEIN, "multi")])
def test_a_cycle_meets_its_closed_form(risk, cuts, tmp_path):
    def shortage(stock):
        return MEASURES[risk](2 * np.maximum(DEMANDS - stock, 0), CHANCES, DEMANDS[:, None])[0]

    order = minimize_scalar(lambda x: x + 0.6 * shortage(x), bounds=(0, 9), options={"xatol": 1e-9}).fun
    model = shop(1)
    model.repeat(discount=0.6)
    run = cs.solve(model.build(), risk=risk, cuts=cuts, gap=1e-5, iterations=200, store=tmp_path)
    assert_reaches(run, shortage(0) + order / 0.4)
    assert run.gap_kind == "proven"


def test_integers(tmp_path):
    problem = shop(3, integer=True).build()
    run = cs.solve(problem, risk=ENTROPIC, cuts="multi", store=tmp_path)
    assert (run.status, run.bound) == ("optimal", pytest.approx(nested_bounds(problem, entropic(0.7))[0], rel=1e-5))


def test_risk_bounds_a_bet_whose_mean_has_no_bound(tmp_path):
    model = cs.Model(sense="max")
    model.stage().state("stake", lower=0)
    payout = model.stage()
    payout.objective(payout.noise("gain", [2, -1]) * payout.state("stake").incoming)
    run = cs.solve(model.build(), risk="entropic:0.01", cuts="multi", store=tmp_path)
    assert_reaches(run, -100 * np.log(0.5 * 2 ** (-2 / 3) + 0.5 * 2 ** (1 / 3)))


def own_entropic(gamma):
    def measure(costs, probabilities, noise):
        weights = probabilities * np.exp(gamma * (costs - costs.max()))
        weights /= weights.sum()
        return weights, weights @ costs - entropic(gamma)(costs, probabilities, noise)[0]

    return measure


def test_a_users_measure_is_given_again_and_its_policy_needs_only_the_log(tmp_path):
    options = {"source": shop(4).build(), "cuts": "multi", "sync_every": 3, "risk": own_entropic(0.7)}
    whole = solve(tmp_path, "whole", iterations=8, check_every=2, **options)
    run = solve(tmp_path, iterations=4, **options)
    for risk, cause in ((None, "give it again"), (own_entropic(0.8), "answers otherwise"), (own_semideviation, "anew")):
        with pytest.raises(cs.InputError, match=cause):
            cs.resume(run, risk=risk, iterations=8)
    run = cs.resume(run, risk=own_entropic(0.7), iterations=8, threads=2)
    for table in ("cuts", "risk_weights"):  # checks change neither
        ours, theirs = (each.sql(f"SELECT * EXCLUDE (run) FROM {table}") for each in (run, whole))
        assert len(ours) and ours == theirs
    assert_same(cs.fork(run, at=2, risk=own_entropic(0.7), iterations=8), run)
    assert cs.verify(run, sample=8, risk=own_entropic(0.7)).summary()["cuts_solved"] == 8
    assert cs.verify(run, sample=8).sound and "need your own risk measure" in cs.verify(run, sample=1).notes[0]
    decision = cs.decide(run, realization=1)
    (stock,) = decision.state.values()
    (future,) = run.sql(f"FROM value_at('a', '2', [{stock}])").to_pylist()
    assert future["value"] == pytest.approx(decision.cost_to_go)


def test_a_replay_finds_the_same_bounds(tmp_path):
    run = solve(tmp_path, source=shop(3).build(), cuts="multi", risk=ENTROPIC, iterations=5)
    assert column(cs.replay(run, bounds=True), "bound") == pytest.approx(column(run, "bound"))
