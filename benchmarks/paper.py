"""The experiments of Guigues and Bandarra: 22 portfolio and 6 inventory instances, each by six methods.

    python benchmarks/paper.py [INSTANCE...] [--quick] [--engine auto|highs] [--prices CSV] [--store DIR]

It prints the tables of docs/paper.md. Instances are P1 to P22 and T5 to T30. The inventories run to the paper's
stopping test, and the portfolios for as many iterations as they took in the paper. Returns are synthetic, except
where --prices has enough stocks for the instance. With --store the same command goes on where it was stopped.
"""

import argparse
import statistics
import tempfile
from collections.abc import Callable, Iterable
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
# The paper's own counts, of its 22 portfolios and its 6 inventories.
QUICKER = {
    "SDDP is quicker than MuDA": ([("SDDP", "MuDA")], "21 of 22, 6 of 6"),
    "Both selectors speed SDDP up": ([("SDDP CS 1", "SDDP"), ("SDDP CS 2", "SDDP")], "17 of 22, 4 of 6"),
    "Both selectors speed MuDA up": ([("CuSMuDA CS 1", "MuDA"), ("CuSMuDA CS 2", "MuDA")], "12 of 22, 0 of 6"),
    "LML 1 is quicker than Level 1 for SDDP": ([("SDDP CS 2", "SDDP CS 1")], "18 of 22, 5 of 6"),
    "LML 1 is quicker than Level 1 for MuDA": ([("CuSMuDA CS 2", "CuSMuDA CS 1")], "19 of 22, 6 of 6"),
}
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


def solved(problem: cs.Problem, name: str, arguments: argparse.Namespace, **options: object) -> cs.Run:
    name = "-".join([name, arguments.engine, *(["prices"] if arguments.prices else [])])
    options |= {"method": "paper", "engine": arguments.engine}
    if not (arguments.store / name).exists():
        run = cs.solve(problem, store=arguments.store, run=name, threads=1, **options)
    elif (run := cs.open_run(name, store=arguments.store)).status in ("paused", "crashed"):
        run = cs.resume(run, threads=1)
    if run.status not in ("converged", "optimal", "iteration_limit"):
        print(f"{name} ended as {run.status}")
    return run


def run_instance(instance: str, arguments: argparse.Namespace) -> tuple[dict[str, Result], list[str]]:
    """Each method's result, and the instance's row of its table."""
    problem, optimum, settings = build(instance, arguments.prices)
    results, tested, paper = {}, settings | {"alpha": 0.025, "check_every": 1}, PORTFOLIOS.get(instance)
    for method, (cuts, selector) in METHODS.items():
        options = {"forward": paper.forward, "iterations": paper.iterations[cuts == "multi"]} if paper else tested
        run = solved(problem, f"{instance}-{cuts}-{selector}", arguments, cuts=cuts, selector=selector, **options)
        (shares,) = [{"mean": 1.0, "last": 1.0}] if selector == "none" else run.sql(SHARE_QUERY).to_pylist()
        distance = abs(optimum - run.bound) / abs(optimum)
        results[method] = Result(run.iterations, run.summary()["seconds"], shares["mean"], shares["last"], distance)
    times = [
        f"{result.seconds:.2f}" + (f" ({100 * result.share:.2g}%)".replace("1e+02", "100") if "CS" in method else "")
        for method, result in results.items()
    ]
    distance = max(result.distance for result in results.values())
    row = [instance[1:], *times, "0" if distance < 1e-10 else f"{distance:.0e}"]
    if paper:
        stopped = solved(problem, f"{instance}-tested", arguments, selector="none", **tested).iterations
        return results, [*row, "{}, {}".format(*paper.iterations), str(stopped), "{:,g}-{:,g}".format(*paper.seconds)]
    counts = sorted(result.iterations for result in results.values())
    iterations = "-".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    return results, [*row, iterations, "{:g}-{:g}".format(*INVENTORY_MINUTES[instance])]


def findings(families: list[list[dict[str, Result]]]) -> Iterable[list[str]]:
    """The counts by which the paper states its findings, for each family of instances."""

    def counts(holds: Callable[[dict[str, Result]], bool]) -> str:
        return ", ".join(f"{sum(map(holds, rows))} of {len(rows)}" for rows in families)

    for finding, (pairs, paper) in QUICKER.items():
        ratios = [row[b].seconds / row[a].seconds for rows in families for row in rows for a, b in pairs]
        wins = counts(lambda row, pairs=pairs: all(row[a].seconds < row[b].seconds for a, b in pairs))
        yield [finding, paper, wins, f"{statistics.median(ratios):.2f}"]
    both = [("SDDP CS 1", "SDDP CS 2"), ("CuSMuDA CS 1", "CuSMuDA CS 2")]
    whole = counts(lambda row: all(row[level1].last_share == 1 for level1, _ in both))
    fewer = counts(lambda row: all(row[lml1].share < row[level1].share for level1, lml1 in both))
    yield ["Level 1 keeps all cuts of the last stage", "all", whole, ""]
    yield ["LML 1 keeps fewer cuts than Level 1", "far fewer on the inventory", fewer, ""]


def print_table(columns: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("instances", nargs="*", metavar="INSTANCE")
    parser.add_argument("--quick", action="store_true", help=f"only {', '.join(QUICK)}")
    parser.add_argument("--engine", choices=("auto", "highs"), default="auto")
    parser.add_argument("--prices", type=Path, help="a table of daily prices")
    parser.add_argument("--store", type=Path, help="keep the runs here")
    arguments, families = parser.parse_args(), []
    if unknown := set(arguments.instances) - set(INSTANCES):
        parser.error(f"there is no instance {unknown.pop()!r}")
    chosen = arguments.instances or (QUICK if arguments.quick else INSTANCES)

    def rows(instances: list[str]) -> Iterable[list[str]]:
        families.insert(0, [])
        for instance in instances:
            results, row = run_instance(instance, arguments)
            families[0].append(results)
            yield row

    with tempfile.TemporaryDirectory() as scratch:
        arguments.store = arguments.store or Path(scratch)
        for letter, first, last in (
            ("T", "T", ["Iterations", "Paper, minutes"]),
            ("P", "Instance", ["Iterations", "To the test", "Paper, seconds"]),
        ):
            if instances := [instance for instance in chosen if instance.startswith(letter)]:
                print_table([first, *METHODS, "Distance", *last], rows(instances))
    print_table(["Finding", "Paper", "Here", "Median speed-up"], findings(families))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("Stopped.") from None
    except cs.CusmudaError as error:
        raise SystemExit(f"error: {error}") from None
