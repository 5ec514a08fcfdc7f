"""A run, a JSON file and a table give the same future, and their cuts are used only where they hold."""

import json
import os

import pytest

import cusmuda_store as cs
from tests.combinations.oracles import MEASURES
from tests.extensive import extensive_optimum

pytestmark = pytest.mark.filterwarnings("ignore:the cuts depend on the bits", "ignore:SDDP.jl may number")


def sources(run, folder):
    for ending in ("json", "csv"):
        cs.export(run, folder / f"cuts.{ending}", active=True)
    return [run, *folder.glob("cuts.*")]


def seasons(count, sense="min"):
    model = cs.Model(sense=sense, discount=0.5)
    for number in range(count):
        regimes = {"regimes": ["dry", "wet"], "transition": [0.3, 0.7]} if number == 1 else {}
        stage = model.stage(**regimes)
        volume = stage.state("volume", initial=5, lower=0, upper=10)
        hydro, thermal = stage.control("hydro", lower=0), stage.control("thermal", lower=0)
        inflow = stage.noise("inflow", {"dry": [0, 2], "wet": [3, 9]} if regimes else [1, 4], [0.2, 0.8])
        stage.constraint(volume.outgoing <= volume.incoming + (inflow if number else 0) - hydro)
        stage.constraint(hydro + thermal == 6)
        stage.objective((1 if sense == "min" else -1) * (1 + 9 * number) * thermal)
    return model.build()


@pytest.mark.parametrize(("sense", "cuts"), [("min", "multi"), ("max", "single")])
def test_an_end_value_keeps_its_source_s_discount_and_risk(tmp_path, sense, cuts):
    """The first stage has one outcome in effect, so the new run's own measure must make no difference."""
    measure = MEASURES[0]
    long = cs.solve(seasons(3, sense), store=tmp_path, cuts=cuts, risk=measure.text)
    for source, risk in zip(sources(long, tmp_path), ("expectation", "worst", "expectation"), strict=True):
        short = cs.solve(seasons(1, sense), store=tmp_path, end_value=source, end_node=1, risk=risk)
        assert short.bound == pytest.approx(measure.finite(long.problem), rel=2e-5)


@pytest.mark.parametrize("rows", [[[1, 0], [0, 1]], [[0, 1], [1, 0]]])
def test_sddp_jl_s_future_is_the_largest_over_its_risk_set(tmp_path, rows):
    cuts = [{"realization": k, "intercept": a, "coefficients": {"v": b}} for k, a, b in [(1, 60, -10), (2, 0, 20)]]
    (path := tmp_path / "cuts.json").write_text(json.dumps([{"node": "1", "multi_cuts": cuts, "risk_set_cuts": rows}]))
    (model := cs.Model()).stage().state("v", initial=0, lower=0, upper=9)
    assert cs.solve(model.build(), store=tmp_path, end_value=path, end_node=1).bound == pytest.approx(40)


def trucks(stages, first=(0, 3), integer=True):
    """What the first stage leaves short is made up by whole trucks, twice."""
    model = cs.Model()
    stage = model.stage()
    stage.objective(stage.state("x", lower=first[0], upper=first[1], integer=integer).outgoing)
    for _ in range(stages - 1):
        stage = model.stage()
        x, count = stage.state("x", lower=1, upper=2, integer=integer), stage.control("trucks", lower=0, integer=True)
        stage.constraint(x.incoming + 10 * count >= stage.noise("demand", [2, 3, 6]))
        stage.objective(20 * count + x.outgoing)
    return model.build()


def test_an_integer_run_is_an_end_value_within_its_range(tmp_path):
    long = cs.solve(trucks(3), store=tmp_path)
    with pytest.warns(UserWarning, match="SDDP.jl drops the terms"):
        cs.export(long, tmp_path / "cuts.json")
    for source in sources(long, tmp_path):
        short = cs.solve(trucks(1), store=tmp_path, end_value=source, end_node=1)
        assert short.bound == pytest.approx(extensive_optimum(long.problem))
        with pytest.raises(cs.InputError, match="only where 'x' is a whole number from 0 to 3"):
            cs.solve(trucks(1, (0, 7)), store=tmp_path, end_value=source, end_node=1)


@pytest.mark.parametrize(
    ("theirs", "ours", "integer", "kept", "ending"),
    [
        ((0, 3), (0, 7), True, {"3"}, "json"),
        ((0, 2), (0, 7), False, {"3"}, None),
        ((0, 7), (0, 2), True, {"2", "3"}, "csv"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the cuts on node '2' are left out")
def test_imported_cuts_are_kept_where_the_states_stay_within_their_range(tmp_path, theirs, ours, integer, kept, ending):
    source, problem = cs.solve(trucks(3, theirs, integer), store=tmp_path, iterations=3), trucks(3, ours, integer)
    if ending:
        cs.export(source, source := tmp_path / f"cuts.{ending}")
    run = cs.solve(problem, store=tmp_path, start_from=source, iterations=1)
    assert {row["node"] for row in cs.export(run, at=0).to_pylist()} == kept
    assert run.bound <= extensive_optimum(problem) + 1e-6


def test_sddp_jl_would_read_a_cost_with_a_constant_and_two_noises(tmp_path):
    """It sets a variable's cost to each product that it meets, so no variable may have two costs."""
    stage = (model := cs.Model()).stage()
    x = stage.control("x", lower=1, upper=2)
    stage.objective((5 + stage.noise("p", [2, 4]) + stage.noise("q", [1, 3])) * x)
    cs.write_problem(model.build(), path := tmp_path / "p.sof.json")
    costs = json.loads(path.read_text())["subproblems"]["1"]["subproblem"]["objective"]["function"]
    priced = [term["variable"] for term in costs["affine_terms"]] + [t["variable_2"] for t in costs["quadratic_terms"]]
    assert len(set(priced)) == len(priced) == 3
    assert extensive_optimum(cs.read_problem(path)) == pytest.approx(10)


def test_show_says_that_a_run_is_damaged(tmp_path):
    run = cs.solve(seasons(2), store=tmp_path)
    os.truncate(next(run.folder.glob("log/cuts-*")), 100)
    shown = cs.show(run)
    assert shown["status"] == "damaged" and "truncated" in shown["message"]
