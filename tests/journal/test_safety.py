"""A run stops when told, loses nothing to its surroundings, and leaves the user's process as it found it."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time

import highspy
import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.analysis import verification
from cusmuda_store.journal import trainer, watchdog
from cusmuda_store.store.files import atomic
from cusmuda_store.store.locks import WriterLock, has_writer
from tests.journal.harness import COMMAND, At, assert_same, posix_only, solve
from tests.shared import ROOT


def market_split():
    """A MILP that takes HiGHS hours."""
    model, weights = cs.Model(), np.random.default_rng(0).integers(0, 100, (6, 50))
    stage = model.stage()
    x, miss = stage.control("x", index=50, binary=True), stage.control("miss", index=(2, 6), lower=0)
    stage.constraint(weights @ x + miss[0] - miss[1] == weights.sum(axis=1) // 2)
    stage.objective(miss.sum())
    return model.build()


def test_a_time_limit_acts_inside_a_solve(tmp_path, monkeypatch):
    monkeypatch.setattr(watchdog, "GRACE_SECONDS", 0.1)
    run = cs.solve(market_split(), store=tmp_path, time_limit=0.2)
    assert (run.status, run.iterations, run.bound) == ("time_limit", 0, None)


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "pause"])
def test_a_pause_acts_inside_a_solve(tmp_path, how):
    cs.write_problem(market_split(), tmp_path / "p.sof.json")
    with subprocess.Popen(
        [*COMMAND, "solve", tmp_path / "p.sof.json", "--store", tmp_path, "--run", "a"], cwd=ROOT
    ) as job:
        try:
            while not (tmp_path / "a" / "commit.json").exists():
                assert job.poll() is None
                time.sleep(0.05)
            time.sleep(1)
            cs.pause("a", store=tmp_path, wait=False) if how == "pause" else job.send_signal(how)
            job.wait(60)
        finally:
            job.kill()
    assert cs.open_run("a", store=tmp_path).status == "paused"


@pytest.mark.parametrize("inside", ["step", "checker"])
def test_an_iteration_that_is_cut_short_leaves_no_trace(tmp_path, monkeypatch, inside):
    whole, real = solve(tmp_path, check_every=2, gap=0, simulations=20), getattr(trainer.Trainer, inside)

    def stopping(self):
        if self.iteration == 6 and self.graph.control.flags.sum() == 0 and not stopped:
            stopped.append(self.graph.control.stop())
        return real(self)

    stopped = []
    monkeypatch.setattr(trainer.Trainer, inside, stopping)
    cut = solve(tmp_path, "b", check_every=2, gap=0, simulations=20)
    assert (cut.status, cut.iterations) == ("paused", 6 if inside == "step" else 5)
    assert_same(cs.resume(cut), whole)


@posix_only
def test_the_writer_of_a_deleted_run_leaves_its_successor_alone(tmp_path):
    def replace_it():
        shutil.rmtree(tmp_path / "a")
        solve(tmp_path, iterations=3, seed=9)

    with pytest.raises(cs.StoreError, match="deleted or moved"):
        solve(tmp_path, watcher=At(5, replace_it))
    assert cs.verify("a", store=tmp_path).sound and cs.open_run("a", store=tmp_path).iterations == 3


@posix_only
@pytest.mark.parametrize("link", ["log", "cache", "commit.json.tmp", "writer.lock"])
def test_a_resume_follows_no_link(tmp_path, link):
    run, outside = solve(tmp_path / "store"), tmp_path / "outside"
    shutil.move(run.folder / link, outside) if (run.folder / link).exists() else outside.write_text("mine")
    (run.folder / link).symlink_to(outside)
    with pytest.raises(cs.StoreError, match="is a link"):
        cs.resume(run, iterations=20)
    assert cs.fork(run, iterations=20).iterations == 20


@posix_only
def test_strangers_in_a_store_stop_no_query(tmp_path):
    run = solve(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    for number, name in enumerate(
        ["run.json", "commit.json", "writer.lock", "log/" + os.listdir(run.folder / "log")[0]]
    ):
        (shutil.copytree(run.folder, tmp_path / f"copy{number}") / name).unlink()
        os.mkfifo(tmp_path / f"copy{number}" / name)
    for number, text in enumerate(['{"format": 1}', "[]", '{"format": NaN}', '{"format": 1e999}', "\0"]):
        (tmp_path / f"other{number}").mkdir()
        (tmp_path / f"other{number}" / "run.json").write_text(text)
    (tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    (tmp_path / os.fsdecode(b"caf\xe9") / "run.json").write_text("{}")
    with pytest.warns(UserWarning):
        assert cs.sql("SELECT count(*) FROM iterations WHERE run = 'a'", store=tmp_path)[0][0].as_py() == 12
    with pytest.raises(cs.InputError, match="left as it is"):
        cs.delete("other0", store=tmp_path)


def test_a_run_that_is_renamed_under_verify(tmp_path, monkeypatch):
    run, real = solve(tmp_path), verification.read_records
    monkeypatch.setattr(verification, "read_records", lambda *given: run.folder.rename(tmp_path / "b") and real(*given))
    with pytest.raises(cs.StoreError, match="moved or deleted"):
        cs.verify(run)


@posix_only
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_keeps_no_lock(tmp_path):
    lock, context = WriterLock(tmp_path), multiprocessing.get_context("fork")
    started = context.Event()
    child = context.Process(target=lambda: (started.set(), time.sleep(60)))
    child.start()
    started.wait()
    assert has_writer(tmp_path)
    lock._file.close()  # as when its process dies
    try:
        assert not has_writer(tmp_path)
    finally:
        child.kill()


@posix_only
def test_macos_is_told_to_flush_the_drive(tmp_path, monkeypatch):
    import fcntl

    calls = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    atomic.write_file(tmp_path / "a", b"")
    atomic.sync_folder(tmp_path)
    assert calls == [51, 51]


def test_overwrite_and_delete(tmp_path):
    solve(tmp_path)
    with pytest.raises(cs.InputError):
        solve(tmp_path, overwrite=True, estimate="upper", selector="nothing")
    assert cs.open_run("a", store=tmp_path).iterations == 12
    with pytest.raises(cs.StoreError, match="being written"):
        solve(tmp_path, overwrite=True, iterations=3, watcher=At(2, lambda: cs.delete("a", store=tmp_path)))
    assert solve(tmp_path, overwrite=True, iterations=3).iterations == 3
    cs.delete("a", store=tmp_path)
    assert os.listdir(tmp_path) == [".lock"]


@posix_only
@pytest.mark.parametrize("closed", ["from the start", "later"])
def test_a_closed_standard_error_ends_no_solve(tmp_path, closed):
    command = [*COMMAND, "example", "inventory", "--store", tmp_path, "--json"]
    early = {"preexec_fn": lambda: os.close(2)} if closed == "from the start" else {}
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **early) as job:
        job.stderr.close()
        assert job.stdout.read().startswith(b'{"run"') and job.wait() == 0


def test_the_user_s_own_highs_may_have_more_threads(tmp_path):
    for _ in range(2):
        solve(tmp_path, None, engine="highs", iterations=2)
        own = highspy.Highs()
        own.setOptionValue("output_flag", False)
        own.setOptionValue("threads", 3)
        own.addVar(0, 1)
        assert own.run() == highspy.HighsStatus.kOk
