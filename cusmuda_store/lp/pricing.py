"""Cuts are not rows: they are priced at the current point, and only the most violated one takes a slot."""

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
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, NUMBER, Instance
from cusmuda_store.lp.pool import Cuts
from cusmuda_store.lp.program import Program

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
    for k in range(len(program.outgoing)):
        column = program.outgoing[k]
        lp.point[k] = lp.primal[column] * program.scales[column]


@inner
def violated_cut(program: Program, cuts: Cuts, lp: Instance, function: int) -> int:
    """The place in the pool of the function's most violated cut. -1 if there is none, or if it is a row already."""
    own, theta = program.functions[function, 0], program.functions[function, 1]
    if cuts.counts[own] == 0:
        return -1
    place, height = highest_cut(cuts.coefficients[own], cuts.counts[own], lp.point, len(program.outgoing))
    if theta < 0:
        allowed = 1e-14 * abs(cuts.coefficients[own, 0, place])
    else:
        allowed = (lp.primal[theta] + CUT_TOLERANCE * (1e-2 + abs(lp.primal[theta]))) * program.unit
    if not height > allowed:
        return -1
    for slot in range(len(lp.slots)):
        if lp.slots[slot, NUMBER] == cuts.numbers[own, place] and lp.slots[slot, FUNCTION] == function:
            return -1
    return place


@inner
def hold_cut(program: Program, cuts: Cuts, lp: Instance, function: int, place: int) -> int:
    """Copy a cut from the pool to a free slot, scaled. Returns the slot, or -1 if all are taken."""
    own, states = program.functions[function, 0], len(program.outgoing)
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] != FREE:
            continue
        size = program.unit
        if program.functions[function, 1] < 0:
            size = 0.0
            for k in range(states):
                size = max(size, abs(cuts.coefficients[own, k + 1, place]) * program.scales[program.outgoing[k]])
        factor = 1.0 / size if size > 0 else 1.0
        for k in range(states):
            lp.slopes[slot, k] = cuts.coefficients[own, k + 1, place] * program.scales[program.outgoing[k]] * factor
        variable = program.width + program.rows + slot
        lp.lower[variable], lp.upper[variable] = cuts.coefficients[own, 0, place] * factor, np.inf
        lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = function, cuts.numbers[own, place]
        return slot
    return -1


@inner
def mark_dropped_cuts(program: Program, cuts: Cuts, lp: Instance) -> None:
    """Find the held cuts that have left the pool."""
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] == FREE:
            continue
        own, number = program.functions[lp.slots[slot, FUNCTION], 0], lp.slots[slot, NUMBER]
        low, high = 0, cuts.counts[own]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if cuts.numbers[own, middle] < number else (low, middle)
        if low == cuts.counts[own] or cuts.numbers[own, low] != number:
            lp.slots[slot, NUMBER] = DROPPED
