"""Risk measures.

python benchmarks/risk.py battery   the table of docs/risk.md: 48 hours of German prices, from ../shared/data
python benchmarks/risk.py speed     what a measure without LP rows costs an iteration, with both kinds of cut
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import cusmuda_store as cs

PRICES = Path(__file__).resolve().parents[2] / "shared" / "data" / "de_day_ahead_2016_2017.csv"


def battery_problem(regimes: int = 10) -> cs.Problem:
    """5 MW and 20 MWh, of which charging loses a tenth."""
    prices = np.loadtxt(PRICES, delimiter=",", skiprows=1, usecols=1)
    lattice = cs.fit_lattice(prices[: len(prices) // 48 * 48].reshape(-1, 48), regimes=regimes)
    model = cs.Model("battery", sense="max")
    for _ in range(48):
        hour, price = lattice.add_stage(model, "price")
        stored = hour.state("stored", initial=0, lower=0, upper=20)
        bought, sold = (hour.control(name, lower=0, upper=5) for name in ("bought", "sold"))
        hour.constraint(stored.outgoing == stored.incoming + 0.9 * bought - sold)
        hour.objective(price * (sold - bought))
    return model.build()


def battery(store: str) -> None:
    for risk in ("expectation", "avar:0.5:0.1", "total-avar:0.5:0.1"):
        run = cs.solve(battery_problem(), risk=risk, gap=0.01, time_limit=120, store=store)
        paths = cs.simulate(run, paths=10_000, tail=0.1, record="none")
        figures = f"{paths.mean:,.0f} | {paths.tail_mean:,.0f} | {run.gap:.2%}, {run.gap_kind}"
        print(f"| `{risk}` | {figures} | {run.summary()['seconds']:.0f} |", flush=True)


def speed(store: str) -> None:
    for risk in ("avar:0.5:0.2", "entropic:0.001", "chi2:0.1", "wasserstein:5"):
        for cuts in ("single", "multi"):
            run = cs.solve(cs.hydro_thermal(4, 12, 20), risk=risk, cuts=cuts, forward=1, iterations=50, store=store)
            print(f"{risk:16}{cuts:8}{run.summary()['seconds']:6.1f} s, bound {run.bound:,.1f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["battery", "speed"])
    with tempfile.TemporaryDirectory() as folder:
        {"battery": battery, "speed": speed}[parser.parse_args().part](folder)
