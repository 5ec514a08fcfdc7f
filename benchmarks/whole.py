"""What solving a problem whole is worth: default runs with it and without it.

python benchmarks/whole.py [--seconds 20]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import cusmuda_store as cs
from cusmuda_store import tuning
from tests.method.test_whole import lots, reservoirs

PROBLEMS = {
    "no noise, 3 stages, 2 states": lambda: reservoirs(3, 2),
    "no noise, 49 stages, 9 states": lambda: reservoirs(49, 9),
    "no noise, 500 stages, 20 states": lambda: reservoirs(500, 20),
    "tree, 3 stages, 20 states": lambda: cs.hydro_thermal(20, 3, 5),
    "MILP, no noise, 8 stages": lambda: lots([[3.5], [7], [2], [9.5], [4], [6], [1], [8]]),
    "MILP, tree, 6 stages": lambda: lots([[3.5], *[[2, 7.5]] * 5]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="the limit of each run")
    seconds = parser.parse_args().seconds
    print("| Problem | Whole | Status | Iterations | Gap | Seconds |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as store:
        cs.solve(reservoirs(3, 2), store=store)  # loads the kernels and HiGHS
        for name, build in PROBLEMS.items():
            for whole in (True, False):
                with patch.object(tuning, "WHOLE_INTEGERS", tuning.WHOLE_INTEGERS if whole else -1):
                    problem, began = build(), time.perf_counter()
                    run = cs.solve(problem, store=store, threads=1, gap=1e-5, time_limit=seconds)
                figures = f"{run.iterations} | {run.gap or 0:.1e} | {time.perf_counter() - began:.2f}"
                print(f"| {name} | {'yes' if whole else 'no'} | {run.status} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
