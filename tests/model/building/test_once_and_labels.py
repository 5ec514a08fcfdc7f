"""What is chosen once for all later stages, and the dates and units that a model can have."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

import cusmuda_store as cs
from cusmuda_store.store.files.problem_files import problem_hash


def plants(**labels):
    """Capacities at 5 and 2 a unit, which run at 1 and 3. Three days need 2 or 6 each, and a lack costs 10."""
    model = cs.Model("plants", **labels)
    first, days = model.stage(), [model.stage()]
    size = first.choose_once("size", index=["base", "peak"], lower=0, upper=[3, 9])
    first.objective(size @ [5, 2])
    for day in [*days, model.stage(), model.stage()]:
        made, lack = day.control("made", index=["base", "peak"], lower=0), day.control("lack", lower=0)
        day.constraint(made["base"] <= size["base"])
        day.constraint(2 * size["peak"] - made["peak"] >= size["peak"])
        day.constraint(made.sum() + lack == day.noise("demand", [2, 6]))
        day.objective(made @ [1, 3] + 10 * lack)
    return model


def test_what_is_chosen_once_is_paid_once_and_known_in_all_later_stages(tmp_path):
    # The first two units always run: 5 + 3 as base, 2 + 9 as peak. The others run half the time: 5 + 1.5 or 2 + 4.5.
    run = cs.solve(plants().build(), store=tmp_path, threads=1)
    assert run.bound == pytest.approx(2 * 8 + 4 * 6.5)
    sizes = cs.simulate(run, 4, threads=1).frame("size")
    assert len(sizes) == 16 and np.allclose(sizes, cs.decide(run)["size"])


def test_only_what_was_chosen_once_reaches_later_stages_and_never_from_a_cycle():
    model = cs.Model(discount=0.9)
    first, second = model.stage(), model.stage()
    size, other = first.choose_once("size", binary=True), first.control("other")
    with pytest.raises(cs.InputError, match="stage 2 is mixed with a variable or noise of stage 1"):
        second.constraint(second.control("x") <= size + other)
    model.repeat(2)
    assert model.build().cyclic
    model.repeat(1)
    with pytest.raises(cs.InputError, match="'size' is chosen once in stage 1, which repeats"):
        model.build()


def test_labels_are_stored_and_change_no_number(tmp_path):
    dates = pd.date_range("2030-03-30", periods=4, tz="Europe/Berlin")
    problem = plants(dates=dates, cost_unit="EUR", units={"size": "MW", "demand": "MW"}).build()
    assert problem_hash(problem) == problem_hash(plants().build())
    stored = cs.Policy(cs.solve(problem, store=tmp_path, threads=1, iterations=1)).problem.labels
    assert stored == problem.labels and stored.marginal_unit_of("size[base]") == "EUR per MW"
    assert [stored.date_of(stage) for stage in (1, 2, 3, 4)] == list(dates)


@pytest.mark.parametrize("step", ["h", "D", "7D", "MS", "YS"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_evenly_spaced_dates_go_on_as_pandas_counts_them(step, zone):
    dates = pd.date_range("2030-10-26", periods=40, freq=step, tz=zone)
    labels = plants(dates=dates[:4]).build().labels
    assert [labels.date_of(stage).isoformat() for stage in range(1, 41)] == [each.isoformat() for each in dates]
    assert [labels.stage_at(each + pd.Timedelta("30min"), 4) for each in dates[:4]] == [1, 2, 3, 4]
    with pytest.raises(cs.InputError, match="no stage is under way"):
        labels.stage_at(dates[4], 4)


def test_dates_come_in_many_forms():
    labels = (
        plants(dates=["2030-01", date(2030, 2, 1), np.datetime64("2030-03-01"), pd.Period("2030-05")]).build().labels
    )
    assert [*map(labels.text_of, range(1, 6))] == ["2030-01-01", "2030-02-01", "2030-03-01", "2030-05-01", None]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"dates": ["2030-01-01"]}, "4 stages, but only 1 dates"),
        ({"dates": [1, 2, 3, 4]}, "1 is no date"),
        ({"dates": [pd.NaT]}, "NaT is no date"),
        ({"dates": "2030-01-01"}, "a list with a date for each stage"),
        ({"dates": ["2030-02", "2030-01"]}, "must be in order"),
        ({"units": {"sise": "MW"}}, "a unit for 'sise', but no stage has"),
        ({"cost_unit": 1}, "must be text"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(cs.InputError, match=re.escape(message)):
        plants(**labels).build()


def test_frames_and_decisions_have_dates_and_units(tmp_path):
    dates = pd.date_range("2030-10-26", periods=4, tz="Europe/Berlin")
    model = plants(dates=dates, cost_unit="EUR", units={"size": "MW", "lack": "MWh"})
    run = cs.solve(model.build(), store=tmp_path, threads=1)
    simulation, policy = cs.simulate(run, 2, threads=1), cs.Policy(run)
    costs, sizes, values = (
        simulation.frame("stage_cost"),
        simulation.frame("size"),
        policy.marginal_values("size[base]"),
    )
    assert list(costs.columns) == list(sizes.loc[2].index) == list(dates) and list(values.index) == list(dates[1:])
    assert [frame.attrs["unit"] for frame in (costs, sizes, values)] == ["EUR", "MW", "EUR per MW"]
    decision = policy.decide(state={"size": {"base": 1, "peak": 1}}, noise={"demand": 6}, date="2030-10-28 18:00")
    assert (decision.stage, decision.summary()["date"], decision["size"].attrs["unit"]) == (3, "2030-10-28", "MW")
    assert decision.frame().loc["variable", "lack"].tolist() == [4.0, "MWh"]
    assert all(text in decision._repr_html_() for text in ("stage 3, 2030-10-28", "lack = 4 MWh", "44 EUR"))
