"""Level 1 and Limited Memory Level 1: the sets of the pseudo-code in the paper's appendix, without storing them.

Level 1 scans the cuts at point i in the order i, 0, 1, ..., and LML 1 in the order 0, 1, 2, .... Both keep the point's
leader, and Level 1 also the cuts after it in the scan that tie it. Nearly all cuts may tie at nearly all points, so
such a cut only records one point where it does, its witness, and looks for another when that point is overtaken.

A copy of an earlier cut can overtake nothing, so it tries no point, and a block of 32 copies is not scanned.
"""

from numba import int64

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import (
    WIDE_SIZE,
    above,
    absolute,
    at_least,
    element,
    load_wide,
    low_bits,
    lowest_bit,
)
from cusmuda_store.selection import decisions as why
from cusmuda_store.selection.layout import (
    FIRST_WITNESSED,
    FLOOR,
    KEEPERS,
    LEADER,
    LEFT_OUT,
    MARGIN,
    NEXT_WITNESSED,
    ORIGINALS,
    TOP,
    Marks,
)
from cusmuda_store.selection.steps import (
    Step,
    add_marks,
    at_new_point,
    has_room,
    heights,
    keep,
    margin,
    of_new_cut,
    record_new_cut,
    settle,
)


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
    limited: bool,
    first: int,
    last: int,
    resume: int,
    start: int,
    stop: int,
    old: int,
) -> tuple[int, int, int]:
    """Run steps start..stop - 1 for functions first..last - 1, the first of them from step `resume`.

    `limited` means LML 1. Returns (last, 0, gain in selected cuts) when done, having settled unless old < 0. Where
    the events are too short it returns (function, step, 0), to be called again from there.
    """
    for f in range(first, last):
        for k in range(resume if f == first else start, stop):
            if not has_room(events, k):
                return f, k, 0
            step = Step(
                coefficients[f], points, tops[f], marks[f], events, measured, 2 * (k - start), (tolerance, unit), f, k
            )
            marks[f, LEFT_OUT, k // WIDE_SIZE] += 1
            tied, has_copies, is_copy = _find_leader(step, limited)
            if (tied or has_copies) and not limited:
                _bring_back_ties(step)
            kept_at_home = marks[f, KEEPERS, k] > 0
            if not is_copy:
                marks[f, ORIGINALS, k // WIDE_SIZE] += 1
                _challenge(step, limited)
            if marks[f, KEEPERS, k] == 0 and not limited:
                _find_witness(step, k)
            record_new_cut(step, kept_at_home, tied and not limited)
    return last, 0, settle(marks, events, selected, revised, old) if old >= 0 else 0


@inner
def _find_leader(step: Step, limited: bool) -> tuple[bool, bool, bool]:
    """Scan the cuts at point k. Returns whether one ties the leader, copies were skipped, and cut k is a copy."""
    k, own = step.k, element(at_new_point(step, step.k), 0)
    leader = 0 if limited else k
    best, tied, skipped, is_copy = element(at_new_point(step, leader), 0), False, False, False
    slack = margin(best, step.tolerance)
    for start in range(0, k, WIDE_SIZE):
        if not step.marks[ORIGINALS, start // WIDE_SIZE]:
            skipped = True
            continue
        values = at_new_point(step, start)
        near = at_least(values, best - 2 * slack)  # a whole margin below a tie, to be safe from rounding
        if not near:
            continue
        near &= low_bits(k - start)
        equal, higher = near & at_least(0.0, absolute(values - own)), near & above(values, best + slack)
        is_copy = is_copy or _has_original(step, start, equal)
        while higher:
            j = lowest_bit(higher)
            best, leader, tied = element(values, j), start + j, False
            slack = margin(best, step.tolerance)
            near &= -2 << j
            higher = near & above(values, best + slack)
        tied |= (near & at_least(slack, absolute(values - best))) != 0
    if limited and own > best + slack:
        best, leader = own, k
    _lead(step, k, leader, best)
    return tied, skipped, is_copy


@inner
def _has_original(step: Step, start: int, mask: int) -> bool:
    """Whether one of the cuts in the mask has the coefficients of cut k."""
    while mask:
        cut, row = start + lowest_bit(mask), 0
        while row < len(step.cuts) and step.cuts[row, cut] == step.cuts[row, step.k]:
            row += 1
        if row == len(step.cuts):
            return True
        mask &= mask - 1
    return False


@inner
def _bring_back_ties(step: Step) -> None:
    """Point k becomes the witness of the cuts that tie there and were left out."""
    k, marks = step.k, step.marks
    first = 0 if marks[LEADER, k] == k else int64(marks[LEADER, k])
    for start in range(first - first % WIDE_SIZE, k, WIDE_SIZE):
        if marks[LEFT_OUT, start // WIDE_SIZE]:
            ties = at_least(step.tops[MARGIN, k], absolute(at_new_point(step, start) - step.tops[TOP, k]))
            ties &= low_bits(k - start) & ~low_bits(max(first - start, 0))
            returning = add_marks(marks, int64(KEEPERS), start, ties, int64(0))
            while returning:
                _witness(step, k, start + lowest_bit(returning))
                returning &= returning - 1


@inner
def _challenge(step: Step, limited: bool) -> None:
    """Try the new cut at the earlier points. It takes those where it beats the leader, whose ties are let go."""
    marks = step.marks
    for start in range(0, step.k, WIDE_SIZE):
        values = of_new_cut(step, start)
        higher = above(values, load_wide(step.tops[FLOOR], start))
        higher = higher & low_bits(step.k - start) if higher else 0
        while higher:
            j = lowest_bit(higher)
            higher &= higher - 1
            cut, following = int64(marks[LEADER, start + j]), int64(marks[FIRST_WITNESSED, start + j])
            marks[FIRST_WITNESSED, start + j] = 0
            _lead(step, start + j, step.k, element(values, j))
            _let_go(step, cut, limited)
            while following:
                cut, following = following - 1, int64(marks[NEXT_WITNESSED, following - 1])
                marks[NEXT_WITNESSED, cut] = 0
                _let_go(step, cut, limited)


@inner
def _let_go(step: Step, cut: int, limited: bool) -> None:
    if step.marks[KEEPERS, cut] == 1 and not limited:
        _find_witness(step, cut)
    _keep(step, cut, int64(-1))


@inner
def _find_witness(step: Step, cut: int) -> None:
    """Look for a point whose tie holds the cut. The newest points come first, as the least likely to be overtaken."""
    for start in range(step.k - step.k % WIDE_SIZE, -1, -WIDE_SIZE):
        values = heights(step.cuts, step.points, cut, start, False)
        ties = at_least(load_wide(step.tops[MARGIN], start), absolute(values - load_wide(step.tops[TOP], start)))
        ties = ties & low_bits(step.k + 1 - start) if ties else 0
        while ties:
            point = start + lowest_bit(ties)
            ties &= ties - 1
            leader = step.marks[LEADER, point]
            if leader == point or (cut > leader and cut != point):  # it came after the leader in the scan
                _witness(step, point, cut)
                return


@inner
def _witness(step: Step, point: int, cut: int) -> None:
    marks = step.marks
    marks[NEXT_WITNESSED, cut], marks[FIRST_WITNESSED, point] = marks[FIRST_WITNESSED, point], cut + 1
    _keep(step, cut, int64(1))


@inner
def _lead(step: Step, point: int, cut: int, height: float) -> None:
    """I^point = {cut}, m^point = height."""
    tops, slack = step.tops, margin(height, step.tolerance)
    tops[TOP, point], tops[MARGIN, point], tops[FLOOR, point] = height, slack, height + slack
    step.marks[LEADER, point] = cut
    _keep(step, cut, int64(1))


@inner
def _keep(step: Step, cut: int, change: int) -> None:
    keep(step, cut, change, int64(why.RETURNED if change > 0 else why.OVERTAKEN))
    if step.marks[KEEPERS, cut] == (change > 0):
        step.marks[LEFT_OUT, cut // WIDE_SIZE] -= change
