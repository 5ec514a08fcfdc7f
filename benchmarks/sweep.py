"""Whether a small change of size makes a large change in the wait for a gap.

    python benchmarks/sweep.py [stages] [states] [realizations] [--gap 0.01] [--seeds 3] [--set CONSTANT=VALUE...]

Each sweep changes one size of a hydro system in small steps, across the places where the strategy changes. A step
fails if it changes the median seconds of the loop threefold, once a tenth of a second is added to both. Counted work
is printed too, and judged instead with --work, which suits a busy machine.
"""

import argparse
import statistics
import sys

from checks import add_tuning_option, effort

import cusmuda_store as cs

SWEEPS = {  # of (reservoirs, stages, realizations)
    "stages": [
        *([(states, stages, 10) for stages in range(3, 13)] for states in (1, 4)),
        *([(9, stages, count) for stages in range(48, 52)] for count in (1, 5)),
    ],
    "states": [[(states, 12, 10) for states in (1, 2, 3, 4, 5, 7, 9, 10, 11, 14, 18, 19, 20, 21)]],
    "realizations": [[(4, 6, count) for count in (2, 3, 4, 6, 8, 11, 14, 17, 19, 20, 23, 30, 40, 50, 51)]],
}
UNNOTICED_SECONDS = 0.1


def wait(sizes: tuple[int, int, int], gap: float, seeds: int) -> tuple[float, float]:
    """The median seconds, and the median work in seconds' worth."""
    problem, rows = cs.hydro_thermal(*sizes), []
    for seed in range(1, seeds + 1):
        run, training, checking, _ = effort(problem, gap=gap, seed=seed)
        rows.append((run["seconds"], (training + checking) / 1e9))
    seconds, work = map(statistics.median, zip(*rows, strict=True))
    return seconds, work


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(SWEEPS))
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--work", action="store_true")
    add_tuning_option(parser)
    arguments, steepest = parser.parse_args(), 1.0
    for sizes in ((4, 4, 1), (2, 12, 10), (21, 4, 5)):  # loads the kernels and HiGHS
        wait(sizes, 0.5, 1)
    print("| Reservoirs, stages, realizations | Seconds | Work | Step |")
    for sweep in (sweep for name in arguments.names for sweep in SWEEPS[name]):
        before = None
        for sizes in sweep:
            seconds, work = wait(sizes, arguments.gap, arguments.seeds)
            now = (work if arguments.work else seconds) + UNNOTICED_SECONDS
            step, before = max(now / before, before / now) if before else 1.0, now
            steepest = max(steepest, step)
            print(f"| {sizes} | {seconds:.2f} | {work:.3f} | {step:.1f}{' FAILS' * (step >= 3)} |", flush=True)
    print(f"The steepest step is {steepest:.1f} times")
    return int(steepest >= 3)


if __name__ == "__main__":
    sys.exit(main())
