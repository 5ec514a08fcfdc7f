"""Build 52 stages of 20,000 indexed variables, here and in linopy, as far as their matrices.

python benchmarks/building.py
"""

import time

import linopy
import numpy as np
import pandas as pd

import cusmuda_store as cs

STAGES, PLANTS, HOURS = 52, pd.Index([f"plant{k}" for k in range(200)], name="plant"), pd.RangeIndex(100, name="hour")
COSTS, DEMAND = pd.Series(np.linspace(1, 9, len(PLANTS)), PLANTS), pd.Series(50.0, HOURS)


def ours() -> None:
    model = cs.Model()
    for _ in range(STAGES):
        stage = model.stage()
        output = stage.control("output", index=(PLANTS, HOURS), lower=0, upper=1)
        stage.constraint(output.sum(axis=0) == DEMAND, name="demand")
        stage.constraint(output.sum(axis=1) <= 60, name="fuel")
        stage.objective((COSTS * output).sum())
    model.build()


def theirs() -> None:
    for _ in range(STAGES):
        model = linopy.Model()
        output = model.add_variables(0, 1, coords=[PLANTS, HOURS], name="output")
        model.add_constraints(output.sum("plant") == DEMAND, name="demand")
        model.add_constraints(output.sum("hour") <= 60, name="fuel")
        model.add_objective((output * COSTS).sum())
        assert model.matrices.A.shape[1] == 20_000


if __name__ == "__main__":
    for build in (ours, theirs) * 2:
        began = time.perf_counter()
        build()
        print(f"{build.__name__:<8}{time.perf_counter() - began:.2f} s")
