"""`from_pypsa` against PyPSA's own optimum. Building a model takes PyPSA seconds, so one network has every link."""

import re

import numpy as np
import pandas as pd
import pypsa
import pytest

import cusmuda_store as cs

pytestmark = pytest.mark.filterwarnings("ignore")


def linked(year=2030, seed=0):
    """It has stores, cyclic levels, ramps, limits over the horizon and capacities to choose."""
    n, random = pypsa.Network(name="linked"), np.random.default_rng(seed)
    n.set_snapshots(pd.date_range(f"{year}-03-01", periods=8, freq="3h"))
    n.snapshot_weightings.loc[:] = 3.0
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.9, 0.4])
    n.add("Bus", ["north", "south, east", "hydrogen"])
    n.add("Line", "line", bus0="north", bus1="south, east", x=0.1, s_nom=20, s_nom_extendable=True, capital_cost=15)
    n.add("Load", "town", bus="south, east", p_set=random.uniform(60, 140, 8))
    n.add("Load", "works", bus="south, east", p_set=10)
    wind = random.uniform(0, 1, 8).round(1) * (np.arange(8) >= 3)
    n.add("Generator", "wind", bus="north", p_nom_extendable=True, capital_cost=150, p_max_pu=wind)
    n.add("Generator", "sun", bus="south, east", p_nom=30, p_max_pu=random.uniform(0, 1, 8))
    ramps = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
    n.add("Generator", "coal", bus="south, east", carrier="coal", p_nom=80, marginal_cost=np.arange(20, 28), **ramps)
    n.add("Generator", "gas", bus="south, east", carrier="gas", p_nom=90, marginal_cost=random.uniform(60, 90, 8))
    n.add("Generator", "wood", bus="north", p_nom=20, marginal_cost=5, e_sum_max=100)
    n.add("Generator", "lack", bus="south, east", p_nom=500, marginal_cost=400)
    inflow = random.uniform(-5, 15, 8).clip(0)
    lake = {"max_hours": 5, "state_of_charge_initial": 40, "standing_loss": 0.01, "p_min_pu": 0, "inflow": inflow}
    n.add("StorageUnit", "lake", bus="north", p_nom=15, **lake)
    n.add("StorageUnit", "battery", bus="north", p_nom=10, max_hours=4, cyclic_state_of_charge=True)
    n.add("Store", "cavern", bus="hydrogen", e_nom_extendable=True, e_cyclic=True, capital_cost=2)
    n.add("Link", ["in", "out"], bus0=["north", "hydrogen"], bus1=["hydrogen", "north"], p_nom=30, efficiency=0.8)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=450)
    return n


@pytest.fixture(scope="module")
def solved():
    network = linked()
    assert network.optimize(log_to_console=False) == ("ok", "optimal")
    for limit in ("GlobalConstraint-co2", "Generator-e_sum_max", "Generator-p-ramp_limit_up"):
        assert abs(network.model.constraints[limit].dual).max() > 0.1
    assert network.stores_t.e["cavern"].iloc[-1] > 1 and network.storage_units_t.state_of_charge.iloc[-1].max() > 1
    return network


def test_without_weather_it_is_pypsa_s_optimum_by_component_and_date(solved, tmp_path):
    problem = cs.from_pypsa(solved, snapshots_per_stage=2).build()
    run = cs.solve(problem, store=tmp_path, gap=1e-8)
    assert max(problem.stages) == 4 and run.bound == pytest.approx(solved.objective, rel=1e-6)
    decision, simulation = cs.decide(run), cs.simulate(run, 1)
    assert simulation.mean == pytest.approx(solved.objective, rel=1e-6)
    assert decision["Generator-p_nom"]["wind"] == pytest.approx(solved.generators.p_nom_opt["wind"], rel=1e-4)
    output = simulation.frame("Generator-p")
    assert output.loc[1].index.equals(solved.snapshots) and list(output) == list(solved.generators.index)
    assert output["coal"].to_numpy() == pytest.approx(solved.generators_t.p["coal"].to_numpy(), abs=1e-3)
    assert decision["Generator-p"].index.equals(solved.snapshots[:2]) and output.attrs["unit"] == "MW"


def test_another_year_s_weather_gives_that_year_s_optimum(solved, tmp_path):
    problem = cs.from_pypsa(linked(2019, seed=1), snapshots_per_stage=3, weather=[solved, solved]).build()
    assert [len(node.probabilities) for node in problem.nodes] == [1, 2, 2, 2]
    run = cs.solve(problem, store=tmp_path, gap=1e-8)
    assert run.bound == pytest.approx(solved.objective, rel=1e-6)
    back_test = cs.simulate(run, validation=True)
    assert back_test.frame("Load-p_set").loc[2, "town"].tolist() == solved.loads_t.p_set["town"].tolist()


@pytest.mark.parametrize(
    ("year", "message"),
    [
        (lambda load: {"loads_t.p": load}, "'loads_t.p' is no time series that PyPSA takes in"),
        (lambda load: {"loads_t.p_set": load[:-1]}, "weather 1: loads_t.p_set: it has no row for 2030-03-01 21:00"),
        (lambda load: {"loads_t.p_set": load.resample("h").ffill()}, "2030-03-01 01:00:00 belongs to no snapshot"),
        (lambda load: {"loads_t.p_set": load.add_prefix("old ")}, "no Load named 'old town'"),
        (lambda load: {"loads_t.p_set": load * np.nan}, "Load-p_set[2030-03-01 00:00:00,town] is nan"),
        (
            lambda load: {"generators_t.efficiency": load.set_axis(["gas"], axis=1) / 200},
            "weather cannot vary Generator-efficiency",
        ),
    ],
)
def test_weather_that_does_not_fit_is_refused_by_name(solved, year, message):
    with pytest.raises(cs.InputError, match=re.escape(message)):
        cs.from_pypsa(solved, snapshots_per_stage=4, weather=[year(solved.loads_t.p_set[["town"]])])


def test_scenarios_and_investment_periods_are_refused_by_name():
    for name, change in (("scenarios", "set_scenarios"), ("investment periods", "set_investment_periods")):
        getattr(network := pypsa.Network(), change)([2030, 2040] if "periods" in name else ["wet", "dry"])
        with pytest.raises(cs.InputError, match=f"the network has {name}, which are not carried"):
            cs.from_pypsa(network, snapshots_per_stage=1)
