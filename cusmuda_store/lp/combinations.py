"""A node's LP in which a convex combination of given points takes the place of the cuts."""

from dataclasses import replace

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.program import Future
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.model.subproblem import part_starts

_NO_FUTURE = Future(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, np.int64))


def with_combinations(lp: NodeLp, points: Floats, costs: Floats) -> NodeLp:
    """The outgoing state must be a combination of `points`, and costs the same combination of `costs`."""
    old, (count, d) = lp.subproblem, points.shape
    n, m, parts = len(old.variables), len(old.constraints), old.split(old.data)
    # Counted from the cheapest point, the numbers keep their digits where the points lie close together.
    origin, least = points[costs.argmin()], costs.min()
    columns = np.column_stack([np.append(old.outgoing_columns, 0), np.tile(n + np.arange(count), (d + 1, 1))])
    matrix = np.column_stack([np.append(np.ones(d), 0.0), np.vstack([(origin - points).T, np.ones(count)])])
    rows, places = matrix.nonzero()
    sides = np.append(origin, 1.0)
    data = (
        *(parts.cost[:n], lp.sign * (costs - least), parts.cost[n:], parts.offset + lp.sign * least),
        *(parts.lower, np.zeros(count), parts.upper, np.full(count, np.inf)),
        *(parts.row_lower, sides, parts.row_upper, sides, parts.matrix, matrix[rows, places]),
    )
    starts = part_starts(n + count, len(old.incoming), m + d + 1, len(old.rows) + len(rows))
    entries = old.noise_entries
    part = np.searchsorted(old.starts, entries, side="right") - 1
    shift = np.subtract(starts, old.starts)[part] + count * ((part == 0) & (entries >= n))
    subproblem = replace(
        old,
        variables=old.variables + ("",) * count,
        constraints=old.constraints + ("",) * (d + 1),
        rows=np.concatenate([old.rows, m + rows]),
        columns=np.concatenate([old.columns + count * (old.columns >= n), columns[rows, places]]),
        data=np.concatenate(data),
        noise_entries=entries + shift,
    )
    scales = lp.scales._replace(
        columns=np.concatenate([lp.scales.columns, np.ones(count)]),
        rows=np.concatenate([lp.scales.rows, 1 / lp.scales.columns[old.outgoing_columns], [1.0]]),
    )
    return replace(lp, subproblem=subproblem, scales=scales, future=_NO_FUTURE)
