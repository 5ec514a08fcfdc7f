"""Saved files mean to other tools what they mean to us, and theirs are matched with certainty or refused."""

import json

import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum


def regimes(chances=(0.3, 0.7)):
    model = cs.Model("regimes")
    first = model.stage()
    first.objective(first.state("x", initial=0, lower=0, upper=10).outgoing)
    second = model.stage(regimes=["low", "high"], transition=chances)
    short = second.control("short", lower=0)
    second.constraint(second.state("x").incoming + short >= second.noise("d", {"low": [1, 3], "high": [5, 9]}))
    second.objective(2 * short)
    return model.build()


def saved(problem, folder):
    cs.write_problem(problem, folder / "p.sof.json")
    return json.loads((folder / "p.sof.json").read_text())


def as_sddp_jl_writes(run, folder, reverse=False):
    cs.export(run, folder / "cuts.json")
    entries = [
        {k: v for k, v in each.items() if k not in ("sense", "risk")}
        for each in json.loads((folder / "cuts.json").read_text())
    ]
    for cut in entries[0]["multi_cuts"] if reverse else ():
        cut["realization"] = (cut["realization"] + 1) % 4 + 1
    entries[0]["risk_set_cuts"] = [row[2:] + row[:2] if reverse else row for row in entries[0]["risk_set_cuts"]]
    (folder / "cuts.json").write_text(json.dumps(entries))
    return folder / "cuts.json"


def test_saving_keeps_the_name_of_a_noise_that_multiplies_another(tmp_path):
    model = cs.Model()
    stage = model.stage()
    demand, price = stage.joint_noise({"demand": [1, 2], "price": [3, 4]})
    stage.objective(demand * price)
    saved(model.build(), tmp_path)
    run = cs.solve(tmp_path / "p.sof.json", store=tmp_path)
    assert run.bound == 5.5 and cs.simulate(run, scenarios={"stage": [1], "demand": [9], "price": [5]}).mean == 45


def test_a_random_variable_is_in_one_product_of_the_objective(tmp_path):
    model = cs.Model()
    stage = model.stage()
    x, price = stage.control("x", index=2, lower=1, upper=2), stage.noise("price", [-3, 4])
    stage.objective(price * (x[0] - 2 * x[1] + price))
    (entry,) = saved(model.build(), tmp_path)["subproblems"].values()
    assert len(entry["subproblem"]["objective"]["function"]["quadratic_terms"]) == 1
    assert extensive_optimum(cs.read_problem(tmp_path / "p.sof.json")) == pytest.approx((9 + 16 - 12) / 2)


def test_a_regime_of_probability_0_is_kept_saved_and_followed(tmp_path):
    saved(regimes([1, 0]), tmp_path)
    run = cs.solve(tmp_path / "p.sof.json", store=tmp_path)
    history = cs.simulate(run, scenarios={"node": ["2:high"], "d": [9]})
    assert history.mean == pytest.approx(run.decision["x"] + 2 * (9 - run.decision["x"]))


def test_validation_scenarios_are_not_discounted_again(tmp_path):
    model = cs.Model(discount=0.5)
    for _ in range(2):
        model.stage().objective(4)
    document = saved(model.build(), tmp_path) | {
        "validation_scenarios": [[{"node": "1"}], [{"node": "1"}, {"node": "2"}]]
    }
    (tmp_path / "p.sof.json").write_text(json.dumps(document))
    run = cs.solve(tmp_path / "p.sof.json", store=tmp_path)
    assert cs.simulate(run, validation=True).mean == run.bound == 6


def test_our_cuts_have_their_states_under_the_names_of_our_file(tmp_path):
    model = cs.Model()
    for number in range(8):  # so many different states that the file numbers them
        stage = model.stage()
        held = stage.state(f"s{number}", index=20, lower=1, upper=2)
        stage.objective(held.outgoing.sum() + (stage.state(f"s{number - 1}", index=20).incoming.sum() if number else 0))
    run, states = (
        cs.solve(model.build(), store=tmp_path, method="paper"),
        saved(model.build(), tmp_path)["root"]["state_variables"],
    )
    cs.export(run, tmp_path / "cuts.json")
    cut = json.loads((tmp_path / "cuts.json").read_text())[0]["single_cuts"][0]
    assert "state_1" in states and cut["state"].keys() == cut["coefficients"].keys() == states.keys()
    assert cut["intercept"] == pytest.approx(run.bound - 20)
    for problem in (run.problem, tmp_path / "p.sof.json"):
        assert cs.solve(problem, store=tmp_path, start_from=tmp_path / "cuts.json").bound == pytest.approx(run.bound)


def test_multicuts_in_another_order_are_matched_by_their_weights_or_refused(tmp_path):
    run = cs.solve(regimes(), store=tmp_path, cuts="multi")
    again = cs.solve(regimes(), store=tmp_path, start_from=as_sddp_jl_writes(run, tmp_path, reverse=True), iterations=1)
    query = "SELECT DISTINCT node, realization, intercept FROM cuts WHERE imported = ? ORDER BY ALL"
    assert again.sql(query, [True]).equals(run.sql(query, [False]))
    even = cs.solve(regimes([0.5, 0.5]), store=tmp_path, cuts="multi")
    with pytest.raises(cs.InputError, match="do not tell which is which"):
        cs.solve(even.problem, store=tmp_path, start_from=as_sddp_jl_writes(even, tmp_path))


def test_cuts_whose_weights_show_risk_aversion_need_it(tmp_path):
    problem = cs.inventory(3, 4)
    path = as_sddp_jl_writes(cs.solve(problem, store=tmp_path, cuts="multi", risk="avar:0.5:0.25"), tmp_path)
    for risk in ("expectation", "avar:0.2:0.25"):
        with pytest.raises(cs.InputError, match="more averse"):
            cs.solve(problem, store=tmp_path, start_from=path, risk=risk)
    assert cs.solve(problem, store=tmp_path, start_from=path, risk="cvar:0.5:0.25").status == "optimal"
