"""Trial points for a single state. A few of them cover its whole range, which no sampled path does as quickly."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.model.subproblem import Subproblem, certain_parts

_WIDEST = 1e6  # in scaled units; a wider range is a big number that stands for no bound


class Range(NamedTuple):
    """The states of a node, of which all but one are fixed."""

    low: float
    high: float
    place: int = 0  # of the one that varies
    fixed: Floats = np.zeros(1)  # with 0 in that place

    def states(self, values: Floats) -> Floats:
        states = np.tile(self.fixed, (len(values), 1))
        states[:, self.place] = values
        return states


def _bounds(node: PolicyNode) -> tuple[Floats, Floats]:
    parts, columns = node.subproblem.realize(node.support[0]), node.subproblem.outgoing_columns
    return parts.lower[columns], parts.upper[columns]


def _varying_states(subproblem: Subproblem) -> Ints:
    """The outgoing states that their own bounds do not fix."""
    parts, columns = certain_parts(subproblem), subproblem.outgoing_columns
    return np.flatnonzero(parts.lower[columns] != parts.upper[columns])


def most_varying_states(graph: PolicyGraph) -> int:
    """The dimension of the cost-to-go functions, to which a fixed state adds nothing."""
    subproblems = {node.subproblem for node in graph.nodes if node.branches.children}
    return max((len(_varying_states(subproblem)) for subproblem in subproblems), default=0)


def state_ranges(graph: PolicyGraph) -> dict[PolicyNode, Range] | None:
    """Of each later node's incoming state. None unless just one state varies, and that has bounds."""
    ranges: dict[PolicyNode, Range] = {}
    for node in graph.reachable:
        if node.branches.children:
            if len(varying := _varying_states(node.subproblem)) > 1 or not node.subproblem.outgoing:
                return None
            index, (lower, upper) = int(varying.max(initial=0)), _bounds(node)
            low, high, lower[index] = float(lower[index]), float(upper[index]), 0.0
            if not max(-low, high) <= _WIDEST * node.lp.scales.columns[node.subproblem.outgoing_columns[index]]:
                return None
            ranges.update(dict.fromkeys(node.branches.children, Range(low, high, index, lower)))
    return ranges


def kinks(node: PolicyNode, ends: Range, count: int) -> Floats:
    """Up to `count` states between two ends at which a node's highest cuts cross, the sharpest among them.

    The node's value can be furthest above the cuts there.
    """
    cuts, function = node.pool.cuts, node.first + node.functions // 2
    own = cuts.coefficients[function, :, : cuts.counts[function]]
    intercepts, slopes = own[0] + (own[1:] * ends.fixed[:, None]).sum(axis=0), own[1 + ends.place]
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
    inside = np.flatnonzero((ends.low < crossings) & (crossings < ends.high))
    if len(inside) > count:
        inside = np.union1d(inside[np.argsort(-bends[inside], kind="stable")[: count // 2]], thin(inside, count // 2))
    return ends.states(crossings[inside])


def spread_points(node: PolicyNode, ends: Range, count: int) -> Floats:
    """Up to `count` kinks, and a quarter as many evenly spaced states."""
    steps = max(count // 4, 1)
    return np.vstack(
        [ends.states(ends.low + (ends.high - ends.low) / steps * np.arange(steps + 1)), kinks(node, ends, count)]
    )


def finer_grid(ends: Range, cells: int, first: bool) -> Floats:
    """The ends of so many equal cells, without those that half as many had, unless this is the `first` grid."""
    return ends.states(np.linspace(ends.low, ends.high, cells + 1)[slice(None) if first else slice(1, None, 2)])


def thin(states: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced among them."""
    return states if len(states) <= count else states[(2 * np.arange(count) + 1) * len(states) // (2 * count)]
