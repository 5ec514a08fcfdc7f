"""The exact test of usefulness: a cut is useful if it alone is the highest at some state."""

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.highs.plain import Status, entries_of, new_highs, pass_model

_MARGIN = 1e-10  # relative; a cut that leads by less is only rounding


def useful_cuts(cuts: Floats, points: Floats, lower: Floats, upper: Floats, control: Control) -> Flags:
    """Which rows of (intercept, slope) are needed between two bounds on the state. Of equal cuts the oldest is.

    Cut k was made at `points[k]`. Where it leads there, no LP is needed. Otherwise one finds how far it can rise above
    the others that are left.
    """
    count, heights = len(cuts), cuts[:, 0] + (cuts[:, 1:] * points).sum(axis=1)
    origin, size = points.mean(axis=0), np.abs(heights).max() or 1.0
    units = size / np.abs(cuts[:, 1:]).max(axis=0).clip(1e-30 * size)
    slopes, intercepts = cuts[:, 1:] * units / size, (cuts[:, 0] + (cuts[:, 1:] * origin).sum(axis=1)) / size
    matrix, columns = np.column_stack([np.ones(count), -slopes]), np.arange(cuts.shape[1], dtype=np.int32)
    bounds = np.append(-np.inf, (lower - origin) / units), np.append(np.inf, (upper - origin) / units)
    tight = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10)
    highs, useful = new_highs({"presolve": "off", "simplex_strategy": 4, **tight}), np.ones(count, bool)
    pass_model(highs, matrix[0], bounds, (intercepts, np.full(count, np.inf)), entries_of(matrix))
    for k in reversed(range(count)):
        useful[k] = False
        at_home = intercepts + (slopes * ((points[k].clip(lower, upper) - origin) / units)).sum(axis=1)
        if at_home[k] <= at_home.max(where=useful, initial=-np.inf) + _MARGIN:
            highs.changeRowBounds(k, -np.inf, np.inf)
            highs.changeColsCost(len(columns), columns, matrix[k])
            if control.run_highs(highs) == Status.kOptimal and intercepts[k] - highs.getObjectiveValue() <= _MARGIN:
                continue
            highs.changeRowBounds(k, intercepts[k], np.inf)
        useful[k] = True
    return useful
