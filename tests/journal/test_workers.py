"""Threads and ranks decide who solves an LP, never what comes of it."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest

import cusmuda_store as cs
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.sparse.engine import SparseSolver
from cusmuda_store.workers.batches import BatchSolver
from cusmuda_store.workers.replica import PoolReplica
from tests.journal.harness import COMMAND, assert_same, contents, feasible_only_with_cuts, running
from tests.shared import ROOT

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
needs_mpi = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs mpi4py and mpiexec")

SIZES = {"reservoirs": 8, "stages": 4, "realizations": 60}
METHODS = {
    "single": {"forward": 40, "sync_every": 4, "iterations": 10},
    "multi": {"forward": 8, "cuts": "multi", "selector": "lml1", "iterations": 6, "simulations": 900, "check_every": 2},
    "highs": {"forward": 2, "engine": "highs", "iterations": 3, "risk": "avar:0.5:0.2"},
    "sparse": {"forward": 3, "engine": "sparse", "iterations": 7, "sync_every": 5, "risk": "avar:0.5:0.2"},
}
PROGRAM = """
import json, sys
import cusmuda_store as cs
for source, options in json.loads(sys.argv[1]):
    print(cs.solve(source, mpi=True, threads=1, **options).status)
"""


def solve(store, method, **options):
    return cs.solve(cs.hydro_thermal(**SIZES), store=store, **METHODS[method] | options)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    store = tmp_path_factory.mktemp("alone")
    return {method: solve(store, method, threads=1) for method in METHODS}


@pytest.mark.parametrize(("method", "threads"), [("single", 2), ("single", 3), ("multi", 3), ("highs", 2)])
def test_threads(method, threads, alone, tmp_path, monkeypatch):
    shared, run = [], BatchSolver.run
    monkeypatch.setattr(
        BatchSolver, "run", lambda self, batch, *rest: shared.append(batch.parts) or run(self, batch, *rest)
    )
    assert_same(solve(tmp_path, method, threads=threads), alone[method])
    assert max(shared) >= threads


def test_threads_share_the_waves_of_the_sparse_engine(alone, tmp_path, monkeypatch):
    parts, run = [], SparseSolver.run
    monkeypatch.setattr(SparseSolver, "run", lambda self, own, *rest: parts.append(len(own)) or run(self, own, *rest))
    assert_same(solve(tmp_path, "sparse", threads=3), alone["sparse"])
    assert max(parts) >= 3


def mpiexec(ranks, *command):
    words = [MPIEXEC, "-n", str(ranks), *map(str, command)]
    return subprocess.run(words, cwd=ROOT, capture_output=True, text=True, timeout=300, check=False)


def lots_with_set_ups():
    model = cs.Model("lots")
    for _ in range(3):
        stage = model.stage()
        stock, made = stage.state("stock", initial=1, lower=0, upper=9), stage.control("made", lower=0)
        set_up, demand = stage.control("set_up", lower=0, upper=1, integer=True), stage.noise("demand", [1, 2.5, 4])
        stage.constraint(stock.outgoing == stock.incoming + made - demand)
        stage.constraint(made <= 8 * set_up)
        stage.objective(5 * set_up + made + 0.5 * stock.outgoing)
    return model.build()


@needs_mpi
def test_two_ranks(tmp_path):
    cs.write_problem(cs.hydro_thermal(**SIZES), hydro := str(tmp_path / "hydro.sof.json"))
    cs.write_problem(feasible_only_with_cuts(1, "lattice", tmp_path), lattice := str(tmp_path / "lattice.sof.json"))
    jobs = [(hydro, options) for options in METHODS.values()]
    cs.write_problem(cs.hydro_thermal(stages=40, realizations=3), long := str(tmp_path / "long.sof.json"))
    jobs.append((long, {"forward": 30, "iterations": 4, "sync_every": 3}))  # only its forward pass is shared
    jobs.append((lattice, {"forward": 40, "engine": "highs", "iterations": 3}))
    cs.write_problem(lots_with_set_ups(), lots := str(tmp_path / "lots.sof.json"))
    jobs.append((lots, {"iterations": 3, "method": "paper"}))  # its MILPs are shared
    named = [(file, options | {"store": str(tmp_path), "run": f"r{k}"}) for k, (file, options) in enumerate(jobs)]
    done = mpiexec(2, sys.executable, "-c", PROGRAM, json.dumps(named))
    assert (done.returncode, done.stdout.count("iteration_limit")) == (0, 2 * len(jobs)), done.stderr
    for k, (file, options) in enumerate(jobs):
        assert_same(cs.open_run(tmp_path / f"r{k}"), cs.solve(file, store=tmp_path, threads=1, **options))
    assert "feasibility" in contents(cs.open_run(tmp_path / "r5"))["cuts", "kind"]


@contextmanager
def job(*words):
    """Two ranks at work: mpiexec, and the rank that does not write."""
    with running([MPIEXEC, "-n", 2, *COMMAND, *words, "--mpi"], "Recording") as launcher:
        family = psutil.Process(launcher.pid).children(recursive=True)
        try:
            writer = json.loads(next(Path(words[-1]).glob("*/writer.json")).read_text())["process"]
            (follower,) = (rank for rank in family if "--mpi" in rank.cmdline() and rank.pid != writer)
            yield launcher, follower
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@needs_mpi
def test_a_lost_rank_ends_the_job_and_any_number_of_ranks_go_on(tmp_path):
    options = [word for name, size in SIZES.items() for word in (f"--{name}", size)]
    options += ["--forward", 40, "--sync-every", 4, "--iterations", 10**6, "--run", "a", "--store", tmp_path]
    with job("example", "hydro", *options) as (launcher, follower):
        while not cs.open_run(tmp_path / "a").iterations:
            assert launcher.poll() is None, launcher.stdout.read()
            time.sleep(0.01)
        follower.kill()
        assert launcher.wait(60) != 0
    assert cs.open_run(tmp_path / "a").status == "crashed"
    with job("resume", "a", "--store", tmp_path) as (launcher, _):
        launcher.send_signal(signal.SIGTERM)
        assert launcher.stdout.read().count("cusmuda resume a") == 1
    run = cs.open_run(tmp_path / "a")
    assert run.status == "paused"
    total = run.iterations + 5
    done = mpiexec(3, *COMMAND, "resume", run.folder, "--iterations", total, "--mpi", "--json")
    assert (done.returncode, json.loads(done.stdout)["iterations"], "differently" in done.stderr) == (0, total, False)
    assert_same(run, solve(tmp_path, "single", iterations=total, threads=1))


@needs_mpi
@pytest.mark.parametrize("fault", [("--iterations", 0), ("--run", "a/b")])
def test_bad_input_ends_all_ranks_with_one_message(fault, tmp_path):
    done = mpiexec(2, *COMMAND, "example", "inventory", "--store", tmp_path, "--mpi", *fault)
    assert (done.returncode, done.stderr.count("error:"), "Traceback" in done.stderr) == (2, 1, False)


def test_a_mirror_follows_its_pool_by_the_changes_alone():
    rng, original, copy = np.random.default_rng(1), CutPool(3, 2), CutPool(3, 2)
    sender, receiver = PoolReplica(original), PoolReplica(copy)
    functions, numbers = np.divmod(np.arange(90), 30)
    cuts, before = rng.normal(size=(90, 3)), np.zeros(90, bool)
    for share in (0.5, 0.9, 0.0, 1.0, 1.0, 0.2):
        held, altered = rng.random(90) < share, rng.random(90) < 0.1
        cuts[altered, 2] += 1
        original.clear()
        original.insert(functions[held], numbers[held], cuts[held])
        changes = sender.changes()
        receiver.apply(changes)
        assert sender.changes() is None
        assert len(changes) == 8 * 5 * ((held != before) | (held & altered)).sum()
        assert copy.cuts.counts.tolist() == original.cuts.counts.tolist()
        for function, count in enumerate(copy.cuts.counts):
            rows = held & (functions == function)
            assert np.array_equal(copy.cuts.coefficients[function, :, :count].T, cuts[rows])
            assert np.array_equal(copy.cuts.numbers[function, :count], numbers[rows])
        before = held
