"""Cuts as rows of the core. Their terms in determined states only move their sides, and are summed once for each LP."""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import inner, outlined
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
    store,
    total,
)
from cusmuda_store.lp.instance import FREE, FUNCTION, Instance, slot_columns
from cusmuda_store.lp.pool import Cuts
from cusmuda_store.lp.pricing import cuts_off, hold_cut, set_point, violated_cut
from cusmuda_store.lp.program import CURVE, Program
from cusmuda_store.lp.sparse.core import Eliminated
from cusmuda_store.lp.sparse.factors import EFFORT
from cusmuda_store.lp.sparse.lists import put, reserve
from cusmuda_store.lp.sparse.presolve import Reduction
from cusmuda_store.lp.sparse.simplex import STALE, Simplex, adopt_row, value_of

# The heights of all cuts are summed in steps: with the terms in the states that the incoming state alone sets, then
# with all determined ones, and then with those that decisions move.
STEADY, DETERMINED, WHOLE = range(3)


@outlined
def _add_terms(
    target: Floats, source: Floats, block: Floats, count: int, point: Floats, states: Ints, first: int, end: int
) -> None:
    """target = source + the cuts' terms in `states[first:end]`. `block` is (1 + dimension, capacity)."""
    for j in range(0, count, VECTOR_SIZE):
        store(target, j, load(source, j))
    for k in range(first, end, 4):  # four states at a time, which saves most of the stores
        a, b, c, d = states[k], states[min(k + 1, end - 1)], states[min(k + 2, end - 1)], states[min(k + 3, end - 1)]
        xa, xb, xc, xd = point[a], point[b] * (k + 1 < end), point[c] * (k + 2 < end), point[d] * (k + 3 < end)
        a, b, c, d = (
            (a + 1) * block.shape[1],
            (b + 1) * block.shape[1],
            (c + 1) * block.shape[1],
            (d + 1) * block.shape[1],
        )
        for j in range(0, count, VECTOR_SIZE):
            heights = multiply_add(load(block, a + j), xa, multiply_add(load(block, b + j), xb, load(target, j)))
            store(target, j, multiply_add(load(block, c + j), xc, multiply_add(load(block, d + j), xd, heights)))


@inner
def sum_determined_terms(program: Program, reduction: Reduction, cuts: Cuts, lp: Instance, heights: Floats) -> int:
    """`heights` is (3, functions, capacity). Its first step is kept while those states stay. Returns the work."""
    steady, noisy, states = reduction.moved_count, reduction.moved_count + reduction.steady_count, len(program.outgoing)
    changed, work = steady == noisy, 0
    for place in range(steady, states):
        k = reduction.states[place]
        value = lp.primal[program.outgoing[k]] * program.scales[program.outgoing[k]]
        changed |= place < noisy and value != lp.point[k]
        lp.point[k] = value
    for function in range(len(program.functions)):
        own = program.functions[function, 0]
        if own < 0:
            continue
        block, count, first = cuts.coefficients[own], cuts.counts[own], heights[STEADY, function]
        if changed:
            _add_terms(first, block[0], block, count, lp.point, reduction.states, steady, noisy)
        _add_terms(heights[DETERMINED, function], first, block, count, lp.point, reduction.states, noisy, states)
        work += (count + VECTOR_SIZE) * (states - noisy) // 2
    return work


@inner
def _highest(heights: Floats, count: int) -> int:
    best, where = repeat(-np.inf), repeat(0.0)
    for j in range(0, count, VECTOR_SIZE):
        best, where = larger(load(heights, j), best), if_above(load(heights, j), best, count_from(j), where)
    return int(least(if_above(largest(best), best, count - 1, where)))


@inner
def load_cut_row(program: Program, reduction: Reduction, lp: Instance, simplex: Simplex, slot: int) -> None:
    function, row, rows = lp.slots[slot, FUNCTION], reduction.row_count + slot, simplex.rows
    reserve(rows, row, 0 if function == FREE else reduction.moved_count + 2)
    if function == FREE:
        return
    is_tangent, (theta, columns) = program.functions[function, 0] <= CURVE, slot_columns(program, lp, slot)
    if theta >= 0:
        put(rows, row, reduction.core_columns[theta], 1.0)
    for place in range(1 if is_tangent else reduction.moved_count):
        k = 0 if is_tangent else reduction.states[place]
        if lp.slopes[slot, k] != 0:
            put(rows, row, reduction.core_columns[columns[k]], -lp.slopes[slot, k])


@inner
def load_cut_side(
    program: Program, reduction: Reduction, lp: Instance, found: Eliminated, simplex: Simplex, slot: int
) -> None:
    function, side, slack = lp.slots[slot, FUNCTION], -np.inf, reduction.width + reduction.row_count + slot
    if function != FREE:
        side = lp.lower[program.width + program.rows + slot]
    if function != FREE and program.functions[function, 0] > CURVE and reduction.moved_count < len(program.outgoing):
        slopes, terms, whole = lp.slopes[slot], repeat(0.0), len(program.outgoing) // VECTOR_SIZE * VECTOR_SIZE
        for k in range(0, whole, VECTOR_SIZE):
            terms = multiply_add(load(slopes, k), load(found.states, k), terms)
        side += total(terms)
        for k in range(whole, len(program.outgoing)):
            side += slopes[k] * found.states[k]
    simplex.variables.lower[slack], simplex.variables.upper[slack] = -np.inf, -side


@inner
def _read_point(program: Program, reduction: Reduction, lp: Instance, simplex: Simplex) -> None:
    """All that pricing reads: the state, the thetas and the curves' arguments."""
    for place in range(reduction.moved_count):
        column = program.outgoing[reduction.states[place]]
        lp.primal[column] = value_of(simplex, reduction.core_columns[column])
    for column in program.functions[:, 1]:
        if column >= 0:
            lp.primal[column] = value_of(simplex, reduction.core_columns[column])
    for column in program.arguments:
        lp.primal[column] = value_of(simplex, reduction.core_columns[column])
    set_point(program, lp)


@inner
def add_violated_cuts(
    program: Program,
    reduction: Reduction,
    cuts: Cuts,
    lp: Instance,
    found: Eliminated,
    simplex: Simplex,
    heights: Floats,
    tolerance: float,
) -> bool:
    """Give a row to the most violated cut of each function. False if the point satisfies every cut."""
    _read_point(program, reduction, lp, simplex)
    violated = False
    for function in range(len(program.functions)):
        own, place = program.functions[function, 0], -1
        if own < 0:
            place = violated_cut(program, cuts, lp, function)
            for term in program.terms[: len(program.terms) * (own > CURVE)]:
                simplex.factors.header[EFFORT] += (cuts.counts[term] + 50) * (1 + len(program.outgoing)) // 4
        elif cuts.counts[own]:
            whole, count, moved = heights[WHOLE, function], cuts.counts[own], reduction.moved_count
            _add_terms(
                whole,
                heights[DETERMINED, function],
                cuts.coefficients[own],
                count,
                lp.point,
                reduction.states,
                0,
                moved,
            )
            place = _highest(whole, count)
            place = place if cuts_off(program, cuts, lp, function, place, whole[place]) else -1
            simplex.factors.header[EFFORT] += 100 + (count + VECTOR_SIZE) * (2 + moved) // 4
        if place < 0:
            continue
        slot, violated = hold_cut(program, cuts, lp, function, place), True
        simplex.factors.header[EFFORT] += 100 + 4 * len(program.outgoing)
        if slot < 0:
            simplex.header[STALE] = 1  # new factors free the slots of slack cuts
            continue
        load_cut_row(program, reduction, lp, simplex, slot)
        load_cut_side(program, reduction, lp, found, simplex, slot)
        adopt_row(simplex, reduction.row_count + slot, tolerance)
    return violated


@inner
def subtract_cuts(program: Program, lp: Instance, found: Eliminated) -> None:
    """Leave in `lp.reduced` the costs less the held cuts' share."""
    states = len(program.outgoing)
    for j in range(0, program.width, VECTOR_SIZE):
        store(lp.reduced, j, load(lp.data, j))
    for k in range(states):
        found.pulls[k] = 0.0
    for slot in range(len(lp.slots)):
        multiplier, function, slopes = lp.dual[program.rows + slot], lp.slots[slot, FUNCTION], lp.slopes[slot]
        if multiplier == 0 or function == FREE:
            continue
        theta, columns = slot_columns(program, lp, slot)
        if theta >= 0:
            lp.reduced[theta] -= multiplier
        if program.functions[function, 0] <= CURVE:
            lp.reduced[columns[0]] += multiplier * slopes[0]
            continue
        for k in range(states):
            found.pulls[k] += multiplier * slopes[k]
    for k in range(states):
        lp.reduced[program.outgoing[k]] += found.pulls[k]
