"""The linear program of a node, with data that depend on named random variables."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints

INFINITE = 1e20
"""A bound of this size or more is no bound."""


class Parts(NamedTuple):
    """Views of a subproblem's data vector, in their order there."""

    cost: Floats  # n variables, then d incoming states
    offset: Floats  # one number
    lower: Floats  # n
    upper: Floats  # n
    row_lower: Floats  # m
    row_upper: Floats  # m
    matrix: Floats  # one for each entry of the pattern


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Optimise `cost . (y, x) + offset` over `lower <= y <= upper` and `row_lower <= A y + B x <= row_upper`.

    x is the incoming state, and `y[outgoing_columns]` the outgoing one. `rows` and `columns` are the pattern of
    [A B], sorted by row and then column. Every number lies in `data`, in the problem's own sense, and is affine
    in the noise: term i adds `noise_weights[i] * noise[noise_variables[i]]` to `data[noise_entries[i]]`.
    Terms are sorted by entry. Nodes may share a subproblem. `SubproblemDraft` builds one.

    Curve k further requires `y[curve_heights[k]] >= f(y[curve_arguments[k]])`, for the convex function that
    `curve_exponents[k]` names in `convex/curves.py`. Without its curves, a subproblem is a relaxation of itself.
    """

    variables: tuple[str, ...]
    constraints: tuple[str, ...]
    incoming: tuple[str, ...]  # names of states
    incoming_variables: tuple[str, ...]  # what the model calls their incoming values
    outgoing: tuple[str, ...]  # names of states
    outgoing_columns: Ints
    random_variables: tuple[str, ...]
    rows: Ints
    columns: Ints
    data: Floats
    noise_entries: Ints
    noise_variables: Ints
    noise_weights: Floats
    integers: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # the columns that take whole numbers
    curve_heights: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    curve_arguments: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    curve_exponents: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """Where each of the `Parts` begins in `data`, and where the last one ends."""
        return part_starts(len(self.variables), len(self.incoming), len(self.constraints), len(self.rows))

    def split(self, data: Floats) -> Parts:
        """Name the parts of a vector that is laid out like `data`."""
        return Parts(*(data[start:end] for start, end in zip(self.starts, self.starts[1:], strict=False)))

    def realize(self, noise: Floats) -> Parts:
        """The data under one value of each random variable."""
        data = self.data.copy()
        np.add.at(data, self.noise_entries, self.noise_weights * noise[self.noise_variables])
        return self.split(data)


def certain_parts(subproblem: Subproblem) -> Parts:
    """The data, with NaN for each number that is random."""
    data = subproblem.data.copy()
    data[subproblem.noise_entries] = np.nan
    return subproblem.split(data)


def part_starts(variables: int, incoming: int, constraints: int, entries: int) -> tuple[int, ...]:
    sizes = (variables + incoming, 1, variables, variables, constraints, constraints, entries)
    return tuple(sum(sizes[:part]) for part in range(len(sizes) + 1))
