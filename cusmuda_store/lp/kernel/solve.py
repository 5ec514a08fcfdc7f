"""The engine for small nodes: solve one LP from the tableau that the last one left, and certify the answer."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import VECTOR_SIZE
from cusmuda_store.lp.certificate import certify, write_answer
from cusmuda_store.lp.instance import (
    COSTS_CHANGED,
    DROPPED,
    FREE,
    FUNCTION,
    HUGE,
    MATRIX_CHANGED,
    NUMBER,
    Instance,
    realize,
    set_bounds,
)
from cusmuda_store.lp.kernel.simplex import (
    NO_PIVOT,
    SOLVED,
    TOO_FAR,
    TOO_LONG,
    choose_bound,
    compute_basic_values,
    dual_simplex,
    perturb_costs,
)
from cusmuda_store.lp.kernel.tableau import (
    COLD,
    CONDITION,
    EFFORT,
    HEIGHT,
    PIVOT_COUNT,
    POOL_VERSION,
    RETRIED,
    SUSPECT,
    WARM,
    Tableau,
    add_cut_row,
    rebuild,
    remove_slack_cuts,
    reprice,
)
from cusmuda_store.lp.pool import Cuts
from cusmuda_store.lp.pricing import count_binding_cuts, hold_cut, mark_dropped_cuts, set_point, violated_cut
from cusmuda_store.lp.program import CURVE, SUM, Program

AS_IT_IS, REFACTORED, FROM_SCRATCH = range(3)  # the attempts at one LP
FAR = 1e7  # the artificial bound, in scaled units


def slots_needed(program: Program) -> int:
    """At most one cut a theta and one a state can bind, and a round of pricing adds one a function.

    Two tangents of a curve can bind.
    """
    if len(program.terms):
        return 2 * len(program.outgoing) + 6 + 4 * len(program.arguments)
    return 2 * len(program.functions) + len(program.outgoing) + 2 + 2 * len(program.arguments)


@inner
def _choose_bounds(program: Program, lp: Instance, tableau: Tableau, only_moving: bool, far: float) -> bool:
    """Put the nonbasic variables at their bounds. True if one is artificial."""
    artificial = False
    for k in range(len(program.moving) if only_moving else program.width):
        column = ~tableau.place[program.moving[k]] if only_moving else k
        if column >= 0:
            artificial |= choose_bound(lp, tableau, column, far)
    return artificial


@inner
def _value_of(tableau: Tableau, variable: int) -> float:
    place = tableau.place[variable]
    return tableau.basic_values[place] if place >= 0 else tableau.values[~place]


@inner
def _add_violated_cuts(program: Program, cuts: Cuts, lp: Instance, tableau: Tableau) -> bool:
    """Give a row to the most violated cut of each function. False if the point satisfies every cut."""
    for column in program.outgoing:
        lp.primal[column] = _value_of(tableau, column)
    for column in program.arguments:
        lp.primal[column] = _value_of(tableau, column)
    for theta in program.functions[:, 1]:
        if theta >= 0:
            lp.primal[theta] = _value_of(tableau, theta)
    set_point(program, lp)
    found = False
    for function in range(len(program.functions)):
        own = program.functions[function, 0]
        count = 0 if own <= CURVE else cuts.counts[program.terms[0] if own == SUM else own]
        effort = 100 + len(lp.slots) if own <= CURVE else count * (1 + len(program.outgoing)) // VECTOR_SIZE + 20
        tableau.header[EFFORT] += effort * (len(program.terms) if own == SUM else 1)
        place = violated_cut(program, cuts, lp, function)
        if place < 0:
            continue
        if tableau.header[HEIGHT] == len(tableau.cells):
            remove_slack_cuts(program, lp, tableau)
        slot, found = hold_cut(program, cuts, lp, function, place), True
        if slot >= 0:
            add_cut_row(program, lp, tableau, slot)
    return found


@inner
def _release_dropped_cuts(program: Program, lp: Instance, tableau: Tableau) -> bool:
    """Lift the bound of every held cut that is no longer active. True if one of them was binding.

    This waits until the LP is otherwise solved, by when the cuts that displaced them have mostly made them slack.
    """
    binding = False
    for slot in range(len(lp.slots)):
        variable = program.width + program.rows + slot
        if lp.slots[slot, NUMBER] == DROPPED and lp.slots[slot, FUNCTION] != FREE and lp.lower[variable] > -np.inf:
            lp.lower[variable] = -np.inf
            binding |= tableau.place[variable] < 0
    return binding


@inner
def _optimise(program: Program, cuts: Cuts, lp: Instance, tableau: Tableau, only_moving: bool, attempt: int) -> int:
    """Alternate between the simplex method and pricing until neither finds anything to do."""
    far = FAR * (1e4 if attempt == FROM_SCRATCH else 1.0)
    place_again, artificial, perturbed, tolerance = True, False, False, 0.0
    for _ in range(100 + 20 * (len(lp.slots) + len(program.terms))):
        placed = place_again
        if place_again:
            artificial = _choose_bounds(program, lp, tableau, only_moving, far)
            tolerance, place_again, only_moving = compute_basic_values(tableau), False, False
        pivots = tableau.header[PIVOT_COUNT]
        outcome = dual_simplex(lp, tableau, tolerance)
        if outcome == TOO_LONG and not perturbed:
            perturb_costs(tableau)
            perturbed = True
        elif outcome != SOLVED:
            return outcome
        elif artificial and not (placed and pivots == tableau.header[PIVOT_COUNT]):
            place_again = True  # values that were computed beside far bounds have lost their last digits
        elif _add_violated_cuts(program, cuts, lp, tableau):
            continue
        elif perturbed:
            reprice(program, lp, tableau)
            place_again, perturbed = True, False
        elif _release_dropped_cuts(program, lp, tableau):
            place_again = True
        else:
            return TOO_FAR if artificial else SOLVED
    return TOO_LONG


@inner
def _read_solution(program: Program, lp: Instance, tableau: Tableau) -> None:
    """A row's multiplier is the reduced cost of its activity."""
    width = program.width
    for row in range(tableau.header[HEIGHT]):
        variable = tableau.basic[row]
        if variable < width:
            lp.primal[np.uint64(variable)] = tableau.basic_values[row]
        else:
            lp.dual[np.uint64(variable - width)] = 0.0
    for column in range(width):
        variable = tableau.nonbasic[column]
        if variable < width:
            lp.primal[np.uint64(variable)] = tableau.values[column]
        else:
            lp.dual[np.uint64(variable - width)] = tableau.reduced[column]


@inner
def _solve(program: Program, cuts: Cuts, lp: Instance, tableau: Tableau, changes: int) -> float:
    """The certified intercept, or NaN once every attempt has failed."""
    condition = tableau.header[CONDITION]
    for attempt in range(FROM_SCRATCH + 1):
        cold = condition == COLD or attempt == FROM_SCRATCH
        fresh = cold or attempt == REFACTORED or condition == SUSPECT or (changes & MATRIX_CHANGED) != 0
        if fresh:
            rebuild(program, lp, tableau, not cold)
        elif changes & COSTS_CHANGED:
            reprice(program, lp, tableau)
        outcome = _optimise(program, cuts, lp, tableau, not fresh and changes == 0, attempt)
        if outcome == SOLVED:
            _read_solution(program, lp, tableau)
            intercept = certify(program, lp, 1.0)
            if intercept == intercept:
                tableau.header[CONDITION] = WARM
                return intercept
        if outcome == NO_PIVOT and attempt == REFACTORED:
            break  # most likely infeasible, which is for HiGHS to say
        condition = SUSPECT
        tableau.header[RETRIED] = 1
    tableau.header[CONDITION] = SUSPECT
    return np.nan


@inner
def solve_lp(
    program: Program,
    cuts: Cuts,
    version: int,
    lp: Instance,
    tableau: Tableau,
    state: Floats,
    noise: Floats,
    answer: Floats,
) -> bool:
    """Write the answer, if it can be certified. `version` must change whenever `cuts` do."""
    if tableau.header[POOL_VERSION] != version:
        tableau.header[POOL_VERSION] = version
        mark_dropped_cuts(program, cuts, lp)
    tableau.header[EFFORT], tableau.header[PIVOT_COUNT], tableau.header[RETRIED] = 200 + 2 * len(program.data), 0, 0
    changes = realize(program, lp, noise)
    set_bounds(program, cuts, lp, state, HUGE)
    intercept = _solve(program, cuts, lp, tableau, changes)
    if intercept == intercept:
        write_answer(program, lp, intercept, state, answer)
        count_binding_cuts(program, cuts, lp)
    return intercept == intercept
