"""Solve with default options on one thread until the bound reaches a target, and print the loop's seconds as JSON.

python benchmarks/until_bound.py PROBLEM TARGET SEED SECONDS
"""

import json
import sys
import tempfile

import cusmuda_store as cs

problem, target, seed, limit = cs.read_problem(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4])


class UntilBound(cs.Watcher):
    seconds = None

    def iteration(self, progress: cs.Progress) -> None:
        reached = progress.bound is not None and problem.sign * (progress.bound - target) >= -1e-7 * abs(target)
        if reached and self.seconds is None:
            self.seconds = progress.seconds
            cs.pause(progress.run, store=store, wait=False)


with tempfile.TemporaryDirectory() as store:
    watcher = UntilBound()
    cs.solve(problem, store=store, threads=1, seed=seed, iterations=10**9, time_limit=limit, watcher=watcher)
print(json.dumps({"seconds_to_target": watcher.seconds}))
