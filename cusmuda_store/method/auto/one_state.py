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


def kinks(node: PolicyNode, low: float, high: float, count: int) -> Floats:
    """Up to `count` states between two ends at which a node's highest cuts cross, the sharpest among them.

    The node's value can be furthest above the cuts there.
    """
    cuts, function = node.pool.cuts, node.first + node.functions // 2
    intercepts, slopes = cuts.coefficients[function, :, : cuts.counts[function]]
    order = np.lexsort((intercepts, slopes))
    intercepts, slopes = intercepts[order], slopes[order]
    kept = np.ones(len(slopes), bool)
    kept[:-1] = slopes[1:] - slopes[:-1] > 1e-10 * np.abs(slopes[1:])  # the highest of parallel cuts
    while True:
        intercepts, slopes = intercepts[kept], slopes[kept]
        bends = slopes[1:] - slopes[:-1]
        crossings, kept = (intercepts[:-1] - intercepts[1:]) / bends, np.ones(len(slopes), bool)
        kept[1:-1] = crossings[:-1] < crossings[1:]
        if kept.all():
            break
    inside = np.flatnonzero((low < crossings) & (crossings < high))
    if len(inside) > count:
        inside = np.union1d(inside[np.argsort(-bends[inside], kind="stable")[: count // 2]], thin(inside, count // 2))
    return crossings[inside, None]


def spread_points(node: PolicyNode, low: float, high: float, count: int) -> Floats:
    """Up to `count` kinks, and a quarter as many evenly spaced states."""
    steps = max(count // 4, 1)
    return np.vstack([low + (high - low) / steps * np.arange(steps + 1)[:, None], kinks(node, low, high, count)])


def finer_grid(low: float, high: float, cells: int, first: bool) -> Floats:
    """The ends of so many equal cells, without those that half as many had, unless this is the `first` grid."""
    return np.linspace(low, high, cells + 1)[slice(None) if first else slice(1, None, 2), None]


def thin(states: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced among them."""
    return states if len(states) <= count else states[(2 * np.arange(count) + 1) * len(states) // (2 * count)]
