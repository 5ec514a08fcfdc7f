"""The dual simplex method with bound flipping.

A new state or right-hand side moves only bounds, so the last basis stays dual feasible. Where a reduced cost
asks for a bound that does not exist, the variable waits at a far, artificial one until it enters the basis.
The certificate knows no such bounds, so an answer that leans on one is never accepted.
"""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import (
    VECTOR_SIZE,
    absolute,
    count_from,
    if_above,
    larger,
    largest,
    least,
    load,
    repeat,
    store,
)
from cusmuda_store.lp.instance import Instance
from cusmuda_store.lp.kernel.tableau import EFFORT, HEIGHT, Tableau, pivot, row_value

SOLVED, NO_PIVOT, TOO_LONG, TOO_FAR = range(4)

FEASIBILITY = 1e-9
OPTIMALITY = 5e-11
SMALLEST_PIVOT = 1e-9
TIE_BREAK = 1e-11  # added to each reduced cost in the ratio test, so that the largest pivot wins a tie


@inner
def choose_bound(lp: Instance, tableau: Tableau, column: int, far: float) -> bool:
    """Put a nonbasic variable at the bound that its reduced cost asks for. True if that one is artificial."""
    variable, reduced = tableau.nonbasic[column], tableau.reduced[column]
    lower, upper = lp.lower[variable], lp.upper[variable]
    if lower == upper:
        value, rise, fall = lower, 0.0, 0.0
    elif reduced > OPTIMALITY:
        value, rise, fall = (lower if lower > -np.inf else min(upper, 0.0) - far), 1.0, 0.0
    elif reduced < -OPTIMALITY:
        value, rise, fall = (upper if upper < np.inf else max(lower, 0.0) + far), 0.0, 1.0
    elif upper < np.inf and (lower == -np.inf or tableau.may_fall[column] > 0):
        value, rise, fall = upper, 0.0, 1.0
    elif lower > -np.inf:
        value, rise, fall = lower, 1.0, 0.0
    else:
        value, rise, fall = 0.0, 1.0, 1.0
    tableau.values[column], tableau.may_rise[column], tableau.may_fall[column] = value, rise, fall
    return value != lower and value != upper and rise != fall


@inner
def compute_basic_values(tableau: Tableau) -> float:
    """Returns the violation of a bound that rounding alone can explain."""
    height, width = tableau.header[HEIGHT], tableau.cells.shape[1]
    for row in range(height):
        tableau.basic_values[row] = row_value(tableau, row)
    extent = repeat(0.0)
    for j in range(0, width, VECTOR_SIZE):
        extent = larger(absolute(load(tableau.values, j)), extent)
    tableau.header[EFFORT] += height * width // VECTOR_SIZE
    return FEASIBILITY + 2e-14 * largest(extent)


@inner
def choose_leaving_row(lp: Instance, tableau: Tableau, tolerance: float) -> int:
    """The row whose variable lies farthest outside its bounds, or -1."""
    worst, leaving = tolerance, -1
    for row in range(tableau.header[HEIGHT]):
        variable, value = np.uint64(tableau.basic[row]), tableau.basic_values[row]
        excess = max(lp.lower[variable] - value, value - lp.upper[variable])
        if excess > worst:
            worst, leaving = excess, row
    return leaving


@inner
def _least_ratio(ratios: Floats, width: int) -> int:
    best, where = repeat(np.inf), repeat(-1.0)
    for j in range(0, width, VECTOR_SIZE):
        ratio = load(ratios, j)
        best, where = if_above(best, ratio, ratio, best), if_above(best, ratio, count_from(j), where)
    return int(least(if_above(best, least(best), width, where)))


@inner
def _flip(tableau: Tableau, column: int, bound: float) -> None:
    step, tableau.values[column] = bound - tableau.values[column], bound
    tableau.may_rise[column], tableau.may_fall[column] = tableau.may_fall[column], tableau.may_rise[column]
    for row in range(tableau.header[HEIGHT]):
        tableau.basic_values[row] += tableau.cells[row, column] * step


@inner
def ratio_test(lp: Instance, tableau: Tableau, row: int, target: float, tolerance: float) -> int:
    """The column to enter as the row's variable moves to `target`, or -1 if none can move it there.

    Columns come up in the order in which their reduced costs reach 0. One that cannot close the distance within
    its own range flips to its other bound instead, which saves a pivot.
    """
    cells, width = tableau.cells[row], tableau.cells.shape[1]
    direction = 1.0 if target > tableau.basic_values[row] else -1.0
    for j in range(0, width, VECTOR_SIZE):
        alpha, reduced = load(cells, j) * direction, load(tableau.reduced, j)
        size = absolute(alpha) * if_above(alpha, 0.0, load(tableau.may_rise, j), load(tableau.may_fall, j))
        distance = larger(if_above(alpha, 0.0, reduced, reduced * -1.0), 0.0) + TIE_BREAK
        store(tableau.ratios, j, if_above(size, SMALLEST_PIVOT, distance / size, np.inf))
    while True:
        column = _least_ratio(tableau.ratios, width)
        if column < 0:
            return -1
        variable, alpha = tableau.nonbasic[column], cells[column] * direction
        other_bound = lp.upper[variable] if alpha > 0 else lp.lower[variable]
        if (other_bound - tableau.values[column]) * alpha >= abs(target - tableau.basic_values[row]) - tolerance:
            if tableau.reduced[column] * alpha < 0:
                tableau.reduced[column] = 0.0  # a step backwards would spread this rounding error
            return column
        _flip(tableau, column, other_bound)
        tableau.ratios[column] = np.inf


@inner
def dual_simplex(lp: Instance, tableau: Tableau, tolerance: float) -> int:
    """Pivot until every basic variable lies within its bounds. The limit on pivots ends any cycling."""
    for _ in range(100 + 10 * tableau.header[HEIGHT]):
        row = choose_leaving_row(lp, tableau, tolerance)
        if row < 0:
            return SOLVED
        lower, upper = lp.lower[tableau.basic[row]], lp.upper[tableau.basic[row]]
        below = tableau.basic_values[row] < lower
        target = lower if below else upper
        column = ratio_test(lp, tableau, row, target, tolerance)
        if column < 0:
            return NO_PIVOT
        pivot(tableau, row, column, target)
        tableau.may_rise[column] = 1.0 if below and lower < upper else 0.0
        tableau.may_fall[column] = 1.0 if not below and lower < upper else 0.0
    return TOO_LONG


@inner
def perturb_costs(tableau: Tableau) -> None:
    """Break the ties that make the method stall, by different amounts that keep each reduced cost's sign."""
    for column in range(tableau.cells.shape[1]):
        amount = 1e-7 * (1.0 + (column * 40503 % 1021) / 1021) * (1.0 + abs(tableau.reduced[column]))
        tableau.reduced[column] += amount * (tableau.may_rise[column] - tableau.may_fall[column])
