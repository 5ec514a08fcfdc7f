"""What the method gives out. It changes no cost-to-go itself: whoever hears an event folds it into the LPs."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.graph import PolicyNode, Ranking

FAMILIES = ("benders", "strengthened", "lagrangian", "plan")
NO_FAMILY, BENDERS, STRENGTHENED, LAGRANGIAN, PLAN = range(-1, 4)


class CutsMade(NamedTuple):
    """Optimality cuts on a node's value, as a cost: one for each trial point and function."""

    iteration: int
    node: PolicyNode
    points: Floats  # (points, d)
    cuts: Floats  # (points, functions, 1 + d)
    family: int = PLAN  # unless they come from the node's own LPs; then `NO_FAMILY` if it has no integers


class FeasibilityCutsMade(NamedTuple):
    """Cuts that rule out a state at which some realizations, counted from 0, have no solution."""

    iteration: int
    node: PolicyNode
    point: Floats  # (d,)
    realizations: Ints
    cuts: Floats  # (realizations, 1 + d)


class WeightsFound(NamedTuple):
    """Weights of a risk measure that its risk set lacked."""

    iteration: int
    ranking: Ranking
    weights: Floats  # (rows, outcomes)
    penalties: Floats


Event: TypeAlias = CutsMade | FeasibilityCutsMade | WeightsFound
Emit: TypeAlias = Callable[[Event], None]
