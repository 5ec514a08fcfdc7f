"""The revised dual simplex method, with steepest-edge pricing and bound flipping.

It solves min cost . v over [A I] v = 0 and lower <= v <= upper, so a slack is minus its row's activity. Where a reduced
cost asks for a bound that does not exist, the variable waits at a far, artificial one until it enters the basis.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import inner, outlined
from cusmuda_store.compiled.vectors import (
    VECTOR_SIZE,
    WIDE_SIZE,
    above,
    absolute,
    aligned_zeros,
    any_bit,
    count_from,
    if_above,
    larger,
    largest,
    least,
    load,
    load_wide,
    lowest_bit,
    multiply_add,
    repeat,
    repeat_wide,
    store,
)
from cusmuda_store.lp.sparse.elimination import Active, allocate_active, factorize
from cusmuda_store.lp.sparse.factors import (
    EFFORT,
    HEIGHT,
    MOST_UPDATES,
    NONBASIC,
    SIZE,
    Factors,
    add_entry,
    allocate_factors,
    replace,
    solve,
    solve_transposed,
)
from cusmuda_store.lp.sparse.lists import (
    OVERFLOWED,
    USED,
    Lists,
    allocate_arena,
    allocate_lists,
    append,
    clear,
    entries,
    length,
    nonzeros,
    transpose,
)

SOLVED, NO_PIVOT, GOES_ON = range(3)
# Entries of `Simplex.header`. WIDTH is a multiple of the wide vector size, and is the first slack.
WIDTH, PIVOT_COUNT, STALE, FREE_COUNT, FACTOR_EFFORT, FACTOR_ENTRIES = range(6)

_FEASIBILITY = 1e-9
_SMALLEST_PIVOT = 1e-9
_TIE_BREAK = 1e-11  # added to each reduced cost in the ratio test, so that the largest pivot wins a tie
_LEAST_WEIGHT = 1e-4


class Variables(NamedTuple):
    cost: Floats
    lower: Floats
    upper: Floats
    values: Floats  # 0 if basic
    reduced: Floats
    moves: Floats  # 1 or -1 if nonbasic and able to rise or to fall, and else 0
    weights: Floats  # those of the basic variables, while they have no positions
    alpha: Floats  # the pivot row; 0 between pivots


class Positions(NamedTuple):
    """The basic variables. The last three vectors are 0 between pivots."""

    values: Floats
    lower: Floats
    upper: Floats
    weights: Floats  # the squared norm of the row of B^-1
    merits: Floats  # the squared violation over the weight
    rho: Floats  # the leaving row of B^-1, and later B^-1 times that
    column: Floats  # B^-1 times the entering column
    change: Floats  # what the bound flips take off the values


class Simplex(NamedTuple):
    rows: Lists
    columns: Lists
    factors: Factors
    active: Active
    variables: Variables
    basic: Positions
    blocks: Ints  # their count, then the starts of the wide vectors of `alpha` that are not 0
    candidates: Ints  # to enter; those that flip come first
    ratios: Floats
    free: Ints  # the variables without bounds that were nonbasic when the bounds were chosen
    header: Ints


def allocate_simplex(width: int, height: int, entries: int) -> Simplex:
    """For sizes that are multiples of the wide vector size. Pages that are never touched take no memory."""
    variables, positions = width + height, height + MOST_UPDATES + WIDE_SIZE
    matrix, fill = allocate_arena(6 * entries + 4 * variables), allocate_arena(40 * (entries + variables) + 2**18)
    blocks, candidates, free = np.zeros((3, variables), np.int64)
    return Simplex(
        rows=allocate_lists(height, matrix),
        columns=allocate_lists(width, matrix),
        factors=allocate_factors(positions, variables, fill),
        active=allocate_active(variables, fill),
        variables=Variables(*aligned_zeros(len(Variables._fields), variables + VECTOR_SIZE)),
        basic=Positions(*aligned_zeros(len(Positions._fields), positions + VECTOR_SIZE)),
        blocks=blocks,
        candidates=candidates,
        ratios=np.zeros(variables),
        free=free,
        header=np.zeros(6, np.int64),
    )


@inner
def value_of(simplex: Simplex, variable: int) -> float:
    position = simplex.factors.positions[variable]
    return simplex.variables.values[variable] if position == NONBASIC else simplex.basic.values[position]


@inner
def _add_column(simplex: Simplex, target: Floats, variable: int, factor: float) -> None:
    """Add a multiple of a variable's column to a right-hand side."""
    columns, places = simplex.columns, simplex.factors.row_positions
    if variable >= simplex.header[WIDTH]:
        target[places[variable - simplex.header[WIDTH]]] += factor
        return
    for entry in entries(columns, variable):
        target[places[columns.arena.indices[entry]]] += factor * columns.arena.values[entry]


@inner
def keep_weights(simplex: Simplex) -> None:
    """Move the weights from the positions to the variables, before a new factorization changes the positions."""
    for position in range(simplex.factors.header[SIZE]):
        if simplex.factors.inverses[position] != 0:
            simplex.variables.weights[simplex.factors.basic[position]] = simplex.basic.weights[position]


@inner
def refactor(simplex: Simplex, height: int) -> bool:
    """Begin afresh from `rows`, and from the variables' positions and weights. False if the factors do not fit."""
    factors, basic, width = simplex.factors, simplex.basic, simplex.header[WIDTH]
    effort = factors.header[EFFORT]
    transpose(simplex.rows, height, simplex.columns, width)
    factors.header[EFFORT] += 2 * simplex.rows.arena.header[USED]
    if not factorize(factors, simplex.active, simplex.rows, width, height):
        factors.header[SIZE] = 0
        return False
    for position in range(height + MOST_UPDATES + VECTOR_SIZE):
        basic.values[position], basic.lower[position], basic.upper[position] = 0.0, -np.inf, np.inf
        basic.merits[position] = 0.0
        basic.weights[position] = simplex.variables.weights[factors.basic[position]] if position < height else 1.0
    simplex.header[STALE], simplex.header[FACTOR_EFFORT] = 0, factors.header[EFFORT] - effort
    simplex.header[FACTOR_ENTRIES] = 0
    return True


@outlined
def _add_pivot_row(rows: Lists, pivot_rows: Ints, rho: Floats, alpha: Floats, width: int, height: int) -> tuple:
    """Add rho' [A I] to alpha. Returns rho's squared norm, and the work."""
    norm, work = 0.0, 0
    for start in range(0, height, WIDE_SIZE):
        mask = nonzeros(rho, start)
        while mask:
            position = start + lowest_bit(mask)
            value, row, mask = rho[position], pivot_rows[position], mask & (mask - 1)
            alpha[width + row], norm, work = value, norm + value * value, work + 6 + length(rows, row)
            for entry in entries(rows, row):
                alpha[rows.arena.indices[entry]] += value * rows.arena.values[entry]
    return norm, work


@inner
def compute_multipliers(simplex: Simplex) -> None:
    """Leave the rows' multipliers under the present costs in `rho`, by `row_positions`."""
    factors = simplex.factors
    for position in range(factors.header[SIZE]):
        simplex.basic.rho[position] = simplex.variables.cost[factors.basic[position]]
    solve_transposed(factors, simplex.basic.rho, False)


@inner
def compute_reduced_costs(simplex: Simplex) -> None:
    factors, v, width, height = (
        simplex.factors,
        simplex.variables,
        simplex.header[WIDTH],
        simplex.factors.header[HEIGHT],
    )
    compute_multipliers(simplex)
    factors.header[EFFORT] += _add_pivot_row(
        simplex.rows, factors.pivot_rows, simplex.basic.rho, v.alpha, width, height
    )[1]
    for j in range(0, width + height, VECTOR_SIZE):
        store(v.reduced, j, load(v.cost, j) - load(v.alpha, j))
    clear(v.alpha, width + height)
    clear(simplex.basic.rho, height)


@inner
def choose_bounds(simplex: Simplex, far: float, optimality: float) -> bool:
    """Put each nonbasic variable at the bound that its reduced cost asks for. True if one is artificial.

    A reduced cost within `optimality` of 0 asks for none, and is taken for 0 where its sign is wrong.
    """
    v, artificial, free = simplex.variables, False, 0
    for j in range(simplex.header[WIDTH] + simplex.factors.header[HEIGHT]):
        lower, upper, reduced = v.lower[j], v.upper[j], v.reduced[j]
        if simplex.factors.positions[j] != NONBASIC:
            value, move = 0.0, 0.0
        elif lower == upper:
            value, move = lower, 0.0
        elif reduced > optimality:
            value, move = (lower if lower > -np.inf else min(upper, 0.0) - far), 1.0
            artificial |= lower == -np.inf
        elif reduced < -optimality:
            value, move = (upper if upper < np.inf else max(lower, 0.0) + far), -1.0
            artificial |= upper == np.inf
        elif upper < np.inf and (lower == -np.inf or v.moves[j] < 0):
            value, move, v.reduced[j] = upper, -1.0, min(reduced, 0.0)
        elif lower > -np.inf:
            value, move, v.reduced[j] = lower, 1.0, max(reduced, 0.0)
        else:
            value, move, v.reduced[j], simplex.free[free], free = 0.0, 1.0, 0.0, j, free + 1
        v.values[j], v.moves[j] = value, move
    simplex.header[FREE_COUNT] = free
    return artificial


@inner
def _update_merits(basic: Positions, start: int, tolerance: float) -> None:
    values = load(basic.values, start)
    excess = larger(load(basic.lower, start) - values, values - load(basic.upper, start))
    store(basic.merits, start, if_above(excess, tolerance, excess * excess / load(basic.weights, start), 0.0))


@inner
def compute_basic_values(simplex: Simplex) -> float:
    """Returns the violation of a bound that rounding alone can explain."""
    factors, v, basic, extent = simplex.factors, simplex.variables, simplex.basic, 0.0
    count, size = simplex.header[WIDTH] + factors.header[HEIGHT], factors.header[SIZE]
    clear(basic.values, size)
    for j in range(count):
        if v.values[j] != 0:
            _add_column(simplex, basic.values, j, -v.values[j])
            extent = max(extent, abs(v.values[j]))
    solve(factors, basic.values, False)
    for position in range(size):
        if factors.inverses[position] != 0:
            basic.lower[position] = v.lower[factors.basic[position]]
            basic.upper[position] = v.upper[factors.basic[position]]
    tolerance = _FEASIBILITY + 2e-14 * extent
    for start in range(0, size, VECTOR_SIZE):
        _update_merits(basic, start, tolerance)
    factors.header[EFFORT] += 8 * count
    return tolerance


@inner
def adopt_row(simplex: Simplex, row: int, tolerance: float) -> None:
    """Take in a row that was empty at the last factorization, and now has entries and bounds. Its slack is basic."""
    factors, rows, slack, activity = simplex.factors, simplex.rows, simplex.header[WIDTH] + row, 0.0
    for entry in entries(rows, row):
        column, value = rows.arena.indices[entry], rows.arena.values[entry]
        append(simplex.columns, column, row, value)
        activity += value * value_of(simplex, column)
        if factors.positions[column] != NONBASIC:
            add_entry(factors, row, factors.positions[column], value)
    basic, position = simplex.basic, factors.positions[slack]
    basic.values[position], basic.weights[position] = -activity, 1.0
    basic.lower[position], basic.upper[position] = simplex.variables.lower[slack], simplex.variables.upper[slack]
    _update_merits(basic, position - position % VECTOR_SIZE, tolerance)
    simplex.header[STALE] |= factors.updates.arena.header[OVERFLOWED]
    factors.header[EFFORT] += 20 * length(rows, row)


@inner
def choose_leaving_position(simplex: Simplex) -> int:
    """The one of the greatest merit, or -1."""
    best, where, size = repeat(0.0), repeat(-1.0), simplex.factors.header[SIZE]
    for start in range(0, size, VECTOR_SIZE):
        merits = load(simplex.basic.merits, start)
        best, where = larger(merits, best), if_above(merits, best, count_from(start), where)
    return int(least(if_above(largest(best), best, size, where)))


@inner
def _list_candidates(simplex: Simplex, sign: float, distance: float) -> int:
    """The variables whose move brings the leaving one nearer, as far as the ratio test can get. Returns how many."""
    v, limit, count, blocks = simplex.variables, np.inf, 0, 0
    for k in range(simplex.header[FREE_COUNT]):
        if v.moves[simplex.free[k]] != 0:
            v.moves[simplex.free[k]] = 1.0 if sign * v.alpha[simplex.free[k]] > 0 else -1.0
    for start in range(0, simplex.header[WIDTH] + simplex.factors.header[HEIGHT], WIDE_SIZE):
        if not any_bit(load_wide(v.alpha, start)):
            continue
        blocks += 1
        simplex.blocks[blocks] = start
        mask = above(load_wide(v.alpha, start) * load_wide(v.moves, start) * sign, _SMALLEST_PIVOT)
        while mask:
            j, mask = start + lowest_bit(mask), mask & (mask - 1)
            size, room = abs(v.alpha[j]), max(v.reduced[j] * v.moves[j], 0.0) + _TIE_BREAK
            if room <= limit * size:
                simplex.candidates[count], simplex.ratios[count], count = j, room / size, count + 1
                if (v.upper[j] - v.lower[j]) * size >= distance:
                    limit = room / size
    simplex.blocks[0] = blocks
    return count


@inner
def ratio_test(simplex: Simplex, excess: float, tolerance: float) -> int:
    """How many candidates flip before the next one enters, or -1 if all together cannot remove the excess.

    They come up in the order in which their reduced costs reach 0. One that cannot close the distance within its own
    range flips to its other bound instead, which saves a pivot.
    """
    v, candidates, ratios, distance, steadiest = simplex.variables, simplex.candidates, simplex.ratios, abs(excess), 0.0
    count = _list_candidates(simplex, 1.0 if excess > 0 else -1.0, distance)
    for flips in range(count):
        best = flips
        for k in range(flips + 1, count):
            best = k if ratios[k] < ratios[best] else best
        j = candidates[best]
        candidates[best], ratios[best], candidates[flips] = candidates[flips], ratios[flips], j
        distance -= (v.upper[j] - v.lower[j]) * abs(v.alpha[j])
        steadiest = max(steadiest, abs(v.alpha[j]))
        if distance <= tolerance:
            while abs(v.alpha[candidates[flips]]) < 1e-4 * steadiest:  # a shorter step is better than a tiny pivot
                flips -= 1
            return flips
    return -1


@inner
def _step_reduced_costs(simplex: Simplex, step: float) -> None:
    """Take `step` times the pivot row off them, and clear that row."""
    v = simplex.variables
    for k in range(1, simplex.blocks[0] + 1):
        start = simplex.blocks[k]
        store(v.reduced, start, multiply_add(load_wide(v.alpha, start), -step, load_wide(v.reduced, start)))
        store(v.alpha, start, repeat_wide(0.0))
    simplex.factors.header[EFFORT] += 40 * simplex.blocks[0]


@inner
def _flip(simplex: Simplex, flips: int) -> None:
    v = simplex.variables
    for k in range(flips):
        j = simplex.candidates[k]
        bound = v.upper[j] if v.moves[j] > 0 else v.lower[j]
        _add_column(simplex, simplex.basic.change, j, bound - v.values[j])
        v.values[j], v.moves[j] = bound, -v.moves[j]
    solve(simplex.factors, simplex.basic.change, False)


@inner
def _step_basic_values(basic: Positions, size: int, step: float, pivot: float, norm: float, tolerance: float) -> None:
    """Move the values along the entering column, and update the weights (Forrest and Goldfarb)."""
    for start in range(0, size, VECTOR_SIZE):
        column, change = load(basic.column, start), load(basic.change, start)
        if above(absolute(column) + absolute(change), 0.0):
            store(basic.values, start, load(basic.values, start) - multiply_add(column, step, change))
            ratio = column * (1.0 / pivot)
            weights = multiply_add(ratio, ratio * norm - load(basic.rho, start) * 2.0, load(basic.weights, start))
            store(basic.weights, start, larger(weights, _LEAST_WEIGHT))
            _update_merits(basic, start, tolerance)
            store(basic.column, start, repeat(0.0))
            store(basic.change, start, repeat(0.0))


@inner
def _pivot(simplex: Simplex, old: int, flips: int, target: float, norm: float, tolerance: float) -> None:
    """Exchange the variable at this position, which moves to `target`, for the candidate after the flips."""
    factors, v, basic, size = simplex.factors, simplex.variables, simplex.basic, simplex.factors.header[SIZE]
    entering, leaving, falls = simplex.candidates[flips], factors.basic[old], target < basic.values[old]
    _add_column(simplex, basic.column, entering, 1.0)
    solve(factors, basic.column, True)
    pivot, alpha = basic.column[old], v.alpha[entering]
    if not abs(pivot - alpha) <= 1e-6 * abs(alpha):  # the row and the column disagree, so the factors have decayed
        simplex.header[STALE] = 1
        if size > factors.header[HEIGHT] or not pivot * alpha > 0:
            _step_reduced_costs(simplex, 0.0)
            clear(basic.column, size)
            return
    dual_step = v.reduced[entering] / alpha if v.reduced[entering] * v.moves[entering] > 0 else 0.0
    _step_reduced_costs(simplex, dual_step)
    if flips:
        _flip(simplex, flips)
    solve(factors, basic.rho, False)
    step, new = (basic.values[old] - basic.change[old] - target) / pivot, replace(factors, old, entering, pivot)
    basic.lower[old], basic.upper[old] = -np.inf, np.inf
    _step_basic_values(basic, size, step, pivot, norm, tolerance)
    basic.values[new], basic.weights[new] = v.values[entering] + step, max(norm / pivot**2, _LEAST_WEIGHT)
    basic.lower[new], basic.upper[new] = v.lower[entering], v.upper[entering]
    _update_merits(basic, new - new % VECTOR_SIZE, tolerance)
    v.values[entering], v.moves[entering], v.reduced[entering] = 0.0, 0.0, 0.0
    v.values[leaving], v.reduced[leaving] = target, -dual_step
    v.moves[leaving] = 0.0 if v.lower[leaving] == v.upper[leaving] else -1.0 if falls else 1.0
    simplex.header[FACTOR_ENTRIES] += length(factors.upper_columns, new) + length(factors.updates, new)


@inner
def _should_refactor(simplex: Simplex) -> bool:
    """Once the updates have slowed the solves by about as much as new factors cost."""
    factors, header = simplex.factors, simplex.header
    updates = factors.header[SIZE] - factors.header[HEIGHT]
    slowed = updates * header[FACTOR_ENTRIES] > 2 * header[FACTOR_EFFORT] and updates >= 8
    return slowed or updates == MOST_UPDATES or factors.updates.arena.header[OVERFLOWED] != 0


@inner
def dual_simplex(simplex: Simplex, tolerance: float, most_pivots: int) -> int:
    """Pivot until every basic variable lies within its bounds, or for so long, or until the factors are stale."""
    factors, basic, width = simplex.factors, simplex.basic, simplex.header[WIDTH]
    for _ in range(most_pivots):
        if simplex.header[STALE]:
            break
        position, height, size = choose_leaving_position(simplex), factors.header[HEIGHT], factors.header[SIZE]
        if position < 0:
            return SOLVED
        value = basic.values[position]
        target = min(max(value, basic.lower[position]), basic.upper[position])
        basic.rho[position] = 1.0
        solve_transposed(factors, basic.rho, True)
        norm, work = _add_pivot_row(simplex.rows, factors.pivot_rows, basic.rho, simplex.variables.alpha, width, height)
        flips = ratio_test(simplex, value - target, tolerance)
        if flips >= 0:
            _pivot(simplex, position, flips, target, norm, tolerance)
        else:
            _step_reduced_costs(simplex, 0.0)
        clear(basic.rho, size)
        factors.header[EFFORT] += 200 + work + size + width // 4
        if flips < 0:
            return NO_PIVOT
        simplex.header[PIVOT_COUNT] += 1
        simplex.header[STALE] |= _should_refactor(simplex)
    return GOES_ON
