"""Bound propagation, on data that may lie anywhere between their least and largest value over the realizations.

Here a pair is an array whose first row holds the lower ends, and whose second row the upper ends.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.model.problem import Node
from cusmuda_store.model.subproblem import INFINITE, Subproblem

_ROUNDS = 3
_MARGIN = 1e-9  # of a row's terms, for rounding


class Constraints(NamedTuple):
    """The rows of a subproblem at their loosest. Columns are its variables, and then its incoming state."""

    rows: Ints
    columns: Ints
    matrix: Floats  # a pair, like the next two
    sides: Floats
    bounds: Floats


def loosest_constraints(nodes: Iterable[Node]) -> dict[Subproblem, Constraints]:
    """For each subproblem, over all the realizations of these nodes. The incoming state is free."""
    supports: dict[Subproblem, list[Floats]] = {}
    for node in nodes:
        supports.setdefault(node.subproblem, []).append(node.support)
    return {subproblem: _loosest(subproblem, np.vstack(own)) for subproblem, own in supports.items()}


def _loosest(subproblem: Subproblem, support: Floats) -> Constraints:
    extremes = np.array([support.min(axis=0), support.max(axis=0)])
    extremes = np.where(np.abs(extremes) < INFINITE, extremes, np.copysign(np.inf, extremes))
    terms = subproblem.noise_weights * extremes[:, subproblem.noise_variables]
    least, most = subproblem.data.copy(), subproblem.data.copy()
    with np.errstate(invalid="ignore"):
        np.add.at(least, subproblem.noise_entries, terms.min(axis=0))
        np.add.at(most, subproblem.noise_entries, terms.max(axis=0))
    low, high = subproblem.split(np.fmax(least, -np.inf)), subproblem.split(np.fmin(most, np.inf))
    free = np.full(len(subproblem.incoming), np.inf)
    return Constraints(
        subproblem.rows,
        subproblem.columns,
        np.array([low.matrix, high.matrix]),
        np.array([low.row_lower, high.row_upper]),
        np.array([np.append(low.lower, -free), np.append(high.upper, free)]),
    )


def least_terms(matrix: Floats, bounds: Floats) -> Floats:
    """The least product of each entry's coefficient and variable, which are given as pairs."""
    with np.errstate(invalid="ignore"):
        return np.where(matrix[:, None] == 0, 0.0, matrix[:, None] * bounds).min(axis=(0, 1))


def implied_bounds(constraints: Constraints) -> Floats:
    """A pair of bounds that every solution keeps. Each row limits each of its variables, given the others' bounds."""
    rows, columns, matrix, sides, bounds = constraints
    bounds = bounds.copy()
    for rates, upper_sides in _ROUNDS * ((matrix, sides[1]), (-matrix[::-1], -sides[0])):
        least = least_terms(rates, bounds[:, columns])
        unknown = ~np.isfinite(least)
        least[unknown] = 0.0
        with np.errstate(all="ignore"):
            margin = _MARGIN * (np.abs(upper_sides[rows]) + np.bincount(rows, np.abs(least))[rows])
            limits = (upper_sides[rows] - np.bincount(rows, least)[rows] + least + margin) / rates
        implied = (np.bincount(rows, unknown)[rows] == unknown) & np.isfinite(limits).all(axis=0)
        np.minimum.at(bounds[1], columns[at := implied & (rates[0] > 0)], limits[:, at].max(axis=0))
        np.maximum.at(bounds[0], columns[at := implied & (rates[1] < 0)], limits[:, at].min(axis=0))
    return bounds
