"""Lower bounds on the cost-to-go that need no LP and no guess: each variable at its cheapest bound."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.instance import HUGE
from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import INFINITE, Subproblem

_NUMBERS_AT_ONCE = 500_000


def cost_floors(problem: Problem, scales: list[Scales]) -> list[float]:
    """For each node, a number below its value in every realization and state, or -inf."""
    floors, units = [-np.inf] * len(problem.nodes), [own.unit for own in scales]
    for node, own in zip(problem.nodes, scales, strict=True):  # a floor stands in the LPs of the node's parents
        for position in map(problem.index.__getitem__, node.successors):
            units[position] = min(units[position], own.unit)
    own_floors, users = np.empty(len(floors)), dict[Subproblem, list[int]]()
    for position, node in enumerate(problem.nodes):
        users.setdefault(node.subproblem, []).append(position)
    for subproblem, positions in users.items():
        size = max(1, _NUMBERS_AT_ONCE // len(subproblem.data))
        for some in (positions[start : start + size] for start in range(0, len(positions), size)):
            own_floors[some] = _stage_floors(subproblem, [problem.nodes[k].support for k in some], problem.sign)
    if problem.cyclic:
        limits = -HUGE * np.array(units) / 2
        return np.where((found := _round_cycles(problem, own_floors)) > limits, found, -np.inf).tolist()
    for position in reversed(range(len(floors))):
        successors = problem.nodes[position].successors
        # The least, not the mean, so that the floor holds under every risk measure.
        future = min((floors[problem.index[name]] for name in successors), default=0.0) * sum(successors.values())
        floor = future + float(own_floors[position]) if future > -np.inf else -np.inf
        floors[position] = floor if -HUGE * units[position] / 2 < floor < np.inf else -np.inf
    return floors


def _round_cycles(problem: Problem, own_floors: Floats) -> Floats:
    """The expected sum of the stages' floors, discounted. No risk measure lies below the mean."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    edges = [(k, problem.index[name], p) for k, node in enumerate(problem.nodes) for name, p in node.successors.items()]
    parents, children, probabilities = map(np.array, zip(*edges, strict=True))
    unknown = ~np.isfinite(own_floors)
    while (spreading := unknown[children] & ~unknown[parents]).any():
        unknown[parents[spreading]] = True
    if unknown.all():
        return np.full(len(unknown), -np.inf)
    onward = coo_array((probabilities, (parents, children)), (len(unknown),) * 2)
    floors = spsolve((eye_array(len(unknown)) - onward).tocsc(), np.where(unknown, 0.0, own_floors))
    return np.where(unknown, -np.inf, floors)


def _stage_floors(subproblem: Subproblem, supports: list[Floats], sign: float) -> Floats:
    """For the nodes that have these supports. Arrays end with an axis of nodes."""
    starts, support = np.cumsum([0, *map(len, supports[:-1])]), np.vstack(supports)
    extremes = np.array([np.minimum.reduceat(support, starts).T, np.maximum.reduceat(support, starts).T])
    extremes = np.where(np.abs(extremes) < INFINITE, extremes, np.copysign(np.inf, extremes))
    terms = subproblem.noise_weights[:, None] * extremes[:, subproblem.noise_variables]
    least, most = np.tile(subproblem.data[:, None], (2, 1, len(supports)))
    with np.errstate(invalid="ignore"):
        np.add.at(least, subproblem.noise_entries, terms.min(axis=0))
        np.add.at(most, subproblem.noise_entries, terms.max(axis=0))
        low, high = subproblem.split(least), subproblem.split(most)
        free = np.full((len(subproblem.incoming), len(supports)), np.inf)
        bounds = np.array([np.concatenate([low.lower, -free]), np.concatenate([high.upper, free])])
        costs = sign * np.array([low.cost, high.cost])[:, None]
        cheapest = np.where(costs == 0, 0.0, costs * bounds).min(axis=(0, 1))
        return np.ascontiguousarray(cheapest.T).sum(axis=1) + np.minimum(sign * low.offset[0], sign * high.offset[0])
