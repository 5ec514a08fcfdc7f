"""What checks cost and how soon they end a run, in counted work, which no other process disturbs.

    python benchmarks/checks.py [NAME...] [--seeds 3] [--set CONSTANT=VALUE...]

A name is that of a reference problem. --set changes a constant of cusmuda_store/tuning.py, to show what it is worth.
"""

import argparse
import ast
import statistics
import tempfile

from time_to_gap import file_of

import cusmuda_store as cs

NAMES = ["hydro_T12", "inventory_T30", "portfolio_M3_T48_n50", "reservoir_T365", "cyclic_months_99", "4node_4096"]
TOTALS = "SELECT sum(work)::DOUBLE, sum(check_work)::DOUBLE, count(estimate_paths) FROM iterations"


def add_tuning_option(parser: argparse.ArgumentParser) -> None:
    def change(text: str) -> None:
        from cusmuda_store import tuning

        name, value = text.split("=")
        getattr(tuning, name)
        setattr(tuning, name, ast.literal_eval(value))

    parser.add_argument("--set", type=change, nargs="*", metavar="CONSTANT=VALUE")


def effort(problem: cs.Problem, **options) -> tuple[dict, float, float, int]:
    """The run's summary, the work of its training and of its checks, and the number of those."""
    with tempfile.TemporaryDirectory() as store:
        run = cs.solve(problem, store=store, threads=1, **options)
        return run.summary(), *(column[0].as_py() for column in run.sql(TOTALS).columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seeds", type=int, default=3)
    add_tuning_option(parser)
    arguments = parser.parse_args()
    print("| Problem | Iterations | Checks | Work, millions | Share of checks | Ends |")
    for name in arguments.names:
        problem, rows = cs.read_problem(file_of(name)), []
        for seed in range(1, arguments.seeds + 1):
            run, training, checking, checks = effort(problem, seed=seed)
            rows.append((run["iterations"], checks, (training + checking) / 1e6, checking / (training + checking)))
        iterations, checks, work, share = map(statistics.median, zip(*rows, strict=True))
        ending = f"{run['status']}, {run['gap']:.2%} {run['gap_kind']}"
        print(f"| {name} | {iterations:.0f} | {checks:.0f} | {work:,.0f} | {share:.0%} | {ending} |", flush=True)


if __name__ == "__main__":
    main()
