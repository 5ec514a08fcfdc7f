"""Users' selectors, which keep some positions of each point's tie under Level 1.

A point stores only its leader and the size of its tie, which is found again from the heights when its cuts must be let
go. That search runs from the tie's oldest cut to its newest, and the next tie begins after those: over its whole life a
point costs O(K), however large its ties.

The casts to int64 keep numba from compiling a function once more for each constant that it is called with.
"""

from numba import int64

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import (
    WIDE_SIZE,
    Vector,
    above,
    absolute,
    at_least,
    count_bits,
    element,
    load_wide,
    low_bits,
    lowest_bit,
)
from cusmuda_store.selection import decisions as why
from cusmuda_store.selection.layout import (
    BOOKMARK_CUT,
    BOOKMARK_POSITION,
    FLOOR,
    KEEPERS,
    LEADER,
    MARGIN,
    OLDEST,
    TIE_SIZE,
    TOP,
    Marks,
)
from cusmuda_store.selection.selectors import CHOSEN, JOINS_AT, ORDER
from cusmuda_store.selection.steps import (
    Step,
    add_marks,
    at_new_point,
    has_room,
    heights,
    keep,
    margin,
    of_new_cut,
    record,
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
    rule: Marks,
    first: int,
    last: int,
    resume: int,
    start: int,
    stop: int,
    old: int,
) -> tuple[int, int, int]:
    """As `leaders.select`, with a table of positions. Where that is too short, it returns the m that it must reach."""
    for f in range(first, last):
        for k in range(resume if f == first else start, stop):
            if not has_room(events, k):
                return f, k, 0
            step = Step(
                coefficients[f], points, tops[f], marks[f], events, measured, 2 * (k - start), (tolerance, unit), f, k
            )
            _find_tie(step)
            needed = 0
            for i in range(k + 1):
                needed = max(needed, marks[f, TIE_SIZE, i] + 1)
            if needed >= rule.shape[1]:
                return f, k, needed
            marks[f, BOOKMARK_CUT, k], marks[f, BOOKMARK_POSITION, k] = marks[f, OLDEST, k], 0
            _count_tie(step, rule, k, int64(1))
            kept_at_home = marks[f, KEEPERS, k] > 0
            _challenge(step, rule)
            record_new_cut(step, kept_at_home, marks[f, TIE_SIZE, k] > 1)
    return last, 0, settle(marks, events, selected, revised, old) if old >= 0 else 0


@inner
def _find_tie(step: Step) -> None:
    """Scan the cuts at the new point for its leader and the extent of its tie."""
    k = leader = oldest = step.k
    best, size = element(at_new_point(step, leader), 0), 1
    slack = margin(best, step.tolerance)
    for start in range(0, k, WIDE_SIZE):
        values = at_new_point(step, start)
        near = at_least(values, best - 2 * slack)
        if not near:
            continue
        near &= low_bits(k - start)
        higher = near & above(values, best + slack)
        while higher:
            j = lowest_bit(higher)
            best, leader, oldest, size = element(values, j), start + j, start + j, 1
            slack = margin(best, step.tolerance)
            near &= -2 << j
            higher = near & above(values, best + slack)
        level = near & at_least(slack, absolute(values - best))
        if level:
            if leader == k and size == 1:
                oldest = start + lowest_bit(level)
            size += count_bits(level)
    _lead(step, k, leader, best)
    step.marks[OLDEST, k], step.marks[TIE_SIZE, k] = oldest, size


@inner
def _challenge(step: Step, rule: Marks) -> None:
    """Try the new cut at the earlier points: it takes those where it beats the leader, and joins where it ties."""
    tops, marks, k = step.tops, step.marks, step.k
    for start in range(0, k, WIDE_SIZE):
        values = of_new_cut(step, start)
        near = at_least(values, load_wide(tops[FLOOR], start))
        if not near:
            continue
        near &= low_bits(k - start)
        top, slack = load_wide(tops[TOP], start), load_wide(tops[MARGIN], start)
        higher = near & above(values, top + slack)
        level = near & ~higher & at_least(slack, absolute(values - top))
        while higher:
            j = lowest_bit(higher)
            higher &= higher - 1
            _count_tie(step, rule, start + j, int64(-1))
            _lead(step, start + j, k, element(values, j))
            marks[KEEPERS, k] += 1
            marks[BOOKMARK_CUT, start + j], marks[BOOKMARK_POSITION, start + j] = k, 0
        if level:
            add_marks(marks, int64(TIE_SIZE), start, level, int64(1))
            while level:
                _take_new_positions(step, rule, start + lowest_bit(level))
                level &= level - 1


@inner
def _lead(step: Step, point: int, cut: int, height: float) -> None:
    """I^point = {cut}, m^point = height. The floor is a whole margin below a tie, to be safe from rounding."""
    tops, marks, slack = step.tops, step.marks, margin(height, step.tolerance)
    tops[TOP, point], tops[MARGIN, point], tops[FLOOR, point] = height, slack, height - 2 * slack
    marks[LEADER, point], marks[OLDEST, point], marks[TIE_SIZE, point] = cut, cut, 1


@inner
def _members(step: Step, point: int, start: int) -> int:
    """The mask of the cuts from `start` on that are in a point's tie, provided that none is before its oldest."""
    values: Vector = heights(step.cuts, step.points, start, point, True)
    mask = at_least(step.tops[MARGIN, point], absolute(values - step.tops[TOP, point]))
    if 0 <= point - start < WIDE_SIZE and step.marks[LEADER, point] != point:
        mask &= ~(1 << (point - start))  # its own cut came first in the scan, before the leader
    return mask


@inner
def _count_tie(step: Step, rule: Marks, point: int, change: int) -> None:
    """Make a point keep (change = 1) or let go (-1) the cuts that the selector takes from its tie."""
    reason = why.RETURNED if change > 0 else why.OVERTAKEN
    size, start, seen = step.marks[TIE_SIZE, point], int64(step.marks[OLDEST, point]), 0
    if size == 1:
        keep(step, start, change, reason)
        return
    stop = step.k + 1 if change > 0 else step.k
    while seen < size and start < stop:
        taken = members = _members(step, point, start) & low_bits(stop - start)
        while members and seen < size:
            if rule[JOINS_AT, seen] > size:
                taken &= ~(members & -members)
            members &= members - 1
            seen += 1
        moved = add_marks(step.marks, int64(KEEPERS), start, taken, change)
        while moved:
            cut = start + lowest_bit(moved)
            moved &= moved - 1
            if cut != step.k:
                record(step, cut, reason, change > 0)
        start += WIDE_SIZE


@inner
def _take_new_positions(step: Step, rule: Marks, point: int) -> None:
    """Cut k has joined a point's tie, whose size is now m: keep the cuts at S(m) that are not at S(m - 1)."""
    size = step.marks[TIE_SIZE, point]
    for place in range(rule[CHOSEN, size - 1], rule[CHOSEN, size]):
        position = int64(rule[ORDER, place])
        cut = step.k if position == size - 1 else _seek(step, point, position)
        keep(step, cut, int64(1), int64(why.TIE_GREW))


@inner
def _seek(step: Step, point: int, position: int) -> int:
    """The cut at a position of a point's tie, counted on from the one that was sought last if that is no later."""
    marks = step.marks
    start, ahead = int64(marks[BOOKMARK_CUT, point]), position - marks[BOOKMARK_POSITION, point]
    if ahead < 0:
        start, ahead = int64(marks[OLDEST, point]), position
    members = _members(step, point, start)
    while count_bits(members) <= ahead and start + WIDE_SIZE <= step.k:
        ahead -= count_bits(members)
        start += WIDE_SIZE
        members = _members(step, point, start)
    for _ in range(ahead):
        members &= members - 1
    cut = min(start + lowest_bit(members), step.k)
    marks[BOOKMARK_CUT, point], marks[BOOKMARK_POSITION, point] = cut, position
    return cut
