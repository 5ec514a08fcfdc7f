import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cusmuda_store as cs


def rivers(count, years=60, seed=0):
    """Skewed and seasonal, with memory and a weather in common."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(4 * years, 1)) + rng.normal(size=(4 * years, count))
    return np.tile([[3], [9], [5], [2]], (years, 1)) * np.exp(0.25 * lfilter([1], [1, -0.6], shocks, axis=0))


def test_each_series_gets_its_own_order():
    shocks = np.random.default_rng(0).normal(size=(2, 3000))
    history = {"short": lfilter([1], [1, -0.5], shocks[0]), "long": lfilter([1], [1, -0.3, 0, -0.4], shocks[1])}
    assert cs.fit_autoregression(history, period=2, order=6).orders.tolist() == [[1, 3], [1, 3]]


def test_each_series_keeps_its_own_sign():
    history = rivers(3)
    history[7, 1], history[:, 2] = -1, history[:, 2] - 4
    fit = cs.fit_autoregression(history, period=4, order=2)
    least = fit.generate(2000).min(axis=(0, 1))
    assert fit.floors.tolist() == [0, -1, -np.inf] and least[0] > 0 and least[1] > -1 > least[2]


def test_spreads_and_correlations_are_kept_with_fewer_realizations_than_series():
    history = rivers(40)
    theirs, ours = history.reshape(-1, 4, 40), cs.fit_autoregression(history, 4, 3, 15).generate(15_000)
    np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), rtol=0.04)
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.1)
    np.testing.assert_allclose(ours.sum(axis=2).std(axis=0), theirs.sum(axis=2).std(axis=0), rtol=0.1)
    assert np.abs(np.corrcoef(ours[:, 1].T) - np.corrcoef(theirs[:, 1].T)).mean() < 0.06


@pytest.mark.parametrize("seed", range(8))
def test_no_history_gives_a_process_that_explodes(seed):
    rng, steps = np.random.default_rng(seed), np.arange(120)
    sparse = rng.normal(size=120) * (rng.random(120) < 0.15) * 10.0 ** rng.integers(-3, 3, 120)
    history = np.column_stack([sparse, abs(sparse), 1.04**steps, steps - 60.0, rng.normal(size=120).cumsum().cumsum()])
    with pytest.warns(UserWarning) as said:
        fit = cs.fit_autoregression(history, period=int(rng.choice([1, 2, 6])), order=int(rng.integers(1, 7)))
    assert any("drifts" in str(each.message) for each in said)
    assert (np.abs(fit.generate(500)).max(axis=(0, 1)) < 30 * np.abs(history).max(axis=0)).all()


def test_only_a_poor_fit_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cs.fit_autoregression(rivers(5), period=4, order=4)
    with pytest.warns(UserWarning, match="lag-1 correlation of the series"):
        fit = cs.fit_autoregression(50 + lfilter([1], [1, 0.7], np.random.default_rng(0).normal(size=400)), period=1)
    assert "lag-1" in fit.notes[-1]


def test_the_first_stage_starts_from_all_the_recent_observations():
    history = pd.DataFrame(rivers(2), columns=["n", "s"])
    fit = cs.fit_autoregression(history, period=4, order=3)

    def start(initial):
        model = cs.Model()
        fit.add_to(model.stage(), "q", initial=initial)
        state = model.build().initial_state
        return [state[f"{name}[s]"] for name in ("q", "q_lag1", "q_lag2")]

    latest, means = history.s[::-1][:3].tolist(), history.s.groupby(history.index % 4).mean()
    assert start(history[["s", "n"]]) == start(history.to_numpy()) == latest
    assert start({"n": 1, "s": [8, 9]}) == pytest.approx([9, 8, means[1]])
    assert start(history.iloc[-1]) == start(history.to_numpy()[-1]) == pytest.approx([latest[0], means[2], means[1]])
    with pytest.raises(cs.InputError, match="no series 'n'"):
        start(history[["s"]])


def test_recent_months_must_lead_up_to_the_first_stage():
    history = pd.Series(rivers(1)[:222, 0], pd.date_range("2000", periods=222, freq="MS"))
    fit, model = cs.fit_autoregression(history, order=2), cs.Model()
    with pytest.raises(cs.InputError, match=r"end at 2018-06-01.*season 0 does not follow"):
        fit.add_to(cs.Model().stage(), "q", initial=history)
    fit.add_to(model.stage(), "q", season=6, initial=history[::-1])
    assert list(model.build().initial_state.values()) == history[::-1][:2].tolist()


def test_the_process_may_begin_after_other_stages(tmp_path):
    fit, bounds = cs.fit_autoregression(rivers(2), period=4, order=2, realizations=3), []
    for before in (0, 1):
        model = cs.Model()
        for _ in range(before):
            model.stage()
        for season in range(2):
            stage = model.stage()
            stage.objective(fit.add_to(stage, "q", season, initial=[[9, 1], [4, 7]]).sum())
        bounds.append(cs.solve(model.build(), store=tmp_path, threads=1).bound)
    assert bounds[1] == pytest.approx(bounds[0])


def test_a_back_test_follows_series_of_every_kind(tmp_path):
    history = pd.DataFrame(rivers(3) * [0, 1, 1] - [0, 0, 4], columns=["dry", "once", "often"])
    history.loc[5, "once"] = -1
    fit, model = cs.fit_autoregression(history, 4, 2, 5), cs.Model()
    for _ in range(4):
        stage = model.stage()
        stage.objective(fit.add_to(stage, "q").sum())
    run = cs.solve(model.build(), store=tmp_path, threads=1)
    assert run.bound == pytest.approx(4 * history.sum(axis=1).mean())
    observed = history[4:8].assign(dry=[0, 2, 0, 0])
    table = observed.add_prefix("q[").add_suffix("]").assign(stage=[1, 2, 3, 4])
    np.testing.assert_allclose(cs.simulate(run, scenarios=table, threads=1).frame("q"), observed, atol=1e-9)
