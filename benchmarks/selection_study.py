"""When cut selection pays: by selector, the time to a bound or gap, the memory, and the policy's size and speed.

    python benchmarks/selection_study.py [CASE...] [--seconds 60] [--seeds 3]

Each solve is a process of its own on one thread. A target is a gap, or else the bound that Level 1 has after so many
iterations. Seconds are the loop's, until the target is first met. All figures are medians over the seeds.
"""

import argparse
import math
import statistics
import tempfile

from processes import CUSMUDA, run_process
from release import SHARED

SELECTORS = ("level1", "none", "lml1", "useful", "recent:50", "budget:100")
GRID = SHARED / "problems" / "grid_M20.sof.json.gz"
HYDRO = "example hydro --reservoirs {} --stages {} --realizations {} --forward {}".format
CASES = {  # the command, the iterations that set the target bound, and the paths that time the policy
    "small nodes": (HYDRO(4, 12, 20, 1), 600, 5000),
    "small nodes, HiGHS": (HYDRO(4, 6, 10, 1) + " --engine highs", 150, 200),
    "30 states": (HYDRO(30, 6, 10, 1), 300, 2000),
    "30 states, HiGHS": (HYDRO(30, 6, 10, 1) + " --engine highs", 60, 100),
    "long run": (HYDRO(8, 6, 5, 20), 600, 5000),
    "one state, to 1e-5": ("example inventory --stages 30 --gap 1e-5", None, 5000),
    "grid": (f"solve {GRID} --forward 1", 4, 2),
}
REACHED = "SELECT min(iteration) AS at, min(elapsed) AS seconds FROM iterations WHERE best_bound >= {}"


def last_bound(command: str) -> float:
    with tempfile.TemporaryDirectory() as store:
        return run_process((*CUSMUDA, *command.split(), "--json", "--threads", "1", "--store", store))[0]["bound"]


def measure(command: str, paths: int, target: float | None) -> tuple[float, ...]:
    """Seconds, peak MB, and the cuts and the milliseconds for a path of the policy at the target."""
    with tempfile.TemporaryDirectory() as store:

        def ask(*words: str):
            return run_process((*CUSMUDA, *words, "--store", store))

        result, _, memory = ask(*command.split(), "--run", "a", "--json", "--threads", "1")
        at, seconds = result["iterations"], result["seconds"] if result["status"] != "time_limit" else math.inf
        if target is not None:
            (first,) = ask("sql", REACHED.format(target), "--format", "json")[0]
            at, seconds = first["at"] or at, first["seconds"] or math.inf
        (kept,) = ask("sql", f"SELECT count(*) AS n FROM active_cuts('a', {at})", "--format", "json")[0]
        policy = ask(*f"simulate a --at {at} --paths {paths} --record none --threads 1 --json".split())[0]
    return seconds, memory, kept["n"], 1e3 * policy["seconds"] / paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"Seconds; MB; cuts kept; ms a path\n| Case | {' | '.join(SELECTORS)} |")
    for name in arguments.cases or [name for name in CASES if name != "grid" or GRID.exists()]:
        (command, iterations, paths), rows = CASES[name], []
        for seed in range(1, arguments.seeds + 1):
            own, target = f"{command} --seed {seed} --time-limit {arguments.seconds}", None
            if iterations:
                target = (1 - 1e-4) * last_bound(f"{own} --selector level1 --iterations {iterations}")
                own += f" --iterations {iterations * 3 // 2}"
            rows.append([measure(f"{own} --selector {each}", paths, target) for each in SELECTORS])
        medians = [map(statistics.median, zip(*runs, strict=True)) for runs in zip(*rows, strict=True)]
        cells = [f"{s:.2f}; {mb:.0f}; {cuts:,.0f}; {ms:.3g}".replace("inf", "not met") for s, mb, cuts, ms in medians]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
