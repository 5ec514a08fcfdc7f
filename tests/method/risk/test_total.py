"""AVaR of the total cost."""

import numpy as np
import pytest

import cusmuda_store as cs
from tests.combinations.oracles import totals_of_deciding
from tests.journal.harness import assert_same, solve
from tests.method.methods import assert_reaches
from tests.method.nested import total_optimum
from tests.method.risk.test_nested import shop
from tests.model.risk.definitions import avar
from tests.random_problems import random_problem

RISK = "total-avar:0.6:0.3"


@pytest.mark.parametrize(
    ("seed", "shape", "sense", "cuts"),
    [
        (1, "chain", "min", "single"),
        (2, "lattice", "max", "multi"),
        (3, "graph", "max", "single"),
        (5, "tree", "min", "multi"),
    ],
)
def test_the_optimum_and_the_plain_costs_of_its_policy(seed, shape, sense, cuts, tmp_path):
    problem = random_problem(seed, shape, sense=sense)
    run = cs.solve(problem, risk=RISK, cuts=cuts, store=tmp_path)
    assert run.status == "optimal"
    assert_reaches(run, optimum := total_optimum(problem, 0.6, 0.3))
    chances, totals = totals_of_deciding(run, problem)
    assert problem.sign * avar(0.6, 0.3)(problem.sign * totals, chances, None)[0] == pytest.approx(optimum, rel=2e-5)
    simulated = cs.simulate(run, paths=30, exact=True, record="none")
    assert np.abs(simulated.costs[:, None] - totals).min(axis=1).max() < 1e-6
    assert (simulated.bound, simulated.exact_cost) == (None, pytest.approx(optimum, rel=2e-5))


def test_a_random_first_stage_keeps_its_place_for_the_user(tmp_path):
    options = {"source": shop(3).build(), "risk": RISK, "sampler": lambda *_: [[("1", 3), ("2", {"demand": 5})]]}
    whole, run = solve(tmp_path, "whole", iterations=6, **options), solve(tmp_path, iterations=3, **options)
    assert_same(cs.resume(run, sampler=options["sampler"], iterations=6), whole)
    assert cs.verify(whole, sample=5).sound
    assert whole.sql("SELECT DISTINCT node FROM first_stage")["node"].to_pylist() == ["1"]
    given = {"stage": [1, 2, 3], "demand": [0.0, 0.0, 0.0]}
    orders = cs.simulate(whole, scenarios=given).costs[0]
    assert 0 < orders <= 8 + 1e-9
    foresight = cs.worth(whole, scenarios=given, without=["mean"]).to_pylist()
    assert [row["mean"] for row in foresight] == pytest.approx([orders, 0.0], abs=1e-9)
    cs.export(whole, tmp_path / "cuts.parquet")
    again = solve(tmp_path, "again", iterations=1, start_from=tmp_path / "cuts.parquet", **options)
    assert again.bound >= whole.bound - 1e-9
    with pytest.raises(cs.InputError, match="may pass the value"):
        solve(tmp_path, "milder", start_from=whole, **options | {"risk": "total-avar:0.5:0.3"})


def test_a_cycle_is_refused(tmp_path):
    model = shop(1)
    model.repeat(discount=0.5)
    with pytest.raises(cs.InputError, match="needs a last stage"):
        cs.solve(model.build(), risk=RISK, store=tmp_path)
