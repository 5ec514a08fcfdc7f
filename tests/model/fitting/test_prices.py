import numpy as np
import pytest
from scipy.signal import lfilter

import cusmuda_store as cs

PROFILE = np.array([20.0, 35.0, 50.0, 30.0])


def deviations(memory, steps=20_000, seed=0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).standard_t(5, steps))


@pytest.fixture(scope="module")
def prices():
    return cs.fit_prices(np.tile(PROFILE, 5000) + deviations(0.9), period=4, regimes=7)


def test_the_profile_the_spread_and_the_memory_are_recovered(prices):
    np.testing.assert_allclose(prices.profile, PROFILE, atol=0.3)
    assert prices.memory == pytest.approx(0.9, abs=0.015) and "7 regimes" in repr(prices)
    assert np.sqrt(prices.shares @ prices.deviations**2) == pytest.approx(deviations(0.9).std(), rel=0.05)
    np.testing.assert_allclose(prices.shares @ prices.transition, prices.shares)
    np.testing.assert_allclose(prices.transition @ prices.deviations, prices.memory * prices.deviations, atol=1e-9)


def test_spikes_do_not_hide_a_slow_level_and_white_noise_has_no_memory():
    spiky = deviations(0.97) + 3 * deviations(0, seed=1)
    assert np.corrcoef(spiky[1:], spiky[:-1])[0, 1] < 0.7
    assert cs.fit_prices(spiky, period=1).memory == pytest.approx(0.97, abs=0.01)
    assert cs.fit_prices(deviations(0), period=1).memory == 0


def test_a_lattice_lies_round_a_new_forecast_and_starts_from_the_last_deviation():
    forecast = np.random.default_rng(2).uniform(0, 100, 20_000)
    prices = cs.fit_prices(forecast + deviations(0.8), forecast=forecast, regimes=9, memory=0.75)
    lattice, mean = prices.lattice([10, 70, 40], deviation=3), prices.shares @ prices.deviations
    expected = np.array([10, 70, 40]) + mean + (3 - mean) * 0.75 ** np.arange(1, 4)
    np.testing.assert_allclose(lattice.generate(20_000).mean(axis=0)[:, 0], expected, atol=0.06)
    with pytest.raises(cs.InputError, match="needs a forecast too"):
        prices.lattice()
    with pytest.raises(cs.InputError, match="no gap"):
        prices.lattice([1, np.nan])


def test_a_lattice_begins_at_any_stage_and_remembers_round_a_cycle(prices):
    model, lattice = cs.Model(), prices.lattice(season=3)
    model.stage()
    for _ in range(4):
        stage, price = lattice.add_stage(model, "price")
        stage.objective(price)
    model.repeat(2, discount=0.5)
    nodes = {node.name: node for node in model.build().nodes}
    following = sum(2 * chance * nodes[name].support[0, 0] for name, chance in nodes["5:r7"].successors.items())
    assert following == pytest.approx(prices.profile[3] + prices.memory * prices.deviations[-1])


def test_a_stage_that_would_forget_the_regime_is_refused(prices):
    model, lattice = cs.Model(), prices.lattice()
    lattice.add_stage(model, "price")
    model.stage()
    with pytest.raises(cs.InputError, match="would forget its regime of stage 1"):
        lattice.add_stage(model, "price")
