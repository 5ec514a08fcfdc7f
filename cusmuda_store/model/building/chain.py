"""A stagewise independent problem: a chain of nodes, one for each stage."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Node, Problem, Sense, assemble
from cusmuda_store.model.subproblem import Subproblem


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
