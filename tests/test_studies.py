"""The longer examples, in examples/studies."""

import runpy
from functools import partial
from importlib import import_module

import numpy as np
import pytest

import cusmuda_store as cs
from tests.shared import ROOT, needs_shared

STUDIES = ROOT / "examples" / "studies"


@pytest.fixture(autouse=True)
def _there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(STUDIES)


@pytest.fixture
def _generated(monkeypatch, tmp_path):
    monkeypatch.setattr(import_module("brazil_data").load, "__defaults__", (tmp_path / "absent",))


def _with(function, changed, *arguments, **options):
    return function(*arguments, **options | changed)


def test_brazil_from_the_history_to_the_report(_generated, tmp_path, capsys):
    names = runpy.run_path(str(STUDIES / "brazil.py"), run_name="__main__")
    assert "the data are generated" in capsys.readouterr().out
    assert names["run"].status == "converged" and names["back_test"].paths == 60
    assert names["back_test"].frame("inflow").loc["1953"].to_numpy() == pytest.approx(
        names["years"].loc[1953].to_numpy()
    )
    page = (tmp_path / "brazil.html").read_text(encoding="utf-8")
    assert page.index("What to do now") < page.index(">stored[NE]</label>") < page.index("The solver")
    assert len((STUDIES / "brazil.py").read_text().splitlines()) <= 60


def test_brazil_s_reservoirs_do_not_drain_in_year_ten(_generated, monkeypatch):
    monkeypatch.setattr(cs, "solve", partial(_with, cs.solve, {"iterations": 20}))
    assert runpy.run_path(str(STUDIES / "brazil_cycle.py"))["decembers"].loc[120] > 0.2


def test_a_cascade_is_fitted_solved_and_tested_on_its_history(monkeypatch):
    monkeypatch.setattr(cs, "report", lambda *_, **__: None)
    system = import_module("cascade_data").synthetic(rivers=2, plants_each=2, years=20)
    back_test = import_module("cascade").study(system, order=2, realizations=5, iterations=3)
    inflow, volume, turbined, spilt = map(back_test.frame, ("inflow", "volume", "turbined", "spilt"))
    np.testing.assert_allclose(inflow, system.history)
    # What rains on a river and does not reach the sea is in its reservoir.
    kept = 2.628 * (inflow["dam 1.1"] + inflow["dam 1.2"] - (turbined + spilt)["dam 1.2"]).loc["2003"].cumsum()
    np.testing.assert_allclose(volume.loc["2003", "dam 1.1"], system.hydro.initial_hm3["dam 1.1"] + kept, atol=1e-4)


def test_the_battery_earns_less_than_foresight_and_about_as_much_as_a_plain_lp(monkeypatch, tmp_path):
    past, year = import_module("battery_data").load(tmp_path / "absent")
    monkeypatch.setattr("battery_data.load", lambda: (past, year[:24]))
    monkeypatch.setattr("battery_data.WEEK", 24)
    monkeypatch.setattr(cs, "fit_prices", partial(_with, cs.fit_prices, {"regimes": 9}))
    monkeypatch.setattr(cs, "report", lambda *_, **__: None)
    for policy, plain, foresight in runpy.run_path(str(STUDIES / "battery.py"))["found"].values():
        assert 0.7 * plain < policy < foresight > plain > 0
    assert len((STUDIES / "battery.py").read_text().splitlines()) <= 40


@needs_shared
def test_synthetic_inflows_match_brazil_s_history():
    match = cs.fit_autoregression(import_module("brazil_data").load().history, realizations=20).match.to_pandas()
    allowed = (match["statistic"].map({"mean": 0.05, "deviation": 0.1}) * match["history"]).fillna(0.1)
    assert ((match["fitted"] - match["history"]).abs() <= allowed).all()
