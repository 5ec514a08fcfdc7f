"""What the compiled selectors share: the heights of cuts at points, and the count of the points that keep each cut.

Step k brings point k and cut k.
"""

from typing import NamedTuple

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import (
    WIDE_SIZE,
    Vector,
    add_where,
    element,
    load_wide,
    lowest_bit,
    repeat_wide,
    store,
)
from cusmuda_store.selection import decisions as why
from cusmuda_store.selection.layout import CUT, FUNCTION, KEEPERS, MARGIN, OUTCOME, POINT, SETTLED, TOP, WRITTEN, Marks


class Step(NamedTuple):
    """One function's share of a history, as point k and cut k arrive."""

    cuts: Floats  # [1 + dimension, capacity]
    points: Floats  # [dimension, capacity]
    tops: Floats
    marks: Marks
    events: Marks
    measured: Floats  # see `measure`; empty where heights are computed as they are needed
    measured_row: int
    tolerance: tuple[float, float]  # see `margin`
    function: int
    k: int


@inner
def heights(cuts: Floats, points: Floats, cut: int, point: int, across_cuts: bool) -> Vector:
    """The heights of 32 cuts from `cut` on at one point, or of one cut at 32 points from `point` on.

    Every height comes from here, as intercept + slope_0 x_0 + slope_1 x_1 + ..., from left to right and never fused.
    So both directions, and plain Python, give the same bits.
    """
    total = load_wide(cuts[0], cut) if across_cuts else repeat_wide(cuts[0, cut])
    for row in range(len(points)):
        slope = load_wide(cuts[1 + row], cut) if across_cuts else repeat_wide(cuts[1 + row, cut])
        x = repeat_wide(points[row, point]) if across_cuts else load_wide(points[row], point)
        total = total + slope * x
    return total


@entry
def measure(measured: Floats, cuts: Floats, points: Floats, start: int, stop: int, first: int, last: int) -> None:
    """Work out ahead the heights that steps start..stop - 1 need, in groups first..last - 1 of 32 columns.

    Row 2 (k - start) gets every cut at point k, and the next row cut k at every point.
    """
    for column in range(first * WIDE_SIZE, last * WIDE_SIZE, WIDE_SIZE):
        for k in range(max(start, column), stop):
            store(measured[2 * (k - start)], column, heights(cuts, points, column, k, True))
            store(measured[2 * (k - start) + 1], column, heights(cuts, points, k, column, False))


@inner
def at_new_point(step: Step, cut: int) -> Vector:
    """The heights of 32 cuts from `cut` on, at point k."""
    if len(step.measured):
        return load_wide(step.measured[step.measured_row], cut)
    return heights(step.cuts, step.points, cut, step.k, True)


@inner
def of_new_cut(step: Step, point: int) -> Vector:
    """The heights of cut k at 32 points from `point` on."""
    if len(step.measured):
        return load_wide(step.measured[step.measured_row + 1], point)
    return heights(step.cuts, step.points, step.k, point, False)


@inner
def margin(top: float, tolerance: tuple[float, float]) -> float:
    """The paper's epsilon_0 max(1, |m|), for a pair of epsilon_0 and the cost that counts as 1.

    A height beats m if it is above m + margin, and else ties if within it.
    """
    return tolerance[0] * max(abs(top), tolerance[1])


@inner
def has_room(events: Marks, k: int) -> bool:
    """Whether step k can run: in one step a cut changes at most twice."""
    return events[0, WRITTEN] + 2 * k + 2 < len(events)


@inner
def record(step: Step, cut: int, reason: int, selected: bool) -> None:
    events = step.events
    row = events[0, WRITTEN] + 1
    events[0, WRITTEN] = row
    events[row, FUNCTION] = step.function
    events[row, CUT] = cut
    events[row, POINT] = step.k
    events[row, OUTCOME] = 2 * reason + selected


@inner
def keep(step: Step, cut: int, change: int, reason: int) -> None:
    """One point more (change = 1) or fewer (-1) keeps the cut. Cut k gets its one event at the end of the step."""
    step.marks[KEEPERS, cut] += change
    if cut != step.k and step.marks[KEEPERS, cut] == (change > 0):
        record(step, cut, reason, change > 0)


@inner
def add_marks(marks: Marks, row: int, start: int, mask: int, change: int) -> int:
    """Add 1, 0 or -1 to marks[row, start + j] for the bits j of a mask. Returns those that left 0, or are 0 now."""
    if start + WIDE_SIZE <= marks.shape[1]:
        return add_where(marks[row], start, mask, change, change > 0) if mask else 0
    moved = 0
    while mask:
        j = lowest_bit(mask)
        mask &= mask - 1
        marks[row, start + j] += change
        moved |= (marks[row, start + j] == (change > 0)) << j
    return moved


@inner
def record_new_cut(step: Step, kept_at_home: bool, tied: bool) -> None:
    k, kept = step.k, step.marks[KEEPERS, step.k] > 0
    if kept_at_home:
        reason = why.TIED if tied else why.HIGHEST
    elif kept:
        reason = why.KEPT_ELSEWHERE
    else:
        shortfall = element(at_new_point(step, k), 0) - step.tops[TOP, k]
        reason = why.PASSED_OVER if abs(shortfall) <= step.tops[MARGIN, k] else why.DOMINATED
    record(step, k, reason, kept)


@inner
def settle(marks: Marks, events: Marks, selected: Flags, revised: Flags, old: int) -> int:
    """Bring `selected` up to date, flag the functions where one of the first `old` cuts moved, and return the gain."""
    gain = 0
    for function in range(len(revised)):
        revised[function] = False
    for row in range(events[0, SETTLED] + 1, events[0, WRITTEN] + 1):
        function, cut = events[row, FUNCTION], events[row, CUT]
        kept = marks[function, KEEPERS, cut] > 0
        if kept != selected[function, cut]:
            selected[function, cut] = kept
            revised[function] |= cut < old
            gain += 1 if kept else -1
    events[0, SETTLED] = events[0, WRITTEN]
    return gain
