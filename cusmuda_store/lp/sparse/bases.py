"""A basis as plain data, so that any thread or rank can go on from it, and a node needs no memory but its bases.

It is a row of 32-bit numbers: 1 more than the count of its binding cuts, or 0 for no basis; a code for each variable of
the core; and for each of those cuts its function, its number and, if it is a sum, the numbers of its terms.
"""

import numpy as np

from cusmuda_store.arrays import Indices, signed
from cusmuda_store.compiled.jit import inner
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, NUMBER, Instance
from cusmuda_store.lp.pool import Cuts, place_of
from cusmuda_store.lp.pricing import hold_cut
from cusmuda_store.lp.program import SUM, Program
from cusmuda_store.lp.sparse.factors import EFFORT, NONBASIC, SIZE
from cusmuda_store.lp.sparse.lists import clear
from cusmuda_store.lp.sparse.presolve import Reduction
from cusmuda_store.lp.sparse.simplex import STALE, WIDTH, Simplex, keep_weights

_AT_LOWER, _AT_UPPER = 0, 1  # any other code is a basic variable's steepest-edge weight, in single precision


def basis_length(program: Program, reduction: Reduction, slots: int) -> int:
    return 1 + reduction.width + reduction.row_count + slots * (2 + len(program.terms))


@inner
def save_basis(program: Program, reduction: Reduction, lp: Instance, simplex: Simplex, basis: Indices) -> None:
    v, variables, cuts = simplex.variables, reduction.width + reduction.row_count, 0
    keep_weights(simplex)
    for j in range(variables):
        weight = np.float32(min(v.weights[j], 1e30)).view(np.uint32)
        basis[1 + j] = (
            weight if simplex.factors.positions[j] != NONBASIC else _AT_UPPER if v.moves[j] < 0 else _AT_LOWER
        )
    for slot in range(len(lp.slots)):
        if simplex.factors.positions[variables + slot] == NONBASIC:
            record = basis[1 + variables + cuts * (2 + len(program.terms)) :]
            record[0], record[1], cuts = lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER], cuts + 1
            for term in range(len(program.terms)):
                record[2 + term] = lp.terms[slot, term]
    basis[0] = 1 + cuts


@inner
def _hold_again(program: Program, cuts: Cuts, lp: Instance, record: Indices) -> int:
    """The cut's slot, or -1 if it has left the pool. In a sum, another cut stands in for such a one."""
    function, place = signed(record[0]), signed(np.int32(record[1]))
    own = program.functions[function, 0]
    place = place_of(cuts, own, place) if own >= 0 else 0 if own == SUM else place
    for term in range(len(program.terms) if own == SUM else 0):
        found = place_of(cuts, program.terms[term], record[2 + term])
        lp.terms[len(lp.slots), term] = (
            found if found >= 0 or not record[2 + term] else cuts.counts[program.terms[term]] - 1
        )
    return hold_cut(program, cuts, lp, function, place) if place >= 0 else -1


@inner
def load_basis(
    program: Program, reduction: Reduction, cuts: Cuts, lp: Instance, simplex: Simplex, basis: Indices, warm: bool
) -> None:
    """Take up this basis or, unless `warm`, that of all slacks. Nothing that the memory held before has any effect."""
    v, factors, variables = simplex.variables, simplex.factors, reduction.width + reduction.row_count
    for j in range(variables + len(lp.slots)):
        code = basis[1 + j] if warm and j < variables else np.uint32(_AT_LOWER)
        is_basic = code > _AT_UPPER if warm and j < variables else j >= reduction.width
        factors.positions[j], v.moves[j] = 0 if is_basic else NONBASIC, -1.0 if code == _AT_UPPER else 1.0
        v.weights[j] = np.uint32(code).view(np.float32) if code > _AT_UPPER else 1.0
        v.cost[j] = v.alpha[j] = 0.0
    for j in range(reduction.column_count, reduction.width):
        v.lower[j] = v.upper[j] = 0.0
    for vector in (simplex.basic.rho, simplex.basic.column, simplex.basic.change):
        clear(vector, factors.header[SIZE])
    for slot in range(len(lp.slots)):
        lp.slots[slot, FUNCTION], lp.slots[slot, NUMBER] = FREE, DROPPED
    for cut in range(basis[0] - 1 if warm else 0):
        slot = _hold_again(program, cuts, lp, basis[1 + variables + cut * (2 + len(program.terms)) :])
        if slot >= 0:
            factors.positions[variables + slot] = NONBASIC
        factors.header[EFFORT] += 4 * len(program.outgoing)
    simplex.header[WIDTH], simplex.header[STALE], factors.header[SIZE] = reduction.width, 1, 0
    factors.header[EFFORT] += 4 * variables
