"""One node's cuts and selection, as the events so far leave them."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.journal.recorded import NodeCuts, NodeHistory
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.selection.history import CutHistory, Run
from cusmuda_store.selection.selectors import Selector


class NodeState:
    """The selector counts cuts from 0, and `numbers` gives each one's number in the log."""

    def __init__(self, node: PolicyNode, selector: Selector, tolerance: float, run: Run | None) -> None:
        self.node, self._run = node, run
        self.history = CutHistory(selector, node.functions, node.dimension, tolerance)
        self.numbers = np.zeros(0, np.int64)
        self.next_number = 1
        self.logged = 0

    def add(self, iteration: int, points: Floats, cuts: Floats) -> None:
        """Select among the old cuts and these, and let the LPs follow."""
        history, node, start, count = self.history, self.node, self.history.count, len(points)
        # Spare numbers count on, so that most calls have none to add.
        if start + count > len(self.numbers) or self.numbers[start] != self.next_number:
            self.numbers = np.concatenate([self.numbers[:start], self.next_number + np.arange(start + 2 * count)])
        self.next_number += count
        history.add(iteration, points, cuts, self._run)
        new = range(start, start + count)
        node.pool.follow(node.first, history.coefficients, history.selected, self.numbers, new, history.revised)

    def restore(self, cuts: NodeCuts, recorded: NodeHistory, snapshot: dict[str, np.ndarray] | None) -> None:
        if len(recorded.numbers):
            self.history.restore(recorded.iterations, recorded.points, recorded.cuts, snapshot, self._run)
        self.numbers, self.logged = recorded.numbers, len(recorded.numbers)
        self.next_number = int(cuts.numbers.max()) + 1

    def switch_selector(self, iteration: int, active: NodeCuts) -> None:
        """After `restore` under a new selector, make each difference from `active` a decision of `iteration`."""
        history, node, own = self.history, self.node, active.selectable
        logged = np.zeros((history.functions, history.count), bool)
        logged[np.maximum(active.realizations[own] - 1, 0), np.searchsorted(self.numbers, active.numbers[own])] = True
        history.adopt(iteration, logged)
        everything = (range(history.count), np.ones(history.functions, bool))
        node.pool.follow(node.first, history.coefficients, history.selected, self.numbers, *everything)
