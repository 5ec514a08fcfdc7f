"""What ten times the stages, realizations or regimes cost; what binding counts cost; and a store of 1,000 runs.

    python benchmarks/growth.py [shapes] [bindings] [runs]

Solves are on one thread. A shape's memory is that of its process, less that of the smallest problem's.
"""

import argparse
import contextlib
import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from processes import CUSMUDA, run_process

SHAPES = {  # stages, realizations and regimes, of which the named one is then multiplied by ten
    "stages": (500, 10, 1),
    "realizations": (12, 500, 1),
    "regimes": (24, 5, 10),
}
ITERATIONS = 7


def solve_battery(stages: int, realizations: int, regimes: int) -> dict[str, float]:
    import numpy as np

    import cusmuda_store as cs

    random, model, names = np.random.default_rng(1), cs.Model("battery"), [f"r{k}" for k in range(regimes)]
    for stage in range(stages):
        hour = model.stage(regimes=names, transition=random.dirichlet(np.ones(regimes), regimes if stage else 1))
        charge = hour.state("charge", initial=0, lower=0, upper=20)
        bought = hour.control("bought", lower=0)
        price = hour.noise("price", {name: random.uniform(20, 80) for name in names})
        demand = hour.noise("demand", random.uniform(0, 10, realizations))
        hour.constraint(charge.outgoing <= charge.incoming + bought - demand)
        hour.objective(price * bought)
    with tempfile.TemporaryDirectory() as store:
        run = cs.solve(model.build(), store=store, iterations=ITERATIONS, threads=1)
        query = "SELECT sum(forward_seconds + backward_seconds + selection_seconds) AS seconds, sum(lp_solves) AS lps"
        (row,) = cs.sql(f"{query} FROM iterations", store=store).to_pylist()
        return {"seconds": row["seconds"] / run.iterations, "lps": float(row["lps"]) / run.iterations}


def shapes() -> None:
    def measure(sizes: list[int]) -> tuple[dict[str, float], float, float]:
        return run_process((sys.executable, __file__, "--solve", *map(str, sizes)))

    floor = [measure([2, 2, 1])[2] for _ in range(2)][-1]  # the first may compile
    for place, (name, sizes) in enumerate(SHAPES.items()):
        (small, _, low), (large, _, high) = (
            measure([size * (times if k == place else 1) for k, size in enumerate(sizes)]) for times in (1, 10)
        )
        growth = ", ".join(f"{key} x{large[key] / small[key]:.1f}" for key in small)
        memory = f"{low:.0f} to {high:.0f} MB, x{(high - floor) / (low - floor):.1f} over the floor"
        print(f"{sizes[place]} to {10 * sizes[place]} {name}: {memory}; an iteration's {growth}", flush=True)


def bindings(rounds: int = 15) -> None:
    import cusmuda_store as cs
    from cusmuda_store.lp.control import Control

    ways, problem = (Control.counting, lambda *_: contextlib.nullcontext()), cs.example("hydro")
    for options in ({"iterations": 500}, {"iterations": 150, "cuts": "multi"}, {"iterations": 40, "engine": "highs"}):
        ratios = []
        for turn in range(rounds):
            seconds = {}
            for way in ways if turn % 2 else ways[::-1]:
                Control.counting = way
                with tempfile.TemporaryDirectory() as store:
                    seconds[way] = cs.solve(problem, store=store, threads=1, **options).summary()["seconds"]
            ratios.append(seconds[ways[0]] / seconds[ways[1]])
        print(f"hydro, {options}: binding counts add {statistics.median(ratios) - 1:.1%}", flush=True)
    Control.counting = ways[0]


def runs() -> None:
    with tempfile.TemporaryDirectory() as store:
        run_process((*CUSMUDA, "example", "inventory", "--run", "0", "--json", "--store", store))
        for number in range(1, 1000):
            shutil.copytree(Path(store, "0"), Path(store, str(number)))
        rows, seconds, _ = run_process((*CUSMUDA, "runs", "--json", "--store", store))
    print(f"`cusmuda runs` lists {len(rows):,} runs in {seconds:.1f} s")


def main() -> None:
    groups = {"shapes": shapes, "bindings": bindings, "runs": runs}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"some of {', '.join(groups)}")
    parser.add_argument("--solve", nargs=3, type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.solve:
        print(json.dumps(solve_battery(*arguments.solve)))
    else:
        for name in arguments.groups or groups:
            groups[name]()


if __name__ == "__main__":
    main()
