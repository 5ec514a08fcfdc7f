"""The time to the same bound, beside a textbook SDDP and beside cobre and novomodelo; and what workers and start cost.

    python benchmarks/rivals.py [baseline] [peers] [workers] [start] [--seeds 3] [--only TEXT] [--peers-python PYTHON]

The rivals are in the reference folder. Seconds are those of each solver's loop on one thread, and `process` adds
starting and reading. The baseline runs once, and its last bound is the target; other figures are medians over seeds.
"""

import argparse
import math
import shutil
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from processes import CUSMUDA, run_process
from release import ROOT, SHARED

GENERATED = {
    "portfolio_M50_T4_n500": "portfolio --realizations 50 --stages 4 --assets 500",
    "hydro_R100_T12": "hydro --reservoirs 100 --stages 12",
    "hydro_R500_T6": "hydro --reservoirs 500 --stages 6 --realizations 10",
}
BASELINE = {
    "hydro_T12": "--iterations 500",
    "hydro_T60": "--iterations 300",
    "inventory_T30": "--cuts multi --forward 20 --iterations 5",
    "portfolio_M3_T48_n50": "--iterations 300 --floor 1e4",
    "portfolio_M50_T4_n500": "--iterations 100 --floor 1e5",
    "hydro_R100_T12": "--iterations 100",
    "hydro_R500_T6": "--iterations 40",
    "grid_M20": "--iterations 15",
}
PEERS = {"hydro_T12": (14.1e6, 500), "hydro_T60": (122e6, 450)}  # the target, and iterations that suffice
Figures = Sequence[float]  # seconds, those of the process, and peak MB


def problem_file(name: str, scratch: str) -> str:
    if name not in GENERATED:
        return str(SHARED / "problems" / f"{name}.sof.json.gz")
    run_process((*CUSMUDA, "example", *GENERATED[name].split(), "--output", path := f"{scratch}/{name}.sof.json.gz"))
    return path


def to_target(command: Callable[[str], Sequence[str]], seeds: int) -> Figures:
    runs = [run_process(command(str(seed))) for seed in range(1, seeds + 1)]
    figures = [(result["seconds_to_target"] or math.inf, *rest) for result, *rest in runs]
    return [statistics.median(column) for column in zip(*figures, strict=True)]


def ours(path: str, target: float, limit: float, seeds: int) -> Figures:
    script = (sys.executable, str(ROOT / "benchmarks" / "until_bound.py"), path, repr(target))
    return to_target(lambda seed: (*script, seed, str(limit)), seeds)


def show(title: str, theirs: Figures, own: Figures) -> None:
    times = f"{theirs[0]:.1f} s against our {own[0]:.2f} s: {theirs[0] / own[0]:.1f} times"
    print(f"{title}: {times}; process {theirs[1]:.1f}, {own[1]:.1f} s; {theirs[2]:.0f}, {own[2]:.0f} MB", flush=True)


def baseline(name: str, scratch: str, seeds: int) -> None:
    path = problem_file(name, scratch)
    result, *rest = run_process((sys.executable, str(SHARED / "tools" / "baseline.py"), path, *BASELINE[name].split()))
    own = ours(path, result["bound"], 2 * result["seconds"], seeds)
    show(f"{name} to {result['bound']:.8g}, baseline", (result["seconds"], *rest), own)


def peers(name: str, scratch: str, seeds: int, python: str) -> None:
    target, iterations = PEERS[name]
    own, script = ours(problem_file(name, scratch), target, 60, seeds), str(SHARED / "tools" / "cobre" / "run.py")
    for package in ("cobre", "novomodelo"):
        words = f"{name} --package {package} --select-every 50 --iterations {iterations} --target {target}".split()
        theirs = to_target(lambda seed, words=words: (python, script, *words, "--seed", seed), seeds)
        show(f"{name} to {target:g}, {package}", theirs, own)


def workers(scratch: str, repeats: int) -> None:
    solve = (*CUSMUDA, "example", "hydro", "--stages", "60", "--forward", "20", "--iterations", "100", "--json")
    commands = {f"{count} threads": (*solve, "--threads", str(count)) for count in (1, 2)}
    if mpiexec := shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec"):
        commands["2 ranks"] = (mpiexec, "-n", "2", *solve, "--threads", "1", "--mpi")
    rounds = [[run_process((*c, "--store", scratch))[0]["seconds"] for c in commands.values()] for _ in range(repeats)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, seconds in zip(commands, medians, strict=True):
        print(f"{name}: {seconds:.1f} s, {medians[0] / seconds:.2f} times")


def start(scratch: str, repeats: int) -> None:
    tiny = (*CUSMUDA, "example", "inventory", "--json", "--store", scratch)
    first, *later = (run_process(tiny, NUMBA_CACHE_DIR=f"{scratch}/.compiled")[1] for _ in range(1 + 3 * repeats))
    print(f"inventory_T5 as a whole process: {first:.1f} s with compiling, then {statistics.median(later):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="+", choices=("baseline", "peers", "workers", "start"))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", default="", metavar="TEXT", help="only the problems with this in their name")
    parser.add_argument("--peers-python", default=sys.executable, help="an interpreter that has both peers")
    arguments = parser.parse_args()
    groups, seeds = arguments.groups, arguments.seeds
    if {"baseline", "peers"} & set(groups) and not SHARED.is_dir():
        parser.error(f"the rivals are in {SHARED}, which is absent")
    with tempfile.TemporaryDirectory() as scratch:
        run_process((*CUSMUDA, "example", "inventory", "--json", "--store", scratch))  # compiles the kernels
        for name in (name for name in BASELINE if arguments.only in name):
            if "baseline" in groups:
                baseline(name, scratch, seeds)
            if "peers" in groups and name in PEERS:
                peers(name, scratch, seeds, arguments.peers_python)
        if "workers" in groups:
            workers(scratch, seeds)
        if "start" in groups:
            start(scratch, seeds)


if __name__ == "__main__":
    main()
