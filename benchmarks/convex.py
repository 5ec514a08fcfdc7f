"""Problems with convex costs: the error of the bound against a closed form, and the time to a gap.

python benchmarks/convex.py [NAME...]
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cusmuda_store as cs
from tests.convex_problems import consumption, portfolio, regulator

CASES = {
    "regulator": lambda: (*regulator(), 1e-4),
    "regulator_T20": lambda: (*regulator(1, 20, 10), 1e-4),
    "consumption": lambda: (*consumption(), 1e-4),
    "consumption_T20": lambda: (*consumption(20), 1e-4),
    "portfolio": lambda: (portfolio(), None, 0.01),
}


def main() -> None:
    print("| Problem | Status | Gap | Error of the bound | Iterations | Seconds | CPU seconds |")
    for name in sys.argv[1:] or CASES:
        (problem, optimum, gap), start, used = CASES[name](), time.perf_counter(), time.process_time()
        with tempfile.TemporaryDirectory() as store:
            run = cs.solve(problem, store=store, gap=gap, time_limit=300, threads=1)
            error = "" if optimum is None else f"{abs(run.bound / optimum - 1):.1e}"
            cells = (name, run.status, f"{run.gap or 0:.2g} {run.gap_kind}", error, run.iterations)
        times = f"{time.perf_counter() - start:.1f} | {time.process_time() - used:.1f}"
        print(f"| {' | '.join(map(str, cells))} | {times} |", flush=True)


if __name__ == "__main__":
    main()
