"""However a run is stopped, it goes on to exactly the log of an unbroken one."""

import json
import shutil
import sys
from typing import NamedTuple

import pytest

import cusmuda_store as cs
from cusmuda_store.journal import loop, trainer
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.writer import RunWriter
from tests.journal.harness import (
    At,
    assert_same,
    column,
    contents,
    feasible_only_with_cuts,
    running,
    schedule_for,
    scheduled,
    solve,
)
from tests.method.test_cycles import seasons
from tests.method.test_integers import expansion

# Every pair of a kind of cut, a selector and an engine occurs.
METHODS = ["single-level1-auto", "single-level1-highs", "single-none-highs", "single-lml1-auto"]
METHODS += ["multi-none-auto", "multi-level1-auto", "multi-lml1-highs"]


class Case(NamedTuple):
    options: dict
    schedule: dict
    unbroken: cs.Run
    restart: int  # an iteration that ends in a restart and no sync
    warm: int  # a later one after which the bases live on


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    store, found = tmp_path_factory.mktemp("unbroken"), {}
    for method in METHODS:
        options = dict(zip(("cuts", "selector", "engine"), method.split("-"), strict=True))
        schedule = schedule_for(solve(store, f"trial-{method}", iterations=4, **options))
        with scheduled(schedule):
            run = solve(store, method, **options)
        restarts, syncs = column(run, "restart"), column(run, "synced")
        restart = next(k for k in range(1, 12) if restarts[k - 1] and not syncs[k - 1])
        warm = next(k for k in range(syncs.index(True) + 2, 12) if not restarts[k - 1])
        found[method] = Case(options, schedule, run, restart, warm)
    return found


@pytest.fixture(params=METHODS)
def case(request, cases):
    with scheduled(cases[request.param].schedule):
        yield cases[request.param]


@pytest.fixture(scope="module")
def killed(tmp_path_factory, cases):
    """Each method twice: killed with iterations that were never committed, and just after a commit."""
    store = tmp_path_factory.mktemp("killed")
    jobs = [
        (f"{method}-{seconds}", case.options, case.schedule, case.warm, seconds)
        for method, case in cases.items()
        for seconds in (0, 1000)
    ]
    with running([sys.executable, "-m", "tests.journal.stuck", store, json.dumps(jobs)], "stuck") as process:
        assert cs.runs(store=store)["state"].to_pylist() == ["running"] * len(jobs)
        with pytest.raises(cs.StoreError, match=f"being written by process {process.pid} on"):
            cs.resume(jobs[0][0], store=store)
    assert cs.runs(store=store)["state"].to_pylist() == ["crashed"] * len(jobs)
    return store


def resume(run, **options):
    watcher = At()
    run = cs.resume(run, threads=1, watcher=watcher, **options)
    assert watcher.notes == []
    return run


def test_an_iteration_limit(case, tmp_path):
    run = solve(tmp_path, iterations=case.restart, **case.options)
    for total in (case.warm, 12):
        run = resume(run, iterations=total)
    assert_same(run, case.unbroken)
    assert (run.bound, run.decision) == (case.unbroken.bound, case.unbroken.decision)
    assert run.summary()["lp_solves"] == case.unbroken.summary()["lp_solves"]


def test_a_pause(case, tmp_path):
    run = solve(tmp_path, watcher=At(case.warm, lambda: cs.pause("a", store=tmp_path, wait=False)), **case.options)
    assert (run.status, run.iterations) == ("paused", case.warm)
    assert_same(resume(run), case.unbroken)


@pytest.mark.parametrize("kind", ["cyclic", "integer"])
def test_a_killed_run_of_another_kind(tmp_path, kind):
    problem = seasons(3, repeat={"first": 2, "discount": 0.7}) if kind == "cyclic" else expansion(0, most=5)
    cs.write_problem(problem, path := tmp_path / "p.sof.json")
    options = {"source": str(path), "iterations": 14}
    jobs = [("lost", options, {}, 9, 1000), ("kept", options, {}, 9, 0)]
    with running([sys.executable, "-m", "tests.journal.stuck", tmp_path, json.dumps(jobs)], "stuck"):
        unbroken = solve(tmp_path, **options)
    lost, kept = (cs.open_run(job[0], store=tmp_path) for job in jobs)
    assert lost.iterations < kept.iterations == 9
    for run in (lost, kept):
        assert run.status == "crashed"
        assert_same(resume(run), unbroken)


def test_a_kill(case, killed):
    lost, kept = (cs.open_run(f"{case.unbroken.name}-{seconds}", store=killed) for seconds in (1000, 0))
    assert 0 < lost.iterations < kept.iterations == case.warm
    for run in (lost, kept):
        assert_same(resume(run), case.unbroken)


def test_a_fork_with_the_same_selector(case, tmp_path):
    fork = cs.fork(case.unbroken, at=case.warm, store=tmp_path, threads=1)
    assert_same(fork, case.unbroken)
    assert (fork.summary()["parent"], fork.summary()["parent_iteration"]) == (case.unbroken.name, case.warm)


def test_restarts_do_change_the_points_of_this_problem(cases, tmp_path):
    """Otherwise the tests above would pass with any bases."""
    for engine in ("auto", "highs"):
        never = solve(tmp_path, engine, engine=engine)
        assert not any(column(never, "restart"))
        restarted = cases[f"single-level1-{engine}"].unbroken
        assert contents(never)["trial_points", "state"] != contents(restarted)["trial_points", "state"]


def test_a_fork_with_another_selector_resumes_and_outlives_its_parent(cases, tmp_path):
    case = cases["multi-none-auto"]
    with scheduled(case.schedule):
        unbroken = cs.fork(case.unbroken, at=5, selector="lml1", store=tmp_path, run="unbroken", threads=1)
        parent = shutil.copytree(case.unbroken.folder, tmp_path / "parent")
        run = cs.fork(parent, at=5, selector="lml1", store=tmp_path, iterations=5, threads=1)
        shutil.rmtree(parent)
        for total in (6, 10, 12):
            run = resume(run, iterations=total)
        assert_same(run, unbroken)
        assert_same(run, case.unbroken, through=5)
        assert "selector changed" in contents(run)["selections", "reason"]
        assert_same(cs.fork(run, at=7, threads=1), unbroken)
        assert_same(cs.fork(run, at=3, threads=1), case.unbroken)
        assert_same(cs.fork(run, at=0, threads=1), case.unbroken)


@pytest.mark.parametrize(("seed", "shape"), [(1, "lattice"), (2, "tree"), (3, "graph"), (5, "chain")])
def test_graphs_with_feasibility_cuts_and_risk(seed, shape, tmp_path):
    problem = feasible_only_with_cuts(seed, shape, tmp_path)
    options = {"store": tmp_path, "risk": "avar:0.5:0.3", "sync_every": 3, "threads": 1}
    run = cs.solve(problem, iterations=1, **options)
    for total in (4, 7):
        run = resume(run, iterations=total)
    assert_same(run, cs.solve(problem, iterations=7, **options))


class Kill(BaseException):
    pass


def test_the_default_rule_stops_at_the_same_iteration_whichever_commit_is_the_last(tmp_path, monkeypatch, every_commit):
    options = {"store": tmp_path, "threads": 1, "sync_every": 2}
    unbroken, commit = cs.solve(cs.inventory(3, 4), **options), RunWriter.commit
    assert unbroken.status == "optimal"
    for last in range(unbroken.iterations + 1):

        def commit_and_die(writer, *arguments, last=last, **record):
            commit(writer, *arguments, **record)
            if record["iteration"] == last:
                raise Kill

        with monkeypatch.context() as patch, pytest.raises(Kill):
            patch.setattr(RunWriter, "commit", commit_and_die)
            cs.solve(cs.inventory(3, 4), run=f"k{last}", **options)
        run = resume(tmp_path / f"k{last}")
        assert (run.status, run.estimate) == ("optimal", unbroken.estimate)
        assert_same(run, unbroken)


def test_the_selectors_cache_saves_time_and_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_SNAPSHOT_CUTS", 10)
    options = {"forward": 40, "sync_every": 2}
    unbroken, run = solve(tmp_path, "unbroken", iterations=6, **options), solve(tmp_path, iterations=3, **options)
    assert RunLog(run.folder).read_cache("selector")
    bare = shutil.copytree(run.folder, tmp_path / "bare", ignore=shutil.ignore_patterns("cache"))
    for folder in (run.folder, bare):
        assert_same(resume(folder, iterations=6), unbroken)


def test_the_log_wins_where_this_machine_computes_other_cuts(tmp_path, monkeypatch):
    run, watcher = solve(tmp_path, iterations=6), At()
    before, step = contents(run), trainer.Trainer.step
    monkeypatch.setattr(trainer.Trainer, "step", lambda self: self.restart() or step(self))
    run = cs.resume(run, iterations=9, threads=1, watcher=watcher)
    assert "goes on from the log" in watcher.notes[0]
    assert (run.iterations, contents(run, through=6)) == (9, before)
    assert cs.verify(run, sample=100).sound
