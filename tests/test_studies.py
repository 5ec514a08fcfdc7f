"""The longer examples, in examples/studies."""

import runpy
from importlib import import_module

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


def test_brazil_s_reservoirs_do_not_drain_in_year_ten(_generated):
    assert runpy.run_path(str(STUDIES / "brazil_cycle.py"))["decembers"].loc[120] > 0.2


@needs_shared
def test_synthetic_inflows_match_brazil_s_history():
    match = cs.fit_autoregression(import_module("brazil_data").load().history, realizations=20).match.to_pandas()
    allowed = (match["statistic"].map({"mean": 0.05, "deviation": 0.1}) * match["history"]).fillna(0.1)
    assert ((match["fitted"] - match["history"]).abs() <= allowed).all()
