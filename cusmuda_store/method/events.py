"""What the method gives out. It changes no cost-to-go itself: whoever hears an event folds it into the LPs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.graph import PolicyNode

FAMILIES = ("benders", "strengthened", "lagrangian")
NO_FAMILY, BENDERS, STRENGTHENED, LAGRANGIAN = range(-1, 3)


class CutsMade(NamedTuple):
    """Optimality cuts on a node's value, as a cost: one for each trial point and function."""

    iteration: int
    node: PolicyNode
    points: Floats  # (points, d)
    cuts: Floats  # (points, functions, 1 + d)
    family: int = NO_FAMILY  # where the node has integers


class FeasibilityCutsMade(NamedTuple):
    """Cuts that rule out a state at which some realizations, counted from 0, have no solution."""

    iteration: int
    node: PolicyNode
    point: Floats  # (d,)
    realizations: Ints
    cuts: Floats  # (realizations, 1 + d)


Event: TypeAlias = CutsMade | FeasibilityCutsMade
Emit: TypeAlias = Callable[[Event], None]
