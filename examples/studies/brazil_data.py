"""Brazil's four regions, from the tables of Lingquan Ding's msppy (BSD 3-Clause) or, without them, generated."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

REGIONS = ["SE", "S", "NE", "N"]
FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data" / "brazil_hydro"


def load(folder=FOLDER):
    """Energy is in MW-months. `history` has a row for each year and month, and a column for each region."""
    if not Path(folder).is_dir():
        print(f"There is no folder {Path(folder).name}, so the data are generated.")
        return _generated()

    def table(name, **options):
        return pd.read_csv(Path(folder, f"{name}.csv"), index_col=0, **options)

    hydro, deficit = table("hydro"), table("deficit")
    history = {
        region: table(f"hist_{k}", sep=";").set_axis(range(1, 13), axis=1).stack() for k, region in enumerate(REGIONS)
    }
    plants = pd.concat({region: table(f"thermal_{k}") for k, region in enumerate(REGIONS)})
    return SimpleNamespace(
        history=pd.DataFrame(history).rename_axis(["year", "stage"]),
        demand=table("demand").to_numpy(),
        capacity=hydro.UB.to_numpy()[:4],
        stored=hydro.INITIAL.to_numpy()[:4],
        turbines=hydro.UB.to_numpy()[8:],
        plants=plants.set_axis(["least", "most", "cost"], axis=1),
        lines=table("exchange").to_numpy(),
        line_costs=table("exchange_cost").to_numpy(),
        tiers=deficit.set_axis(["cost", "depth"], axis=1),
    )


def _generated():
    rng, size, steps = np.random.default_rng(0), np.array([34.0, 9.0, 8.0, 6.0]) * 1000, 12 * 60
    weather = np.zeros((steps, 4))
    for step in range(1, steps):
        weather[step] = 0.7 * weather[step - 1] + rng.normal(0, 0.12) + rng.normal(0, 0.12, 4)
    season = 1 + 0.5 * np.cos(2 * np.pi * (np.arange(steps)[:, None] - [1, 8, 1, 2]) / 12)
    index = pd.MultiIndex.from_product([range(1951, 2011), range(1, 13)], names=["year", "stage"])
    plants = [(0.0, 0.12 * own, cost) for own in size for cost in (20.0, 120.0, 400.0)]
    return SimpleNamespace(
        history=pd.DataFrame(size * season * np.exp(weather), index, REGIONS),
        demand=np.tile(1.2 * size, (12, 1)),
        capacity=5 * size,
        stored=2 * size,
        turbines=1.3 * size,
        plants=pd.DataFrame(plants, pd.MultiIndex.from_product([REGIONS, range(3)]), ["least", "most", "cost"]),
        lines=2000 * (1 - np.eye(5)),
        line_costs=np.full((5, 5), 0.001),
        tiers=pd.DataFrame({"cost": [1100.0, 5000.0], "depth": [0.05, 0.95]}),
    )
