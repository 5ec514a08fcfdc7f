"""How often a statistical gap covers the true one, on trees that can also be walked.

python benchmarks/gap_coverage.py [RUNS]

A third of the problems are plain, a third have skewed costs, and a third a rare and dear outcome. Each run stops by
the default rule with `--estimate sampled`, and the whole tree then gives its policy's true cost.
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cusmuda_store as cs
from cusmuda_store import tuning

KINDS = ("plain", "skewed", "rare")
ALPHA = 0.025
tuning.MEASURED_STEPS = 3  # so that trees this short have a stride too, which is a harder test than users meet


def problem(seed: int) -> cs.Problem:
    rng, kind, model = np.random.default_rng(seed), KINDS[seed % 3], cs.Model()
    sizes, penalty = rng.uniform(30, 90, 3), 8.0 if kind == "plain" else 300.0
    count = 5 if seed % 2 else 8  # with 8 realizations, paths measure every other residual
    for _ in range(6):
        stage = model.stage()
        inflows, chances = rng.lognormal(2.3, 0.6, (count, 3)), np.full(count, 1 / count)
        if kind == "rare":
            inflows[0], chances = 0.0, np.array([0.002, *[0.998 / (count - 1)] * (count - 1)])
        volume = stage.state("volume", index=3, initial=sizes / 4, lower=0, upper=sizes)
        used = stage.control("used", index=3, lower=0, upper=20)
        fuel, short = stage.control("fuel", index=3, lower=0, upper=6), stage.control("short", lower=0)
        stage.constraint(volume.outgoing <= volume.incoming + stage.noise("inflow", inflows, chances, index=3) - used)
        stage.constraint(used.sum() + fuel.sum() + short == 48)
        stage.objective(fuel @ rng.uniform(1, 5, 3) + penalty * short)
    return model.build()


def trial(seed: int) -> tuple[str, str, bool]:
    with tempfile.TemporaryDirectory() as store:
        run = cs.solve(problem(seed), store=store, estimate="sampled", seed=seed, threads=1)
        cost = cs.simulate(run, 1, exact=True, record="none", threads=1).exact_cost
    return KINDS[seed % 3], run.status, run.gap_kind == "statistical" and cost / run.bound - 1 <= run.gap


def main() -> int:
    count = int(sys.argv[1]) if sys.argv[1:] else 402
    trial(0)  # loads the kernels
    with ProcessPoolExecutor() as pool:
        results = Counter(pool.map(trial, range(count), chunksize=3))
    for (kind, status, covered), runs in sorted(results.items()):
        print(f"{kind:<8}{status:<11}{'covered' if covered else 'MISSED':<9}{runs:>5}")
    missed = sum(runs for key, runs in results.items() if not key[2])
    print(f"{missed} of {count} missed, where the level allows {ALPHA * count:.0f}")
    return int(missed > ALPHA * count)


if __name__ == "__main__":
    sys.exit(main())
