"""Solve the reference problems by all six methods on both engines, and print how near each comes to its optimum.

    python benchmarks/optima.py ../shared/problems

A run is extended until it is within 2e-5. It fails if that takes over 4,000 iterations, or a bound passes the optimum.
A problem without noise is judged by its extensive form, since a listed optimum may be of the model behind the file.
"""

import argparse
import itertools
import json
import sys
import tempfile
from pathlib import Path

import cusmuda_store as cs

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.extensive import extensive_optimum

TOLERANCE, OVERSHOOT, MOST_ITERATIONS = 2e-5, 1e-7, 4000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder, wrong = parser.parse_args().folder, 0
    print(f"{'problem':<30}{'engine':<7}{'cuts':<7}{'selector':<9}{'iterations':>11}{'seconds':>9}{'shortfall':>11}")
    for name, optimum in json.loads((folder / "optima.json").read_text(encoding="utf-8")).items():
        problem = cs.read_problem(folder / f"{name}.sof.json.gz")
        if problem.tree_size == len(problem.nodes):
            optimum = extensive_optimum(problem)
        for engine, cuts, selector in itertools.product(
            ("auto", "highs"), ("single", "multi"), ("none", "level1", "lml1")
        ):
            with tempfile.TemporaryDirectory() as store:
                run = cs.solve(problem, store=store, engine=engine, cuts=cuts, selector=selector, iterations=20)
                while (shortfall := problem.sign * (optimum - run.bound) / abs(optimum)) > TOLERANCE:
                    if run.iterations > MOST_ITERATIONS:
                        break
                    run = cs.resume(run, iterations=run.iterations * 3 // 2)
                right = -OVERSHOOT <= shortfall <= TOLERANCE
                figures = f"{run.iterations:>11}{run.summary()['seconds']:>9.2f}{shortfall:>11.1e}"
                print(f"{name:<30}{engine:<7}{cuts:<7}{selector:<9}{figures}{'' if right else '  WRONG'}", flush=True)
                wrong += not right
    sys.exit(wrong > 0)


if __name__ == "__main__":
    main()
