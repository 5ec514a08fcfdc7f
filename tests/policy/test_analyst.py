"""What a policy is worth, results by name, tables as people keep them, and horizons that are joined."""

import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum

DEMANDS, PRICES = [2.0, 5.0, 11.0], [1.0, 2.5, 1.5, 3.0, 2.0]


def store(prices=PRICES[:3], demands=None, stock=0.0, discount=1.0):
    """Stock is bought a stage ahead, and what is short costs 6."""
    model = cs.Model("store", discount=discount)
    for number, price in enumerate(prices):
        stage = model.stage()
        held = stage.state("stock", initial=stock, lower=0, upper=20)
        bought, sold = stage.control("bought", lower=0), stage.control("sold", lower=0)
        demand = stage.noise("demand", DEMANDS if demands is None else [demands[number]])
        stage.constraint(sold <= held.incoming, name="stock")
        stage.constraint(sold <= demand)
        stage.constraint(held.outgoing == held.incoming - sold + bought)
        stage.objective(price * bought + 6 * (demand - sold) + 0.3 * held.outgoing)
    return model.build()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return cs.solve(store(), store=tmp_path_factory.mktemp("runs"))


def test_the_three_costs_match_their_extensive_forms(run):
    paths = list(itertools.product(DEMANDS, repeat=3))
    policy, mean_plan, foresight = cs.worth(run, scenarios=pd.DataFrame(paths, columns=[1, 2, 3])).to_pylist()
    assert policy["mean"] == pytest.approx(extensive_optimum(store()))
    assert foresight["mean"] == pytest.approx(np.mean([extensive_optimum(store(demands=path)) for path in paths]))
    # On the mean of 6, the plan keeps 12 after the cheap first stage, and tops up to 6 after the second.
    second = [2.5 * max(6 - (12 - d), 0) + 0.3 * max(12 - d, 6) for d in DEMANDS]
    third = [6 * max(e - max(12 - d, 6), 0) + 0.3 * max(max(12 - d, 6) - e, 0) for d in DEMANDS for e in DEMANDS]
    assert mean_plan["mean"] == pytest.approx(6 * 6 + 1.3 * 12 + np.mean(second) + np.mean(third))
    assert (
        foresight["difference_high"] < 0 < mean_plan["difference"] == pytest.approx(mean_plan["mean"] - policy["mean"])
    )


def test_marginal_values_are_the_slopes_of_the_value(tmp_path):
    run = cs.solve(store(PRICES * 11), store=tmp_path, iterations=4)
    values = cs.Policy(run).marginal_values("stock", [1, 3, 7, 15])
    assert values.loc[55].tolist() == pytest.approx([-6, -4 + 0.1, -2 + 0.2, 0.3])
    assert cs.Policy(run).marginal_values("stock").shape == (54, 21)


def test_simulated_values_are_of_one_kind(run):
    simulation = cs.simulate(run, 4)
    assert set(simulation.values("stock")["kind"].to_pylist()) == {"state"}
    assert len(simulation.values("stock", "dual")) == 12
    assert simulation.frame("stage_cost").sum(axis="columns").tolist() == pytest.approx(simulation.costs)
    with pytest.raises(cs.InputError, match="nothing is named 'stok'"):
        simulation.values("stok")
    assert "<table>" in simulation._repr_html_() and "bought" in cs.decide(run)._repr_html_()


def test_a_decision_as_a_frame(run):
    decision = cs.decide(run, stage=2, state={"stock": 3}, noise={"demand": 5})
    values = decision.frame()["value"]
    assert (values["incoming", "stock"], values["noise", "demand"], values["variable", "sold"]) == (3, 5, 3)
    assert values["marginal_value", "stock"] == pytest.approx(-6)


LAYOUTS = {
    "long": [
        ["year", "node", "demand"],
        *([1953 + k // 3, f"{k % 3 + 1}.0", d] for k, d in enumerate([3, 4, 9, 1, 8, 2])),
    ],
    "years": [
        ["Demand in the shop"],
        [],
        ["stage", 1953, 1954],
        ["", "t", "t"],
        [1, 3, 1],
        [2, 4, 8],
        [3, 9, 2],
        ["Total", 16, 11],
    ],
    "months": [
        ["YEAR", "JAN", "FEB", "MAR", "Sum"],
        [1953, 3, 4, 9, 16],
        [1954, 1, 8, 2, 11],
        ["Mean", 2, 6, 5.5, 13.5],
    ],
    "remarks": [["month", 1953, 1954, "Remarks"], ["-"] * 4, [1, 3, 1, "checked"], [2, 4, 8, ""], [3, 9, 2, "guess"]],
    "stages": [["path", "stage 1", "stage 2", "stage 3"], [1953, 3, 4, 9], [1954, 1, 8, 2]],
}


def save(rows, path):
    if path.suffix == ".csv":
        path.write_text("\n".join(";".join(map(str, row)) for row in rows), encoding="utf-8-sig")
        return path
    book = openpyxl.Workbook()
    book.active.append(["Notes on these data"])
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append([None, *row])
    book.save(path)
    return path


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables_as_people_keep_them(run, tmp_path, layout, ending):
    frame = cs.simulate(run, scenarios=save(LAYOUTS[layout], tmp_path / f"paths.{ending}")).frame("demand")
    assert frame.T.to_dict("list") == {"1953": [3, 4, 9], "1954": [1, 8, 2]}


def test_a_bad_cell_is_named_with_its_sheet(run, tmp_path):
    path = save([*LAYOUTS["stages"], [1955, 2, "lots", 4]], tmp_path / "paths.xlsx")
    with pytest.raises(cs.InputError, match="sheet 'data', cell D4: 'lots' is not a number"):
        cs.simulate(run, scenarios=path)
    with pytest.raises(cs.InputError, match="no sheet 'other'"):
        cs.simulate(run, scenarios=f"{path}#other")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(cs.InputError, match=r"paths\.xlsx"):
        cs.simulate(run, scenarios=path)


@pytest.mark.parametrize(
    ("source", "cuts"), [("run", "single"), ("run", "multi"), ("json", "multi"), ("csv", "single")]
)
def test_a_short_plan_with_an_end_value_has_the_long_one_s_optimum(tmp_path, source, cuts):
    discount = 1.0 if source == "csv" else 0.9
    long = cs.solve(store(PRICES, discount=discount), store=tmp_path, cuts=cuts)
    if source != "run":
        cs.export(long, tmp_path / f"cuts.{source}")
    end = long if source == "run" else tmp_path / f"cuts.{source}"
    short = cs.solve(store(PRICES[:2], discount=discount), store=tmp_path, end_value=end, end_node=2)
    assert short.bound == pytest.approx(extensive_optimum(long.problem))


@pytest.mark.parametrize(("node", "message"), [(9, "Choose among '1', '2'"), (3, "ends its own horizon")])
def test_an_end_value_needs_a_node_with_a_future(run, tmp_path, node, message):
    with pytest.raises(cs.InputError, match=message):
        cs.solve(store(), store=tmp_path, end_value=run, end_node=node)


def test_last_week_s_cuts_moved_on_are_a_valid_start(tmp_path):
    def week(prices):
        model = cs.Model()
        for price in prices:
            stage = model.stage()
            held, bought = stage.state("stock", initial=4, lower=0, upper=9), stage.control("bought", lower=0, upper=30)
            stage.constraint(held.outgoing == held.incoming + bought - stage.noise("demand", DEMANDS))
            stage.objective(price * bought)
        return model.build()

    old, problem = cs.solve(week(PRICES), store=tmp_path), week([*PRICES[1:], 4.0])
    warm = cs.solve(problem, store=tmp_path, start_from=old, shift=1)
    assert warm.bound == pytest.approx(extensive_optimum(problem), rel=2e-5)
    moved = warm.sql("SELECT stage + 1, intercept FROM cuts WHERE imported ORDER BY ALL").to_pydict().values()
    source = old.sql("SELECT stage, intercept FROM active_cuts(?, 999) WHERE stage > 2 ORDER BY ALL", [old.name])
    assert list(moved) == list(source.to_pydict().values())
    rewarded = cs.solve(week([*PRICES[1:], -4.0]), store=tmp_path, start_from=old, shift=1)
    assert rewarded.bound == pytest.approx(extensive_optimum(rewarded.problem), rel=2e-5)
    with pytest.raises(cs.InputError, match="must be from 0 to 4"):
        cs.solve(problem, store=tmp_path, start_from=old, shift=5)


def test_cuts_are_not_moved_before_stages_that_may_earn_without_a_known_limit(run, tmp_path):
    with pytest.raises(cs.InputError, match="could pass the optimum"):
        cs.solve(store(), store=tmp_path, start_from=run, shift=1)


def test_a_decision_takes_an_observed_value_in_place_of_its_shock(tmp_path):
    model = cs.Model()
    for _ in range(2):
        stage = model.stage()
        flow, shock = stage.state("flow", initial=4), stage.noise("shock", [0.5, 1.5])
        stage.constraint(flow.outgoing == shock * (2 + 0.5 * flow.incoming))
        stage.objective(flow.outgoing)
    policy = cs.Policy(cs.solve(model.build(), store=tmp_path))
    decision = policy.decide(stage=2, state={"flow": 6}, noise={"flow": 15})
    assert (decision["flow"], decision.noise["shock"]) == pytest.approx((15, 3))
    with pytest.raises(cs.InputError, match="only one of them"):
        policy.decide(stage=2, state={"flow": 6}, noise={"flow": 15, "shock": 1})
