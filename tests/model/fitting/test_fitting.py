import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cusmuda_store as cs


@pytest.mark.parametrize("level", [100.0, 0.0])
def test_an_autoregression_recovers_a_known_process(level):
    rng, slopes = np.random.default_rng(1), np.array([[[0.6, 0.2], [0.3, 0.0]], [[0.1, 0.4], [0.7, 0.1]]])
    values, shocks = np.zeros((20_000, 2)), rng.multivariate_normal([0, 0], [[25, 15], [15, 36]], 20_000)
    for t in range(2, len(values)):
        values[t] = slopes[t % 2, :, 0] * values[t - 1] + slopes[t % 2, :, 1] * values[t - 2] + shocks[t]
    values[50] = np.nan
    fit = cs.fit_autoregression(pd.DataFrame(values + level, columns=["n", "s"]), period=2, order=2)
    assert fit.multiplicative == bool(level)
    np.testing.assert_allclose(fit.coefficients, slopes, atol=0.03)
    match = fit.match.to_pandas().query("statistic != 'mean'")
    np.testing.assert_allclose(match["fitted"], match["history"], rtol=0.03, atol=0.03)


def test_tables_of_years_by_seasons_fit_as_a_long_table_does():
    north, south = np.random.default_rng(0).lognormal(2, 0.3, (2, 30, 4))
    wide = cs.fit_autoregression({"n": north, "s": pd.DataFrame(south)}, period=4)
    long = cs.fit_autoregression(pd.DataFrame({"n": north.ravel(), "s": south.ravel()}), period=4)
    pd.testing.assert_frame_equal(wide.match.to_pandas(), long.match.to_pandas(), rtol=1e-12, atol=1e-12)
    with pytest.raises(cs.InputError, match="same length"):
        cs.fit_autoregression({"n": north, "s": south[1:]}, period=4)


def test_inflows_stay_positive_and_a_back_test_follows_the_observed_ones(tmp_path):
    history = np.random.default_rng(0).lognormal(2, 1, 200)
    fit, model = cs.fit_autoregression(history + np.roll(history, 1), period=2, order=2, realizations=4), cs.Model()
    assert fit.generate(2000).min() > 0 and "means within" in repr(fit)
    for _ in range(4):
        stage = model.stage()
        stage.objective(fit.add_to(stage, "inflow"))
    run = cs.solve(model.build(), store=tmp_path)
    assert run.bound == pytest.approx(4 * 2 * history.mean(), rel=0.01)
    observed = pd.DataFrame(
        {1953: [3.0, 0.0, 80.0, 7.0], 1954: [1.0, 2.0, 3.0, 4.0]}, pd.Index([1, 2, 3, 4], name="stage")
    )
    back_test = cs.simulate(run, scenarios=observed, state={"inflow": 55})
    np.testing.assert_allclose(back_test.frame("inflow").loc[["1953", "1954"]], observed.T, atol=1e-9)
    assert back_test.frame("inflow", "incoming")[1].tolist() == [55, 55]


def test_a_lattice_recovers_a_known_chain():
    rng, transition = np.random.default_rng(0), np.array([[0.8, 0.2, 0], [0.1, 0.6, 0.3], [0.25, 0.25, 0.5]])
    regimes = [rng.integers(3, size=20_000)]
    for _ in range(3):
        regimes.append((transition.cumsum(axis=1)[regimes[-1]] < rng.random((20_000, 1))).sum(axis=1))
    fit, model = (
        cs.fit_lattice(np.array([10, 20, 45])[np.transpose(regimes)] + rng.normal(size=(20_000, 4)), 3),
        cs.Model(),
    )
    np.testing.assert_allclose(np.array(fit.values)[..., 0], [[10, 20, 45]] * 4, atol=0.1)
    np.testing.assert_allclose(fit.transitions[1:], [transition] * 3, atol=0.02)
    for _ in range(4):
        stage, price = fit.add_stage(model, "price")
        stage.objective(price)
    assert len(model.build().nodes) == 12 and "correlations within 0.0" in repr(fit)


def test_a_lattice_s_rows_are_paths_whatever_their_labels():
    paths = np.random.default_rng(0).normal(size=(9, 3))
    by_day = pd.DataFrame(paths, pd.date_range("2020", periods=9))
    by_week = by_day.set_axis(pd.RangeIndex(1, 10, name="week"))
    for table in (by_day, by_week, {"a": by_day, "b": by_day[::-1]}, by_day.set_axis([7] * 9)):
        np.testing.assert_allclose(
            np.array(cs.fit_lattice(table, 2).transitions[1]), cs.fit_lattice(paths, 2).transitions[1]
        )
    assert len(cs.fit_lattice(paths[:, :1]).values) == 1


@pytest.mark.parametrize("distribution", [stats.norm(5, 2), stats.lognorm(0.8), stats.poisson(3), stats.beta(2, 5)])
def test_a_sample_is_closer_than_monte_carlo(distribution):
    levels = distribution.ppf([0.2, 0.5, 0.8])
    exact = np.array([distribution.expect(lambda x, k=k: np.maximum(x - k, 0)) for k in levels])

    def error(values):
        return np.abs(np.maximum(values[:, None] - levels, 0).mean(axis=0) - exact).max()

    assert cs.sample(distribution, 20).mean() == pytest.approx(distribution.mean())
    assert 10 * error(cs.sample(distribution, 20)) < np.median(
        [error(distribution.rvs(20, seed)) for seed in range(30)]
    )


def test_a_joint_sample_keeps_the_covariance():
    values = cs.sample(stats.multivariate_normal([1, 2], [[2, 1], [1, 3]]), 12)
    np.testing.assert_allclose(np.cov(values.T, bias=True), [[2, 1], [1, 3]])
    assert abs(np.corrcoef(cs.sample([stats.norm(), stats.expon()], 40).T)[0, 1]) < 0.15
    with pytest.raises(cs.InputError, match="a mean"):
        cs.sample(stats.cauchy(), 5)
