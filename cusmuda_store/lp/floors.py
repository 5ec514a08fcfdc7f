"""Lower bounds on the cost-to-go that need no LP and no guess: each variable at its cheapest bound."""

import numpy as np

from cusmuda_store.lp.scaling import HUGE, Scales
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import INFINITE


def cost_floors(problem: Problem, scales: list[Scales]) -> list[float]:
    """For each node, a number below its value in every realization and state, or -inf."""
    floors, units = [-np.inf] * len(problem.nodes), [own.unit for own in scales]
    if problem.cyclic:  # the stationary plan gives it first cuts instead
        return floors
    for node, own in zip(problem.nodes, scales, strict=True):  # a floor stands in the LPs of the node's parents
        for position in map(problem.index.__getitem__, node.successors):
            units[position] = min(units[position], own.unit)
    for position in reversed(range(len(floors))):
        successors = problem.nodes[position].successors
        # The least, not the mean, so that the floor holds under every risk measure.
        future = min((floors[problem.index[name]] for name in successors), default=0.0) * sum(successors.values())
        floor = future + _stage_floor(problem, position) if future > -np.inf else -np.inf
        floors[position] = floor if -HUGE * units[position] / 2 < floor < np.inf else -np.inf
    return floors


def _stage_floor(problem: Problem, position: int) -> float:
    node = problem.nodes[position]
    subproblem = node.subproblem
    extremes = np.array([node.support.min(axis=0), node.support.max(axis=0)])
    extremes = np.where(np.abs(extremes) < INFINITE, extremes, np.copysign(np.inf, extremes))
    terms = subproblem.noise_weights * extremes[:, subproblem.noise_variables]
    least, most = subproblem.data.copy(), subproblem.data.copy()
    with np.errstate(invalid="ignore"):
        np.add.at(least, subproblem.noise_entries, terms.min(axis=0))
        np.add.at(most, subproblem.noise_entries, terms.max(axis=0))
        low, high = subproblem.split(least), subproblem.split(most)
        free = np.full(len(subproblem.incoming), np.inf)
        bounds = np.array([np.concatenate([low.lower, -free]), np.concatenate([high.upper, free])])
        costs = problem.sign * np.array([low.cost, high.cost])[:, None]
        cheapest = np.where(costs == 0, 0.0, costs * bounds).min(axis=(0, 1))
        return float(cheapest.sum() + min(problem.sign * low.offset[0], problem.sign * high.offset[0]))
