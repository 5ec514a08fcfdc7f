"""Checks take the cheapest evidence first, keep to their share, and never let an infeasible policy end a run."""

import time

import numpy as np
import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from cusmuda_store import tuning
from cusmuda_store.cli.display import Display
from cusmuda_store.journal import progress
from cusmuda_store.journal.loop import Loop
from cusmuda_store.lp.control import Stopped
from cusmuda_store.method.sampling import CHECKING, Sampler
from cusmuda_store.method.stopping import cheapest_first
from cusmuda_store.method.stopping.exact import exact_cost
from cusmuda_store.method.stopping.gap import Check
from cusmuda_store.method.stopping.request import Aim
from cusmuda_store.method.stopping.residuals import Residuals
from cusmuda_store.method.stopping.schedule import Schedule
from cusmuda_store.method.stopping.time_limit import TimeLimit
from tests.journal.harness import assert_same, column
from tests.random_problems import random_problem


def solve(problem, store, **options):
    return cs.solve(problem, store=store, threads=1, **options)


@pytest.mark.parametrize("shape", ["chain", "lattice", "graph"])
def test_residuals_at_a_stride_estimate_the_policy_s_cost(tmp_path, monkeypatch, shape):
    found, finish = {}, Loop._finish

    def look(loop, *ending):
        solver = loop.trainer.checker()
        residuals = Residuals(solver.graph)
        residuals.stride = 2
        found.update(cost=exact_cost(solver), sample=residuals.sample(solver, Sampler(1, CHECKING, 1), range(8, 6008)))
        finish(loop, *ending)

    monkeypatch.setattr(Loop, "_finish", look)
    monkeypatch.setattr(tuning, "CHECK_NUMBERS", 20_000)  # several chunks
    run = solve(random_problem(4, shape), tmp_path, iterations=1, method="paper")
    margin = found["sample"].noise(1e-4)
    assert abs(found["sample"].mean - found["cost"]) <= margin < (found["cost"] - run.bound) / 3


@pytest.mark.parametrize("seed", range(20))
def test_the_schedule_keeps_its_share_and_a_fresh_gap(seed):
    rng, schedule, last, unit = np.random.default_rng(seed), Schedule(0.01), None, 10 * tuning.SMALL_WORK
    pilot = int(rng.integers(1, 9)) * unit
    for _ in range(3000):
        schedule.training += unit
        if (aim := schedule.due(pilot, can_stop=True)) is not None:
            more = int(rng.integers(200)) * unit * (aim == Aim.STOP and rng.random() < 0.3)
            assert aim == Aim.REPORT or schedule.checking - tuning.SMALL_WORK <= schedule.training / 3
            schedule.note(Check(8, rng.choice([0.01, 1.0]), work=pilot + more, pilot_work=pilot))
            last = schedule.training
        assert last is None or schedule.training <= 2 * last
    assert last


def test_a_large_tree_is_not_evaluated_where_a_sample_shows_the_gap(tmp_path):
    problem = cs.hydro_thermal(4, 6, 19)
    run = solve(problem, tmp_path, gap=0.01)
    assert (run.status, run.gap_kind) == ("converged", "statistical")
    assert run.summary()["lp_solves"] < problem.tree_size / 20
    assert run.summary()["feasibility"].startswith(("proven", "tried on"))


def test_the_whole_tree_is_evaluated_only_once_a_sample_would_close(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "SMALL_WORK", 0)
    run = solve(cs.hydro_thermal(3, 5, 10), tmp_path)
    gaps = [gap for gap, paths in zip(column(run, "gap"), column(run, "estimate_paths"), strict=True) if paths == 0]
    assert run.status == "optimal" and run.summary()["feasibility"] == "proven"
    assert max(gaps) < 1e-3 and "heuristic" in column(run, "gap_kind")


def test_risk_with_many_states_spends_little_until_the_bound_settles(tmp_path):
    run = solve(cs.hydro_thermal(8, 12, 10), tmp_path, risk="avar:0.5:0.3", gap=0.01, iterations=45, forward=4)
    assert sum(column(run, "check_work")) < sum(column(run, "work")) / 10
    assert (run.status, run.gap_kind, run.estimate_iteration) == ("iteration_limit", "heuristic", 45)


@pytest.mark.parametrize("reservoirs", [2, 4])
@pytest.mark.parametrize("iterations", [3, 10])
def test_the_gap_at_an_iteration_limit_is_near_the_true_one(tmp_path, monkeypatch, reservoirs, iterations):
    monkeypatch.setattr(cheapest_first, "walkable", lambda _: False)
    run = solve(cs.hydro_thermal(reservoirs, 6, 5), tmp_path, gap=1e-3, iterations=iterations)
    true = cs.simulate(run, 1, exact=True, record="none", threads=1).exact_cost / run.bound - 1
    assert run.gap_kind != "heuristic" and run.gap <= 2 * true + 0.02
    assert run.gap >= true or run.gap_kind == "proven"


def test_a_gap_of_zero_is_met_within_rounding(tmp_path):
    model = cs.Model()
    for price in (0.1, 0.7, 0.3, 1.1):
        stage = model.stage()
        stock, bought = stage.state("stock", initial=0.1, lower=0, upper=3.3), stage.control("bought", lower=0)
        stage.constraint(stock.outgoing == 0.9 * stock.incoming + bought - stage.noise("demand", [0.3, 0.7, 1.9]))
        stage.objective(price * bought)
    runs = [solve(model.build(), tmp_path, gap=0, iterations=200, seed=seed) for seed in range(3)]
    assert {run.status for run in runs} == {"optimal"} and 0 < max(run.gap for run in runs) < 1e-9


def test_checks_get_under_a_tenth_of_a_time_limit():
    """On a clock that the test moves: an iteration takes a second, and a check all that it is allowed."""
    now, checking = 0.0, 0.0
    limit = TimeLimit(100, 100, lambda: now, shared=True)
    while True:
        now += 1
        limit.note_iteration(10**9, 1.0)
        closing = limit.is_closing_time(2e9, 1e12)
        seconds = max(limit.allowance(closing)(0) / 1e9, 0.0)
        now, checking = now + seconds, checking + seconds
        limit.note_check(seconds, now)
        if closing:
            break
    assert seconds >= 2 and checking <= 10 and 99 <= now <= 101


def test_a_time_limit_alone_ends_with_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(Loop, "_elapsed", lambda loop: 100.0 * loop.trainer.iteration)
    problem = cs.hydro_thermal(4, 12, 10)
    run = solve(problem, tmp_path, time_limit=3000)
    assert (run.status, run.gap_kind, run.estimate_iteration) == ("time_limit", "statistical", run.iterations)
    assert run.iterations >= 28


@pytest.mark.parametrize("by", ["pause", "limit"])
def test_a_check_that_is_cut_off_is_logged_as_time_spent(tmp_path, monkeypatch, by):
    def cut_off(*_):
        time.sleep(0.05)
        raise Stopped

    options = {"estimate": "sampled", "check_every": 5, "iterations": 5 if by == "limit" else 8}
    with monkeypatch.context() as patch:
        patch.setattr(cheapest_first._Steps, "look", cut_off)
        run = solve(cs.hydro_thermal(3, 4, 4), tmp_path, **options)
    if by == "limit":
        assert (run.status, run.gap_kind) == ("iteration_limit", "heuristic")  # the pilot's gap stands
    else:
        assert (run.status, run.iterations, run.bound) == ("paused", 4, column(run, "best_bound")[-1])
        assert_same(run := cs.resume(run), solve(cs.hydro_thermal(3, 4, 4), tmp_path, **options))
    assert column(run, "check_seconds")[4] >= 0.05 and column(run, "check_solves")[4] > 0


def test_a_long_phase_shows_progress(tmp_path, monkeypatch, capsys):
    heard, look = [], cheapest_first._Steps.look

    class Listener(Display):
        def waiting(self, phase, seconds):
            self._due = 0.0
            super().waiting(phase, seconds)
            heard.append(phase)

    def slow(steps, paths):
        check, patience = look(steps, paths), time.monotonic() + 30
        while not any("a sample of" in phase for phase in heard) and time.monotonic() < patience:
            time.sleep(0.01)
        return check

    monkeypatch.setattr(progress, "SILENT_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_BEAT_SECONDS", 0.01)
    monkeypatch.setattr(cheapest_first._Steps, "look", slow)
    solve(cs.hydro_thermal(3, 4, 4), tmp_path, estimate="sampled", iterations=2, watcher=Listener())
    assert "checking the policy of iteration 2: a sample of" in capsys.readouterr().err


def reserve(weeks, stores=1, overflow=False):
    """The last store gains 2 or loses 1 a week, or the reverse. The others gain when it loses."""
    model, sign = cs.Model(), -1 if overflow else 1
    bounds = {"upper": 0} if overflow else {"lower": 0}
    first = model.stage()
    first.objective(sign * first.state("stock", index=stores, **bounds).outgoing[stores - 1])
    for _ in range(weeks):
        week = model.stage()
        stock, rain = week.state("stock", index=stores, **bounds), week.noise("rain", [0, 3])
        for k in range(stores):
            week.constraint(
                stock.outgoing[k] == stock.incoming[k] + sign * (rain - 1 if k == stores - 1 else 9 - 3 * rain)
            )
    return model.build()


@pytest.mark.parametrize(("stores", "overflow"), [(1, False), (1, True), (4, False)])
def test_a_reserve_must_last_the_longest_drought(tmp_path, stores, overflow):
    run = solve(reserve(30, stores, overflow), tmp_path, gap=0.01)
    assert run.status in ("converged", "optimal") and run.bound == pytest.approx(30)
    assert "worst for it" in run.summary()["feasibility"]


def test_searches_for_infeasible_states_repeat_on_resume(tmp_path):
    whole = solve(reserve(30), tmp_path, iterations=9)
    assert_same(cs.resume(solve(reserve(30), tmp_path, iterations=3), iterations=9), whole)


def test_the_paper_s_method_does_not_converge_on_an_infeasible_policy(tmp_path):
    run = solve(reserve(30), tmp_path, gap=0.01, method="paper", iterations=60)
    assert run.status == "iteration_limit" and run.bound < 30
    assert any("worst outcomes" in (text or "") for text in column(run, "feasibility"))


def drain(inflow, idle):
    model = cs.Model()
    week = model.stage()
    volume = week.state("volume", initial=200, lower=0, upper=200)
    hydro, thermal = week.control("hydro", lower=0), week.control("thermal", lower=0, upper=3)
    week.constraint(volume.outgoing <= volume.incoming + week.noise("inflow", inflow) - hydro)
    week.constraint(hydro + thermal == 8)
    for k in range(idle):
        week.state(f"idle{k}", initial=0, lower=0, upper=1)
    week.objective(10 * thermal + hydro)
    model.repeat(discount=0.8)
    return model.build()


@pytest.mark.parametrize(("inflow", "idle"), [([4], 0), ([4, 9], 3)])
def test_a_reservoir_that_must_run_dry_is_infeasible_whatever_the_discount(tmp_path, inflow, idle):
    with pytest.raises(cs.InfeasibleError):
        solve(drain(inflow, idle), tmp_path, gap=0.01)


def test_complete_recourse_is_proven_at_the_corners(tmp_path):
    run = solve(drain([5, 9], 0), tmp_path, gap=0.01)
    assert run.status in ("converged", "optimal") and run.summary()["feasibility"] == "proven"


def test_a_sampled_gap_holds_the_optimum_of_a_long_problem(tmp_path):
    problem = cs.inventory(30, 40)
    run = solve(problem, tmp_path, estimate="sampled")
    assert run.gap_kind == "statistical" and run.bound <= inventory_solution(problem).optimum <= run.bound * (
        1 + run.gap
    )
