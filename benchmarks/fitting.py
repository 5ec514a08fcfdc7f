"""Fit a raw inflow history, and set a long synthetic one beside it. It takes some seconds.

python -m benchmarks.fitting FILE.csv
"""

import sys
import time

import numpy as np
import pandas as pd

import cusmuda_store as cs

LARGE, CLOSE = 20, 0.15  # a plant's mean inflow in m3/s, and a share of the history's deviation


def main(file):
    table = pd.read_csv(file, index_col=["year", "month"])
    began = time.perf_counter()
    fit = cs.fit_autoregression(table, period=12, order=6, realizations=20)
    print(f"{table.shape[1]} series fitted in {time.perf_counter() - began:.1f} s")
    history, synthetic = table.to_numpy(float).reshape(-1, 12, table.shape[1]), fit.generate(2000)
    large, positive = history.mean(axis=(0, 1)) > LARGE, history.min(axis=(0, 1)) >= 0
    close = np.isclose(synthetic.std(axis=0), history.std(axis=0), rtol=CLOSE)[:, large]
    print(f"{close.mean():.1%} of the monthly deviations of {large.sum()} large plants are within {CLOSE:.0%}")
    print(f"{(synthetic[..., positive] < 0).sum()} negative values in the {positive.sum()} series that had none")
    totals = synthetic.sum(axis=2).std(axis=0) / history.sum(axis=2).std(axis=0)
    years = synthetic.sum(axis=(1, 2)).std() / history.sum(axis=(1, 2)).std()
    print(f"The total's deviation is {totals.min():.2f} to {totals.max():.2f} times by month, and {years:.2f} by year")


if __name__ == "__main__":
    main(sys.argv[1])
