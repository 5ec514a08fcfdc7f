"""A hydro-thermal system plant by plant: a synthetic one, or one from a folder of tables.

Flows are in m3/s, volumes in hm3 and power in MW. `history` has each plant's own inflow, without what comes from
upstream, in a row for each year and month. `load` has a row for each month and a column for each region.
"""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def synthetic(rivers=3, plants_each=4, years=60, seed=0):
    """Every number is drawn at random. Each river is a chain of plants in a region of its own."""
    rng, count = np.random.default_rng(seed), rivers * plants_each
    river, place = np.divmod(np.arange(count), plants_each)
    regions = [f"region {number + 1}" for number in range(rivers)]
    names = [f"dam {number + 1}.{rank + 1}" for number, rank in zip(river, place, strict=True)]
    own_flow = rng.uniform(50, 150, count) * np.where(place == 0, 4, 1)
    flow = own_flow.reshape(rivers, -1).cumsum(axis=1).ravel()
    storage = flow * rng.uniform(3, 10, count) * (place % 2 == 0)  # every second plant is run-of-river
    plants = {"subsystem": np.take(regions, river), "storage_hm3": storage, "initial_hm3": storage / 2}
    plants |= {"downstream": np.where(place + 1 < plants_each, np.roll(names, -1), ""), "turbine_m3s": 1.6 * flow}
    hydro = pd.DataFrame(plants | {"mw_per_m3s": rng.uniform(0.3, 0.9, count), "min_outflow_m3s": 0.1 * flow}, names)

    rain = sum(
        rng.normal(0, 0.1, (12 * years, size))[:, np.arange(count) * size // count] for size in (1, rivers, count)
    )
    season = 1 + 0.6 * np.cos(2 * np.pi * (np.arange(12 * years)[:, None] - 2 * river) / 12)
    months = pd.MultiIndex.from_product([range(2020 - years, 2020), range(1, 13)], names=["year", "month"])
    history = pd.DataFrame(own_flow * season * np.exp(lfilter([1], [1, -0.55, -0.2], rain, axis=0)), months, names)

    demand = 1.3 * (hydro.mw_per_m3s * flow).groupby(hydro.subsystem).sum()
    thermal = [(region, 0.0, 0.2 * demand[region], cost) for region in regions for cost in (30.0, 80.0, 200.0)]
    lines = {"from": regions[:-1], "to": regions[1:], "forward_mw": demand.mean() / 4, "back_mw": demand.mean() / 4}
    return SimpleNamespace(
        name="A synthetic cascade",
        money="EUR",
        hydro=hydro,
        history=history,
        thermal=pd.DataFrame(thermal, columns=["subsystem", "min_mw", "max_mw", "cost"]),
        lines=pd.DataFrame(lines),
        load=pd.DataFrame([demand] * 12),
    )


def read(folder):
    """Brazil's 152 plants, from the NEWAVE files among the tests of Rogerio Alves's inewave (MIT), as five CSV files.

    hydro, thermal and lines have the columns that `synthetic` gives them, and inflows has `history`. load has a stage,
    a subsystem, and for each block of hours its share and its net_load_mw.
    """
    hydro, thermal, lines, load = (pd.read_csv(Path(folder, f"{n}.csv")) for n in ("hydro", "thermal", "lines", "load"))
    load = load.assign(mw=load.share * load.net_load_mw).pivot_table("mw", "stage", "subsystem", "sum")
    return SimpleNamespace(
        name="Brazil, plant by plant",
        money="BRL",
        hydro=hydro.set_index("plant").fillna({"downstream": ""}),
        history=pd.read_csv(Path(folder, "inflows.csv"), index_col=["year", "month"])[hydro.plant],
        thermal=thermal.set_index("plant"),
        lines=lines,
        load=load[:12],
    )
