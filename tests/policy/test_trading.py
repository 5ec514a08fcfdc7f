"""Decisions by the observed price, bids, planning anew from later on, and rival plans, against dynamic programming."""

import itertools

import numpy as np
import pandas as pd
import pytest

import cusmuda_store as cs
from cusmuda_store.policy import worth
from cusmuda_store.policy.bids import nearest_rising

PRICES = np.array([[10.0, 30.0], [14.0, 60.0], [8.0, 45.0], [25.0, 35.0]])  # by stage and regime
MOVES, FIRST = np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([0.7, 0.3])
LEVELS = np.arange(3.0)


def battery(stages=4, discount=None, regimes=("low", "high")):
    """It holds 2 and moves 1 an hour, so whole levels are optimal."""
    model = cs.Model(sense="max")
    for number, prices in enumerate(PRICES[:stages]):
        hour = model.stage(regimes=regimes, transition=MOVES if number else FIRST)
        stored = hour.state("stored", initial=0, lower=0, upper=2)
        hour.constraint(stored.incoming - stored.outgoing, lower=-1, upper=1)
        hour.objective(
            hour.noise("price", dict(zip(regimes, prices, strict=True))) * (stored.incoming - stored.outgoing)
        )
    if discount:
        model.repeat(discount=discount, transition=MOVES)
    return model.build()


def best(prices, later):
    """By regime and incoming level, where `later` is by regime and outgoing level."""
    sold = LEVELS[:, None] - LEVELS
    return np.where(abs(sold) <= 1, np.reshape(prices, (-1, 1, 1)) * sold + later[:, None], -np.inf).max(axis=2)


def values(discount=0.0):
    """By stage, regime and incoming level."""
    found = np.zeros((4, 2, 3))
    for stage in [3, 2, 1, 0] * 60:
        found[stage] = best(PRICES[stage], MOVES @ (found[stage + 1] if stage < 3 else discount * found[0]))
    return found


def foresight(prices, end=0 * LEVELS):
    for price in prices[::-1]:
        end = best(price, end[None])[0]
    return end[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return cs.solve(battery(), store=tmp_path_factory.mktemp("runs"), threads=1)


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    return cs.solve(battery(discount=0.5), store=tmp_path_factory.mktemp("runs"), threads=1, gap=1e-7)


def test_decide_finds_the_regime_as_a_back_test_does(run):
    prices, policy, state = [26.0, 20.0, 50.0, 1.0], cs.Policy(run), {"stored": 0.0}
    tested = cs.simulate(run, scenarios={"stage": [1, 2, 3, 4], "price": prices}).values("stored").to_pylist()
    for stage, (price, step) in enumerate(zip(prices, tested, strict=True), start=1):
        decision = policy.decide(stage=stage, state=state, noise={"price": price})
        state = decision.state
        assert (decision.node, state["stored"]) == (step["node"], step["value"])
    assert policy.decide(noise={"price": 26}).node == policy.decide(noise=[26]).node == "1:high"


def test_a_bid_curve_never_falls(cycle, run):
    curve = cs.Policy(cycle).bid_curve(prices=[5, 15, 19.9, 20.1, 40, 70], state={"stored": 1})
    worth_after = np.diff(MOVES @ values(0.5)[1])  # of the first and the second unit, by regime
    regimes = (curve.index > 20).astype(int)
    expected = (curve.index > worth_after[regimes, 0]) * 1 - (curve.index < worth_after[regimes, 1])
    np.testing.assert_allclose(curve["decided"], expected, atol=1e-6)
    assert (np.diff(expected) < 0).any()
    assert curve["bid"].is_monotonic_increasing and curve["bid"].iloc[[0, -1]].tolist() == pytest.approx([-1, 1])
    assert len(cs.Policy(run).bid_curve(stage=3, state=[2])) == 41
    with pytest.raises(cs.InputError, match="no random variable 'cost'"):
        cs.Policy(run).bid_curve("cost")


def test_the_bid_is_the_nearest_rising_curve():
    for amounts in np.random.default_rng(0).integers(4, size=(30, 6)).astype(float):
        rising = np.array(list(itertools.combinations_with_replacement(range(4), 6)))
        found = nearest_rising(amounts)
        assert (np.diff(found) >= 0).all() and abs(found - amounts).sum() == abs(rising - amounts).sum(axis=1).min()


@pytest.mark.filterwarnings("ignore:.*far from the states")
def test_marginal_values_by_price(cycle):
    frame = cs.Policy(cycle).marginal_values("stored", [0.5, 1.5], by="price")
    assert frame.index.names == ["stage", "price"] and frame.loc[2].index.tolist() == [14, 60]
    np.testing.assert_allclose(frame, np.diff(values(0.5)).reshape(8, 2), rtol=1e-4)


def test_marginal_values_far_from_the_visited_states_are_marked(tmp_path):
    model = cs.Model()
    for _ in range(3):
        week = model.stage()
        volume, short = week.state("volume", initial=5, lower=0, upper=100), week.control("short", lower=0)
        week.constraint(volume.outgoing <= volume.incoming + short - week.noise("demand", [9, 11]))
        week.objective(12 * short + 0.1 * volume.outgoing)
    policy = cs.Policy(cs.solve(model.build(), store=tmp_path, method="paper", iterations=3, threads=1))
    with pytest.warns(UserWarning, match="2 of 4 marginal values are far"):
        frame = -policy.marginal_values("volume", [0, 90])
    assert frame.visited.to_numpy().tolist() == [[True, False]] * 2  # a unit at 90 is worth nothing, and not 12
    assert repr(frame.round(1)).count("12*") == repr(frame.T).count("12*") == frame._repr_html_().count("12*") == 2


@pytest.mark.parametrize(("start", "chances"), [(3, FIRST @ MOVES @ MOVES), ("3:high", [0, 1])])
def test_a_simulation_starts_at_any_stage_and_state(run, start, chances):
    result = cs.simulate(run, 200, start=start, state={"stored": 2}, exact=True)
    assert result.exact_cost == pytest.approx(chances @ values()[2, :, 2]) and result.bound is None
    assert result.frame("stored").columns.tolist() == [3, 4]


def test_own_paths_start_there_too(run):
    result = cs.simulate(run, scenarios={"stage": [3, 4], "price": [50, 20]}, start=3, state=[2])
    assert result.mean == pytest.approx(70)
    with pytest.raises(cs.InputError, match="needs the state 'stored'"):
        cs.simulate(run, start=2)
    with pytest.raises(cs.InputError, match="a stage from 1 to 4"):
        cs.simulate(run, start=5, state=[0])


def test_a_cycle_is_entered_at_any_of_its_stages(cycle):
    result = cs.simulate(cycle, 1000, start="4:low", state=[1], stages=50, record="none")
    assert result.mean == pytest.approx(values(0.5)[3, 0, 1], abs=4 * result.standard_error)
    own = cs.simulate(cycle, scenarios={"stage": [4, 5, 6], "price": [35, 10, 60]}, start=4, state=[1])
    assert own.values("stored")["node"].to_pylist() == ["4:high", "1:low", "2:high"]
    assert own.frame("stored").columns.tolist() == [4, 5, 6] and own.mean == pytest.approx(35 + 0.5 * 50)


@pytest.mark.parametrize(("source", "regimes"), [("run", "low high"), ("run", "b a"), ("csv", "low high")])
def test_each_regime_takes_its_own_end_value(cycle, tmp_path, source, regimes):
    if source == "csv":
        cs.export(cycle, source := tmp_path / "cuts.csv")
    short, end = battery(2, regimes=regimes.split()), cycle if source == "run" else source
    plan = cs.solve(short, store=tmp_path, end_value=end, end_node=2, threads=1)
    assert plan.bound == pytest.approx(FIRST @ values(0.5)[0, :, 0])
    low = cs.simulate(plan, scenarios={"stage": [1, 2], "price": PRICES[:2, 0]}, record="none")
    assert low.mean == pytest.approx(values(0.5)[1, 0, 1] - 10)  # it buys in the first hour


def test_without_regimes_the_end_value_is_their_mean(cycle, tmp_path):
    model = cs.Model(sense="max")
    model.stage().state("stored", lower=1, upper=1)
    plan = cs.solve(model.build(), store=tmp_path, end_value=cycle, end_node=2, threads=1)
    assert plan.bound == pytest.approx(FIRST @ MOVES @ MOVES @ values(0.5)[2, :, 1])


def test_a_forecast_is_a_rival_plan(run):
    paths = pd.DataFrame([[10, 60, 8, 25], [30, 14, 45, 35]], ["a", "b"], [1, 2, 3, 4]).rename_axis("path")
    forecast = [10, 20, 9, 30]  # buy, sell, buy, sell
    kept = cs.worth(run, scenarios=paths, forecast=forecast, replan=False, without="mean").to_pandas()
    assert kept["plan"].tolist() == ["policy", "forecast plan", "perfect foresight"]
    assert kept["mean"][1:].tolist() == pytest.approx([(67 - 26) / 2, np.mean([*map(foresight, paths.to_numpy())])])
    anew = cs.worth(run, scenarios=paths, forecast=forecast, without=["mean", "foresight"])
    assert anew["mean"][1].as_py() == pytest.approx((67 + 0) / 2)  # on b it finds every hour too dear to buy in
    right = cs.worth(run, scenarios=paths, forecast=paths[::-1], without="mean")["mean"].to_pylist()
    assert right[1] == pytest.approx(right[2])
    with pytest.raises(cs.InputError, match="no path 'a'"):
        cs.worth(run, scenarios=paths, forecast=paths.rename(index={"a": "c"}))
    with pytest.raises(cs.InputError, match="covers 3 of 4 stages"):
        cs.worth(run, 2, forecast={"stage": [1, 2, 3], "price": [1, 2, 3]})


@pytest.mark.parametrize("replan", [True, False])
def test_a_forecast_of_observed_inflows_holds_whatever_came_before(tmp_path, replan):
    model = cs.Model()
    for price in (1, 5):
        month = model.stage()
        flow, shock = month.state("flow", initial=4), month.noise("shock", [0.5, 1.5])
        held, bought = month.state("held", initial=0, lower=0), month.control("bought", lower=0)
        month.constraint(flow.outgoing == shock * (2 + 0.5 * flow.incoming))
        month.constraint(held.outgoing <= held.incoming + flow.outgoing + bought - 10)
        month.objective(price * bought)
    run = cs.solve(model.build(), store=tmp_path, threads=1)
    real, forecast = ({"stage": [1, 2], "flow": flows} for flows in ([8, 1], [2, 3]))
    table = cs.worth(run, scenarios=real, forecast=forecast, without="mean", replan=replan)
    assert table["mean"].to_pylist()[1:] == pytest.approx([2 + 7 + 5 * 2, 2 + 9])


def test_worth_on_a_cycle_values_what_each_plan_leaves(cycle, monkeypatch):
    monkeypatch.setattr(worth, "_PROGRESS_SECONDS", 0)
    regimes, notes, watcher = np.array(list(itertools.product([0, 1], repeat=3))), [], cs.Watcher()
    watcher.note = notes.append
    prices, later = PRICES[np.arange(3), regimes], MOVES @ values(0.5)[3]
    table = cs.worth(cycle, scenarios=pd.DataFrame(prices, columns=[1, 2, 3]), watcher=watcher, threads=1).to_pandas()
    expected = np.mean([foresight(own, later[last]) for own, last in zip(prices, regimes[:, -1], strict=True)])
    assert table["mean"][2] == pytest.approx(expected) and (table["mean"][:2] <= expected + 1e-9).all()
    assert "on 8 of 8 paths" in notes[-2] and "end after 3 stages" in notes[-1]
    policy = cs.worth(cycle, 300, stages=6, without=["mean", "foresight"]).to_pylist()[0]
    assert policy["mean"] == pytest.approx(FIRST @ values(0.5)[0, :, 0], abs=2 * (policy["mean_high"] - policy["mean"]))
