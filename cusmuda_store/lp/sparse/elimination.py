"""Factor a basis by Gaussian elimination with Markowitz's rule. Slacks and singletons go first, and cause no fill.

Variable `width + i` is the slack of row i, and has the unit column. Any set of variables will do as a basis: dependent
columns leave it, and slacks make up for the rows that are left over.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints, signed
from cusmuda_store.compiled.jit import inner
from cusmuda_store.lp.sparse.factors import EFFORT, HEIGHT, NONBASIC, SIZE, SLACKS, Factors
from cusmuda_store.lp.sparse.lists import (
    OVERFLOWED,
    USED,
    Arena,
    Lists,
    allocate_lists,
    append,
    entries,
    length,
    put,
    remove,
    reserve,
    transpose,
    trim,
)

_THRESHOLD = 0.1  # a pivot is at least this share of its column's largest entry
_SMALLEST_PIVOT = 1e-10
_SEARCHED_COLUMNS = 4
_UNPLACED = -1


class Active(NamedTuple):
    """The part of the basis that is still to be eliminated."""

    columns: Lists
    rows: Lists  # their values are not kept up
    before: Ints  # rings of the columns of equal length; node `width + k` heads that of length k
    after: Ints
    singletons: Ints  # their count, then the rows that have come down to one entry
    multipliers: Floats  # by row, of the present pivot
    updated: Ints  # by row: 1 while the present column has an entry there


def allocate_active(variables: int, arena: Arena) -> Active:
    before, after, singletons, updated = np.zeros((4, 2 * variables + 2), np.int64)
    columns, rows = allocate_lists(variables, arena), allocate_lists(variables, arena)
    return Active(columns, rows, before, after, singletons, np.zeros(variables), updated)


@inner
def _link(active: Active, column: int, width: int) -> None:
    head = width + length(active.columns, column)
    first = active.after[head]
    active.before[column], active.after[column], active.after[head], active.before[first] = head, first, column, column


@inner
def _unlink(active: Active, column: int) -> None:
    before, after = active.before[column], active.after[column]
    active.after[before], active.before[after] = after, before


@inner
def _note_singleton(active: Active, row: int) -> None:
    if length(active.rows, row) == 1:
        active.singletons[0] += 1
        active.singletons[active.singletons[0]] = row


@inner
def _place(factors: Factors, row: int, variable: int, pivot: float) -> int:
    position = factors.header[SIZE]
    factors.row_positions[row], factors.pivot_rows[position] = position, row
    factors.positions[variable], factors.basic[position] = position, variable
    factors.inverses[position], factors.header[SIZE] = 1.0 / pivot, position + 1
    reserve(factors.lower_columns, position, 0)
    reserve(factors.upper_rows, position, 0)
    return position


@inner
def _begin(factors: Factors, active: Active, rows: Lists, width: int, height: int) -> int:
    """Pivot on the basic slacks, and make the rest of the basis the active part. Returns the number of its columns."""
    factors.header[SIZE] = active.singletons[0] = count = 0
    for row in range(height):
        factors.row_positions[row], target, k = _UNPLACED, active.rows, row
        reserve(active.rows, row, 0)
        if factors.positions[width + row] != NONBASIC:
            target, k = factors.upper_rows, _place(factors, row, width + row, 1.0)
        if reserve(target, k, length(rows, row)):
            for entry in entries(rows, row):
                put(target, k, rows.arena.indices[entry], rows.arena.values[entry])
                target.ends[k] -= factors.positions[rows.arena.indices[entry]] == NONBASIC
        trim(target, k)
        _note_singleton(active, row)
    factors.header[SLACKS] = factors.header[SIZE]
    transpose(active.rows, height, active.columns, width)
    for head in range(width, width + height + 1):
        active.before[head] = active.after[head] = head
    for column in range(width):
        if factors.positions[column] != NONBASIC:
            _link(active, column, width)
            count += 1
    return count


@inner
def _choose_pivot(active: Active, width: int, height: int) -> tuple[int, int]:
    """The row and the column. The row is -1 if the column depends on those before it."""
    columns, best, chosen, searched = active.columns, np.inf, (-1, -1), 0
    indices, values = columns.arena.indices, columns.arena.values
    while active.singletons[0] and active.after[width + 1] >= width:
        row = active.singletons[active.singletons[0]]
        active.singletons[0] -= 1
        if length(active.rows, row) == 1:
            column = signed(indices[active.rows.starts[row]])
            for entry in entries(columns, column):
                if indices[entry] == row and abs(values[entry]) > _SMALLEST_PIVOT**0.5:
                    return row, column
    for size in range(height + 1):
        column = active.after[width + size]
        while column < width:
            largest = 0.0
            for entry in entries(columns, column):
                largest = max(largest, abs(values[entry]))
            if not largest > _SMALLEST_PIVOT:
                return -1, column
            for entry in entries(columns, column):
                row = signed(indices[entry])
                fill = (size - 1) * (length(active.rows, row) - 1) - 0.5 * abs(values[entry]) / largest
                if fill < best and abs(values[entry]) >= _THRESHOLD * largest:
                    best, chosen = fill, (row, column)
            column, searched = active.after[column], searched + 1
            if searched == _SEARCHED_COLUMNS or best < size:
                return chosen
    return chosen


@inner
def _update_column(active: Active, lower: Lists, position: int, column: int, factor: float) -> None:
    """Subtract `factor` times the pivot's column of L."""
    indices, values = lower.arena.indices, lower.arena.values
    for entry in entries(active.columns, column):
        values[entry] -= factor * active.multipliers[indices[entry]]
        active.updated[indices[entry]] = active.multipliers[indices[entry]] != 0
    for entry in entries(lower, position):
        row = indices[entry]
        if not active.updated[row] and values[entry] != 0:
            append(active.columns, column, row, -factor * values[entry])
            append(active.rows, row, column, 0.0)
        active.updated[row] = 0


@inner
def _eliminate(factors: Factors, active: Active, row: int, column: int, width: int) -> None:
    """The pivot's active column becomes its column of L, and its active row its row of U."""
    lower, upper = factors.lower_columns, factors.upper_rows
    indices, values = lower.arena.indices, lower.arena.values
    position = _place(factors, row, column, remove(active.columns, column, row))
    remove(active.rows, row, column)
    lower.starts[position], lower.ends[position] = active.columns.starts[column], active.columns.ends[column]
    upper.starts[position], upper.ends[position] = active.rows.starts[row], active.rows.ends[row]
    upper.limits[position], active.rows.ends[row] = active.rows.limits[row], active.rows.starts[row]
    for entry in entries(lower, position):
        values[entry] *= factors.inverses[position]
        active.multipliers[indices[entry]] = values[entry]
        remove(active.rows, indices[entry], column)
    for entry in entries(upper, position):
        other = signed(indices[entry])
        values[entry] = remove(active.columns, other, row)
        if length(lower, position):
            _update_column(active, lower, position, other, values[entry])
            factors.header[EFFORT] += 2 * (length(active.columns, other) + length(lower, position))
        _unlink(active, other)
        _link(active, other, width)
    for entry in entries(lower, position):
        active.multipliers[indices[entry]] = 0.0
        _note_singleton(active, indices[entry])


@inner
def _renumber(lists: Lists, count: int, numbers: Ints) -> None:
    """Give each entry its number in place of its index, and drop those that have none."""
    for k in range(count):
        start, end = lists.starts[k], lists.ends[k]
        lists.ends[k] = start
        for entry in range(start, end):
            if numbers[lists.arena.indices[entry]] >= 0:
                put(lists, k, numbers[lists.arena.indices[entry]], lists.arena.values[entry])


@inner
def factorize(factors: Factors, active: Active, rows: Lists, width: int, height: int) -> bool:
    """Factor the columns of the variables that have some position. False if the fill outgrew the arena."""
    arena = active.rows.arena
    arena.header[USED] = arena.header[OVERFLOWED] = 0
    for _ in range(_begin(factors, active, rows, width, height)):
        if arena.header[OVERFLOWED]:
            return False
        row, column = _choose_pivot(active, width, height)
        _unlink(active, column)
        if row >= 0:
            _eliminate(factors, active, row, column, width)
            continue
        factors.positions[column] = NONBASIC
        for entry in entries(active.columns, column):
            remove(active.rows, arena.indices[entry], column)
    for row in range(height):
        if factors.row_positions[row] == _UNPLACED:
            _place(factors, row, width + row, 1.0)
    _renumber(factors.lower_columns, height, factors.row_positions)
    _renumber(factors.upper_rows, height, factors.positions)
    transpose(factors.lower_columns, height, factors.lower_rows, height)
    transpose(factors.upper_rows, height, factors.upper_columns, height)
    factors.header[HEIGHT] = height
    factors.header[EFFORT] += 30 * height + 2 * width + 6 * arena.header[USED]
    return not arena.header[OVERFLOWED]
