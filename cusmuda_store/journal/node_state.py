"""One node's cuts and selection, as the events so far leave them."""

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.settings import Settings
from cusmuda_store.selection.decisions import Decisions
from cusmuda_store.selection.history import CutHistory, Map
from cusmuda_store.selection.selectors import Selector, parse_selector

REALIZATION_BITS = 32


class NodeState:
    """The history counts cuts from 0, and `numbers` gives each one's number in the log."""

    def __init__(self, node: PolicyNode, selector: Selector, settings: Settings) -> None:
        self.node = node
        selector = parse_selector("none") if selector.periodic else selector
        self.history = CutHistory(selector, node.functions, node.dimension, settings.tie_tolerance, settings.tie_unit)
        self.numbers = np.zeros(0, np.int64)
        self.next_number = 1

    @property
    def selected(self) -> Flags:
        return self.history.selected[:, : self.history.count]

    def keep(self, kept: Flags) -> None:
        """Make these the selected cuts, for a selector that the history does not know."""
        self.selected[:], self.history.active = kept, int(kept.sum())

    def add(self, iteration: int | Ints, points: Floats, cuts: Floats, threads: Map | None) -> None:
        """Number these cuts, and select among them and the old ones."""
        start, count = self.history.count, len(points)
        # Spare numbers count on, so that most calls have none to add.
        if start + count > len(self.numbers) or self.numbers[start] != self.next_number:
            self.numbers = np.concatenate([self.numbers[:start], self.next_number + np.arange(start + 2 * count)])
        self.next_number += count
        self.history.add(iteration, points, cuts, threads)

    def update_pool(self, first_new: int = 0) -> None:
        """Let the LPs follow the last `add`, which began at this cut. From cut 0, they follow any change."""
        history, node = self.history, self.node
        revised = history.revised if first_new else np.ones(history.functions, bool)
        new = range(first_new, history.count)
        node.pool.make_countable(self.next_number)
        node.pool.follow(node.first, history.coefficients, history.selected, self.numbers, new, revised)

    def take_changes(self) -> Decisions:
        """The history's changes with the log's numbers. A function is named by its node and its realization."""
        changes, node = self.history.take_changes(), self.node
        function = changes.function + ((node.position << REALIZATION_BITS) + node.multicut)
        return changes._replace(function=function, cut=self.numbers[changes.cut], point=self.numbers[changes.point])
