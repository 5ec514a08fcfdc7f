"""Pass between an `Instance`, which is the whole LP, and its core in the simplex method."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import inner
from cusmuda_store.lp.certificate import PRIMAL_TOLERANCE
from cusmuda_store.lp.instance import HUGE, Instance
from cusmuda_store.lp.program import Program
from cusmuda_store.lp.sparse.factors import EFFORT, NONBASIC
from cusmuda_store.lp.sparse.lists import USED, clear, put, reserve
from cusmuda_store.lp.sparse.presolve import Reduction
from cusmuda_store.lp.sparse.simplex import Simplex, compute_multipliers, value_of

_RELATIVE_JITTER, _LEAST_JITTER = 1e-7, 1e-8


class Eliminated(NamedTuple):
    """What the rows with one unknown say, in one LP."""

    lower: Floats  # by column of the program, as is the next: its bounds with those rows
    upper: Floats
    lower_rows: Ints  # the row that gives that bound, or -1
    upper_rows: Ints
    states: Floats  # by outgoing state: its scaled value if it is determined, and else 0
    pulls: Floats  # by outgoing state: the cuts' slopes times their multipliers


def allocate_eliminated(columns: int) -> Eliminated:
    lower, upper, states, pulls = np.zeros((4, columns))
    return Eliminated(lower, upper, np.zeros(columns, np.int64), np.zeros(columns, np.int64), states, pulls)


@inner
def load_matrix(reduction: Reduction, lp: Instance, simplex: Simplex) -> None:
    simplex.rows.arena.header[USED] = 0
    for row in range(reduction.row_count):
        reserve(simplex.rows, row, reduction.starts[row + 1] - reduction.starts[row])
        for entry in range(reduction.starts[row], reduction.starts[row + 1]):
            put(simplex.rows, row, reduction.entry_columns[entry], lp.data[np.uint64(reduction.entries[entry])])


@inner
def load_costs(reduction: Reduction, lp: Instance, simplex: Simplex, perturbed: bool) -> None:
    """Perturbed costs have none of the ties at which the method can stall."""
    for j in range(reduction.column_count):
        cost = lp.data[np.uint64(reduction.columns[j])]
        simplex.variables.cost[j] = cost + perturbed * reduction.jitter[j] * (
            _RELATIVE_JITTER * abs(cost) + _LEAST_JITTER
        )


@inner
def _activity(program: Program, lp: Instance, row: int) -> float:
    entries, activity = lp.data[program.a_at :], 0.0
    for k in range(program.a_starts[row], program.a_starts[row + 1]):
        activity += entries[k] * lp.primal[program.a_columns[k]]
    return activity


@inner
def _tighten(program: Program, reduction: Reduction, lp: Instance, found: Eliminated, single: int) -> bool:
    """Turn a row with one unknown into bounds. False if that leaves the unknown no value."""
    row, entry = reduction.single_rows[single], reduction.single_entries[single]
    column, factor = program.a_columns[entry], lp.data[program.a_at + entry]
    if factor == 0:
        return True
    rest = _activity(program, lp, row)
    low, high = (lp.lower[program.width + row] - rest) / factor, (lp.upper[program.width + row] - rest) / factor
    low, high = (low, high) if factor > 0 else (high, low)
    lower, upper, determines = found.lower[column], found.upper[column], reduction.core_columns[column] < 0
    if determines or (low > lower and low > -HUGE):
        found.lower[column], found.lower_rows[column] = min(max(low, lower), upper), row
    if determines or (high < upper and high < HUGE):
        found.upper[column], found.upper_rows[column] = max(min(high, upper), lower), row
    if determines:
        lp.primal[column] = found.lower[column]
    return max(low - upper, lower - high) * abs(factor) <= PRIMAL_TOLERANCE * (1 + abs(rest))


@inner
def load_bounds(program: Program, reduction: Reduction, lp: Instance, found: Eliminated, simplex: Simplex) -> bool:
    """Compute the determined columns, and move them into the core's bounds. False if that shows the LP infeasible."""
    v, feasible = simplex.variables, True
    for j in range(program.width):
        found.lower[j], found.upper[j], found.lower_rows[j], found.upper_rows[j] = lp.lower[j], lp.upper[j], -1, -1
        lp.primal[j] = lp.lower[j] if reduction.core_columns[j] < 0 and lp.lower[j] == lp.upper[j] else 0.0
    for single in range(reduction.single_count):
        feasible &= _tighten(program, reduction, lp, found, single)
    for j in range(reduction.column_count):
        v.lower[j], v.upper[j] = found.lower[reduction.columns[j]], found.upper[reduction.columns[j]]
        feasible &= v.lower[j] <= v.upper[j]
    for own in range(reduction.row_count):
        row = reduction.rows[own]
        rest, slack = _activity(program, lp, row), reduction.width + own
        v.lower[slack], v.upper[slack] = rest - lp.upper[program.width + row], rest - lp.lower[program.width + row]
    for k in range(len(program.outgoing)):
        found.states[k] = lp.primal[program.outgoing[k]]
    simplex.factors.header[EFFORT] += 2 * len(program.data)
    return feasible


@inner
def _subtract_row(program: Program, lp: Instance, row: int) -> None:
    entries = lp.data[program.a_at :]
    for k in range(program.a_starts[row], program.a_starts[row + 1]):
        lp.reduced[program.a_columns[k]] -= lp.dual[row] * entries[k]


@inner
def read_core(program: Program, reduction: Reduction, lp: Instance, simplex: Simplex) -> None:
    """The core's values, and the multipliers of its rows and of the held cuts under the present costs."""
    factors, rho = simplex.factors, simplex.basic.rho
    for j in range(reduction.column_count):
        lp.primal[np.uint64(reduction.columns[j])] = value_of(simplex, j)
    for row in range(program.rows):
        lp.dual[row] = 0.0
    compute_multipliers(simplex)
    for own in range(reduction.row_count + len(lp.slots)):
        row = reduction.rows[own] if own < reduction.row_count else program.rows + own - reduction.row_count
        lp.dual[row] = rho[factors.row_positions[own]] if factors.positions[reduction.width + own] == NONBASIC else 0.0
    clear(rho, reduction.row_count + len(lp.slots))


@inner
def price_singles(program: Program, reduction: Reduction, lp: Instance, found: Eliminated) -> None:
    """From the last row with one unknown back, each takes up the reduced cost that leans on its bound.

    `lp.reduced` must hold the costs less the held cuts' share. For inflow lags this is the chain rule.
    """
    for own in range(reduction.row_count):
        if lp.dual[reduction.rows[own]] != 0:
            _subtract_row(program, lp, reduction.rows[own])
    for single in range(reduction.single_count - 1, -1, -1):
        row, entry = reduction.single_rows[single], reduction.single_entries[single]
        column = program.a_columns[entry]
        reduced = lp.reduced[column]
        if reduced != 0 and row == (found.lower_rows[column] if reduced > 0 else found.upper_rows[column]):
            lp.dual[row] = reduced / lp.data[program.a_at + entry]
            _subtract_row(program, lp, row)
