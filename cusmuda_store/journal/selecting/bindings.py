"""How often each cut has been binding. The LPs count in their pools, and the log gets the totals now and then."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.journal.rows import BindingRows, joined
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.method.graph import PolicyGraph, PolicyNode

NO_BINDINGS = BindingRows(*np.zeros((6, 0), np.int64))


class Counts(NamedTuple):
    """Shaped (functions, cuts)."""

    count: Ints  # type: ignore[assignment]
    last_iteration: Ints  # 0 for never


class BindingCounts:
    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self.logged_at = graph, 0
        self._firsts = np.array([node.first - node.multicut for node in graph.nodes])
        self._owners: dict[CutPool, list[int]] = {}  # the node of each function
        for node in graph.nodes:
            if node.takes_cuts:
                self._owners.setdefault(node.pool, []).extend([node.position] * (node.functions + 1))

    def clear(self) -> None:
        for pool in self._owners:
            pool.take_bindings()

    def take_rows(self, iteration: int) -> BindingRows:
        """The totals that have changed since the last call."""
        parts = [NO_BINDINGS]
        for pool, owners in self._owners.items():
            function, cut, count, last = pool.bindings_after(self.logged_at)
            node = np.take(owners, function)
            parts.append(
                BindingRows(np.full(len(cut), iteration), node, function - self._firsts[node], cut, count, last)
            )
        self.logged_at = iteration
        return joined(parts)

    def load(self, rows: BindingRows) -> None:
        """Take over logged totals, which must be in order of time."""
        order = np.argsort(rows.node, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(rows.node[order])) + 1) if len(order) else ():
            node, cuts = self.graph.nodes[rows.node[own[0]]], rows.cut[own]
            node.pool.make_countable(int(cuts.max()))
            place = self._firsts[node.position] + rows.realization[own], cuts
            np.maximum.at(node.pool.cuts.bindings, place, np.column_stack([rows.count[own], rows.last_iteration[own]]))
        self.logged_at = int(rows.iteration.max(initial=self.logged_at))

    def of(self, node: PolicyNode, numbers: Ints) -> Counts:
        node.pool.make_countable(int(numbers.max(initial=0)))
        return Counts(*np.moveaxis(node.pool.cuts.bindings[node.first : node.first + node.functions, numbers], 2, 0))


def is_logging_iteration(iteration: int) -> bool:
    """Four in each doubling, so that a replay can tell roughly when a cut was binding, and the rows stay few."""
    return iteration >= 4 and iteration % max(4, 1 << max(iteration.bit_length() - 3, 0)) == 0
