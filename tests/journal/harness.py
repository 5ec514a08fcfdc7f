"""Small runs that restart and sync as often as long ones do, and ways to stop and compare them."""

import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pytest

import cusmuda_store as cs
from cusmuda_store import tuning
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.log import RunLog
from tests.random_problems import random_problem
from tests.shared import ROOT

COMMAND = [sys.executable, "-m", "cusmuda_store"]
KEYS = {
    "cuts": ("iteration", "node", "realization", "cut"),
    "trial_points": ("iteration", "node", "point"),
    "selections": ("iteration", "node", "realization", "cut"),
    "iterations": ("iteration",),
}

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and permissions")


def problem():
    """Degenerate, so that the cuts show which bases a solve began with."""
    return cs.hydro_thermal(reservoirs=5, stages=4, realizations=4)


def solve(store, run="a", source=None, **options):
    options = {"iterations": 12, "forward": 2, "threads": 1, **options}
    return cs.solve(source or problem(), store=store, run=run, **options)


def schedule_for(run):
    """Tuning constants under which such a run restarts every third iteration, and syncs half as often."""
    work = np.mean(RunLog(run.folder).read("iterations")["work"].to_numpy())
    return {"RESTART_WORK": 2.5 * work, "RESTART_RARITY": min(1.0, 4.5 * work / 20_000_000)}


@contextmanager
def scheduled(schedule):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in schedule.items():
            patch.setattr(tuning, name, value)
        yield


def column(run, name):
    return RunLog(run.folder).read("iterations")[name].to_pylist()


def contents(run, through=None):
    """The log without its times, and with every double as its bits."""
    log, found = RunLog(run.folder), {}
    for name, key in KEYS.items():
        table = log.read(name, through=through).sort_by([(part, "ascending") for part in key])
        for field in table.schema:
            values = table[field.name].combine_chunks()
            values = values.flatten() if pa.types.is_list(field.type) else values
            if not field.name.endswith(("seconds", "elapsed")):
                found[name, field.name] = (
                    values.view(pa.int64()) if values.type == pa.float64() else values
                ).to_pylist()
    return found


def assert_same(run, unbroken, through=None):
    ours, theirs = contents(run, through), contents(unbroken, through)
    assert [key for key in theirs if ours[key] != theirs[key]] == []
    assert theirs["cuts", "intercept"]
    assert check_files(run.folder).sound


def feasible_only_with_cuts(seed, shape, store):
    """A random problem whose first iteration needs feasibility cuts."""
    for attempt in range(seed, seed + 1000, 10):
        problem = random_problem(attempt, shape, sense=("min", "max")[seed % 2], recourse=False)
        try:
            run = cs.solve(problem, store=store, iterations=12, forward=3, threads=1)
        except cs.InfeasibleError:
            continue
        if "feasibility" in contents(run, through=1)["cuts", "kind"]:
            return problem
    raise AssertionError("no such problem")


class At(cs.Watcher):
    """Does something at the end of one iteration, and keeps the notes."""

    def __init__(self, iteration=None, action=None):
        self.when, self.action, self.notes = iteration, action, []

    def iteration(self, progress):
        if progress.iteration == self.when:
            self.action()

    def note(self, message):
        if not message.startswith("Compiling"):
            self.notes.append(message)


@contextmanager
def running(command, until, **options):
    """A process that has written a line with the text `until`, and is killed afterwards if it still lives."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(list(map(str, command)), cwd=ROOT, **pipes, **options) as process:
        try:
            lines = []
            while not lines or until not in lines[-1]:
                lines.append(process.stdout.readline())
                assert lines[-1], "".join(lines)
            yield process
        finally:
            process.kill()
