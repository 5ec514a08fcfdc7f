"""Record a million cuts, then time their replay, each query of docs/queries.md, a comparison and the report.

    python benchmarks/replay.py [--cuts multi|single] [--size CUTS] [--threads P] [--release]

Replays are timed as whole processes, and queries with the opening of their connection. Selection is quadratic in the
cuts of one function, so `--cuts single`, which has a twentieth of the functions, is the harder case. --release
instead lets commit a1e4d80 record the run, and times the same replays there and here.
"""

import argparse
import math
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from release import ROOT, checkout, environment

import cusmuda_store as cs

QUERIES = ROOT / "docs" / "queries.md"
LML1_QUERY = ROOT / "examples" / "selectors" / "lml1.sql"
STAGES, REALIZATIONS, ITERATIONS = 30, 20, 100
REPLAY_SECONDS, QUERY_SECONDS, REPORT_MEGABYTES = 15, 2, 10


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def measure(store: Path, cuts: str, size: int, threads: int | None) -> Iterator[tuple[str, float, str, float | None]]:
    """What was measured, its value, its unit, and its limit if it has one."""

    def command(*words: object) -> float:
        line = [sys.executable, "-m", "cusmuda_store", *map(str, words), "--store", str(store)]
        return timed(partial(subprocess.run, line, check=True, capture_output=True))

    functions = (STAGES - 1) * (REALIZATIONS if cuts == "multi" else 1)
    method = {
        "method": "paper",
        "cuts": cuts,
        "forward": math.ceil(size / functions / ITERATIONS),
        "iterations": ITERATIONS,
    }
    run = cs.solve(cs.inventory(STAGES, REALIZATIONS), run="inventory", store=store, threads=threads, **method)
    (count,) = run.sql("SELECT count(*) FROM cuts")[0].to_pylist()
    yield f"solve with level1, {count:,} cuts", run.summary()["seconds"], "s", None

    warm = cs.solve(cs.inventory(2), iterations=1, store=store / ".warm")
    for selector in ("lml1", "level:3", LML1_QUERY):  # compiles what is not yet compiled
        cs.replay(warm, selector=selector, bounds=True)
    replay = ("replay", "inventory", *(("--threads", threads) if threads else ()), "--selector")
    for selector in ("none", "level1", "level:3", "lml1"):
        seconds = command(*replay, selector, "--run", f"timed-{selector.replace(':', '')}")
        yield f"replay {selector}", seconds, "s", REPLAY_SECONDS
    yield "replay lml1.sql, over lml1", command(*replay, LML1_QUERY, "--run", "timed-query") / seconds, "x", 10
    yield "replay lml1 --bounds", command(*replay, "lml1", "--bounds", "--run", "inventory-lml1"), "s", None

    for query in re.findall(r"```sql\n(.*?)```", QUERIES.read_text(encoding="utf-8"), re.DOTALL):
        yield " ".join(query.split())[:70], timed(partial(cs.sql, query, store=store)), "s", QUERY_SECONDS

    names, page = cs.runs(store=store)["run"].to_pylist(), store / "report.html"
    yield f"compare {len(names)} runs", command("compare", *names), "s", None
    yield f"report on {len(names)} runs", command("report", *names, "--output", page), "s", None
    yield "size of the report", page.stat().st_size / 1e6, "MB", REPORT_MEGABYTES


def beside_release(store: str, cuts: str, size: int) -> None:
    def command(folder: Path, words: str) -> float:
        line = [sys.executable, "-P", "-m", "cusmuda_store", *words.split(), "--store", store]
        return timed(partial(subprocess.run, line, check=True, capture_output=True, env=environment(folder)))

    paths = math.ceil(size / (STAGES - 1) / (REALIZATIONS if cuts == "multi" else 1) / ITERATIONS)
    sizes = f"--stages {STAGES} --cuts {cuts} --forward {paths} --iterations {ITERATIONS}"
    command(checkout(), f"example inventory {sizes} --run inventory")
    command(ROOT, "example inventory --run warm")
    for number, selector in enumerate(("level1", "lml1", "level1", "lml1")):
        before, now = (
            command(folder, f"replay inventory --selector {selector} --run r{number}{side}")
            for side, folder in enumerate((checkout(), ROOT))
        )
        print(f"replay {selector:<7}{before:6.1f} s at a1e4d80, {now:.1f} s here: {before / now:.1f} times", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cuts", choices=("multi", "single"), default="multi")
    parser.add_argument("--size", type=int, default=1_000_000, help="at least this many cuts")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--release", action="store_true")
    options, missed = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as store:
        if options.release:
            beside_release(store, options.cuts, options.size)
            return 0
        for what, value, unit, limit in measure(Path(store), options.cuts, options.size, options.threads):
            verdict = "" if limit is None else f"{'under' if value < limit else 'NOT under'} {limit} {unit}"
            missed += limit is not None and value >= limit
            print(f"{what:<70} {value:7.2f} {unit:<2}  {verdict}".rstrip(), flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
