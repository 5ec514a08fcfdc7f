"""The experiments of Guigues and Bandarra: 22 portfolio and 6 inventory instances, each by six methods.

    python benchmarks/paper.py [INSTANCE...] [--quick] [--long] [--engine auto|highs] [--prices CSV] [--store DIR]

Every run is recorded, so the same command goes on where it was stopped, and then prints the tables. Instances are
P1 to P22 and T5 to T30. Returns are synthetic, except where --prices has enough stocks for the instance.
With --long, the portfolios run for as many iterations as they took in the paper, and no stopping test is made.
"""

import argparse
import statistics
from dataclasses import dataclass
from pathlib import Path

from closed_forms import inventory_solution, portfolio_optimum
from paper_instances import INVENTORY_MINUTES, PORTFOLIOS

import cusmuda_store as cs
from cusmuda_store.formats.tables.prices import read_returns

METHODS = {
    "SDDP": ("single", "none"),
    "SDDP CS 1": ("single", "level1"),
    "SDDP CS 2": ("single", "lml1"),
    "MuDA": ("multi", "none"),
    "CuSMuDA CS 1": ("multi", "level1"),
    "CuSMuDA CS 2": ("multi", "lml1"),
}

INSTANCES = [*PORTFOLIOS, *INVENTORY_MINUTES]
QUICK = ["P3", "P5", "P14", "P17", "T5", "T10"]
SHARE_QUERY = "SELECT avg(mean_share) AS mean, arg_max(mean_share, stage) AS last FROM stage_shares"


@dataclass(frozen=True)
class Result:
    iterations: int
    seconds: float
    share: float  # of the cuts selected, averaged over stages and iterations
    last_share: float  # the same at the last stage
    distance: float  # from the bound to the optimum, relatively


def build(instance: str, prices: Path | None) -> tuple[cs.Problem, float, dict]:
    """The problem, its exact optimum, and the paper's settings."""
    number = int(instance[1:])
    if instance.startswith("T"):
        problem = cs.inventory(number, 20)
        return problem, inventory_solution(problem).optimum, {"forward": 200, "simulations": 200, "gap": 0.05}
    realizations, stages, assets, forward, simulations, *_ = PORTFOLIOS[instance]
    data = prices if prices and len(read_returns(prices, None, [])[0]) >= assets else None
    problem = cs.example(
        "portfolio", stages=stages, assets=assets, realizations=realizations, data=data, data_seed=number
    )
    return problem, portfolio_optimum(problem), {"forward": forward, "simulations": simulations, "gap": 0.1}


def run_instance(instance: str, arguments: argparse.Namespace) -> dict[str, Result]:
    problem, optimum, settings = build(instance, arguments.prices)
    results, settings = {}, settings | {"alpha": 0.025, "check_every": 1}
    for method, (cuts, selector) in METHODS.items():
        words = [instance, cuts, selector, arguments.engine, *(["prices"] if arguments.prices else [])]
        if arguments.long:
            settings = {"forward": settings["forward"], "iterations": PORTFOLIOS[instance].iterations[cuts == "multi"]}
            words.append("long")
        name, options = "-".join(words), settings | {"cuts": cuts, "selector": selector, "engine": arguments.engine}
        if not (arguments.store / name).exists():
            run = cs.solve(problem, store=arguments.store, run=name, threads=1, **options | {"method": "paper"})
        elif (run := cs.open_run(name, store=arguments.store)).status in ("paused", "crashed"):
            run = cs.resume(run, threads=1)
        (shares,), distance = run.sql(SHARE_QUERY).to_pylist(), problem.sign * (optimum - run.bound) / abs(optimum)
        results[method] = Result(run.iterations, run.summary()["seconds"], shares["mean"], shares["last"], distance)
        if run.status not in ("converged", "iteration_limit"):
            print(f"{name} ended as {run.status}")
    return results


def table_row(instance: str, results: dict[str, Result]) -> str:
    cells = [
        f"{result.seconds:.2f} s, {result.iterations}" + (f", {100 * result.share:.3g}%" if "CS" in method else "")
        for method, result in results.items()
    ]
    if instance in PORTFOLIOS:
        paper = "{:,g}-{:,g} s; {}, {}".format(*PORTFOLIOS[instance].seconds, *PORTFOLIOS[instance].iterations)
    else:
        paper = "{:g}-{:g} min".format(*INVENTORY_MINUTES[instance])
    distance = max(abs(result.distance) for result in results.values())
    return f"| {instance} | {' | '.join(cells)} | {distance:.0e} | {paper} |"


def findings(rows: list[dict[str, Result]]) -> list[str]:
    """The counts by which the paper states its findings."""

    def quicker(*pairs: tuple[str, str]) -> str:
        wins = sum(all(row[one].seconds < row[other].seconds for one, other in pairs) for row in rows)
        ratios = (statistics.median(row[other].seconds / row[one].seconds for row in rows) for one, other in pairs)
        return f"{wins} of {len(rows)} (median ratio {' and '.join(f'{ratio:.2f}' for ratio in ratios)})"

    lines = [f"SDDP is quicker than MuDA: {quicker(('SDDP', 'MuDA'))}"]
    for plain, level1, lml1 in (list(METHODS)[:3], list(METHODS)[3:]):
        fewer = sum(row[lml1].share < row[level1].share for row in rows)
        whole = sum(row[level1].last_share == 1 for row in rows)
        lines += [
            f"{plain}: both selectors are quicker than none: {quicker((level1, plain), (lml1, plain))}",
            f"{plain}: LML 1 is quicker than Level 1: {quicker((lml1, level1))}",
            f"{plain}: LML 1 selects fewer cuts than Level 1: {fewer} of {len(rows)}",
            f"{plain}: Level 1 selects all cuts of the last stage: {whole} of {len(rows)}",
        ]
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("instances", nargs="*", metavar="INSTANCE")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--long", action="store_true", help="the portfolios, for the paper's numbers of iterations")
    parser.add_argument("--engine", choices=("auto", "highs"), default="auto")
    parser.add_argument("--prices", type=Path, help="a table of daily prices")
    parser.add_argument("--store", type=Path, default=Path("runs", "paper"))
    arguments, results = parser.parse_args(), {}
    if unknown := set(arguments.instances) - set(INSTANCES):
        parser.error(f"there is no instance {unknown.pop()!r}")
    print("Cells hold the time, the iterations and the mean share of cuts selected. The distance is the largest.\n")
    print(f"| Instance | {' | '.join(METHODS)} | Distance | Paper |\n|{'---|' * (len(METHODS) + 3)}")
    for instance in arguments.instances or (QUICK if arguments.quick else INSTANCES):
        if arguments.long and instance not in PORTFOLIOS:
            continue
        results[instance] = run_instance(instance, arguments)
        print(table_row(instance, results[instance]), flush=True)
    for title, letter in (("Portfolio", "P"), ("Inventory", "T")):
        if rows := [row for instance, row in results.items() if instance.startswith(letter)]:
            print(f"\n{title}", *findings(rows), sep="\n  ")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("Stopped. The same command goes on from here.") from None
    except cs.CusmudaError as error:
        raise SystemExit(f"error: {error}") from None
