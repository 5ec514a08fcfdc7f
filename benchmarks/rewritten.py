"""Solve small problems in odd units and with idle huge limits, and compare each with its plain twin's extensive form.

python benchmarks/rewritten.py [COUNT [FIRST]]
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.method.methods import SIX
from tests.rewritten import rewritten_case

LIMITS = {"gap": 1e-5, "iterations": 500}


def verdict(seed: int) -> tuple[str, str]:
    """solved, unsolved or FALSE, and what happened."""
    plain, twin, factor, done = rewritten_case(seed)
    (cuts, selector), averse = SIX[seed // 8 % 6], seed % 7 == 0
    options = {"cuts": cuts, "selector": selector, "risk": "avar:0.5:0.3" if averse else "expectation"}
    optimum, case = extensive_optimum(plain, 0.5 * averse, 0.3), f"seed {seed} {done} {options}"
    with tempfile.TemporaryDirectory() as store:
        try:
            run = cs.solve(
                twin, store=store, threads=1, **LIMITS, engine="highs" if seed % 11 == 0 else "auto", **options
            )
        except cs.SolveError as error:
            kind = "unsolved" if error.status == "failed" else "solved" if error.status == optimum else "FALSE"
            return kind, f"{case}: {error.status}, {str(error)[:150]}"
    report = f"{case}: {run.status}, bound {run.bound}, policy {run.estimate}, optimum {optimum} x {factor}"
    if isinstance(optimum, str):
        return "FALSE" if run.status == "optimal" else "unsolved", report
    short = plain.sign * (optimum - run.bound / factor) / abs(optimum)
    if short < -1e-7 or (run.status == "optimal" and max(short, abs(run.estimate / factor / optimum - 1)) > 1.01e-5):
        return "FALSE", report
    return "solved" if run.status == "optimal" else "unsolved", report


def main() -> int:
    count, first = [*map(int, sys.argv[1:]), *(2000, 0)[len(sys.argv) - 1 :]]
    verdict(first)  # loads the kernels
    kinds = Counter[str]()
    with ProcessPoolExecutor() as pool:
        for kind, report in pool.map(verdict, range(first, first + count), chunksize=10):
            kinds[kind] += 1
            if kind != "solved":
                print(kind, report, flush=True)
    print(f"{count} problems: {kinds['solved']} solved, {kinds['unsolved']} unsolved, {kinds['FALSE']} false")
    return int(kinds["FALSE"] > 0 or kinds["solved"] < 0.995 * count)


if __name__ == "__main__":
    sys.exit(main())
