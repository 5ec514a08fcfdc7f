"""The optima of the built-in inventory and portfolio problems, found without solving any LP."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.problem import Problem

MOST_KINKS = 20_000


class InventorySolution(NamedTuple):
    optimum: float
    levels: tuple[float, ...]  # by stage: buy so that at least this much is left once the demand is met


def inventory_solution(problem: Problem) -> InventorySolution:
    """Dynamic programming on the cost-to-go, kept as `value + slope * x + sum(jump * max(0, x - kink))`.

    It is exact up to MOST_KINKS kinks. Past that, close kinks merge, which errs by less than 1e-7, relatively.
    """
    value, slope, kinks, jumps, levels = 0.0, 0.0, np.empty(0), np.empty(0), []
    for node in reversed(problem.nodes):
        subproblem = node.subproblem
        if subproblem.variables != ("stock", "buy", "short", "held"):
            raise InputError(f"{problem.name!r} is not the built-in inventory problem")
        _, price, backorder, holding, _ = subproblem.split(subproblem.data).cost
        # The cost of buying up to a stock, ending the stage with it, and going on from there.
        kinks, jumps = _in_order(np.r_[kinks, 0.0], np.r_[jumps, backorder + holding])
        slope += price - backorder
        slopes = slope + jumps.cumsum()
        best = int(np.argmax(slopes >= 0))
        levels.append(float(kinks[best]))
        value += slope * kinks[best] + jumps[:best] @ (kinks[best] - kinks[:best])
        # Below the best level one buys up to it, and above it one buys nothing.
        kinks, jumps = kinks[best:], np.r_[slopes[best], jumps[best + 1 :]]
        demand = node.support[:, 0]
        value, slope = value + price * (node.probabilities @ demand), -price
        kinks, jumps = np.add.outer(demand, kinks).ravel(), np.outer(node.probabilities, jumps).ravel()
    stock = problem.initial_state["stock"]
    return InventorySolution(float(value + slope * stock + jumps @ np.maximum(0, stock - kinks)), tuple(levels[::-1]))


def _in_order(kinks: Floats, jumps: Floats) -> tuple[Floats, Floats]:
    """Kinks that are close in both place and slope merge at their centre, which changes nothing outside them."""
    order = np.argsort(kinks, kind="stable")
    kinks, jumps = kinks[order], jumps[order]
    if len(kinks) <= MOST_KINKS:
        return kinks, jumps
    progress = (jumps.cumsum() - jumps / 2) / jumps.sum() + (kinks - kinks[0]) / (np.ptp(kinks) or 1.0)
    cell = (progress * MOST_KINKS / 2).astype(int)
    total, moment = np.bincount(cell, jumps).astype(float), np.bincount(cell, jumps * kinks)
    return moment[total > 0] / total[total > 0], total[total > 0]


def portfolio_optimum(problem: Problem) -> float:
    """With no limit on shares the value is linear in the holdings, so each unit goes where it is worth most."""
    assets, last = len(problem.initial_state) - 1, problem.nodes[-1].subproblem
    worth = last.split(last.data).cost[: assets + 1]
    for node in reversed(problem.nodes):
        subproblem = node.subproblem
        matrix, columns = subproblem.split(subproblem.data).matrix, subproblem.columns
        trades = matrix[(subproblem.rows == assets) & (columns > assets) & (columns <= 3 * assets)]
        if assets < 1 or len(trades) != 2 * assets or node.support.shape[1] != assets + 1:
            raise InputError(f"{problem.name!r} is not the built-in portfolio problem")
        if (matrix[subproblem.rows > assets + 1] == -1).sum() < len(subproblem.constraints) - assets - 2:
            raise InputError("the portfolio's optimum has a closed form only where max_share is 1")
        proceeds, prices = -trades[:assets], trades[assets:]
        cash = max(worth[-1], (worth[:-1] / prices).max())
        worth = np.r_[np.maximum(worth[:-1], proceeds * cash), cash] * (node.probabilities @ node.support)
    return float(worth @ list(problem.initial_state.values()))
