"""A generated hydro-thermal power system of any size, for benchmarks."""

import math
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.building.chain import chain, equally_likely
from cusmuda_store.model.draft import Number, Random, SubproblemDraft
from cusmuda_store.model.examples.arguments import check_sizes, generator
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem

RIVER_LENGTH = 5
MONTHS = 12
THERMAL_COSTS = (25.0, 70.0, 160.0, 350.0)
THERMAL_SHARES = (0.15, 0.12, 0.1, 0.08)  # of a region's mean load
DEFICIT_TIERS = ((0.05, 1100.0), (1.0, 3000.0))  # the share of the load, and its cost
SPILL_COST, LINE_COST = 0.01, 0.5


class _System(NamedTuple):
    """Reservoir i lies in region i // RIVER_LENGTH, and flows into reservoir i + 1 of that region."""

    inflow: Floats  # by reservoir: the mean a month from its own catchment
    storage: Floats
    turbine: Floats
    productivity: Floats  # energy for a unit of water
    load: Floats  # by region
    wettest_month: Floats
    thermal_cost: Floats  # (regions, plants)


def hydro_thermal(reservoirs: int = 4, stages: int = 12, realizations: int = 20, *, seed: int = 0) -> Problem:
    """Meet a monthly load at least cost, from rivers of up to five reservoirs with seasonal, correlated inflows.

    Each river has a region with four thermal plants, and lines join the regions in a ring. Water may be spilt and
    load may be shed, so every state is feasible.

    >>> hydro_thermal(reservoirs=10, stages=24)
    <Problem 'hydro_thermal_R10_T24': min, 24 stages, 24 nodes>
    """
    check_sizes(reservoirs=reservoirs, stages=stages, realizations=realizations)
    rng = generator(seed)
    system = _system(rng, reservoirs)
    months = [_month(system, month) for month in range(min(stages, MONTHS))]
    steps = [
        equally_likely(months[stage % MONTHS], _inflows(rng, system, stage, realizations if stage else 1))
        for stage in range(stages)
    ]
    start = dict(zip(months[0].incoming, (0.3 * system.storage).tolist(), strict=True))
    notes = [f"The power system is synthetic (seed {seed})."]
    return chain(f"hydro_thermal_R{reservoirs}_T{stages}", "min", start, steps, notes)


def _system(rng: np.random.Generator, reservoirs: int) -> _System:
    region = np.arange(reservoirs) // RIVER_LENGTH
    regions = region[-1] + 1
    inflow, productivity = rng.uniform(20, 100, reservoirs), rng.uniform(0.4, 1.2, reservoirs)
    flow = np.concatenate([inflow[region == river].cumsum() for river in range(regions)])
    return _System(
        inflow=inflow,
        storage=flow * rng.uniform(0.5, 4, reservoirs),
        turbine=flow * rng.uniform(1.2, 1.8, reservoirs),
        productivity=productivity,
        load=np.bincount(region, flow * productivity) * rng.uniform(1.4, 1.7, regions),
        wettest_month=rng.uniform(0, 4, regions),
        thermal_cost=THERMAL_COSTS * rng.uniform(0.8, 1.25, (regions, len(THERMAL_COSTS))),
    )


def _inflows(rng: np.random.Generator, system: _System, month: int, count: int) -> Floats:
    """Lognormal, from the weather of the whole system, of the region and of the catchment."""
    region = np.arange(len(system.inflow)) // RIVER_LENGTH
    season = 1 + 0.6 * np.cos(2 * np.pi * (month - system.wettest_month[region]) / MONTHS)
    spreads = np.array([0.25, 0.25, 0.15])
    shock = (
        rng.normal(0, spreads[0], (count, 1))
        + rng.normal(0, spreads[1], (count, len(system.load)))[:, region]
        + rng.normal(0, spreads[2], (count, len(region)))
    )
    return system.inflow * season * np.exp(shock - spreads @ spreads / 2)


def _month(system: _System, month: int) -> Subproblem:
    numbers, regions = range(1, len(system.inflow) + 1), len(system.load)
    draft = SubproblemDraft({f"volume_{i}": f"volume_{i}_in" for i in numbers}, [f"inflow_{i}" for i in numbers])
    supply: list[list[tuple[str, Number]]] = [[] for _ in range(regions)]

    def add(name: str, upper: float, cost: float = 0.0) -> str:
        draft.add_variable(name, 0.0, upper)
        draft.add_cost(name, cost)
        return name

    for place, i in enumerate(numbers):
        turbined = add(f"turbined_{i}", system.turbine[place])
        kept, spilt = add(f"volume_{i}", system.storage[place]), add(f"spilt_{i}", math.inf, SPILL_COST)
        water = [(kept, 1.0), (turbined, 1.0), (spilt, 1.0), (f"volume_{i}_in", -1.0)]
        if place % RIVER_LENGTH:
            water += [(f"turbined_{i - 1}", -1.0), (f"spilt_{i - 1}", -1.0)]
        inflow = Random(0.0, {f"inflow_{i}": 1.0})
        draft.add_constraint(f"water_{i}", water, inflow, inflow)
        supply[place // RIVER_LENGTH].append((turbined, system.productivity[place]))
    for region in range(regions if regions > 2 else regions - 1):
        ends = (region, (region + 1) % regions)
        for source, target in (ends, ends[::-1]):
            line = add(f"line_{source + 1}_{target + 1}", 0.2 * system.load[list(ends)].min(), LINE_COST)
            supply[source].append((line, -1.0))
            supply[target].append((line, 1.0))
    for region, mean_load in enumerate(system.load):
        load = mean_load * (1 + 0.08 * math.sin(2 * math.pi * month / MONTHS))
        for plant, (share, cost) in enumerate(zip(THERMAL_SHARES, system.thermal_cost[region], strict=True), start=1):
            supply[region].append((add(f"thermal_{region + 1}_{plant}", share * mean_load, cost), 1.0))
        for tier, (share, cost) in enumerate(DEFICIT_TIERS, start=1):
            supply[region].append((add(f"deficit_{region + 1}_{tier}", share * load, cost), 1.0))
        draft.add_constraint(f"load_{region + 1}", supply[region], load, load)
    return draft.finish({state: state for state in draft.incoming})
