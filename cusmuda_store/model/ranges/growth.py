"""Which states of a cycle may grow as fast as the discount shrinks.

With every finite side and bound set to 0, bound propagation says how far the outgoing states can go for each unit
that the incoming ones have gone. If repeating that round the cycle, discounted, makes these amounts smaller, then the
discounted states tend to 0 under every policy.
"""

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.propagation import Constraints, implied_bounds, loosest_constraints
from cusmuda_store.model.ranges.states import Ranges
from cusmuda_store.model.subproblem import Subproblem

_MOST_ROUNDS = 30
_DIRECTIONS = np.array([[-1.0], [1.0]])

Direction = tuple[str, int]  # a state, and 0 for downwards or 1 for upwards


def fast_directions(problem: Problem, ranges: Ranges, visits: Floats) -> set[Direction]:
    """The directions in which a discounted state is not shown to vanish. `visits` are each node's, discounted."""
    cones = {subproblem: _cone(own) for subproblem, own in loosest_constraints(problem.nodes).items()}
    open_ended = {(state, side) for state, ends in ranges.items() for side in (0, 1) if np.isinf(ends[side])}
    fast: set[Direction] = set()
    while open_ended - fast:
        start = [
            np.where(_among(node.subproblem, fast), np.inf, (count or 1.0) * _among(node.subproblem, open_ended))
            for node, count in zip(problem.nodes, visits.tolist(), strict=True)
        ]
        if not (found := _not_shrinking(problem, cones, start)):
            break
        fast |= found
    return fast


def _cone(constraints: Constraints) -> Constraints:
    sides, bounds = (np.where(np.isinf(pair), pair, 0.0) for pair in (constraints.sides, constraints.bounds))
    return constraints._replace(sides=sides, bounds=bounds)


def _among(subproblem: Subproblem, directions: set[Direction]) -> Flags:
    return np.array([[(state, side) in directions for state in subproblem.incoming] for side in (0, 1)], bool)


def _not_shrinking(problem: Problem, cones: dict[Subproblem, Constraints], start: list[Floats]) -> set[Direction]:
    """`start` holds how far each node's incoming states have gone in both directions."""
    nodes, amounts = problem.nodes, list(start)
    parents: list[list[tuple[int, float]]] = [[] for _ in nodes]
    for position, node in enumerate(nodes):
        for name, probability in node.successors.items():
            parents[problem.index[name]].append((position, probability))

    def leaving(position: int) -> Floats:
        subproblem = nodes[position].subproblem
        bounds = cones[subproblem].bounds.copy()
        bounds[:, len(subproblem.variables) :] = _DIRECTIONS * amounts[position]
        bounds = implied_bounds(cones[subproblem]._replace(bounds=bounds))
        return (_DIRECTIONS * bounds[:, subproblem.outgoing_columns]).clip(min=0.0)

    def above(share: float) -> set[Direction]:
        return {
            (node.subproblem.incoming[state], side)
            for node, amount, first in zip(nodes, amounts, start, strict=True)
            for side, state in np.argwhere((amount > share * first) & np.isfinite(first)).tolist()
        }

    passed = [leaving(position) for position in range(len(nodes))]
    for _ in range(_MOST_ROUNDS):
        for position, first in enumerate(start):
            arriving = sum((probability * passed[parent] for parent, probability in parents[position]), np.zeros(1))
            amounts[position] = np.where((first == 0) | np.isinf(first), first, arriving)
            passed[position] = leaving(position)
        if unlimited := above(1e100):
            return unlimited
        if not above(1 - 1e-6):
            break
    return above(1 - 1e-6)
