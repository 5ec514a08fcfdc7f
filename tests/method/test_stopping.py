import numpy as np
import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from cusmuda_store.method.stopping import evidence


def test_an_iteration_limit_alone_simulates_nothing(tmp_path):
    run = cs.solve(cs.inventory(4, 3), store=tmp_path, iterations=30)
    assert (run.status, run.iterations, run.estimate) == ("iteration_limit", 30, None)
    assert run.summary()["lp_solves"] == 30 * (3 + 3 * 3 + 1)


def test_a_limit_that_is_long_past_leaves_a_finished_run_as_it_is(tmp_path):
    run = cs.solve(cs.inventory(8, 3), store=tmp_path)
    assert run.iterations > 1
    assert cs.resume(run, iterations=1).summary() == run.summary()


def test_a_time_limit_ends_after_a_whole_iteration(tmp_path):
    run = cs.solve(cs.inventory(12), store=tmp_path, time_limit=1e-9)
    assert (run.status, run.iterations) == ("time_limit", 1)
    assert run.bound is not None


def test_the_paper_s_test_stops_at_the_first_iteration_that_meets_it(tmp_path):
    run = cs.solve(cs.inventory(20), store=tmp_path, gap=0.01, simulations=100, alpha=0.05, check_every=1)
    log = run.sql("SELECT best_bound, estimate_high, estimate_paths FROM iterations ORDER BY iteration").to_pydict()
    lower, upper = np.array(log["best_bound"]), np.array(log["estimate_high"])
    met = np.abs(upper - lower) <= 0.01 * np.maximum(1, np.abs(upper))
    assert run.status == "converged"
    assert met.tolist() == [False] * (run.iterations - 1) + [True]
    assert run.iterations > 1 and set(log["estimate_paths"]) == {100}


def test_the_interval_is_the_paper_s(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence, "sampled_totals", lambda *_, **__: np.array([1.0, 3.0, 5.0, 7.0]))
    summary = cs.solve(cs.inventory(), store=tmp_path, iterations=1, simulations=4, alpha=0.025).summary()
    assert summary["estimate"] == 4
    assert summary["estimate_high"] == pytest.approx(4 + 1.959964 * np.sqrt(5) / 2)


@pytest.mark.parametrize(
    ("estimate", "kind"), [("upper", "proven"), ("sampled", "statistical"), ("totals", "heuristic")]
)
def test_each_evidence_stops_within_the_gap_that_it_states(tmp_path, estimate, kind):
    problem = cs.inventory(24)
    run, optimum = cs.solve(problem, store=tmp_path, estimate=estimate), inventory_solution(problem).optimum
    assert (run.status, run.gap_kind, run.estimate_iteration) == ("converged", kind, run.iterations)
    assert run.bound <= optimum <= run.bound * (1 + run.gap) and run.gap <= 0.01
    assert cs.runs(store=tmp_path).select(["gap", "gap_kind"]).to_pylist() == [{"gap": run.gap, "gap_kind": kind}]
    assert any("heuristic" in note for note in run.summary()["notes"]) == (kind == "heuristic")


def test_a_time_limit_alone_ends_once_the_optimum_is_proven(tmp_path):
    assert cs.solve(cs.inventory(4, 3), store=tmp_path, time_limit=600).status == "optimal"


def test_a_risk_averse_run_shows_no_sample_mean_and_stops_near_its_value(tmp_path):
    problem = cs.inventory(14)
    run = cs.solve(problem, store=tmp_path, risk="avar:0.5:0.1")
    longer = cs.solve(problem, store=tmp_path, risk="avar:0.5:0.1", iterations=150)
    assert (run.status, run.estimate) == ("converged", None)
    assert run.bound == pytest.approx(longer.bound, rel=2e-3)
    assert run.bound > 1.01 * inventory_solution(problem).optimum


def test_a_gap_that_sampling_cannot_show_ends_as_stalled(tmp_path):
    run = cs.solve(cs.inventory(4, 3), store=tmp_path, gap=1e-12, simulations=10, forward=20)
    assert run.status == "stalled"
