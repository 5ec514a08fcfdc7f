"""Cuts are not rows: they are priced at the current point, and only the most violated one takes a slot.

Where one theta stands for a whole sum of functions, its cuts are the weighted sums of their highest cuts.
The tangents of a curve are priced like the cuts of a function.
"""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import (
    VECTOR_SIZE,
    count_from,
    if_above,
    larger,
    largest,
    least,
    load,
    multiply_add,
    repeat,
)
from cusmuda_store.lp.control import ITERATION
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, NUMBER, Instance
from cusmuda_store.lp.kernel.tangents import FIRST_TANGENT, choose_tangents, note_violation, tangent, violated_tangent
from cusmuda_store.lp.kernel.work_queue import atomic_add
from cusmuda_store.lp.pool import Cuts, place_of
from cusmuda_store.lp.program import CURVE, SUM, Program

CUT_TOLERANCE = 1e-10


@inner
def highest_cut(block: Floats, count: int, point: Floats, dimension: int) -> tuple[int, float]:
    """The place and height of the highest of the `count` cuts in `block` (1 + dimension, capacity)."""
    capacity, start = block.shape[1], 0
    best, where = repeat(-np.inf), repeat(0.0)
    while start + 3 * VECTOR_SIZE < count:  # four vectors at a time, so that their sums overlap in the processor
        a, b = load(block, start), load(block, start + VECTOR_SIZE)
        c, d = load(block, start + 2 * VECTOR_SIZE), load(block, start + 3 * VECTOR_SIZE)
        for k in range(dimension):
            at, x = start + (k + 1) * capacity, repeat(point[k])
            a, b = multiply_add(load(block, at), x, a), multiply_add(load(block, at + VECTOR_SIZE), x, b)
            c, d = (
                multiply_add(load(block, at + 2 * VECTOR_SIZE), x, c),
                multiply_add(load(block, at + 3 * VECTOR_SIZE), x, d),
            )
        first, second = larger(a, b), larger(c, d)
        offset = if_above(
            second, first, if_above(d, c, 3 * VECTOR_SIZE, 2 * VECTOR_SIZE), if_above(b, a, VECTOR_SIZE, 0)
        )
        height = larger(first, second)
        best, where = larger(height, best), if_above(height, best, count_from(start) + offset, where)
        start += 4 * VECTOR_SIZE
    while start < count:
        height = load(block, start)
        for k in range(dimension):
            height = multiply_add(load(block, start + (k + 1) * capacity), point[k], height)
        best, where = larger(height, best), if_above(height, best, count_from(start), where)
        start += VECTOR_SIZE
    top = largest(best)
    return int(least(if_above(top, best, count - 1, where))), top


@inner
def set_point(program: Program, lp: Instance) -> None:
    """Begin a round of pricing. `lp.primal` must hold the outgoing state, and the curves' arguments and heights."""
    choose_tangents(program, lp)
    for k in range(len(program.outgoing)):
        column = program.outgoing[k]
        lp.point[k] = lp.primal[column] * program.scales[column]


@inner
def _highest_sum(program: Program, cuts: Cuts, lp: Instance) -> tuple[int, float]:
    """A number that stands for the highest cut of each term, and their sum's height. `lp.terms[-1]` gets the places."""
    places, key, total = lp.terms[len(lp.slots)], np.uint64(0), 0.0
    for term in range(len(program.terms)):
        own, floor = program.terms[term], program.term_floors[term]
        place, height = -1, floor if floor > -np.inf else 0.0
        if cuts.counts[own]:
            place, height = highest_cut(cuts.coefficients[own], cuts.counts[own], lp.point, len(program.outgoing))
            if floor > height:
                place, height = -1, floor
        places[term], total = place, total + program.term_weights[term] * height
        key = (key ^ (key >> np.uint64(29)) ^ np.uint64(place + 2)) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(key >> np.uint64(1))), total


@inner
def violated_cut(program: Program, cuts: Cuts, lp: Instance, function: int) -> int:
    """The place in the pool of the function's most violated cut. -1 if there is none, or if it is a row already."""
    own = program.functions[function, 0]
    if own <= CURVE:
        return violated_tangent(lp, program.functions[function, 1])
    if own == SUM:
        place, height = _highest_sum(program, cuts, lp)
    elif cuts.counts[own] == 0:
        return -1
    else:
        place, height = highest_cut(cuts.coefficients[own], cuts.counts[own], lp.point, len(program.outgoing))
    return place if cuts_off(program, cuts, lp, function, place, height) else -1


@inner
def cuts_off(program: Program, cuts: Cuts, lp: Instance, function: int, place: int, height: float) -> bool:
    """Whether the cut, which has this height at the point, is violated and no row yet."""
    own, theta = program.functions[function, 0], program.functions[function, 1]
    if theta < 0:
        allowed = 1e-14 * abs(cuts.coefficients[own, 0, place])
    else:
        allowed = (lp.primal[theta] + CUT_TOLERANCE * (1e-2 + abs(lp.primal[theta]))) * program.unit
    if not height > allowed:
        return False
    number = place if own == SUM else cuts.numbers[own, place]
    for slot in range(len(lp.slots)):
        if lp.slots[slot, NUMBER] == number and lp.slots[slot, FUNCTION] == function:
            return False
    note_violation(lp, theta, (height - allowed) / program.unit if theta >= 0 else np.inf)
    return True


@inner
def first_cut(program: Program, cuts: Cuts, lp: Instance, function: int) -> int:
    """The place of some cut of the function, or -1."""
    own = program.functions[function, 0]
    if own <= CURVE:
        return FIRST_TANGENT
    return _highest_sum(program, cuts, lp)[0] if own == SUM else cuts.counts[own] - 1


@inner
def _write_sum(program: Program, cuts: Cuts, lp: Instance, slot: int) -> float:
    """Give the slot the slopes of the sum that was priced last. Returns its intercept."""
    places, slopes, intercept = lp.terms[len(lp.slots)], lp.slopes[slot], 0.0
    for k in range(len(program.outgoing)):
        slopes[k] = 0.0
    for term in range(len(program.terms)):
        own, place, weight = program.terms[term], places[term], program.term_weights[term]
        lp.terms[slot, term] = cuts.numbers[own, place] if place >= 0 else 0
        if place >= 0:
            intercept += weight * cuts.coefficients[own, 0, place]
            for k in range(len(program.outgoing)):
                slopes[k] += weight * cuts.coefficients[own, k + 1, place]
        elif program.term_floors[term] > -np.inf:
            intercept += weight * program.term_floors[term]
    return intercept


@inner
def hold_cut(program: Program, cuts: Cuts, lp: Instance, function: int, place: int) -> int:
    """Copy a cut from the pool to a free slot, scaled. Returns the slot, or -1 if all are taken."""
    own, states = program.functions[function, 0], len(program.outgoing)
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] != FREE:
            continue
        variable = program.width + program.rows + slot
        if own <= CURVE:
            lp.slopes[slot, 0], lp.lower[variable] = tangent(program, function, place)
            lp.upper[variable], lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = np.inf, function, place
            return slot
        if own == SUM:
            number, intercept = place, _write_sum(program, cuts, lp, slot)
        else:
            number, intercept = cuts.numbers[own, place], cuts.coefficients[own, 0, place]
            for k in range(states):
                lp.slopes[slot, k] = cuts.coefficients[own, k + 1, place]
        size = program.unit
        if program.functions[function, 1] < 0:
            size = 0.0
            for k in range(states):
                size = max(size, abs(lp.slopes[slot, k]) * program.scales[program.outgoing[k]])
        factor = 1.0 / size if size > 0 else 1.0
        for k in range(states):
            lp.slopes[slot, k] = lp.slopes[slot, k] * program.scales[program.outgoing[k]] * factor
        lp.lower[variable], lp.upper[variable] = intercept * factor, np.inf
        lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = function, number
        return slot
    return -1


@inner
def mark_dropped_cuts(program: Program, cuts: Cuts, lp: Instance) -> None:
    """Find the held cuts that have left the pool. Any sum may hold one."""
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] == FREE or program.functions[lp.slots[slot, FUNCTION], 0] <= CURVE:
            continue
        own, number = program.functions[lp.slots[slot, FUNCTION], 0], lp.slots[slot, NUMBER]
        if own == SUM or place_of(cuts, own, number) < 0:
            lp.slots[slot, NUMBER] = DROPPED


@inner
def count_binding_cuts(program: Program, cuts: Cuts, lp: Instance) -> None:
    """Add 1 to the count of each optimality cut whose multiplier is above 0."""
    for slot in range(len(lp.slots) if cuts.flags[ITERATION] else 0):
        function = lp.slots[slot, FUNCTION]
        if lp.dual[program.rows + slot] <= 1e-12 or function == FREE or program.functions[function, 1] < 0:
            continue
        if program.functions[function, 0] >= 0:
            _count(cuts, program.functions[function, 0], lp.slots[slot, NUMBER])
        if program.functions[function, 0] != SUM:
            continue
        terms, uncounted = len(program.terms), lp.terms[-1]
        for term in range(terms):
            uncounted[term] = lp.terms[slot, term]
        for other in range(slot):  # two sums that bind share most of their cuts
            if lp.slots[other, FUNCTION] == function and lp.dual[program.rows + other] > 1e-12:
                for term in range(terms):
                    uncounted[term] *= lp.terms[other, term] != uncounted[term]
        for term in range(terms):
            _count(cuts, program.terms[term], uncounted[term])


@inner
def _count(cuts: Cuts, function: int, number: int) -> None:
    if 0 < number < cuts.bindings.shape[1]:
        atomic_add(cuts.bindings[function, number], 0, 1)
        cuts.bindings[function, number, 1] = cuts.flags[ITERATION]
