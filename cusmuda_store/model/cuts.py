"""Cuts on their way into or out of a run."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints


class CutList(NamedTuple):
    """Cuts on one node's value, oldest first, in the problem's own sense."""

    states: tuple[str, ...]
    realizations: Ints  # 0 for a cut on the value over all realizations
    numbers: Ints  # cuts with the same number were made at the same state
    feasibility: Flags
    coefficients: Floats  # (cuts, 1 + states): the intercept, then the slope

    def take(self, rows: Ints | Flags) -> "CutList":
        return CutList(
            self.states, self.realizations[rows], self.numbers[rows], self.feasibility[rows], self.coefficients[rows]
        )

    def join(self, other: "CutList") -> "CutList":
        return CutList._make([self.states, *map(np.concatenate, zip(self[1:], other[1:], strict=True))])

    def renumbered(self) -> "CutList":
        """Numbered from 1 in each realization, in the present order."""
        order = np.argsort(self.realizations, kind="stable")
        numbers = np.empty(len(order), np.int64)
        numbers[order] = np.arange(len(order)) - np.searchsorted(self.realizations[order], self.realizations[order]) + 1
        return self._replace(numbers=numbers)


class CutSet(NamedTuple):
    """Cuts by the name of the node whose value they bound, and what they were made for, where that is known."""

    nodes: dict[str, CutList]
    sense: str | None = None
    risk: str | None = None
    # Where only their weights show it: the least and largest ratio of a weight to its probability, by node.
    leanings: Mapping[str, tuple[float, float]] = MappingProxyType({})
