"""How a run's costs grow: make a tenth of it, then all of it, and resume that for one more iteration.

    python benchmarks/long_run.py [--cuts 1000000] [CASE...]

Each step is a process of its own, on one thread. Its seconds include Python's start. Needs Linux or macOS.
"""

import argparse
import json
import math
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from processes import run_process

HYDRO = ("hydro", {"stages": 60, "realizations": 20})
INVENTORY = ("inventory", {"stages": 30, "realizations": 20})
EAGER = "a-commit-an-iteration"  # as on a large problem; the others make too few commits to show how files merge
CASES: dict[str, tuple[tuple[str, dict[str, int]], dict[str, Any]]] = {
    "hydro-level1": (HYDRO, {"cuts": "single", "selector": "level1", "forward": 20}),
    "hydro-multi-lml1": (HYDRO, {"cuts": "multi", "selector": "lml1", "forward": 1}),
    "inventory-multi-level1": (INVENTORY, {"cuts": "multi", "selector": "level1", "forward": 1}),  # ties abound
    EAGER: (("hydro", {"stages": 6, "realizations": 20}), {"cuts": "single", "selector": "level1", "forward": 1}),
}


def step(case: str, folder: Path, iterations: int) -> dict[str, float]:
    """Solve or resume in this process."""
    import cusmuda_store as cs
    from cusmuda_store.journal import loop
    from cusmuda_store.store.writer import RunWriter

    commit, commits = RunWriter.commit, []

    def timed(writer: RunWriter, tables: dict[str, Any], **record: Any) -> None:
        began = time.perf_counter()
        commit(writer, tables, **record)
        if tables:
            commits.append(time.perf_counter() - began)

    RunWriter.commit = timed
    (name, sizes), options = CASES[case]
    method = options | {"method": "paper"}
    if case == EAGER:
        loop.COMMIT_SECONDS = 0
    if folder.exists():
        cs.resume(folder, iterations=iterations, threads=1)
    else:
        cs.solve(
            cs.example(name, **sizes), store=folder.parent, run=folder.name, iterations=iterations, threads=1, **method
        )
    return {
        "commit_ms": 1e3 * statistics.mean(commits),
        "commits": len(commits),
        "files": len(list(folder.glob("log/*"))),
    }


def measure(label: str, case: str, folder: Path, iterations: int) -> dict[str, float]:
    found, seconds, megabytes = run_process((sys.executable, __file__, "--step", case, str(folder), str(iterations)))
    found |= {"seconds": seconds, "megabytes": megabytes}
    figures = "{seconds:>9.1f}{megabytes:>9.0f}{commits:>9}{commit_ms:>13.1f}{files:>7}".format(**found)
    print(f"  {label:<8}{iterations:>11}{figures}", flush=True)
    return found


def run_case(case: str, cuts: int) -> bool:
    (_, sizes), method = CASES[case]
    each = (sizes["stages"] - 1) * method["forward"] * (sizes["realizations"] if method["cuts"] == "multi" else 1)
    tenth = math.ceil(cuts / (10_000 if case == EAGER else 10 * each))
    print(f"{case}: {10 * tenth * each:,} cuts\n           iterations  seconds  peak MB  commits  ms a commit  files")
    with tempfile.TemporaryDirectory() as store:
        measure("warm-up", case, Path(store, "first"), 1)
        short = measure("a tenth", case, Path(store, "short"), tenth)
        long = measure("all", case, Path(store, "long"), 10 * tenth)
        resumed = measure("resume", case, Path(store, "long"), 10 * tenth + 1)
    growth = {name: long[name] / short[name] for name in ("commit_ms", "files", "megabytes")}
    share = resumed["seconds"] / long["seconds"]
    print("  tenfold iterations: commit x{commit_ms:.1f}, files x{files:.1f}, memory x{megabytes:.1f}".format(**growth))
    print(f"  the resume takes {share:.1%} of the run's time")
    if case == EAGER:
        return growth["commit_ms"] < 3 and growth["files"] < 3
    return resumed["seconds"] < 10 and share < 0.2 and resumed["megabytes"] < 1000 and growth["megabytes"] <= 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"some of {', '.join(CASES)}")
    parser.add_argument("--cuts", type=int, default=1_000_000)
    parser.add_argument("--step", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.step:
        case, folder, iterations = arguments.step
        print(json.dumps(step(case, Path(folder), int(iterations))))
        return
    missed = [case for case in arguments.cases or CASES if not run_case(case, arguments.cuts)]
    print(f"A target is missed by {', '.join(missed)}." if missed else "All targets are met.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
