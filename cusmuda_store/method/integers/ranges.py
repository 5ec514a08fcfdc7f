"""The range of each state that the constraints imply. Lagrangian cuts are the stronger, the narrower that is."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem

_ROUNDS = 3
_MARGIN = 1e-9  # of a row's terms, for rounding


def implied_ranges(problem: Problem) -> dict[str, tuple[float, float]]:
    """Limits on what any node can pass on of each state, whatever its incoming state and its noise."""
    ranges: dict[str, tuple[float, float]] = {}
    for sub in dict.fromkeys(node.subproblem for node in problem.nodes if node.successors):
        for state, (lower, upper) in zip(sub.outgoing, _implied_bounds(sub)[sub.outgoing_columns], strict=True):
            low, high = ranges.get(state, (np.inf, -np.inf))
            ranges[state] = min(low, lower), max(high, upper)
    return ranges


def _implied_bounds(sub: Subproblem) -> Floats:
    """Bound propagation, which gives each column's two ends. A random number is NaN here, and implies nothing."""
    data = sub.data.copy()
    data[sub.noise_entries] = np.nan
    parts, incoming = sub.split(data), np.full(len(sub.incoming), np.inf)
    lower, upper = np.fmax(np.r_[parts.lower, -incoming], -np.inf), np.fmin(np.r_[parts.upper, incoming], np.inf)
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
    return np.column_stack([lower, upper])
