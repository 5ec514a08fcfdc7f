"""A dense condensed simplex tableau: the basic values are `cells` times the nonbasic ones."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import VECTOR_SIZE, aligned_zeros, load, multiply_add, padded, repeat, store, total
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, NUMBER, Instance, slot_columns
from cusmuda_store.lp.program import Program

# Entries of `Tableau.header`, and the values of its CONDITION.
HEIGHT, CONDITION, POOL_VERSION, EFFORT, PIVOT_COUNT, RETRIED = range(6)
COLD, WARM, SUSPECT = range(3)

ZERO = 1e-13  # a cell this small is the rounding left by a cancellation


class Tableau(NamedTuple):
    """One row for each basic variable, `header[HEIGHT]` in all, and one column for each nonbasic variable."""

    cells: Floats  # (rows + slots, width)
    basic: Ints  # by row: the variable
    basic_values: Floats
    nonbasic: Ints  # by column: the variable
    values: Floats
    reduced: Floats
    may_rise: Floats  # 1 or 0
    may_fall: Floats
    ratios: Floats  # scratch space
    place: Ints  # by variable: its row, or ~column
    marks: Ints  # scratch space
    header: Ints


class Tableaus(NamedTuple):
    """The memory of several tableaus."""

    cells: Floats
    vectors: Floats
    indices: Ints


def allocate_tableaus(program: Program, count: int, slots: int) -> Tableaus:
    height = program.rows + slots
    size = padded(program.width + height)
    indices = np.zeros((count, 5, size), dtype=np.int64)
    return Tableaus(aligned_zeros(count, height, program.width), aligned_zeros(count, 6, size), indices)


@inner
def open_tableau(memory: Tableaus, index: int) -> Tableau:
    v, i = memory.vectors[index], memory.indices[index]
    return Tableau(memory.cells[index], i[0], v[0], i[1], v[1], v[2], v[3], v[4], v[5], i[2], i[3], i[4])


@inner
def add_multiple(target: Floats, source: Floats, factor: float) -> None:
    for j in range(0, len(source), VECTOR_SIZE):
        store(target, j, multiply_add(load(source, j), factor, load(target, j)))


@inner
def row_value(tableau: Tableau, row: int) -> float:
    cells, value = tableau.cells[row], repeat(0.0)
    for j in range(0, len(cells), VECTOR_SIZE):
        value = multiply_add(load(cells, j), load(tableau.values, j), value)
    return total(value)


@inner
def pivot(tableau: Tableau, row: int, column: int, target: float) -> None:
    """Exchange the row's variable, which moves to `target`, for the column's."""
    cells, pivot_row = tableau.cells, tableau.cells[row]
    inverse = 1.0 / pivot_row[column]
    step = (target - tableau.basic_values[row]) * inverse
    for j in range(0, len(pivot_row), VECTOR_SIZE):
        store(pivot_row, j, load(pivot_row, j) * -inverse)
    touched = 2
    for other in range(tableau.header[HEIGHT]):
        factor = cells[other, column]
        if factor == 0 or other == row:
            continue
        if abs(factor) > ZERO:
            add_multiple(cells[other], pivot_row, factor)
            cells[other, column] = factor * inverse
            tableau.basic_values[other] += factor * step
            touched += 1
        else:
            cells[other, column] = 0.0
    factor = tableau.reduced[column]
    add_multiple(tableau.reduced, pivot_row, factor)
    tableau.reduced[column], pivot_row[column] = factor * inverse, inverse

    leaving, entering = tableau.basic[row], tableau.nonbasic[column]
    tableau.basic[row], tableau.place[entering] = entering, row
    tableau.nonbasic[column], tableau.place[leaving] = leaving, ~column
    tableau.basic_values[row], tableau.values[column] = tableau.values[column] + step, target
    tableau.header[EFFORT] += (touched + 8) * len(pivot_row) // VECTOR_SIZE + 4 * tableau.header[HEIGHT] + 100
    tableau.header[PIVOT_COUNT] += 1


@inner
def _add_variable(tableau: Tableau, target: Floats, variable: int, factor: float) -> None:
    """Add a multiple of a variable, written in the nonbasic ones, to a row."""
    place = tableau.place[variable]
    if place < 0:
        target[~place] += factor
    elif factor != 0:
        add_multiple(target, tableau.cells[place], factor)


@inner
def _new_row(tableau: Tableau, variable: int) -> int:
    row = tableau.header[HEIGHT]
    tableau.header[HEIGHT] += 1
    tableau.basic[row], tableau.place[variable] = variable, row
    cells = tableau.cells[row]
    for j in range(0, len(cells), VECTOR_SIZE):
        store(cells, j, repeat(0.0))
    return row


@inner
def add_cut_row(program: Program, lp: Instance, tableau: Tableau, slot: int) -> None:
    row = _new_row(tableau, program.width + program.rows + slot)
    cells = tableau.cells[row]
    theta, columns = slot_columns(program, lp, slot)
    for k in range(len(columns)):
        _add_variable(tableau, cells, columns[k], -lp.slopes[slot, k])
    if theta >= 0:
        _add_variable(tableau, cells, theta, 1.0)
    tableau.basic_values[row] = row_value(tableau, row)
    tableau.header[EFFORT] += (len(columns) + 2) * len(cells) // VECTOR_SIZE


@inner
def remove_slack_cuts(program: Program, lp: Instance, tableau: Tableau) -> None:
    """Free the slot of every cut that is basic and satisfied. The last row fills the hole."""
    for slot in range(len(lp.slots)):
        variable = program.width + program.rows + slot
        row = tableau.place[variable]
        if lp.slots[slot, FUNCTION] == FREE or row < 0 or tableau.basic_values[row] < lp.lower[variable]:
            continue
        lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = FREE, DROPPED
        tableau.header[HEIGHT] -= 1
        last = tableau.header[HEIGHT]
        for j in range(0, program.width, VECTOR_SIZE):
            store(tableau.cells[row], j, load(tableau.cells[last], j))
        tableau.basic[row], tableau.basic_values[row] = tableau.basic[last], tableau.basic_values[last]
        tableau.place[tableau.basic[row]] = row


@inner
def reprice(program: Program, lp: Instance, tableau: Tableau) -> None:
    """Compute the reduced costs from the costs."""
    for j in range(0, program.width, VECTOR_SIZE):
        store(tableau.reduced, j, repeat(0.0))
    for variable in range(program.width):
        _add_variable(tableau, tableau.reduced, variable, lp.data[variable])
    tableau.header[EFFORT] += tableau.header[HEIGHT] * program.width // VECTOR_SIZE


@inner
def rebuild(program: Program, lp: Instance, tableau: Tableau, keep_basis: bool) -> None:
    """Write the tableau afresh from the data, for the basis of all rows or as near the present one as is stable."""
    width, was_basic = program.width, tableau.marks
    for variable in range(width + len(tableau.cells)):
        was_basic[variable] = tableau.place[variable] >= 0
    tableau.header[HEIGHT] = 0
    for column in range(width):
        tableau.nonbasic[column], tableau.place[column] = column, ~column
        tableau.reduced[column] = lp.data[column]
        tableau.values[column] = tableau.may_fall[column] = 0.0
    for row in range(program.rows):
        cells = tableau.cells[_new_row(tableau, width + row)]
        for k in range(program.a_starts[row], program.a_starts[row + 1]):
            cells[program.a_columns[k]] = lp.data[program.a_at + k]
    for slot in range(len(lp.slots)):
        if not keep_basis:
            lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = FREE, DROPPED
        elif lp.slots[slot, FUNCTION] != FREE:
            add_cut_row(program, lp, tableau, slot)
    for column in range(width if keep_basis else 0):
        if not was_basic[column]:
            continue
        best, size = -1, 1e-9
        for row in range(tableau.header[HEIGHT]):
            if not was_basic[tableau.basic[row]] and abs(tableau.cells[row, column]) > size:
                best, size = row, abs(tableau.cells[row, column])
        if best >= 0:
            pivot(tableau, best, column, 0.0)
