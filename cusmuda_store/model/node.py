"""One node of a problem's graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cusmuda_store.arrays import Floats
from cusmuda_store.model.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class Node:
    """A subproblem, its realizations, and the nodes that may follow it.

    Row j of `support` gives the subproblem's random variables in realization j + 1. Transition probabilities
    that sum to less than 1 discount the future.
    """

    name: str
    subproblem: Subproblem
    probabilities: Floats  # (M,)
    support: Floats  # (M, random variables)
    successors: Mapping[str, float] = field(default_factory=dict)
