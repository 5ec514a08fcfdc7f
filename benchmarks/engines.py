"""The measurements behind `--engine auto`: the kernel against HiGHS as nodes grow, with the rule switched off.

python benchmarks/engines.py [PROBLEM...]
"""

import argparse
import tempfile
from collections.abc import Iterator

import cusmuda_store as cs
from cusmuda_store.lp import solver
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings

ITERATIONS = 20


def problems(paths: list[str]) -> Iterator[cs.Problem]:
    yield from (cs.hydro_thermal(reservoirs, 5, 10) for reservoirs in (4, 30, 100, 200, 350, 500, 700))
    yield from (cs.portfolio(5, assets, 10, fee=0.001) for assets in (50, 200, 500, 700, 1000))
    yield from map(cs.read_problem, paths)


def microseconds_a_solve(problem: cs.Problem, engine: str) -> float:
    with tempfile.TemporaryDirectory() as store:
        result = cs.solve(
            problem, store=store, engine=engine, method="paper", iterations=ITERATIONS, threads=1
        ).summary()
    return 1e6 * result["seconds"] / result["lp_solves"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", metavar="PROBLEM", help="further problems")
    solver.KERNEL_CELLS = solver.GRAPH_CELLS = 10**12
    print(f"{'problem':<28}{'rows':>6}{'cells':>11}{'kernel us':>11}{'HiGHS us':>10}{'ratio':>7}")
    for problem in problems(parser.parse_args().paths):
        largest = max((node.lp for node in PolicyGraph(problem, Settings()).nodes), key=lambda lp: lp.cells)
        kernel, highs = (microseconds_a_solve(problem, engine) for engine in ("auto", "highs"))
        sizes = f"{largest.program.rows:>6}{largest.cells:>11,}"
        print(f"{problem.name[:27]:<28}{sizes}{kernel:>11.0f}{highs:>10.0f}{highs / kernel:>7.2f}", flush=True)


if __name__ == "__main__":
    main()
