"""Measure how far the selected cuts fall below all the cuts made so far, at the trial points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.journal.recorded import NodeRecord, by_node
from cusmuda_store.journal.rows import SelectionRows, as_table, joined, some_of
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.decisions import FEASIBILITY, IMPORTED
from cusmuda_store.workers.threads import ThreadPool


class ShortfallRows(NamedTuple):
    """For each node and iteration with a decision, the largest shortfall over its functions and points."""

    iteration: Ints
    node: Ints
    shortfall: Floats  # at the points up to that iteration
    later_shortfall: pa.Array  # at the points after it, if there are any


class _Envelopes(NamedTuple):
    """One function's two envelopes, at every trial point of the run."""

    cuts: Floats  # (cuts, 1 + d)
    points: Floats  # (d, points)
    active: Flags  # (cuts,)
    full: Floats  # (points,): the height of the highest cut
    kept: Floats  # (points,): of the highest active cut,
    owner: Ints  # (points,): which is this one
    heights: Floats  # (points,): scratch
    listed: Ints  # (cuts,): scratch


def shortfall_table(
    problem: Problem, records: Sequence[NodeRecord], selections: SelectionRows, thread_pool: ThreadPool
) -> pa.Table:
    decisions = by_node(some_of(selections, ~np.isin(selections.reason, (FEASIBILITY, IMPORTED))))
    decided = [record for record in records if record.position in decisions]
    rows = thread_pool.map(lambda record: _measure(record, decisions[record.position]), decided)
    return as_table(problem, joined(rows)) if rows else pa.table({})


def load_shortfall_kernel() -> None:
    none = np.zeros(0, np.int64)
    _follow(_envelopes(np.zeros((2, 2)), np.zeros((2, 2))), none, none == 0, none, none, np.zeros((2, 0)))


def _measure(record: NodeRecord, decisions: SelectionRows) -> ShortfallRows:
    position, _, permanent, history = record
    iterations = np.unique(decisions.iteration)
    seen = np.searchsorted(history.iterations, iterations, "right")
    points, count = np.ascontiguousarray(history.points.T), len(history.points)
    worst = np.zeros((2, len(iterations)))
    by_function = np.argsort(decisions.realization, kind="stable")
    realizations, starts = np.unique(decisions.realization[by_function], return_index=True)
    for realization, rows in zip(realizations, np.split(by_function, starts[1:]), strict=True):
        imported = permanent.coefficients[~permanent.feasibility & (permanent.realizations == realization)]
        cuts = np.concatenate([history.cuts[:, max(realization - 1, 0)], imported])
        cut = np.concatenate([np.arange(count, len(cuts)), np.searchsorted(history.numbers, decisions.cut[rows])])
        selected = np.concatenate([np.ones(len(imported), bool), decisions.selected[rows]])
        ends = len(imported) + np.searchsorted(decisions.iteration[rows], iterations, "right")
        _follow(_envelopes(cuts, points), cut, selected, ends, seen, worst)
    return ShortfallRows(iterations, np.full(len(seen), position), worst[0], pa.array(worst[1], mask=seen == count))


def _envelopes(cuts: Floats, points: Floats) -> _Envelopes:
    full, kept, heights = np.full((3, points.shape[1]), -np.inf)
    owner, listed = np.zeros(len(full), np.int64), np.zeros(len(cuts), np.int64)
    return _Envelopes(cuts, points, np.zeros(len(cuts), bool), full, kept, owner, heights, listed)


@inner
def _enter(envelopes: _Envelopes, cut: int, selected: bool) -> None:
    """Heights are summed in the selectors' order, and so have their bits."""
    cuts, points, _, full, kept, owner, heights, _ = envelopes
    for point in range(len(heights)):
        heights[point] = cuts[cut, 0]
    for row in range(len(points)):
        slope = cuts[cut, 1 + row]
        for point in range(len(heights)):
            heights[point] += slope * points[row, point]
    for point in range(len(heights)):
        full[point] = max(full[point], heights[point])
        if selected and heights[point] > kept[point]:
            kept[point], owner[point] = heights[point], cut


@inner
def _repair(envelopes: _Envelopes) -> None:
    """Find the highest active cut again at the points that have lost theirs."""
    cuts, points, active, _, kept, owner, _, listed = envelopes
    count = 0
    for cut in range(len(active)):
        listed[count] = cut
        count += active[cut]
    for point in range(len(kept)):
        if not active[owner[point]]:
            kept[point] = -np.inf
            for cut in listed[:count]:
                height = cuts[cut, 0]
                for row in range(len(points)):
                    height += cuts[cut, 1 + row] * points[row, point]
                if height > kept[point]:
                    kept[point], owner[point] = height, cut


@entry
def _follow(envelopes: _Envelopes, cut: Ints, selected: Flags, ends: Ints, seen: Ints, worst: Floats) -> None:
    """Step s applies the decisions up to ends[s], and has seen[s] points. It raises worst[:, s] to its shortfalls."""
    start = 0
    for step in range(len(ends)):
        dropped = False
        for row in range(start, ends[step]):
            if envelopes.active[cut[row]]:
                dropped = True
            else:
                _enter(envelopes, cut[row], selected[row])
            envelopes.active[cut[row]] = selected[row]
        if dropped:
            _repair(envelopes)
        start = ends[step]
        for point in range(len(envelopes.full)):
            side, gap = int(point >= seen[step]), envelopes.full[point] - envelopes.kept[point]
            if gap > worst[side, step]:
                worst[side, step] = gap
