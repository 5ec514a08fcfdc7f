"""National systems with default options, beside cobre and beside the last release.

    python benchmarks/national.py bounds [NAME...] [--cobre-python PYTHON] [--seconds 200] [--seeds 3] [--jobs 1]
    python benchmarks/national.py gaps [NAME...] [--seconds 300] [--release]
    python benchmarks/national.py kernel | start | workers

bounds   How soon we have the bound that each rival has after --seconds, on one thread. Each rival runs once, and ours
         is the median over seeds. Then our policy at the release's bound and the release's follow the same paths.
gaps     Whole processes, until they stop by themselves.
kernel   One recorded sequence of Brazilian LPs, by the sparse engine and by warm HiGHS.
start    The wait for a first bound with 60 stages, and the memory of 20 iterations.
workers  Two threads and two ranks, and the share of the counted work that only one worker can do.
"""

import argparse
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from national_problems import BRAZIL_RISK, CACHE, RECIPES, SOURCES, problem_file, risk_of
from processes import CUSMUDA, run_process
from release import LAST_RELEASE, ROOT, checkout, environment
from time_to_gap import cell, solve

BRAZIL = ["brazil_T12", "brazil_par_T12", "brazil_par_T60"]
COBRE_SELECTIONS = {"none": [], "dynamic": ['{"method":"dynamic"}']}
TRACE = """
import json, sys, time, cusmuda_store as cs
file, risk, store, run, seed, seconds, target = sys.argv[1:]
trace = []
class Tracing(cs.Watcher):
    def iteration(self, progress):
        trace.append((progress.seconds, progress.bound or 0.0, time.time()))
        if progress.seconds >= float(seconds) or trace[-1][1] >= float(target):
            cs.pause(run, store=store, wait=False)
cs.solve(file, risk=risk, store=store, run=run, seed=int(seed), threads=1, watcher=Tracing())
print(json.dumps(trace))
"""
ARROW = {"ARROW_DEFAULT_MEMORY_POOL": "system"}  # as the command has it


def trace(folder: Path, name: str, store: str, run: str, seed: int, seconds: float, target: float = math.inf):
    """The loop's seconds, the bound and the time of day after each iteration; and the peak memory."""
    words = map(str, (problem_file(name), risk_of(name), store, run, seed, seconds, target))
    steps, _, memory = run_process((sys.executable, "-P", "-c", TRACE, *words), **environment(folder) | ARROW)
    return steps, memory


def cobre(name: str, python: str, selection: list[str], seconds: float) -> tuple[float, float]:
    """Its bound after so many seconds, and its peak memory."""
    case, sizes = CACHE / f"cobre_{name}_{len(selection)}", RECIPES[name][1:5]
    make = [sys.executable, SOURCES / "make_cobre.py", *sizes, "--cvar", *BRAZIL_RISK.split(":")[1:], "--output", case]
    subprocess.run(make, check=True)
    iterations = round(24 * seconds / int(sizes[1]))  # several times too many; cobre reserves memory for them all
    command = [python, SOURCES / "run_cobre.py", case, "1", str(iterations), str(round(seconds)), *selection]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    rows = [row for row in map(str.split, lines) if len(row) == 5 and float(row[1]) <= seconds]
    assert len(rows) < iterations, "cobre has run out of iterations before its time"
    return max(float(row[3]) for row in rows), float(rows[-1][4])


def bounds(name: str, arguments: argparse.Namespace) -> None:
    limit, seeds = arguments.seconds, range(1, arguments.seeds + 1)
    with tempfile.TemporaryDirectory() as store:
        steps, memory = trace(checkout(LAST_RELEASE), name, store, "release", 1, limit)
        rivals = {"last release": (max((bound for seconds, bound, _ in steps if seconds <= limit), default=0), memory)}
        if arguments.cobre_python:
            selections = [COBRE_SELECTIONS[each] for each in arguments.cobre_selections]
            rivals["cobre"] = max(cobre(name, arguments.cobre_python, each, limit) for each in selections)
        target = max(bound for bound, _ in rivals.values())
        ours = [trace(ROOT, name, store, f"seed{seed}", seed, limit, target) for seed in seeds]
        for rival, (bound, memory) in rivals.items():
            waits = [next((step[0] for step in steps if step[1] >= bound), math.inf) for steps, _ in ours]
            wait, own_memory = statistics.median(waits), statistics.median(memory for _, memory in ours)
            cells = f"{bound:.4g} | {wait:.1f} | {limit / wait:.1f} | {memory:.0f} | {own_memory:.0f}"
            print(f"| {name} | {rival} | {cells} | seeds: {', '.join(f'{each:.1f}' for each in waits)}", flush=True)
        words = f"compare release seed1 --paths {arguments.paths} --threads 1 --format json --store".split()
        theirs, own = run_process((*CUSMUDA, *words, store))[0]
        more = f"{own['difference']:+.3g} ± {own['difference_high'] - own['difference']:.3g}"
        print(f"{name}: the release's policy costs {theirs['policy_cost']:.4g}, and ours {more}", flush=True)


def gaps(name: str, arguments: argparse.Namespace) -> None:
    cells, words = [name], [str(problem_file(name)), "--threads", "2" if name == "nz_cycle" else "1"]
    for folder in (ROOT, checkout(LAST_RELEASE))[: 1 + arguments.release]:
        result, seconds, memory = solve(folder, words, arguments.seconds)
        cells += [cell(result, seconds, None), f"{memory:.0f} MB"]
    print(f"| {' | '.join(cells)} |", flush=True)


def kernel() -> None:
    """Each engine takes the same batches under the same cuts, each node's from its own last basis."""
    import numpy as np

    import cusmuda_store as cs
    from cusmuda_store.journal.recorded import fill_pools
    from cusmuda_store.lp.answers import PIVOTS, SOLVES
    from cusmuda_store.method.graph import PolicyGraph
    from cusmuda_store.method.settings import Settings
    from cusmuda_store.method.solver import GraphSolver
    from cusmuda_store.store.log import RunLog
    from cusmuda_store.workers.threads import ThreadPool

    for name in BRAZIL[:2]:
        with tempfile.TemporaryDirectory() as store:
            run, values = cs.solve(problem_file(name), risk=BRAZIL_RISK, store=store, iterations=10), []
            points = run.sql("SELECT node, state FROM trial_points WHERE iteration >= 9 ORDER BY iteration").to_pylist()
            for engine in ("sparse", "highs"):
                graph = PolicyGraph(run.problem, Settings(risk=BRAZIL_RISK, engine=engine))
                fill_pools(graph, RunLog(run.folder), run.iterations)
                solver = GraphSolver(graph, ThreadPool())
                batches = [(graph[point["node"]], np.array([point["state"]])) for point in points]
                for node, state in dict(batches).items():  # warms the bases
                    solver.solve_all(node, state)
                solver.take_counters()
                began = time.perf_counter()
                values.append(np.array([solver.solve_all(*batch)[0].value for batch in batches]))
                seconds, counters = time.perf_counter() - began, solver.take_counters()
                each = f"{1e3 * seconds / counters[SOLVES]:.2f} ms and {counters[PIVOTS] / counters[SOLVES]:.0f} pivots"
                print(f"{name}, {engine}: {counters[SOLVES]} LPs of {each}")
            print(f"Their values differ by at most {np.abs(values[0] / values[1] - 1).max():.1g}", flush=True)


def start() -> None:
    with tempfile.TemporaryDirectory() as store:
        began, ((seconds, _, first), *_) = time.time(), trace(ROOT, BRAZIL[2], store, "first", 1, 0)[0]
        print(f"The first bound comes after {first - began:.1f} s, of which {seconds:.1f} s are the loop's", flush=True)
        words = f"--risk {BRAZIL_RISK} --iterations 20 --threads 1 --json --store".split()
        _, seconds, memory = run_process((*CUSMUDA, "solve", str(problem_file(BRAZIL[2])), *words, store))
        print(f"20 iterations take {seconds:.0f} s and {memory:.0f} MB")


def workers(iterations: int = 16) -> None:
    import cusmuda_store as cs
    from cusmuda_store.lp.sparse.engine import SparseSolver
    from cusmuda_store.lp.sparse.parts import SPENT

    with tempfile.TemporaryDirectory() as store:
        file, waves, run = str(problem_file(BRAZIL[1])), [], SparseSolver.run
        command = (
            *CUSMUDA,
            "solve",
            file,
            *f"--risk {BRAZIL_RISK} --iterations {iterations} --json --store".split(),
            store,
        )
        commands = {f"{count} threads": (*command, "--threads", str(count)) for count in (1, 2)}
        if mpiexec := shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or shutil.which("mpiexec"):
            commands["2 ranks"] = (mpiexec, "-n", "2", *command, "--threads", "1", "--mpi")
        results = {name: run_process(each)[0] for name, each in commands.items()}
        for name, result in results.items():
            ratio = results["1 threads"]["seconds"] / result["seconds"]
            print(f"{name}: {result['seconds']:.1f} s, {ratio:.2f} times, bound {result['bound']!r}", flush=True)

        def counted(solver, parts, claimed, states, noises, tasks, *rest):
            run(solver, parts, claimed, states, noises, tasks, *rest)
            waves.append([int(tasks[first:end, SPENT].sum()) for first, end in parts])

        SparseSolver.run = counted
        cs.solve(file, risk=BRAZIL_RISK, store=store, threads=1, iterations=3, forward=8)
    whole, alone = sum(map(sum, waves)), sum(parts[0] for parts in waves if len(parts) == 1)
    print(f"With the 8 paths that defaults reach, {alone / whole:.1%} of the LPs' work is in waves of one part.")
    print(f"16 workers would do it {whole / sum(_finish(parts, 16) for parts in waves):.1f} times as quickly.")


def _finish(parts: list[int], count: int) -> int:
    """When the last part ends, if each goes to the worker that is free first."""
    busy = [0] * count
    for part in parts:
        busy[busy.index(min(busy))] += part
    return max(busy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("bounds", "gaps", "kernel", "start", "workers"))
    parser.add_argument("names", nargs="*")
    parser.add_argument("--cobre-python", help="an interpreter that has cobre-python 0.18.0")
    parser.add_argument("--cobre-selections", nargs="+", choices=COBRE_SELECTIONS, default=list(COBRE_SELECTIONS))
    parser.add_argument("--release", action="store_true", help="also run the last release until its gap")
    parser.add_argument("--seconds", type=float, default=200)
    for option, default in (("--seeds", 3), ("--paths", 100), ("--jobs", 1)):
        parser.add_argument(option, type=int, default=default)
    arguments = parser.parse_args()
    if arguments.what not in ("bounds", "gaps"):
        return {"kernel": kernel, "start": start, "workers": workers}[arguments.what]()
    measure, names = (
        (bounds, BRAZIL) if arguments.what == "bounds" else (gaps, ["nz_T52", "nz_cycle", "weeks_of_model_energy"])
    )
    with ThreadPoolExecutor(arguments.jobs) as jobs:
        list(jobs.map(lambda name: measure(name, arguments), arguments.names or names))


if __name__ == "__main__":
    main()
