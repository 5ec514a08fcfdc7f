"""Problems with convex costs, against closed forms and exhaustive search."""

from itertools import product

import numpy as np
import pytest

import cusmuda_store as cs
from tests.convex_problems import consumption, regulator
from tests.journal.harness import assert_same
from tests.method.methods import assert_reaches


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (regulator, {}),
        (lambda: regulator(1, 3), {"engine": "highs", "cuts": "multi"}),
        (lambda: regulator(2, 2), {"engine": "sparse"}),
        (consumption, {}),
        (lambda: consumption(3, wealth=2e7), {"method": "paper"}),
    ],
)
def test_the_bound_and_the_policy_meet_the_closed_form(tmp_path, build, options):
    problem, optimum = build()
    run = cs.solve(problem, store=tmp_path, gap=1e-4, estimate="exact", **options)
    assert_reaches(run, optimum, 2e-4)
    assert run.gap_kind == "proven" and abs(run.bound - optimum) <= run.gap * abs(optimum) * 1.001


def test_a_regulator_on_a_cycle_meets_the_stationary_riccati_equation(tmp_path):
    problem, optimum = regulator(1, 1, discount=0.7)
    assert_reaches(cs.solve(problem, store=tmp_path, gap=1e-3), optimum, 1e-3)


def test_units_are_committed_under_quadratic_fuel_costs(tmp_path):
    fixed, curvature, demands, start_cost = np.array([3.0, 5.0]), np.array([0.5, 0.2]), (2.0, 7.5), 2.0
    model = cs.Model()
    for _ in range(2):
        stage = model.stage()
        on, made = stage.state("on", initial=0, binary=True, index=2), stage.control("made", lower=0, index=2)
        stage.constraint(made <= 10 * on.outgoing)
        stage.constraint(made.sum() == stage.noise("demand", demands))
        starts = cs.maximum(on.outgoing - on.incoming, 0)
        stage.objective(fixed @ on.outgoing + curvature @ made**2 + start_cost * starts.sum())
    choices = np.array(list(product((0, 1), repeat=2)))
    values, allowed = np.zeros(4), choices[1:]
    for _ in range(2):
        starts = start_cost * np.maximum(allowed - choices[:, None], 0).sum(axis=2)
        totals = [starts + allowed @ fixed + d**2 / (allowed @ (1 / curvature)) + values[1:] for d in demands]
        values = np.mean([total.min(axis=1) for total in totals], axis=0)
    run = cs.solve(model.build(), store=tmp_path)
    assert run.status == "optimal"
    assert_reaches(run, values[0], 1e-6)


def test_foresight_is_worth_nothing_under_log_utility_and_a_simulation_has_the_true_costs(tmp_path):
    run = cs.solve(consumption(3)[0], store=tmp_path)
    worth = cs.worth(run, paths=4).to_pydict()
    assert worth["mean"] == pytest.approx([worth["mean"][0]] * 3, rel=1e-4)
    simulation = cs.simulate(run, paths=4)
    consumed = simulation.values("consumed")["value"].to_numpy().reshape(4, 3)
    assert simulation.costs == pytest.approx(np.log(consumed) @ 0.95 ** np.arange(3), rel=1e-12)


def test_a_run_resumes_replays_verifies_and_exports(tmp_path):
    problem, optimum = regulator(2, 3)
    whole = cs.solve(problem, store=tmp_path, iterations=12, forward=3, threads=1)
    assert_same(cs.resume(cs.solve(problem, store=tmp_path, iterations=5, forward=3, threads=2), iterations=12), whole)
    assert cs.verify(whole, sample=10).sound and cs.verify(cs.replay(whole, selector="lml1")).sound
    cs.export(whole, tmp_path / "cuts.json")
    assert (
        whole.bound - 1e-9
        <= cs.solve(problem, store=tmp_path, start_from=tmp_path / "cuts.json", iterations=1).bound
        < optimum
    )


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
def test_the_logarithm_of_0_is_no_finite_cost(tmp_path):
    run = cs.solve(consumption(2, returns=(0.0, 1.0))[0], store=tmp_path, iterations=8, gap=0.01)
    assert run.gap is None and run.status == "iteration_limit"
    simulation = cs.simulate(run, paths=20)
    assert 0 < simulation.infeasible_paths < 20 and np.isfinite(simulation.mean)
    with pytest.raises(cs.InfeasibleError, match="logarithm"):
        cs.decide(run, stage=2, state={"wealth": 0}, realization=2)
