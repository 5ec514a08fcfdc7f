"""A problem without noise, or a small tree, is solved as one LP or MILP, and its policy then does as well."""

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store import tuning
from tests.combinations.oracles import EXPECTATION, MEASURES, cost_of_deciding
from tests.extensive import extensive_optimum
from tests.journal.harness import assert_same
from tests.method.methods import assert_reaches
from tests.random_problems import random_problem


def reservoirs(stages, count):
    rng, model = np.random.default_rng(stages), cs.Model(discount=0.99)
    sizes, yields = rng.uniform(5, 15, count), rng.uniform(0.6, 1.4, count)
    for _ in range(stages):
        stage = model.stage()
        volume = stage.state("volume", index=count, initial=sizes / 2, lower=0, upper=sizes)
        hydro = stage.control("hydro", index=count, lower=0, upper=sizes / 3)
        fuel = stage.control("fuel", index=3, lower=0, upper=[count / 2, count / 2, np.inf])
        stage.constraint(volume.outgoing <= volume.incoming + rng.uniform(0, 3, count) - hydro)
        stage.constraint(yields @ hydro + fuel.sum() == 2.5 * count)
        stage.objective(fuel @ (np.array([10, 20, 200]) * rng.uniform(1, 1.2)))
    return model.build()


@pytest.mark.parametrize(("stages", "count", "cuts"), [(3, 2, "single"), (10, 20, "single"), (30, 3, "multi")])
def test_without_noise_one_iteration_is_enough(tmp_path, stages, count, cuts):
    run = cs.solve(problem := reservoirs(stages, count), store=tmp_path, cuts=cuts)
    assert (run.status, run.iterations) == ("optimal", 1)
    assert_reaches(run, optimum := extensive_optimum(problem), 1e-8)
    assert cost_of_deciding(run, EXPECTATION) == pytest.approx(optimum)
    assert cs.verify(run, sample=10).sound
    assert cs.resume(run, iterations=3, estimate="exact").estimate == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_s_cuts_are_valid_and_its_policy_optimal(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(tuning, "WHOLE_START_WORK", 0)
    problem, measure = (
        random_problem(seed, ("lattice", "graph", "chain")[seed % 3]),
        (EXPECTATION, *MEASURES)[seed // 4],
    )
    run = cs.solve(problem, store=tmp_path, cuts=("single", "multi")[seed // 2 % 2], risk=measure.text, iterations=6)
    assert_reaches(run, optimum := measure.finite(problem), 1e-7)
    assert cost_of_deciding(run, measure) == pytest.approx(optimum, rel=1e-5)


def lots(demands, most=40):
    """The stock is continuous, so no convex cuts fit its cost-to-go."""
    model = cs.Model()
    for demand in demands:
        stage = model.stage()
        stock, made = stage.state("stock", initial=0, lower=0, upper=30), stage.control("made", lower=0)
        stage.constraint(stock.outgoing == stock.incoming + made - stage.noise("demand", demand))
        stage.constraint(made <= most * (setup := stage.control("setup", binary=True)))
        stage.objective(20 * setup + made + 0.7 * stock.outgoing)
    return model.build()


@pytest.mark.parametrize(
    ("demands", "measure"),
    [([[3.5], [7], [2], [9.5], [4], [6], [1], [8]], EXPECTATION), ([[3.5], [2, 7], [1, 9.5]], MEASURES[2])],
)
def test_a_milp_with_continuous_states_ends_optimal(tmp_path, demands, measure):
    run = cs.solve(problem := lots(demands), store=tmp_path, risk=measure.text)
    assert run.status == "optimal" and run.iterations < 10
    assert_reaches(run, optimum := measure.finite(problem))
    assert cost_of_deciding(run, measure) == pytest.approx(optimum)
    assert cs.verify(run, sample=2).sound
    elsewhere = cs.decide(run, stage=len(demands) - 1, state={"stock": 0.25}, noise={"demand": 1})
    assert elsewhere["made"] == pytest.approx(0.75 + max(demands[-1]))  # one set-up serves the last stage too


def test_it_resumes_after_the_whole_solve(tmp_path):
    problem = lots([[3.5], [2, 7], [1, 9.5]])  # solved whole in iteration 2
    whole = cs.solve(problem, store=tmp_path, iterations=3, sync_every=2)
    begun = cs.solve(problem, store=tmp_path, iterations=2, sync_every=2)
    assert_same(cs.resume(begun, iterations=3), whole)


def test_a_search_that_is_cut_short_claims_no_more_than_it_showed(tmp_path, monkeypatch):
    from cusmuda_store.method.deciding import looking_ahead

    monkeypatch.setattr(looking_ahead, "solve_tree", lambda tree, control: tree.solve(tree.unit, control, 0))
    run = cs.solve(problem := lots([[3.5], [7], [2], [9.5], [4]]), store=tmp_path, iterations=1, estimate="exact")
    assert run.bound - 1e-6 <= extensive_optimum(problem) <= run.estimate + 1e-6
    assert cost_of_deciding(run, EXPECTATION) == pytest.approx(run.estimate)
