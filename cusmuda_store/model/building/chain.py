"""What the builders of stagewise independent problems share."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.problem import Node, Problem, Sense, assemble
from cusmuda_store.model.subproblem import Subproblem

MOST_RANDOM_NUMBERS = 10**8
LARGEST_SIZE = 10**5


class Step(NamedTuple):
    subproblem: Subproblem
    probabilities: Floats
    support: Floats


def equally_likely(subproblem: Subproblem, support: Floats) -> Step:
    return Step(subproblem, np.full(len(support), 1 / len(support)), support)


def chain(
    name: str, sense: Sense, initial_state: Mapping[str, float], steps: Sequence[Step], notes: Sequence[str] = ()
) -> Problem:
    """The problem with one node a stage, named 1, 2, and so on."""
    nodes = [
        Node(str(stage), *step, {str(stage + 1): 1.0} if stage < len(steps) else {})
        for stage, step in enumerate(steps, start=1)
    ]
    return assemble(name, sense, initial_state, {"1": 1.0}, nodes, notes=notes)


def check_sizes(**sizes: int) -> None:
    for name, size in sizes.items():
        if not isinstance(size, Integral) or not 1 <= int(size) <= LARGEST_SIZE:
            raise InputError(f"the number of {name} is {size!r}; it must be a whole number from 1 to {LARGEST_SIZE:,}")
    if (count := math.prod(map(int, sizes.values()))) > MOST_RANDOM_NUMBERS:
        raise InputError(f"these sizes need {count:,} random numbers; the limit is {MOST_RANDOM_NUMBERS:,}")


def generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; it must be a whole number from 0 up")
    return np.random.default_rng(int(seed))
