"""When cut selection pays: by selector, the time to a bound or gap, the memory, and the policy's size and speed.

    python benchmarks/selection_study.py [CASE...] [--seconds 60] [--seeds 1]

Each solve is a process of its own on one thread. A target is a gap, or else the bound that Level 1 has after so many
iterations. Seconds are the loop's, until the target is first met, and are means over the seeds.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from contests import CUSMUDA
from release import ROOT
from rivals import run_process

import cusmuda_store as cs

SELECTORS = ("level1", "none", "lml1", "useful", "recent:50", "budget:100")
GRID = ROOT.parent / "shared" / "problems" / "grid_M20.sof.json.gz"
CASES = {  # the problem, its options, and the iterations that set the target bound
    "small nodes": (cs.hydro_thermal(4, 12), "--forward 1", 300),
    "small nodes, HiGHS": (cs.hydro_thermal(4, 6, 10), "--forward 1 --engine highs", 120),
    "many states": (cs.hydro_thermal(30, 6, 10), "--forward 1", 300),
    "many states, HiGHS": (cs.hydro_thermal(30, 6, 10), "--forward 1 --engine highs", 60),
    "long run": (cs.hydro_thermal(8, 6, 5), "--forward 20", 300),
    "one state, to 1e-5": (cs.inventory(30), "--gap 1e-5", None),
    "grid": (GRID, "--forward 1", 3),
}


def measure(path: str, options: str, store: str, target: float | None) -> tuple[float, float, int, float, float]:
    """Seconds, peak MB, the cuts and the milliseconds for 100 paths of the policy at the target, and the last bound."""
    result, _, memory = run_process(
        (*CUSMUDA, "solve", path, "--store", store, "--json", "--threads", "1", *options.split())
    )
    run, at, seconds = cs.open_run(result["run"], store=store), result["iterations"], result["seconds"]
    if target is not None:
        query = "SELECT min(iteration), min(elapsed) FROM iterations WHERE best_bound >= ?"
        first, elapsed = (column[0].as_py() for column in run.sql(query, [target]))
        at, seconds = first or at, elapsed or float("inf")
    elif result["status"] == "time_limit" and "--gap" in options:
        seconds = float("inf")
    paths = 2 if path == str(GRID) else 100
    began = time.perf_counter()
    cs.simulate(run, paths, at=at, record="none", threads=1)
    return (
        seconds,
        memory,
        len(cs.export(run, active=True, at=at)),
        1e5 / paths * (time.perf_counter() - began),
        run.bound,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as store:
        cs.simulate(cs.solve(cs.inventory(2), store=store), 2)  # loads the kernels
        print(f"Seconds; MB; cuts kept; ms for 100 paths\n| Case | {' | '.join(SELECTORS)} |")
        for name in arguments.cases or [name for name in CASES if name != "grid" or GRID.exists()]:
            problem, options, iterations = CASES[name]
            path, rows = str(problem if isinstance(problem, Path) else Path(store, "problem.sof.json")), []
            if not isinstance(problem, Path):
                cs.write_problem(problem, path)
            for seed in range(1, arguments.seeds + 1):
                own = f"{options} --seed {seed} --time-limit {arguments.seconds}"
                target = (
                    iterations and measure(path, f"{own} --selector level1 --iterations {iterations}", store, None)[4]
                )
                own += f" --iterations {iterations * 3 // 2}" if iterations else ""
                rows.append(
                    [
                        measure(path, f"{own} --selector {each}", store, target and target * (1 - 1e-4))
                        for each in SELECTORS
                    ]
                )
            means = [
                [statistics.mean(figure) for figure in zip(*runs, strict=True)] for runs in zip(*rows, strict=True)
            ]
            cells = [
                f"{s:.2f}; {mb:.0f}; {cuts:,.0f}; {ms:,.0f}".replace("inf", "not met") for s, mb, cuts, ms, _ in means
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
