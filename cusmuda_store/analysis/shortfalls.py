"""How far the selected cuts fall below all the cuts made so far, at the trial points."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.analysis.reselection import ReplayedNode
from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.jit import entry, inner


class Shortfalls(NamedTuple):
    """Of one node, after each iteration with a decision: the largest over its functions and points."""

    iterations: Ints
    so_far: Floats  # at the points up to that iteration
    later: Floats  # at the points after it; NaN if there are none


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


def measure_shortfalls(node: ReplayedNode) -> Shortfalls:
    history, decisions, fixed = node.history, node.decisions, node.fixed_cuts
    iterations = np.unique(decisions.iteration)
    seen = np.searchsorted(history.iterations, iterations, "right")
    points, count = np.ascontiguousarray(history.points.T), len(history.points)
    worst = np.zeros((2, len(iterations)))
    by_function = np.argsort(decisions.function, kind="stable")
    for function, rows in enumerate(np.split(by_function, np.cumsum(np.bincount(decisions.function))[:-1])):
        imported = fixed.coefficients[~fixed.feasibility & (fixed.realizations == function + node.multicut)]
        cuts = np.concatenate([history.cuts[:, function], imported])
        envelopes = _Envelopes(
            cuts,
            points,
            active=np.zeros(len(cuts), bool),
            full=np.full(count, -np.inf),
            kept=np.full(count, -np.inf),
            owner=np.zeros(count, np.int64),
            heights=np.zeros(count),
            listed=np.zeros(len(cuts), np.int64),
        )
        cut = np.concatenate([np.arange(count, len(cuts)), decisions.cut[rows]])
        selected = np.concatenate([np.ones(len(imported), bool), decisions.selected[rows]])
        ends = len(imported) + np.searchsorted(decisions.iteration[rows], iterations, "right")
        _follow(envelopes, cut, selected, ends, seen, worst)
    return Shortfalls(iterations, worst[0], np.where(seen < count, worst[1], np.nan))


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
