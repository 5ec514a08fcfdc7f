"""Signals, pause, statuses, readers, and disks that refuse."""

import errno
import json
import os
import shutil
import signal
import threading

import pytest

import cusmuda_store as cs
from cusmuda_store.cli.display import Display
from cusmuda_store.journal.state import RunState
from cusmuda_store.store import locks
from cusmuda_store.store.files import atomic as files
from cusmuda_store.store.writer import RunWriter
from tests.journal.harness import COMMAND, At, assert_same, posix_only, problem, running, solve


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("unbroken"), sync_every=4)


def example(store):
    sizes = ("--reservoirs", 5, "--stages", 4, "--realizations", 4)
    return ["example", "hydro", *sizes, "--forward", 2, "--sync-every", 4, "--store", store, "--run", "a", "--json"]


def at_iteration(monkeypatch, iteration, action):
    monkeypatch.setattr(Display, "iteration", lambda _, progress: progress.iteration == iteration and action())


@pytest.mark.parametrize(("kind", "expected"), [(signal.SIGINT, 130), (signal.SIGTERM, 0)])
def test_a_signal_pauses_and_the_printed_command_resumes(kind, expected, unbroken, cusmuda, tmp_path, monkeypatch):
    handler = signal.getsignal(kind)
    at_iteration(monkeypatch, 6, lambda: signal.raise_signal(kind))
    status, output, errors = cusmuda(*example(tmp_path), "--iterations", 12)
    assert (status, json.loads(output)["status"], json.loads(output)["iterations"]) == (expected, "paused", 6)
    assert signal.getsignal(kind) is handler
    assert cusmuda(errors.splitlines()[-1])[0] == 0
    assert_same(cs.open_run("a", store=tmp_path), unbroken)


@pytest.mark.parametrize("moment", ["in a pass", "before a rename", "after a rename"])
def test_a_second_ctrl_c_stops_at_once(moment, unbroken, tmp_path, monkeypatch):
    owner, name = (RunState, "apply") if moment == "in a pass" else (os, "replace")
    original = getattr(owner, name)

    def interrupted(*arguments):
        if moment != "in a pass" and arguments[1].name != "commit.json":
            return original(*arguments)
        monkeypatch.setattr(owner, name, original)
        if moment != "before a rename":
            original(*arguments)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the run went on")

    with pytest.raises(KeyboardInterrupt):
        solve(tmp_path, sync_every=4, watcher=At(6, lambda: monkeypatch.setattr(owner, name, interrupted)))
    run = cs.open_run("a", store=tmp_path)
    assert (run.status, run.iterations) == ("paused", 8 if moment == "after a rename" else 4)
    assert cs.verify(run).sound
    assert_same(cs.resume(run), unbroken)


@posix_only
def test_pause_and_signals_from_another_process(unbroken, cusmuda, tmp_path):
    endless = [*COMMAND, *example(tmp_path), "--iterations", 10**6]
    with running(endless, "Recording") as process:
        status, _, errors = cusmuda("resume", "a", "--store", tmp_path)
        assert (status, f"process {process.pid}" in errors) == (1, True)
        status, _, errors = cusmuda("pause", "a", "--store", tmp_path)
        assert (status, process.wait(60)) == (0, 0)
        assert errors.splitlines()[-1] in process.stdout.read().splitlines()
    for kind, expected in ((signal.SIGINT, 130), (signal.SIGTERM, 0)):
        with running([*COMMAND, "resume", tmp_path / "a"], "Recording") as process:
            process.send_signal(kind)
            assert "cusmuda resume a" in process.stdout.read()
            assert process.wait(60) == expected
    run = cs.open_run("a", store=tmp_path)
    assert run.status == "paused"
    assert_same(cs.resume(run, iterations=run.iterations + 12), unbroken, through=12)


def test_runs_tells_the_states_apart(tmp_path):
    solve(tmp_path, "finished", iterations=2)
    solve(tmp_path, "paused", watcher=At(1, lambda: cs.pause("paused", store=tmp_path, wait=False)))
    with pytest.raises(ZeroDivisionError):
        solve(tmp_path, "crashed", watcher=At(1, lambda: 1 / 0))
    seen = []
    solve(tmp_path, "running", iterations=1)
    cs.resume(tmp_path / "running", iterations=3, watcher=At(2, lambda: seen.append(cs.runs(store=tmp_path))))
    assert seen[0]["state"].to_pylist() == seen[0]["run"].to_pylist() == ["finished", "paused", "crashed", "running"]


def test_a_finished_run_needs_a_new_limit(tmp_path):
    run, watcher = solve(tmp_path, iterations=3), At()
    assert cs.resume(run, watcher=watcher).iterations == 3
    assert "finished already" in watcher.notes[0]
    assert cs.resume(run, iterations=2).iterations == 3
    assert cs.resume(run, gap=0.01).status in ("converged", "optimal")


def test_readers_see_whole_iterations_during_a_solve(tmp_path, every_commit):
    run, seen = solve(tmp_path, iterations=1), set()
    solver = threading.Thread(target=cs.resume, args=(run,), kwargs={"iterations": 10**6, "threads": 1})
    counts = """SELECT iterations, (SELECT count(*) FROM cuts), (SELECT count(*) FROM trial_points),
                (SELECT max(iteration) FROM selections), (SELECT count(*) FROM iterations) FROM runs"""
    solver.start()
    try:
        while solver.is_alive() and (len(seen) < 4 or max(seen) < 20):
            k, *others = (column[0].as_py() for column in cs.sql(counts, store=tmp_path).columns)
            assert others == [6 * k, 6 * k, k, k]
            assert cs.show(run)["iterations"] >= k
            seen.add(k)
        assert cs.verify(run, sample=3).sound
    finally:
        status = cs.pause(run).status
        solver.join()
    assert status == "paused"


@pytest.mark.parametrize("file", ["cuts", "selections", "commit.json"])
def test_a_full_disk(file, unbroken, cusmuda, tmp_path, monkeypatch):
    def full(path, mode):
        if path.name.startswith(file):
            path.write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        return open(path, mode)

    with monkeypatch.context() as patch:
        at_iteration(patch, 6, lambda: patch.setattr(files, "open", full, raising=False))
        status, _, errors = cusmuda(*example(tmp_path), "--iterations", 12)
    assert status == 1
    assert "the disk is full. Everything up to iteration 4 is safe" in errors
    assert_same(cs.resume("a", store=tmp_path), unbroken)


def test_a_read_only_store(unbroken, cusmuda, tmp_path, monkeypatch):
    def read_only(path, mode):
        if mode != "rb":
            raise OSError(errno.EROFS, "Read-only file system")
        return open(path, mode)

    run = solve(tmp_path, iterations=5, sync_every=4)
    with monkeypatch.context() as patch:
        for module in (files, locks):
            patch.setattr(module, "open", read_only, raising=False)
        for command in (("resume", "a", "--iterations", 12), ("fork", "a"), ("example", "inventory")):
            status, _, errors = cusmuda(*command, "--store", tmp_path)
            assert (status, "the store is read-only" in errors) == (1, True)
        for command in (("show", "a"), ("verify", "a"), ("sql", "FROM cuts")):
            assert cusmuda(*command, "--store", tmp_path)[0] == 0
    assert_same(cs.resume(run, iterations=12), unbroken)


@posix_only
@pytest.mark.parametrize("word", ['it\'s "so" années 雨', "r[1]", "iteration=7", "-a=7 $HOME"])
def test_odd_paths(word, unbroken, cusmuda, tmp_path):
    store = tmp_path / word
    solve(tmp_path / "r1", "r1", iterations=1, seed=2)  # what r[1] matches as a pattern
    solve(store, word, sync_every=4, watcher=At(6, lambda: cs.pause(word, store=store, wait=False)))
    assert cusmuda(cusmuda("pause", store / word)[2].splitlines()[-1])[0] == 0
    run = cs.open_run(word, store=store)
    assert_same(cs.fork(run, at=9, run=f"{word}2"), unbroken)
    assert cs.verify(run).sound
    rows = cs.sql("SELECT run, max(iteration) AS last FROM active_cuts(?, 12) GROUP BY run", [word], store=store)
    assert rows.to_pylist() == [{"run": word, "last": 12}]


def test_a_run_needs_only_its_folder(unbroken, tmp_path, monkeypatch):
    cs.write_problem(problem(), tmp_path / "hydro.sof.json")
    options = {"store": tmp_path / "old", "forward": 2, "sync_every": 4}
    whole = cs.solve(tmp_path / "hydro.sof.json", iterations=12, **options | {"store": tmp_path / "whole"})
    run = cs.solve(tmp_path / "hydro.sof.json", iterations=6, **options)
    shutil.copytree(run.folder, tmp_path / "moved", ignore=shutil.ignore_patterns("cache", "*.lock"))
    shutil.rmtree(tmp_path / "old")
    (tmp_path / "hydro.sof.json").unlink()
    monkeypatch.chdir(tmp_path)
    assert_same(cs.resume("moved", iterations=12), whole)


def test_imported_cuts_are_there_from_a_runs_first_moment(unbroken, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(RunWriter, "commit", lambda *_, **__: 1 / 0)
        solve(tmp_path, start_from=unbroken, iterations=3)
    assert_same(cs.resume("a", store=tmp_path), solve(tmp_path, "whole", start_from=unbroken, iterations=3))
