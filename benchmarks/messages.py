"""What MPI ranks say to each other in an iteration, and where rank 0's time goes.

    mpiexec -n 2 python benchmarks/messages.py [PROBLEM] [--forward 20] [--iterations 100] [--cuts single]

Without a file it takes the built-in hydro problem with 60 stages. docs/clusters.md builds its model on these figures.
"""

import argparse
import pickle
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import cusmuda_store as cs
from cusmuda_store.workers.batches import BatchSolver
from cusmuda_store.workers.cluster import Leader
from cusmuda_store.workers.world import World


def count_traffic() -> tuple[Counter[str], list[Any]]:
    """Totals on rank 0, and its orders, which are weighed once the clock has stopped."""
    totals: Counter[str] = Counter()
    orders: list[Any] = []
    order = World.order

    def counted_order(world: World, content: Any) -> None:
        orders.append(content)
        order(world, content)

    def timed(method: Callable[..., Any], clock: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            outcome = method(*arguments)
            totals[clock] += time.perf_counter() - began
            if clock == "shared":
                batch, table = arguments[2:4]
                totals.update(batches=1, parts=batch.parts, answer_bytes=table.nbytes)
            return outcome

        return call

    World.order = counted_order
    Leader.run, BatchSolver.run = timed(Leader.run, "shared"), timed(BatchSolver.run, "solving")
    return totals, orders


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problem", nargs="*")
    parser.add_argument("--forward", type=int, default=20)
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--cuts", default="single")
    parser.add_argument("--selector", default="level1")
    options = vars(parser.parse_args())
    problem, world = options.pop("problem") or cs.hydro_thermal(stages=60, realizations=80), World()
    if world.size < 2:
        parser.error("start this with mpiexec and at least two ranks")
    totals, orders = count_traffic()
    with tempfile.TemporaryDirectory() as store:
        run = cs.solve(problem, store=store, mpi=True, threads=1, **options)
        if world.rank:
            return
        seconds, iterations, batches = run.summary()["seconds"], run.iterations, totals["batches"]
    if not batches:
        print("No batch is large enough to be shared. Raise --forward.")
        return
    sizes: Counter[str] = Counter()
    for kind, content in orders:
        sizes[kind] += len(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
    print(f"{world.size} ranks, {iterations} iterations in {seconds:.2f} s")
    for label, value in {
        "bytes of the problem, sent once": sizes["lps"],
        "B: shared batches an iteration": batches / iterations,
        "L: parts a batch": totals["parts"] / batches,
        "o: bytes an order": sizes["batch"] / batches,
        "a: bytes of answers a batch, from all ranks": totals["answer_bytes"] / batches,
        "S: microseconds an iteration on rank 0 alone": 1e6 * (seconds - totals["shared"]) / iterations,
        "W: microseconds of LPs a batch, over all ranks": 1e6 * world.size * totals["solving"] / batches,
        "c: microseconds a batch of packing and waiting": 1e6 * (totals["shared"] - totals["solving"]) / batches,
    }.items():
        print(f"{label:<50}{value:>12,.0f}")


if __name__ == "__main__":
    main()
