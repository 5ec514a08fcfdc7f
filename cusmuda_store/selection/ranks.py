"""Level H: each point ranks the cuts, and keeps the first H.

Cuts come to a point oldest first. Each goes before the first ranked cut that it beats by more than the tolerance, or
else last. So ties go to the older cut, level:1 is LML 1, and the sets grow with H.
"""

import numpy as np
from numba import int64

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import (
    WIDE_SIZE,
    above,
    element,
    load_wide,
    low_bits,
    lowest_bit,
)
from cusmuda_store.selection import decisions as why
from cusmuda_store.selection.layout import FLOOR, KEEPERS, Marks
from cusmuda_store.selection.steps import Step, at_new_point, has_room, keep, margin, of_new_cut, record, settle


@entry
def select(
    coefficients: Floats,
    points: Floats,
    tops: Floats,
    marks: Marks,
    selected: Flags,
    revised: Flags,
    tolerance: float,
    unit: float,
    events: Marks,
    measured: Floats,
    depth: int,
    first: int,
    last: int,
    resume: int,
    start: int,
    stop: int,
    old: int,
) -> tuple[int, int, int]:
    """Run steps start..stop - 1 for functions first..last - 1 with H = depth, on the terms of `leaders.select`."""
    for f in range(first, last):
        for k in range(resume if f == first else start, stop):
            if not has_room(events, k):
                return f, k, 0
            step = Step(
                coefficients[f], points, tops[f], marks[f], events, measured, 2 * (k - start), (tolerance, unit), f, k
            )
            _rank_at_new_point(step, depth)
            ranked = min(depth, k + 1)
            for rank in range(1, ranked + 1):
                keep(step, int64(marks[f, rank, k]), int64(1), int64(why.RETURNED))
            kept_at_home = marks[f, KEEPERS, k] > 0
            _challenge(step, depth)
            kept = marks[f, KEEPERS, k] > 0
            if kept_at_home:
                reason = why.HIGHEST if marks[f, 1, k] == k else why.AMONG_HIGHEST
            elif kept:
                reason = why.KEPT_ELSEWHERE
            else:
                own, lowest = element(at_new_point(step, k), 0), tops[f, ranked, k]
                reason = why.PASSED_OVER if abs(own - lowest) <= margin(lowest, step.tolerance) else why.DOMINATED
            record(step, k, reason, kept)
    return last, 0, settle(marks, events, selected, revised, old) if old >= 0 else 0


@inner
def _rank_at_new_point(step: Step, depth: int) -> None:
    tops, k = step.tops, step.k
    tops[FLOOR, k] = floor = -np.inf
    for start in range(0, k + 1, WIDE_SIZE):
        values = at_new_point(step, start)
        higher = above(values, floor) & low_bits(k + 1 - start)
        while higher:
            j = lowest_bit(higher)
            _insert(step, depth, k, start + j, element(values, j))
            floor = tops[FLOOR, k]
            higher &= above(values, floor) & (-2 << j)


@inner
def _challenge(step: Step, depth: int) -> None:
    """Rank the new cut at the earlier points."""
    k = step.k
    for start in range(0, k, WIDE_SIZE):
        values = of_new_cut(step, start)
        higher = above(values, load_wide(step.tops[FLOOR], start)) & low_bits(k - start)
        while higher:
            j = lowest_bit(higher)
            higher &= higher - 1
            if k >= depth:
                keep(step, int64(step.marks[depth, start + j]), int64(-1), int64(why.OVERTAKEN))
            _insert(step, depth, start + j, k, element(values, j))
            step.marks[KEEPERS, k] += 1


@inner
def _insert(step: Step, depth: int, point: int, cut: int, height: float) -> None:
    """Give a rank to a cut that is above the point's floor. From a full ranking the last cut falls out."""
    tops, marks = step.tops, step.marks
    end, place = min(depth, cut + 1), 1
    while place < end and height <= tops[place, point] + margin(tops[place, point], step.tolerance):
        place += 1
    for rank in range(end, place, -1):
        tops[rank, point], marks[rank, point] = tops[rank - 1, point], marks[rank - 1, point]
    tops[place, point], marks[place, point] = height, cut
    if end == depth:
        floor = np.inf
        for rank in range(1, depth + 1):
            floor = min(floor, tops[rank, point] + margin(tops[rank, point], step.tolerance))
        tops[FLOOR, point] = floor
