"""Cuts on their way into or out of a run."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.risk import Risk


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


class Extent(NamedTuple):
    """The values of a state for which some cuts hold. The bits of a whole one count from `low`."""

    low: float
    high: float
    whole: bool


class CutSet(NamedTuple):
    """Cuts by the name of the node whose value they bound, and what they were made for, where that is known."""

    nodes: dict[str, CutList]
    sense: str | None = None
    risk: str | None = None
    # Where only their weights show it: the least and largest ratio of a weight to its probability, by node.
    leanings: Mapping[str, tuple[float, float]] = MappingProxyType({})
    floors: Mapping[str, float] = MappingProxyType({})  # by node: a limit on its value that the run knew without cuts
    extents: Mapping[str, Extent] = MappingProxyType({})  # by state; the cuts hold for all values of any other


class Future(NamedTuple):
    """One node's cost-to-go: the risk of several functions, each of which is the highest of its cuts and its floor.

    Where the risk measure is not known, it is the largest of the sums that the rows of `weights` give. Otherwise the
    one row holds the probabilities. Weights include the discount.
    """

    functions: list[CutList]  # with the feasibility cuts
    floors: list[float | None]
    weights: Floats
    risk: Risk | None
    sense: str | None
    extents: Mapping[str, Extent]
    notes: tuple[str, ...] = ()


def future_of(cuts: CutSet, successors: Mapping[str, tuple[float, Floats]], risk: Risk) -> Future:
    """From the probability of each successor, and those of its realizations."""
    functions, floors, weights = [], [], []
    for name, (transition, probabilities) in successors.items():
        if (own := cuts.nodes.get(name)) is None:
            raise InputError(f"there are no cuts on node {name!r} yet")
        by_realization = own.realizations[~own.feasibility].any()
        for number, probability in enumerate(probabilities.tolist(), start=1) if by_realization else [(0, 1.0)]:
            functions.append(own.take((own.realizations == number) | (own.feasibility & (number < 2))))
            floors.append(cuts.floors.get(name))
            weights.append(transition * probability)
    return Future(functions, floors, np.array([weights]), risk, cuts.sense, cuts.extents)
