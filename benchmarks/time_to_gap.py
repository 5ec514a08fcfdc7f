"""How long a user waits: whole processes with default options, until each stops by itself.

    python benchmarks/time_to_gap.py [NAME...] [--release SECONDS] [--extensive SECONDS] [--seconds 150]

The problems are those of the reference folder. --release also runs the first release, and --extensive HiGHS on the
extensive form where that has at most 100,000 nodes; each is stopped after so many seconds. Needs Linux or macOS.
"""

import argparse
import json
import math
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from processes import run_process
from release import ROOT, SHARED, checkout, environment

EXTENSIVE = """
import signal, sys, time, cusmuda_store as cs, tests.extensive as form
def timed(*arguments, milp=form.milp, **options):
    signal.alarm(int(sys.argv[1]))
    began, result = time.perf_counter(), milp(*arguments, **options)
    print(f"{time.perf_counter() - began:.1f} s")
    return result
form.milp = timed
sys.setrecursionlimit(10**6)
problem = cs.read_problem(sys.argv[2], sense="max" if "max" in sys.argv[3:] else None)
form.extensive_optimum(problem) if problem.tree_size <= 100_000 else print("too large")
"""


def cases() -> dict[str, dict]:
    hard, frontier = (json.loads((SHARED / name / "manifest.json").read_text()) for name in ("hard", "frontier"))
    named = {name: {} for name in ("hydro_T12", "hydro_T60", "grid_M1", "grid_M20")}
    return named | {name: entry for name, entry in hard.items() if entry["group"] != "trust"} | frontier


def file_of(name: str) -> str:
    return str(
        next(path for pattern in (f"*/{name}", f"*/{name}.sof*", f"*/{name}.*") for path in SHARED.glob(pattern))
    )


def solve(folder: Path, words: list[str], seconds: float) -> tuple[dict | None, float, float]:
    """The result, or None if it had to be killed; the seconds; and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as store:
        command = f"timeout --preserve-status -k 5 {seconds} {sys.executable} -P -m cusmuda_store solve".split()
        try:
            return run_process((*command, *words, "--store", store, "--json"), **environment(folder))
        except SystemExit:
            return None, seconds, math.nan


def cell(result: dict | None, seconds: float, optimum: float | None) -> str:
    if result is None or result["bound"] is None:
        return f"no bound in {seconds:.0f} s"
    status = "not stopped" if result["status"] == "paused" else result["status"]
    gap = "" if result.get("gap") is None else f", gap {result['gap']:.2g} {result['gap_kind']}"
    off = f", {abs(result['bound'] / optimum - 1):.1g} off" if optimum else f", bound {result['bound']:.8g}"
    return f"{seconds:.1f} s, {status}{gap}{off}"


def extensive(words: list[str], seconds: float) -> str:
    """HiGHS's own time, without building the form."""
    command = [sys.executable, "-c", EXTENSIVE, str(round(seconds)), *words]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode == -signal.SIGALRM:
        return f"over {seconds:.0f} s"
    return (done.stderr if done.returncode else done.stdout).splitlines()[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*")
    for option, default in (("--seconds", 150), ("--release", 0), ("--extensive", 0)):
        parser.add_argument(option, type=float, default=default)
    arguments, known = parser.parse_args(), cases()
    for folder in (ROOT, checkout()) if arguments.release else (ROOT,):  # compiles the kernels
        solve(folder, [file_of("inventory_T5")], 300)
    began = time.perf_counter()
    for name in arguments.names or known:
        entry = known.get(name, {})
        words, optimum = [file_of(name), *entry.get("options", [])], entry.get("optimum")
        result, seconds, memory = solve(ROOT, words, arguments.seconds)
        cells = [name, cell(result, seconds, optimum), f"{memory:.0f} MB"]
        if arguments.release:
            cells.append(cell(*solve(checkout(), words, arguments.release)[:2], optimum))
        if arguments.extensive:
            cells.append(extensive(words, arguments.extensive))
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"{time.perf_counter() - began:.0f} s in all")


if __name__ == "__main__":
    main()
