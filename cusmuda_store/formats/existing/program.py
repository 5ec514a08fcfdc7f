"""What every adapter gives: a linear program as arrays, which the library's own evaluation has confirmed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.axes import Axes


class LinearProgram(NamedTuple):
    variables: list[str]
    constraints: list[str]
    sense: str
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Flags
    row_lower: Floats
    row_upper: Floats
    rows: Ints  # the matrix's entries
    columns: Ints
    values: Floats
    find: Callable[[Any], tuple[Ints, Axes] | None] = lambda _: None  # the columns of the library's own variable
    products: Sequence[tuple[int, int, float]] = ()  # the objective's quadratic terms: two columns and a weight


class Evaluation(NamedTuple):
    """The objective at a point, and how far each row is above its lower side and below its upper one."""

    objective: float
    above: Floats
    below: Floats


def checked(program: LinearProgram, evaluate: Callable[[Floats], Evaluation], library: str) -> LinearProgram:
    """The program, if the library evaluates its objective and rows alike at random points."""
    count, names = len(program.constraints), ["the objective", *map(repr, 2 * program.constraints)]
    for point in np.random.default_rng(0).uniform(1, 2, (2, len(program.cost))) * [[1.0], [-1000.0]]:
        terms, costs = program.values * point[program.columns], program.cost * point
        costs = np.append(costs, [weight * point[i] * point[j] for i, j, weight in program.products])
        body, sizes = (np.bincount(program.rows, each, count) for each in (terms, np.abs(terms)))
        ours = np.r_[costs.sum() + program.offset, body - program.row_lower, program.row_upper - body]
        theirs = np.hstack(evaluate(point))
        agree = np.isclose(ours, theirs, 1e-9, 1e-9 * np.r_[np.abs(costs).sum(), sizes, sizes] + 1e-12, equal_nan=True)
        for place in np.flatnonzero(~agree)[:1]:
            raise InputError(
                f"{names[place]} cannot be imported: at a trial point {library} evaluates it to {theirs[place]:.9g}, "
                f"but its terms give {ours[place]:.9g}. Write it as a plain sum of variables"
            )
    return program
