"""The measurements behind `--engine auto`: microseconds an LP by each engine as nodes grow, and which one is chosen.

python benchmarks/engines.py [PROBLEM...]
"""

import argparse
import tempfile
from collections.abc import Iterator

import cusmuda_store as cs
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings

ITERATIONS, ENGINES = 10, ("dense", "sparse", "highs")


def problems(paths: list[str]) -> Iterator[cs.Problem]:
    yield from (cs.hydro_thermal(reservoirs, 5, 10) for reservoirs in (4, 15, 30, 60, 100, 300))
    yield from (cs.portfolio(5, assets, 10, fee=0.001) for assets in (20, 50, 200, 500))
    yield from map(cs.read_problem, paths)


def microseconds_a_solve(problem: cs.Problem, engine: str) -> float:
    with tempfile.TemporaryDirectory() as store:
        run = cs.solve(problem, store=store, engine=engine, method="paper", iterations=ITERATIONS, threads=1)
        query = "SELECT 1e6 * sum(forward_seconds + backward_seconds) / sum(lp_solves) AS each FROM iterations"
        return run.sql(query)["each"][0].as_py()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("paths", nargs="*", metavar="PROBLEM", help="further problems")
    print("| Problem | Rows | Columns | Dense | Sparse | HiGHS | Chosen |")
    for problem in problems(parser.parse_args().paths):
        lp = PolicyGraph(problem, Settings()).nodes[1].lp
        times = " | ".join(f"{microseconds_a_solve(problem, engine):,.0f}" for engine in ENGINES)
        print(f"| {problem.name} | {lp.program.rows} | {lp.program.own} | {times} | {lp.engine.name} |", flush=True)


if __name__ == "__main__":
    main()
