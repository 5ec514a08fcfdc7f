"""Kill a run at random moments while a reader polls it, then compare it with a run that was never broken.

    python benchmarks/soak.py [--kills 200]

The run commits at every iteration and restarts often, so that kills fall into commits, compactions and resumes.
"""

import argparse
import multiprocessing
import random
import sys
import tempfile
import threading
import time
import warnings
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pyarrow as pa

import cusmuda_store as cs
from cusmuda_store import tuning
from cusmuda_store.journal import loop
from cusmuda_store.journal.warmup import load_kernels
from cusmuda_store.selection.selectors import parse_selector
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.snapshot import StoreWarning

STAGES, FORWARD = 6, 2
KEYS = {"cuts": ("node", "cut"), "trial_points": ("node", "point"), "selections": ("node", "cut", "iteration")}
COUNTS = """SELECT iterations, (SELECT count(*) FROM iterations), (SELECT max(iteration) FROM selections),
            (SELECT count(*) FROM cuts), (SELECT count(DISTINCT (node, point)) FROM trial_points) FROM runs"""


def solve(store: Path, iterations: int, watcher: cs.Watcher | None = None) -> cs.Run:
    tuning.RESTART_WORK, tuning.RESTART_RARITY = 2_000_000, 1
    if store.exists():
        return cs.resume("soak", store=store, iterations=iterations, threads=1, watcher=watcher)
    problem = cs.hydro_thermal(stages=STAGES)
    return cs.solve(problem, store=store, run="soak", forward=FORWARD, iterations=iterations, threads=1)


def victim(store: Path, ready: Connection, while_resuming: bool) -> None:
    """Says when the clock for its kill may start: before it resumes, or at its first new iteration."""

    class Herald(cs.Watcher):
        def iteration(self, progress: cs.Progress) -> None:
            if not ready.closed:
                with ready:
                    ready.send(None)

    loop.COMMIT_SECONDS = 0
    load_kernels(parse_selector("level1"), "auto")
    if while_resuming:
        with ready:
            ready.send(None)
    solve(store, 10**9, Herald())


class Reader(threading.Thread):
    def __init__(self, store: Path) -> None:
        super().__init__(daemon=True)
        self.store, self.done = store, threading.Event()
        self.polls = self.seen = 0
        self.faults: list[str] = []

    def run(self) -> None:
        while not self.done.wait(0.2):
            try:
                k, *counts = (column[0].as_py() for column in cs.sql(COUNTS, store=self.store).columns)
                cuts = k * FORWARD * (STAGES - 1)
                if counts != [k, k, cuts, cuts] or k < self.seen:
                    self.faults.append(f"after iteration {self.seen}, a query saw iteration {k} with {counts}")
                self.polls, self.seen = self.polls + 1, k
            except Exception as error:
                self.faults.append(f"a query failed: {error!r}")


def same_bits(ours: pa.Table, theirs: pa.Table) -> bool:
    def doubles(table: pa.Table) -> bytes:
        lists = [table[name].combine_chunks().flatten() for name in ("slope", "state") if name in table.column_names]
        return np.concatenate(
            [[], *lists, *([table["intercept"]] if "intercept" in table.column_names else [])]
        ).tobytes()

    return ours.equals(theirs) and doubles(ours) == doubles(theirs)


def soak(folder: Path, kills: int, seed: int) -> list[str]:
    """What went wrong."""
    methods = multiprocessing.get_all_start_methods()
    processes = multiprocessing.get_context("forkserver" if "forkserver" in methods else "spawn")
    processes.set_forkserver_preload(["cusmuda_store.api.solving"])
    store, rng = folder / "killed", random.Random(seed)
    run, reader, faults, committed, with_leftovers = solve(store, 1), Reader(store), [], 1, 0
    reader.start()
    for kill in range(1, kills + 1):
        ready, theirs = processes.Pipe()
        process = processes.Process(target=victim, args=(store, theirs, kill % 4 == 0))
        process.start()
        theirs.close()
        ready.recv()
        time.sleep(rng.uniform(0, 0.4))
        if not process.is_alive():
            faults.append(f"before kill {kill}, the run ended by itself")
        process.kill()
        process.join()
        seen, report = max(committed, reader.seen), check_files(run.folder)
        faults += [f"after kill {kill}: {damage}" for damage in report.damage]
        if report.iteration < seen:
            faults.append(f"kill {kill} took the run back from iteration {seen} to {report.iteration}")
        committed = report.iteration
        with_leftovers += any(int(path.split("-")[1]) > committed for path in report.leftovers)
        if kill % 20 == 0:
            print(f"{kill} kills, iteration {committed}", file=sys.stderr)
    run = solve(store, committed + 5)
    reader.done.set()
    reader.join()
    logs = RunLog(run.folder), RunLog(solve(folder / "unbroken", run.iterations).folder)
    for table, key in KEYS.items():
        if not same_bits(*(log.read(table).sort_by([(name, "ascending") for name in key]) for log in logs)):
            faults.append(f"{table} differs from the unbroken run's")
    restarts, syncs = run.sql("SELECT count_if(restart), count_if(synced) FROM iterations").to_pylist()[0].values()
    print(f"{kills} kills, {with_leftovers} of them within a commit; {reader.polls} polls")
    print(f"{run.iterations} iterations, {restarts} restarts, {syncs} syncs")
    return [*faults, *reader.faults, *map(str, cs.verify(run, sample=100).damage)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("error", StoreWarning)  # a query that leaves the run out has failed
    with tempfile.TemporaryDirectory() as folder:
        faults = soak(Path(folder), arguments.kills, arguments.seed)
    print("\n".join(faults) or "Nothing was lost or doubled, and the log equals an unbroken run's bit for bit.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
