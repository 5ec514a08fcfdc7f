"""A basis as sparse factors, B = L R^-1 U, and the solves with them.

Everything is numbered by *position*, which is the order of the pivots, so L and U are plainly triangular. A
Forrest-Tomlin update moves the leaving position to the end: U gains a column, and R a row. The old position stays in
the lists, and its inverse pivot of 0 wipes out whatever reaches it.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import inner, outlined
from cusmuda_store.compiled.vectors import WIDE_SIZE, highest_bit, lowest_bit
from cusmuda_store.lp.sparse.lists import (
    Arena,
    Lists,
    allocate_lists,
    append,
    entries,
    gather,
    length,
    nonzeros,
    reserve,
)

MOST_UPDATES = 8 * WIDE_SIZE
# Entries of `Factors.header`. The first SLACKS positions hold slacks, and SIZE counts those of updates too.
HEIGHT, SLACKS, SIZE, EFFORT = range(4)
NONBASIC = -1

_ZERO = 1e-14  # a result this small is the rounding left by a cancellation


class Factors(NamedTuple):
    """The triangular factors are kept both ways, without their diagonals, so that a solve can skip its zeros."""

    lower_columns: Lists
    lower_rows: Lists
    upper_columns: Lists
    upper_rows: Lists
    updates: Lists  # by new position: its row of R
    inverses: Floats  # of U's diagonal
    ones: Floats  # L's diagonal
    replaced: Ints  # by new position: the old one
    basic: Ints  # by position: the variable
    positions: Ints  # by variable: its position, or NONBASIC
    row_positions: Ints  # by row of the matrix: its place in a right-hand side
    pivot_rows: Ints  # the reverse
    header: Ints


def allocate_factors(positions: int, variables: int, arena: Arena) -> Factors:
    lower_columns, lower_rows, upper_columns, upper_rows, updates = (allocate_lists(positions, arena) for _ in range(5))
    replaced, basic, row_positions, pivot_rows = np.zeros((4, positions), np.int64)
    return Factors(
        *(lower_columns, lower_rows, upper_columns, upper_rows, updates),
        *(np.ones(positions), np.ones(positions)),
        *(replaced, basic, np.zeros(variables, np.int64), row_positions, pivot_rows, np.zeros(4, np.int64)),
    )


@outlined
def _substitute(lists: Lists, inverses: Floats, x: Floats, first: int, end: int, upwards: bool) -> int:
    """Solve a triangular system in place, visiting only the nonzeros from `first` on. Returns the work."""
    low, high, work = first // WIDE_SIZE, (end - 1) // WIDE_SIZE, 0
    indices, values = lists.arena.indices, lists.arena.values
    for step in range(high - low + 1):
        start = WIDE_SIZE * (low + step if upwards else high - step)
        mask = nonzeros(x, start)
        while mask:
            bit = lowest_bit(mask) if upwards else highest_bit(mask)
            k, mask = start + bit, mask ^ (1 << bit)
            value = x[k] * inverses[k]
            if abs(value) < _ZERO:
                x[k] = 0.0
                continue
            x[k], work = value, work + 6 + length(lists, k)
            for entry in entries(lists, k):
                index = np.int64(indices[entry])
                x[index] -= value * values[entry]
                mask |= np.int64((index ^ start) < WIDE_SIZE) << (index & (WIDE_SIZE - 1))
    return work + 4 * (high - low)


@outlined
def solve(factors: Factors, x: Floats, enters: bool) -> None:
    """Turn x into B^-1 x. Of a column that `enters`, keep what U gains by it."""
    height, slacks, size = factors.header[HEIGHT], factors.header[SLACKS], factors.header[SIZE]
    work, updates = _substitute(factors.lower_columns, factors.ones, x, slacks, height, True), factors.updates
    for position in range(height, size):
        total = 0.0
        for entry in entries(updates, position):
            total += updates.arena.values[entry] * x[updates.arena.indices[entry]]
        x[factors.replaced[position]], x[position] = 0.0, total if abs(total) > _ZERO else 0.0
        work += 3 + length(updates, position)
    if enters:
        gather(factors.upper_columns, size, x, size)
    factors.header[EFFORT] += work + _substitute(factors.upper_columns, factors.inverses, x, slacks, size, False)


@outlined
def solve_transposed(factors: Factors, x: Floats, leaves: bool) -> None:
    """Turn x into B^-T x. Of the unit vector of a position that `leaves`, keep what R gains by it."""
    height, slacks, size = factors.header[HEIGHT], factors.header[SLACKS], factors.header[SIZE]
    work, updates = _substitute(factors.upper_rows, factors.inverses, x, 0, size, True), factors.updates
    if leaves:
        gather(updates, size, x, size)
    for position in range(size - 1, height - 1, -1):
        value, x[position] = x[position], 0.0
        if abs(value) > _ZERO:
            work += 6 + length(updates, position)
            for entry in entries(updates, position):
                x[updates.arena.indices[entry]] += value * updates.arena.values[entry]
    factors.header[EFFORT] += work + _substitute(factors.lower_rows, factors.ones, x, slacks, height, False)


@inner
def replace(factors: Factors, old: int, variable: int, pivot: float) -> int:
    """Finish the update that the two solves have begun. Returns the entering variable's position."""
    new, columns = factors.header[SIZE], factors.upper_columns
    reserve(factors.upper_rows, new, 0)
    for entry in entries(columns, new):
        append(factors.upper_rows, columns.arena.indices[entry], new, columns.arena.values[entry])
    factors.inverses[old], factors.inverses[new], factors.replaced[new] = 0.0, 1.0 / pivot, old
    factors.positions[factors.basic[old]], factors.positions[variable], factors.basic[new] = NONBASIC, new, variable
    factors.header[SIZE] += 1
    factors.header[EFFORT] += 8 * length(columns, new)
    return new


@inner
def add_entry(factors: Factors, row: int, position: int, value: float) -> None:
    """Give a basic column an entry in a row that was empty when the basis was factored. That changes U alone."""
    append(factors.upper_rows, factors.row_positions[row], position, value)
    append(factors.upper_columns, position, factors.row_positions[row], value)
