"""The range of each state that the constraints imply. Lagrangian cuts are the stronger, the narrower that is."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.bits import state_ranges, stated_bounds
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem, certain_parts

_ROUNDS = 3
_MARGIN = 1e-9  # of a row's terms, for rounding


def implied_ranges(problem: Problem) -> dict[str, tuple[float, float]]:
    """Limits on what any node can pass on of each state, whatever its incoming state and its noise."""
    return state_ranges(problem, _implied_bounds)


def _implied_bounds(sub: Subproblem) -> tuple[Floats, Floats]:
    """Bound propagation, which gives each column's two ends. A random number is NaN here, and implies nothing."""
    parts, incoming = certain_parts(sub), np.full(len(sub.incoming), np.inf)
    lower, upper = stated_bounds(sub)
    lower, upper = np.r_[lower, -incoming], np.r_[upper, incoming]
    rows, columns = sub.rows, sub.columns
    for matrix, sides in _ROUNDS * ((parts.matrix, parts.row_upper), (-parts.matrix, -parts.row_lower)):
        with np.errstate(all="ignore"):
            least = matrix * np.where(matrix > 0, lower[columns], upper[columns])
            unknown = ~np.isfinite(least)
            least[unknown] = 0.0
            margin = _MARGIN * (np.abs(sides[rows]) + np.bincount(rows, np.abs(least))[rows])
            limit = (sides[rows] - np.bincount(rows, least)[rows] + least + margin) / matrix
        implied = (np.bincount(rows, unknown)[rows] == unknown) & np.isfinite(limit)
        np.minimum.at(upper, columns[at := implied & (matrix > 0)], limit[at])
        np.maximum.at(lower, columns[at := implied & (matrix < 0)], limit[at])
    return lower, upper
