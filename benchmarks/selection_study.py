"""Which selector: the paper's six methods and the periodic selectors on Brazil, New Zealand and a small system.

    python benchmarks/selection_study.py [SYSTEM...] [--seconds 8] [--paths 100] [--seed 1] [--method auto|paper]

It prints the table of docs/selection.md. Each solve is a process of its own, and trains for --seconds on one thread,
without checks. The target is the bound that the first method has half-way, less 0.01%. Then all policies follow the
same paths. A system takes about nine times (--seconds + 6) seconds.
"""

import argparse
import sys
import tempfile

from national_problems import RECIPES, problem_file, risk_of
from processes import CUSMUDA, run_process

METHODS = [
    *((cuts, selector) for cuts in ("single", "multi") for selector in ("none", "level1", "lml1")),
    *(("single", selector) for selector in ("useful", "recent:20", "budget:20")),
]
SMALL = "hydro_8"  # 8 reservoirs, 6 stages and 5 realizations: its LPs are so cheap that cuts soon number thousands
SYSTEMS = ["brazil_T12", "nz_T52", SMALL]
COLUMNS = ["System", "Cuts", "Selector", "Seconds to the bound", "Peak MB", "Cuts kept", "Extra cost", "ms a path"]
ARROW = {"ARROW_DEFAULT_MEMORY_POOL": "system"}  # as the command has it
REACHED = """
WITH target AS (
    SELECT coalesce(max(best_bound) FILTER (elapsed <= {half}), min(best_bound)) AS bound
    FROM iterations WHERE run = 'run0'
)
SELECT run, min(elapsed) AS seconds FROM iterations, target
WHERE best_bound >= target.bound - 1e-4 * abs(target.bound) GROUP BY run
"""


def train(system: str, number: int, store: str, arguments: argparse.Namespace) -> None:
    """A pause ends the solve, because a time limit would spend some of the time and the memory on a check."""
    import cusmuda_store as cs

    class Pausing(cs.Watcher):
        def iteration(self, progress: cs.Progress) -> None:
            if progress.seconds >= arguments.seconds:
                cs.pause(progress.run, store=store, wait=False)

    options = dict(zip(("cuts", "selector"), METHODS[number], strict=True))
    options |= {"method": arguments.method, "seed": arguments.seed, "iterations": 10**9, "check_every": 10**9}
    problem = cs.hydro_thermal(8, 6, 5) if system == SMALL else problem_file(system)
    cs.solve(problem, run=f"run{number}", store=store, risk=risk_of(system), threads=1, watcher=Pausing(), **options)


def measure(system: str, arguments: argparse.Namespace) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as store:

        def ask(*words: object) -> list[dict]:
            return run_process([*CUSMUDA, *map(str, words), "--store", store, "--format", "json"])[0]

        memory = [
            run_process([sys.executable, *sys.argv, "--train", system, str(number), store], **ARROW)[2]
            for number in range(len(METHODS))
        ]
        names = [f"run{number}" for number in range(len(METHODS))]
        reached = {row["run"]: row["seconds"] for row in ask("sql", REACHED.format(half=arguments.seconds / 2))}
        paths = arguments.paths * (50 if system == SMALL else 1)
        compared = ask("compare", *names, "--paths", paths, "--threads", 1)
    rows, cost = [], abs(compared[0]["policy_cost"])
    for row, megabytes in zip(compared, memory, strict=True):
        margin = row["difference_high"] - row["difference"]
        rows.append(
            [
                f"`{system}`" if row is compared[0] else "",
                row["cuts"],
                f"`{row['selector']}`",
                f"{reached[row['run']]:.1f}" if row["run"] in reached else "not met",
                f"{megabytes:,.0f}",
                f"{row['active_cuts']:,} of {row['cuts_made']:,}",
                "" if row is compared[0] else f"{row['difference'] / cost:+.2%} ± {margin / cost:.2%}",
                f"{1e3 * row['seconds_per_path']:.3g}",
            ]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="*", metavar="SYSTEM", help=f"{SMALL}, {', '.join(RECIPES)}")
    parser.add_argument("--seconds", type=float, default=8, help="of training, for each method")
    parser.add_argument("--paths", type=int, default=100, help=f"fifty times as many on {SMALL}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", choices=("auto", "paper"), default="auto")
    parser.add_argument("--train", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.train:
        system, number, store = arguments.train
        return train(system, int(number), store, arguments)
    print(f"| {' | '.join(COLUMNS)} |\n|---|---|---|{'--:|' * (len(COLUMNS) - 3)}")
    for system in arguments.systems or SYSTEMS:
        for row in measure(system, arguments):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
