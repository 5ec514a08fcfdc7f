"""Trial points for a single state. A few of them cover its whole range, which no sampled path does as quickly."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.graph import PolicyGraph, PolicyNode

_WIDEST = 1e6  # in scaled units; a wider range is a big number that stands for no bound


def state_ranges(graph: PolicyGraph) -> dict[PolicyNode, tuple[float, float]] | None:
    """The ends of each later node's incoming state. None unless each has one state, with bounds."""
    ranges: dict[PolicyNode, tuple[float, float]] = {}
    for node in graph.reachable:
        if node.branches.children:
            subproblem = node.subproblem
            if len(subproblem.outgoing) != 1:
                return None
            (column,), parts = subproblem.outgoing_columns, subproblem.realize(node.support[0])
            low, high = float(parts.lower[column]), float(parts.upper[column])
            if not max(-low, high) <= _WIDEST * node.lp.scales.columns[column]:
                return None
            ranges.update(dict.fromkeys(node.branches.children, (low, high)))
    return ranges


def kinks(node: PolicyNode, low: float, high: float) -> Floats:
    """The states between two ends at which a node's cuts cross. Its value can be furthest above them there."""
    cuts, function = node.pool.cuts, node.first + node.functions // 2
    intercepts, slopes = cuts.coefficients[function, :, : cuts.counts[function]]
    order = np.lexsort((intercepts, slopes))
    intercepts, slopes = intercepts[order], slopes[order]
    highest = np.ones(len(slopes), bool)  # of parallel cuts
    highest[:-1] = slopes[1:] - slopes[:-1] > 1e-10 * np.abs(slopes[1:])
    intercepts, slopes = intercepts[highest], slopes[highest]
    crossings = (intercepts[:-1] - intercepts[1:]) / (slopes[1:] - slopes[:-1])
    return crossings[(low < crossings) & (crossings < high), None]


def spread_points(node: PolicyNode, low: float, high: float, count: int) -> Floats:
    """Up to `count` kinks, and a quarter as many evenly spaced states."""
    steps = max(count // 4, 1)
    return np.vstack([low + (high - low) / steps * np.arange(steps + 1)[:, None], thin(kinks(node, low, high), count)])


def thin(states: Floats, count: int) -> Floats:
    """At most `count` of the rows, evenly spaced among them."""
    return states if len(states) <= count else states[(2 * np.arange(count) + 1) * len(states) // (2 * count)]
