"""One LP of a node: its program at one state and realization, with the few cuts that it holds as rows."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.compiled.addresses import Layout
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import VECTOR_SIZE, aligned_zeros, if_above, load, padded, store
from cusmuda_store.lp.pool import Cuts
from cusmuda_store.lp.program import CURVE, Program
from cusmuda_store.model.subproblem import INFINITE

COSTS_CHANGED, MATRIX_CHANGED = 1, 2
FUNCTION, NUMBER = 0, 1
FREE = -1  # the function of a slot that holds no cut
DROPPED = -1  # the number of a held cut that is no longer active
HUGE = 1e7
"""A scaled limit beyond this is left out of an LP, and checked afterwards."""


class Instance(NamedTuple):
    """Variables are the columns, then the rows, then the slots for cuts. A cut's row is theta - slope . y[columns]."""

    data: Floats  # the program's data under the realization
    lower: Floats  # by variable; the incoming state has been moved into the rows' bounds
    upper: Floats
    primal: Floats  # by column
    dual: Floats  # by row, then by slot
    reduced: Floats  # by column; this and the next two are scratch space
    magnitude: Floats
    point: Floats  # the outgoing state in the model's units
    tangents: Floats  # by a curve's height: the number of the tangent that pricing has chosen
    violations: Floats  # and its weighted violation; the last entry is the largest of any cut or tangent
    slots: Ints  # (slots, 2): the held cut's function, as a row of `program.functions`, and its number
    slopes: Floats  # by slot, scaled: an entry for each of `slot_columns`
    terms: Ints  # (slots + 1, terms): the numbers of the cuts in a held sum; the last row is scratch space


class Instances(NamedTuple):
    """The memory of several instances."""

    data: Floats
    vectors: Floats
    slots: Ints
    slopes: Floats
    terms: Ints


INSTANCES = Layout(Instances, data=2, vectors=3, slots=3, slopes=3, terms=3)


def allocate_instances(program: Program, count: int, slots: int) -> Instances:
    data = aligned_zeros(count, padded(len(program.data)))
    data[:, : len(program.data)] = program.data
    vectors = aligned_zeros(count, 9, padded(program.width + program.rows + slots))
    held = np.full((count, slots, 2), FREE, dtype=np.int64)
    terms = np.zeros((count, slots + 1, len(program.terms)), np.int64)
    return Instances(data, vectors, held, np.zeros((count, slots, max(len(program.outgoing), 1))), terms)


def open_instance(memory: Instances, index: int) -> Instance:
    v, slots, slopes, terms = memory.vectors[index], memory.slots[index], memory.slopes[index], memory.terms[index]
    return Instance(memory.data[index], v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], slots, slopes, terms)


open_compiled_instance = inner(open_instance)


@inner
def slot_columns(program: Program, lp: Instance, slot: int) -> tuple[int, Indices]:
    """A held row's theta or -1, and the columns of its slopes: the outgoing state, or for a tangent the argument."""
    function = lp.slots[slot, FUNCTION]
    curve = CURVE - program.functions[function, 0]
    return program.functions[function, 1], program.outgoing if curve < 0 else program.arguments[curve : curve + 1]


@inner
def realize(program: Program, lp: Instance, noise: Floats) -> int:
    """Put the noise into the data. Says whether that changed the costs or A."""
    changes, term, terms = 0, 0, len(program.noise_weights)
    while term < terms:
        place = program.noise_places[term, 0]
        value = program.data[place]
        while term < terms and program.noise_places[term, 0] == place:
            draw = noise[program.noise_places[term, 1]]
            value += program.noise_weights[term] * (draw if abs(draw) < INFINITE else draw * np.inf)
            term += 1
        if value != lp.data[place]:
            lp.data[place] = value
            if place < program.width:
                changes |= COSTS_CHANGED
            elif program.a_at <= place < program.b_at:
                changes |= MATRIX_CHANGED
    return changes


@inner
def set_bounds(program: Program, cuts: Cuts, lp: Instance, state: Floats, huge: float) -> None:
    """Bounds at the incoming state. A theta with neither a cut nor a floor is held at 0: the future is ignored.

    Limits beyond `huge` are left out, since a variable that rests at one costs all others their digits.
    """
    width = program.width
    for j in range(0, width, VECTOR_SIZE):
        lower, upper = load(lp.data, program.lower_at + j), load(lp.data, program.upper_at + j)
        store(lp.lower, j, if_above(-huge, lower, if_above(-huge, upper, lower, -np.inf), lower))
        store(lp.upper, j, if_above(upper, huge, if_above(lower, huge, upper, np.inf), upper))
    for row in range(width, width + program.rows):
        lp.lower[row], lp.upper[row] = lp.data[program.lower_at + row], lp.data[program.upper_at + row]
    for k in range(len(program.b_places)):
        row = width + program.b_places[k, 0]
        shift = lp.data[program.b_at + k] * state[program.b_places[k, 1]]
        lp.lower[row] -= shift
        lp.upper[row] -= shift
    for row in range(width, width + program.rows):
        if lp.lower[row] < -huge <= lp.upper[row]:
            lp.lower[row] = -np.inf
        if lp.upper[row] > huge >= lp.lower[row]:
            lp.upper[row] = np.inf
    for function in range(len(program.functions)):
        own, theta = program.functions[function, 0], program.functions[function, 1]
        if theta >= 0 and own >= 0 and cuts.counts[own] == 0 and lp.lower[theta] == -np.inf:
            lp.lower[theta] = lp.upper[theta] = 0.0
