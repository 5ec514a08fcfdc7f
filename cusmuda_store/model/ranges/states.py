"""The least and largest value that any node can pass on of each state, whatever its incoming state."""

import math
from collections.abc import Callable

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.propagation import Constraints, implied_bounds, loosest_constraints

Ranges = dict[str, tuple[float, float]]


def state_ranges(problem: Problem) -> Ranges:
    """From the states' own bounds. A random bound counts at its loosest."""
    return _ranges(problem, lambda constraints: constraints.bounds)


def implied_ranges(problem: Problem) -> Ranges:
    """From the constraints too."""
    return _ranges(problem, implied_bounds)


def _ranges(problem: Problem, bounds: Callable[[Constraints], Floats]) -> Ranges:
    ranges: Ranges = {}
    for subproblem, constraints in loosest_constraints(node for node in problem.nodes if node.successors).items():
        ends = bounds(constraints)[:, subproblem.outgoing_columns].tolist()
        for state, lower, upper in zip(subproblem.outgoing, *ends, strict=True):
            low, high = ranges.get(state, (math.inf, -math.inf))
            ranges[state] = min(low, lower), max(high, upper)
    return ranges
