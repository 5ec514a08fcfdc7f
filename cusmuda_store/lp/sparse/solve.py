"""Solve one LP from the basis at hand, and certify the answer against the whole LP."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import inner
from cusmuda_store.lp.certificate import certify
from cusmuda_store.lp.control import STOP
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, NUMBER, Instance
from cusmuda_store.lp.pool import Cuts
from cusmuda_store.lp.program import Program
from cusmuda_store.lp.sparse.core import Eliminated, load_costs, load_matrix, price_singles, read_core
from cusmuda_store.lp.sparse.cuts import add_violated_cuts, load_cut_row, load_cut_side, subtract_cuts
from cusmuda_store.lp.sparse.factors import EFFORT, NONBASIC
from cusmuda_store.lp.sparse.presolve import Reduction
from cusmuda_store.lp.sparse.simplex import (
    GOES_ON,
    NO_PIVOT,
    PIVOT_COUNT,
    SOLVED,
    STALE,
    Simplex,
    choose_bounds,
    compute_basic_values,
    compute_reduced_costs,
    dual_simplex,
    keep_weights,
    refactor,
)

FAILED = 3  # besides the outcomes of the simplex method
AS_IT_IS, PERTURBED, REFACTORED, FROM_SCRATCH = range(4)  # the attempts at one LP

_FAR = 1e7  # the artificial bound, in scaled units
_OPTIMALITY = 5e-11
_PIVOTS_A_ROUND = 20  # cuts are priced long before the optimum, lest the pivots head for a point that they rule out


class Work(NamedTuple):
    """All that a solve reads and writes."""

    program: Program
    reduction: Reduction
    cuts: Cuts
    lp: Instance
    found: Eliminated
    simplex: Simplex
    heights: Floats


@inner
def _refactor(work: Work) -> bool:
    """Cuts that have gone slack lose their rows."""
    program, reduction, _, lp, _, simplex, _ = work
    keep_weights(simplex)
    load_matrix(reduction, lp, simplex)
    for slot in range(len(lp.slots)):
        slack = reduction.width + reduction.row_count + slot
        position = simplex.factors.positions[slack]
        if position != NONBASIC and lp.slots[slot, FUNCTION] != FREE and simplex.basic.merits[position] == 0:
            lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = FREE, DROPPED
        load_cut_row(program, reduction, lp, simplex, slot)
    return refactor(simplex, reduction.row_count + len(lp.slots))


@inner
def _optimise(work: Work, attempt: int, reprice: bool) -> int:
    """Alternate between the simplex method and pricing until neither finds anything to do."""
    program, reduction, cuts, lp, found, simplex, heights = work
    far, optimality = _FAR * (1e4 if attempt == FROM_SCRATCH else 1), _OPTIMALITY * (20 if attempt == PERTURBED else 1)
    place, artificial, tolerance = True, False, 0.0
    size = reduction.row_count + len(lp.slots) + len(program.terms) + 20 * len(program.arguments)
    most_pivots = simplex.header[PIVOT_COUNT] + (100 + 2 * size) * (1 if attempt == AS_IT_IS else 10)
    for _ in range(most_pivots):
        if cuts.flags[STOP] or simplex.header[PIVOT_COUNT] > most_pivots:
            break
        if simplex.header[STALE]:
            if not _refactor(work):
                break
            reprice = place = True
        if reprice:
            load_costs(reduction, lp, simplex, attempt == PERTURBED)
            compute_reduced_costs(simplex)
        if place:
            for slot in range(len(lp.slots)):
                load_cut_side(program, reduction, lp, found, simplex, slot)
            artificial, tolerance = choose_bounds(simplex, far, optimality), compute_basic_values(simplex)
        pivots, placed, reprice, place = simplex.header[PIVOT_COUNT], place, False, False
        outcome = dual_simplex(simplex, tolerance, _PIVOTS_A_ROUND)
        if outcome == NO_PIVOT:
            return NO_PIVOT
        if outcome == SOLVED and artificial and not (placed and pivots == simplex.header[PIVOT_COUNT]):
            place = True  # values that were computed beside far bounds have lost their last digits
        elif simplex.header[STALE]:
            continue
        elif (
            not add_violated_cuts(program, reduction, cuts, lp, found, simplex, heights, tolerance)
            and outcome != GOES_ON
        ):
            return FAILED if artificial else SOLVED
    return FAILED


@inner
def attempt_lp(work: Work, attempt: int, costs_changed: bool) -> tuple[int, float]:
    """The outcome and, if that is SOLVED, the certified intercept. Perturbed costs only prepare the next attempt."""
    program, reduction, _, lp, found, simplex, _ = work
    outcome, intercept = _optimise(work, attempt, costs_changed), np.nan
    if outcome == SOLVED and attempt != PERTURBED:
        read_core(program, reduction, lp, simplex)
        if reduction.single_count:
            subtract_cuts(program, lp, found)
            price_singles(program, reduction, lp, found)
        intercept = certify(program, lp, 1.0)
        simplex.factors.header[EFFORT] += 3 * len(program.data)
    return (outcome if intercept == intercept or outcome != SOLVED else FAILED), intercept
