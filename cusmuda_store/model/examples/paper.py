"""The inventory and portfolio problems of Guigues and Bandarra, at any size."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.chain import chain, equally_likely
from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.examples.arguments import check_sizes, generator
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem

BACKORDER_COST, HOLDING_COST, INITIAL_STOCK = 2.8, 0.2, 10.0
CASH_RETURN = 1.001


def inventory(stages: int = 5, realizations: int = 20, *, seed: int = 0) -> Problem:
    """Buy stock at a seasonal price to meet a rising, random demand, which is seen before the order.

    >>> inventory(stages=10)
    <Problem 'inventory_T10': min, 10 stages, 10 nodes>
    """
    check_sizes(stages=stages, realizations=realizations)
    rng, steps = generator(seed), []
    for stage in range(1, stages + 1):
        shocks = np.zeros((1, 1)) if stage == 1 else rng.standard_normal((realizations, 1))
        demand = (5 + 0.5 * stage) * (1 + 0.1 * shocks)
        steps.append(equally_likely(_inventory_stage(price=1.5 + math.cos(math.pi * stage / 6)), demand))
    return chain(f"inventory_T{stages}", "min", {"stock": INITIAL_STOCK}, steps)


def _inventory_stage(price: float) -> Subproblem:
    draft = SubproblemDraft({"stock": "stock_in"}, ["demand"])
    draft.add_variable("stock")
    for name, cost in (("buy", price), ("short", BACKORDER_COST), ("held", HOLDING_COST)):
        draft.add_variable(name, lower=0.0)
        draft.add_cost(name, cost)
    demand = Random(0.0, {"demand": 1.0})
    draft.add_constraint("balance", [("stock_in", 1.0), ("buy", 1.0), ("stock", -1.0)], demand, demand)
    draft.add_constraint("position", [("stock", 1.0), ("short", 1.0), ("held", -1.0)], 0.0, 0.0)
    return draft.finish({"stock": "stock"})


def portfolio(
    stages: int = 6,
    assets: int = 5,
    realizations: int = 10,
    *,
    returns: ArrayLike | None = None,
    asset_names: Sequence[str] | None = None,
    fee: float | None = None,
    max_share: float = 1.0,
    seed: int = 0,
) -> Problem:
    """Trade risky assets and cash, for a proportional fee, to maximise the expected final wealth.

    `returns` are gross returns (1.01 is a gain of 1%), a row for each day and a column for each asset. The first
    `assets` columns are used, and each realization is a day drawn at random. Without them the returns are synthetic.
    Without `fee`, fees are the paper's: from 2% to 14%, by stage and asset. No asset may take more than
    `max_share` of the wealth.

    >>> portfolio(stages=4, assets=3, realizations=2).notes
    ('The returns are synthetic (seed 0), not market data.',)
    """
    check_sizes(stages=stages, assets=assets, realizations=realizations)
    if fee is not None and not 0 <= fee < 1:
        raise InputError(f"the fee is {fee}; it must be at least 0 and less than 1")
    if not 0 <= max_share <= 1:
        raise InputError(f"the largest share is {max_share}; it must be between 0 and 1")
    rng, names = generator(seed), _holding_names(asset_names, assets)
    holdings = rng.uniform(0, 10, assets + 1)
    days = _synthetic_returns(rng, assets) if returns is None else _checked_returns(returns, assets)

    def draw(count: int) -> Floats:
        chosen = rng.choice(len(days), count, replace=count > len(days))
        return np.column_stack([days[chosen], np.full(count, CASH_RETURN)])

    supports = [draw(1 if stage == 0 else realizations) for stage in range(stages)]
    final_value = draw(realizations).mean(axis=0)
    fees = 0.08 + 0.06 * np.cos(2 * np.pi / stages * rng.integers(1, stages + 1, (stages, assets)))
    if fee is not None:
        fees[:] = fee
    steps = [
        equally_likely(_portfolio_stage(names, fees[stage], max_share, final_value * (stage == stages - 1)), support)
        for stage, support in enumerate(supports)
    ]
    notes = [f"The returns are synthetic (seed {seed}), not market data."] if returns is None else []
    start = dict(zip(names, holdings.tolist(), strict=True))
    return chain(f"portfolio_M{realizations}_T{stages}_n{assets}", "max", start, steps, notes)


def _holding_names(asset_names: Sequence[str] | None, assets: int) -> list[str]:
    """The assets, then cash."""
    if asset_names is None:
        return [*(f"asset_{number}" for number in range(1, assets + 1)), "cash"]
    if len(asset_names) < assets:
        raise InputError(f"{assets} assets are asked for, but only {len(asset_names)} are named")
    names = [str(name) for name in asset_names[:assets]]
    if len(set(names)) < assets:
        raise InputError(f"two assets are named {max(names, key=names.count)!r}")
    return [*names, unused_name("cash", names)]


def _synthetic_returns(rng: np.random.Generator, assets: int, days: int = 1500) -> Floats:
    """One market factor and each asset's own noise, at the size of daily returns of large stocks."""
    market = rng.normal(0.0, 0.01, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    own = rng.standard_normal((days, assets)) * rng.uniform(0.008, 0.02, assets)
    return np.exp(rng.normal(0.0006, 0.0003, assets) + market + own)


def _checked_returns(returns: ArrayLike, assets: int) -> Floats:
    try:
        table = np.asarray(returns, dtype=float)
    except (TypeError, ValueError):
        raise InputError("the returns must be a table of numbers") from None
    if table.ndim != 2 or not len(table):
        raise InputError("the returns need a row for each day and a column for each asset")
    if table.shape[1] < assets:
        raise InputError(f"{assets} assets are asked for, but the returns have only {table.shape[1]}")
    table = table[:, :assets]
    if len(bad := np.argwhere(~(np.isfinite(table) & (table >= 0)))):
        day, asset = bad[0]
        raise InputError(
            f"the return of asset {asset + 1} on day {day + 1} is {table[day, asset]:g}; "
            "returns must be gross, such as 0.99 for a loss of 1%"
        )
    return table


def _portfolio_stage(names: Sequence[str], fees: Floats, max_share: float, values: Floats) -> Subproblem:
    """Columns are the holdings, the sales and the purchases. Rows begin with each holding's balance."""
    *assets, cash = names
    taken = set(names)
    before = {name: unused_name(f"{name}_in", taken) for name in names}
    draft = SubproblemDraft(before, [f"return[{name}]" for name in names])
    minus_grown = {name: (before[name], Random(0.0, {f"return[{name}]": -1.0})) for name in names}
    for name in (*names, *(f"{trade}[{asset}]" for trade in ("sell", "buy") for asset in assets)):
        draft.add_variable(name, lower=0.0)
    draft.costs.update(zip(names, values.tolist(), strict=True))
    payments = []
    for asset, fee in zip(assets, fees.tolist(), strict=True):
        sell, buy = f"sell[{asset}]", f"buy[{asset}]"
        draft.add_constraint(f"balance[{asset}]", [(asset, 1.0), minus_grown[asset], (sell, 1.0), (buy, -1.0)], 0, 0)
        payments += [(sell, fee - 1), (buy, 1 + fee)]
    draft.add_constraint(f"balance[{cash}]", [(cash, 1.0), minus_grown[cash], *payments], 0, 0)
    if max_share < 1:
        # With a column for the wealth, each share row has two entries instead of one for every asset.
        wealth = unused_name("wealth", taken)
        draft.add_variable(wealth)
        draft.add_constraint("wealth", [(wealth, 1.0), *minus_grown.values()], 0, 0)
        for asset in assets:
            draft.add_constraint(f"share[{asset}]", [(asset, 1.0), (wealth, -max_share)], -math.inf, 0)
    return draft.finish({name: name for name in names})
