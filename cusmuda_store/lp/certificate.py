"""Check an engine's answer against the LP's own data, trusting nothing that the engine computed on the way.

For any multipliers with the right signs, weak duality gives a lower bound on the LP's value at every state x:

    sum of multiplier * its row's side + sum of reduced cost * its variable's bound - (B' multipliers) . x

This is the cut, and its height is the value that we report, so a poor multiplier can only lower a bound. The
answer is accepted when y is feasible and the bound meets its cost.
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
    load,
    multiply_add,
    repeat,
    store,
    total,
)
from cusmuda_store.lp.answers import EXCESS, INTERCEPT, OPTIMAL, SLOPE, STAGE_COST, STATUS, VALUE
from cusmuda_store.lp.instance import FREE, FUNCTION, HUGE, Instance, slot_columns
from cusmuda_store.lp.kernel.tangents import excess_cost
from cusmuda_store.lp.program import Program

PRIMAL_TOLERANCE = 1e-8
DUAL_TOLERANCE = 1e-10
GAP_TOLERANCE = 1e-9
ROUNDING = 1e-13
REACH = 1e6  # a bound this near counts however small its reduced cost is


@inner
def _signed_multiplier(lp: Instance, row: int, variable: int) -> float:
    """The row's multiplier, or 0 where it leans on a side that the row does not have."""
    side = lp.lower[variable] if lp.dual[row] > 0 else lp.upper[variable]
    if abs(side) == np.inf:
        lp.dual[row] = 0.0
    return lp.dual[row]


@inner
def _row_errors(lp: Instance, variable: int, multiplier: float, activity: float, size: float) -> tuple[float, float]:
    """The row's relative violation, and its share of the duality gap."""
    lower, upper = lp.lower[variable], lp.upper[variable]
    gap = 0.0 if multiplier == 0 else multiplier * (activity - (lower if multiplier > 0 else upper))
    return max(lower - activity, activity - upper) / (1.0 + 0.01 * size), gap


@inner
def _was_left_out(program: Program, lp: Instance, variable: int) -> bool:
    lower, upper = lp.data[program.lower_at + variable], lp.data[program.upper_at + variable]
    return lp.lower[variable] == -np.inf < lower or upper < np.inf == lp.upper[variable]


@inner
def _check_rows(program: Program, lp: Instance) -> tuple[float, float, float]:
    """The worst violation, the gap and the size of its terms. Takes the rows' share off the reduced costs."""
    violation, gap, weight = 0.0, 0.0, 0.0
    entries = lp.data[program.a_at :]
    for row in range(program.rows):
        multiplier = _signed_multiplier(lp, row, program.width + row)
        activity, size = 0.0, 0.0
        for k in range(program.a_starts[row], program.a_starts[row + 1]):
            column = program.a_columns[k]
            term, pull = entries[k] * lp.primal[column], entries[k] * multiplier
            activity += term
            size += abs(term)
            lp.reduced[column] -= pull
            lp.magnitude[column] += abs(pull)
        error, share = _row_errors(lp, program.width + row, multiplier, activity, size)
        if size > HUGE and _was_left_out(program, lp, program.width + row):
            error = np.inf
        violation, gap, weight = max(violation, error), gap + share, weight + abs(multiplier) * size
    return violation, gap, weight


@inner
def _check_cuts(program: Program, lp: Instance) -> tuple[float, float, float]:
    """The same for the held cuts. Pricing has vouched for the others."""
    violation, gap, weight = 0.0, 0.0, 0.0
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] == FREE:
            continue
        variable = program.width + program.rows + slot
        multiplier = _signed_multiplier(lp, program.rows + slot, variable)
        theta, columns = slot_columns(program, lp, slot)
        activity = 0.0
        if theta >= 0:
            activity = lp.primal[theta]
            lp.reduced[theta] -= multiplier
            lp.magnitude[theta] += abs(multiplier)
        size = abs(activity)
        for k in range(len(columns)):
            column = columns[k]
            term, pull = lp.slopes[slot, k] * lp.primal[column], lp.slopes[slot, k] * multiplier
            activity -= term
            size += abs(term)
            lp.reduced[column] += pull
            lp.magnitude[column] += abs(pull)
        error, share = _row_errors(lp, variable, multiplier, activity, size)
        violation, gap, weight = max(violation, error), gap + share, weight + abs(multiplier) * size
    return violation, gap, weight


@inner
def _check_columns(program: Program, lp: Instance, leniency: float) -> tuple[float, float, float, float]:
    """The worst violation, the gap (infinite if a reduced cost leans on no bound), the intercept and the size."""
    violation = gap = intercept = size = extent = repeat(0.0)
    for j in range(0, program.width, VECTOR_SIZE):
        y, reduced, lower, upper = load(lp.primal, j), load(lp.reduced, j), load(lp.lower, j), load(lp.upper, j)
        negligible = (load(lp.magnitude, j) + 1.0) * (DUAL_TOLERANCE * leniency)
        bound = if_above(reduced, 0.0, lower, upper)
        bound = if_above(absolute(reduced), negligible, bound, if_above(REACH, absolute(y - bound), bound, y))
        reduced = if_above(absolute(reduced), negligible * 1e-4, reduced, 0.0)  # pure rounding
        gap, intercept = multiply_add(reduced, y - bound, gap), multiply_add(reduced, bound, intercept)
        excess = larger(load(lp.data, program.lower_at + j) - y, y - load(lp.data, program.upper_at + j))
        violation = larger(larger(larger(lower - y, y - upper), excess) / (absolute(y) * 1e-4 + 1.0), violation)
        extent = larger(absolute(y), extent)
        size = size + absolute(load(lp.data, j) * y)
    return largest(violation) / (1.0 + 1e-6 * largest(extent)), total(gap), total(intercept), total(size)


@inner
def _sum_of_sides(program: Program, lp: Instance) -> float:
    """The rows' and cuts' share of the intercept. Their sides are taken at the incoming state 0."""
    share = 0.0
    for row in range(program.rows):
        if lp.dual[row] != 0:
            sides = program.lower_at if lp.dual[row] > 0 else program.upper_at
            share += lp.dual[row] * lp.data[sides + program.width + row]
    for slot in range(len(lp.slots)):
        if lp.slots[slot, FUNCTION] != FREE and lp.dual[program.rows + slot] != 0:
            share += lp.dual[program.rows + slot] * lp.lower[program.width + program.rows + slot]
    return share


@inner
def certify(program: Program, lp: Instance, leniency: float) -> float:
    """The intercept of the proven bound on cost . y, if `lp.primal` and `lp.dual` are optimal, and NaN if not."""
    for j in range(0, program.width, VECTOR_SIZE):
        store(lp.reduced, j, load(lp.data, j))
        store(lp.magnitude, j, absolute(load(lp.data, j)))
    row_violation, row_gap, row_weight = _check_rows(program, lp)
    cut_violation, cut_gap, cut_weight = _check_cuts(program, lp)
    violation, gap, intercept, size = _check_columns(program, lp, leniency)
    gap += row_gap + cut_gap
    feasible = max(violation, row_violation, cut_violation) <= PRIMAL_TOLERANCE * leniency
    closed = abs(gap) <= (GAP_TOLERANCE * (1.0 + size) + ROUNDING * (row_weight + cut_weight)) * leniency
    return intercept + _sum_of_sides(program, lp) if feasible and closed and size < np.inf else np.nan


@inner
def write_answer(program: Program, lp: Instance, intercept: float, state: Floats, answer: Floats) -> None:
    """Fill one row of answers, in the model's units. The slope is state_cost - B' multipliers."""
    incoming, outgoing = len(state), len(program.outgoing)
    constant = lp.data[program.state_cost_at + incoming]
    answer[INTERCEPT] = (intercept + constant) * program.unit
    for k in range(incoming):
        answer[SLOPE + k] = lp.data[program.state_cost_at + k] * program.unit
        constant += lp.data[program.state_cost_at + k] * state[k]
    for k in range(len(program.b_places)):
        pull = lp.dual[program.b_places[k, 0]] * lp.data[program.b_at + k]
        answer[SLOPE + program.b_places[k, 1]] -= pull * program.unit
    own_cost = repeat(0.0)
    for j in range(0, program.own, VECTOR_SIZE):
        own_cost = own_cost + if_above(program.own, count_from(j), load(lp.data, j) * load(lp.primal, j), 0.0)
    answer[STATUS], answer[VALUE] = OPTIMAL, answer[INTERCEPT]
    for k in range(incoming):
        answer[VALUE] += answer[SLOPE + k] * state[k]
    answer[EXCESS] = excess_cost(program, lp) * program.unit
    answer[STAGE_COST] = (total(own_cost) + constant) * program.unit + answer[EXCESS]
    for k in range(outgoing):
        answer[SLOPE + incoming + k] = _within_bounds(program, lp, program.outgoing[k])
    details = answer[SLOPE + incoming + outgoing :]
    for k in range(len(details)):
        row = k - program.own
        details[k] = _within_bounds(program, lp, k) if row < 0 else lp.dual[row] * program.scales[program.width + row]


@inner
def _within_bounds(program: Program, lp: Instance, column: int) -> float:
    """A state a hair outside its bounds could make the next stage infeasible."""
    return min(max(lp.primal[column], lp.lower[column]), lp.upper[column]) * program.scales[column] + 0.0
