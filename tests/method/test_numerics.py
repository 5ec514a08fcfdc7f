"""Problems whose optimum is known from a well-scaled twin, and problems with tied decisions."""

from functools import cache

import numpy as np
import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.method.methods import assert_reaches, both_engines

both_cuts = pytest.mark.parametrize("cuts", ["single", "multi"])


def softened(seed, penalty, money=1.0):
    """An inventory in which most variables are penalised slacks, and none of those is ever used."""
    rng, model = np.random.default_rng(seed), cs.Model("softened")
    for _ in range(4):
        stage = model.stage()
        stock, buy = stage.state("stock", initial=0, lower=0, upper=100), stage.control("buy", lower=0, upper=40)
        slack = [stage.control(f"slack{k}", lower=0) for k in range(4)]
        demand = stage.noise("demand", rng.uniform(5, 30, 3))
        stage.constraint(stock.outgoing == stock.incoming + buy - demand + slack[0] - slack[1])
        stage.constraint(buy + slack[2] - slack[3], lower=2, upper=35)
        stage.objective(money * (rng.uniform(1, 5) * buy + 0.3 * stock.outgoing) + penalty * sum(slack))
    return model.build()


def reservoirs(seed, units=(1.0, 1.0), spill_cost=0.01):
    rng, model = np.random.default_rng(seed), cs.Model("reservoirs")
    for _ in range(4):
        stage, power, cost = model.stage(), 0, 0
        inflows = stage.joint_noise({f"inflow{k}": rng.uniform(0, 60, 3) * unit for k, unit in enumerate(units)})
        for k, (unit, inflow) in enumerate(zip(units, inflows, strict=True)):
            volume = stage.state(f"volume{k}", initial=50 * unit, lower=0, upper=100 * unit)
            used, spilt = stage.control(f"used{k}", lower=0, upper=60 * unit), stage.control(f"spilt{k}", lower=0)
            stage.constraint(volume.outgoing == volume.incoming + inflow - used - spilt)
            power, cost = power + (1 + 0.3 * k) / unit * used, cost + spill_cost / unit * spilt
        for k in range(3):
            plant = stage.control(f"plant{k}", lower=0, upper=30)
            power, cost = power + plant, cost + rng.uniform(1, 10) * (k + 1) * plant
        deficit = stage.control("deficit", lower=0)
        stage.constraint(power + deficit == rng.uniform(90, 130))
        stage.objective(cost + 1000 * deficit)
    return model.build()


def stocks(units):
    """Unrelated stocks, which must be built up in time for the last stage."""
    rng, model = np.random.default_rng(1), cs.Model("stocks")
    for peak in (5, 10, 10, 15):
        stage, cost = model.stage(), 0
        for k, unit in enumerate(units):
            stock, buy = (
                stage.state(f"stock{k}", initial=0, lower=0),
                stage.control(f"buy{k}", lower=0, upper=10 * unit),
            )
            stage.constraint(stock.outgoing == stock.incoming + buy - stage.noise(f"need{k}", [5 * unit, peak * unit]))
            cost = cost + (rng.uniform(1, 2) * buy + 0.5 * stock.outgoing) / unit
        stage.objective(cost)
    return model.build()


def check(problem, optimum, store, **options):
    run = cs.solve(problem, store=store, threads=1, **options)
    assert run.status == "optimal"
    assert run.estimate == pytest.approx(optimum, rel=2e-5)
    assert_reaches(run, optimum)


@both_engines
@both_cuts
@pytest.mark.parametrize(("penalty", "money"), [(1e9, 1), (1e9, 0.1), (1e7, 1e-3), (1e10, 1)])
def test_penalties_do_not_drown_the_real_costs(penalty, money, cuts, engine, tmp_path):
    for seed in (2, 4):
        optimum = money * extensive_optimum(softened(seed, 1e3))
        check(softened(seed, penalty, money), optimum, tmp_path, cuts=cuts, engine=engine)


@both_engines
@pytest.mark.parametrize("units", [(1e9, 1.0), (1e13, 1e13), (1e-6, 1e6)])
def test_the_units_of_linked_states_do_not_matter(units, engine, tmp_path):
    check(reservoirs(0, units), extensive_optimum(reservoirs(0)), tmp_path, engine=engine)


@cache
def optimum_of_stocks():
    return extensive_optimum(stocks((1, 1, 1)))


@both_engines
@both_cuts
@pytest.mark.parametrize("units", [(1e9, 1e9, 1e-3), (1e9, 1.0, 1e-6), (1e-9, 1.0, 1.0)])
def test_the_units_of_unrelated_states_do_not_matter(units, cuts, engine, tmp_path):
    check(stocks(units), optimum_of_stocks(), tmp_path, cuts=cuts, engine=engine)


@both_engines
@pytest.mark.parametrize("spill_cost", [1e-9, 1e-13, 1e-17])
def test_a_token_cost_does_no_harm(spill_cost, engine, tmp_path):
    optimum = extensive_optimum(reservoirs(0, spill_cost=0.0))
    check(reservoirs(0, spill_cost=spill_cost), optimum, tmp_path, engine=engine)


@both_engines
def test_a_rare_disaster_is_not_mistaken_for_unboundedness(engine, tmp_path):
    model = cs.Model("rare")
    before = model.stage()
    before.objective(before.state("dike", lower=0, upper=1000).outgoing)
    after = model.stage()
    flood = after.control("flood", lower=0)
    after.constraint(flood + after.state("dike").incoming >= after.noise("tide", [10, 100], [1 - 1e-9, 1e-9]))
    after.objective(1e8 * flood)
    check(model.build(), 10 + 1e-9 * 1e8 * 90, tmp_path, cuts="multi", engine=engine)


def test_the_policy_is_optimal_however_it_breaks_ties(tmp_path):
    for seed in range(12):
        check(reservoirs(seed), extensive_optimum(reservoirs(seed)), tmp_path)


def test_a_resumed_run_breaks_ties_like_an_unbroken_one(tmp_path):
    query, options = "SELECT node, point, state FROM trial_points ORDER BY ALL", {"store": tmp_path, "sync_every": 10}
    whole = cs.solve(reservoirs(2), iterations=120, **options)
    assert cs.resume(cs.solve(reservoirs(2), iterations=63, **options), iterations=120).sql(query) == whole.sql(query)


def test_gains_and_losses_that_cancel_do_not_keep_a_run_going(tmp_path):
    model = cs.Model("fair")
    for _ in range(30):
        stage = model.stage()
        stage.objective(stage.noise("price", [-100, 100]) * stage.control("amount", lower=1, upper=1))
        stage.state("idle", initial=0, lower=0, upper=1)
    run = cs.solve(model.build(), store=tmp_path, threads=1)
    assert (run.status, run.bound) == ("optimal", 0)
