"""The compiled steps around a run of HiGHS. All engines share them, and so meet one standard."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.addresses import Layout
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.lp.certificate import certify, write_answer
from cusmuda_store.lp.instance import (
    DROPPED,
    FUNCTION,
    INSTANCES,
    NUMBER,
    Instance,
    Instances,
    allocate_instances,
    open_compiled_instance,
    realize,
    set_bounds,
)
from cusmuda_store.lp.pool import CUTS_AT, CutPool, Cuts, read_cuts
from cusmuda_store.lp.pricing import count_binding_cuts, first_cut, hold_cut, mark_dropped_cuts, set_point, violated_cut
from cusmuda_store.lp.program import PROGRAM, Program

COLUMNS_MOVED, ROWS_MOVED = 4, 8  # besides the changes that `realize` reports
NO_ROOM, HOLDS_DROPPED = -1, -2


class Exchange(NamedTuple):
    """What the steps share with the Python code that talks to HiGHS. They take it by its address."""

    program: Program
    instances: Instances
    pool: Ints  # `CutPool.header`
    moving_bounds: Floats  # (2, moving variables): the lower and upper ones
    duals: Floats  # as HiGHS gave them: of the program's rows, then of the cut rows
    new_slots: Ints  # those that the last step took
    idle_runs: Ints  # by slot: for how many runs its row has been slack


_EXCHANGE = Layout(Exchange, program=PROGRAM, instances=INSTANCES, moving_bounds=2)
_write_exchange, _view_exchange = _EXCHANGE.write, _EXCHANGE.view


class AddressedExchange:
    """`address` is valid for as long as this object lives."""

    def __init__(self, program: Program, pool: CutPool, slots: int) -> None:
        numbers = np.zeros((2, len(program.moving))), np.zeros(program.rows + slots)
        counts = np.zeros(len(program.functions), np.int64), np.zeros(slots, np.int64)
        self.exchange = Exchange(program, allocate_instances(program, 1, slots), pool.header, *numbers, *counts)
        self._pool, self._record = pool, np.empty(_EXCHANGE.words, np.int64)
        self.address = _write(self._record, self.exchange)


@entry
def _write(record: Ints, exchange: Exchange) -> int:
    return _write_exchange(record, exchange)


@inner
def _open(address: int) -> tuple[Exchange, Program, Cuts, Instance]:
    exchange = _view_exchange(address)
    return exchange, exchange.program, read_cuts(exchange.pool[CUTS_AT]), open_compiled_instance(exchange.instances, 0)


@entry
def prepare(address: int, state: Floats, noise: Floats, huge: float) -> int:
    """Set the instance to the state and noise. Says what that changed."""
    exchange, program, cuts, lp = _open(address)
    mark_dropped_cuts(program, cuts, lp)
    changes, bounds = realize(program, lp, noise), exchange.moving_bounds
    set_bounds(program, cuts, lp, state, huge)
    for k in range(len(program.moving)):
        variable = program.moving[k]
        if bounds[0, k] != lp.lower[variable] or bounds[1, k] != lp.upper[variable]:
            bounds[0, k], bounds[1, k] = lp.lower[variable], lp.upper[variable]
            changes |= COLUMNS_MOVED if variable < program.width else ROWS_MOVED
    return changes


@entry
def hold_first_cuts(address: int) -> int:
    """Place the newest cut of each function that holds none, lest its theta be unbounded. Returns how many."""
    exchange, program, cuts, lp = _open(address)
    slots, count = exchange.new_slots, 0
    for function in range(len(slots)):
        slots[function] = 0
    for function in lp.slots[:, FUNCTION]:
        if function >= 0:
            slots[function] = 1
    for function in range(len(slots)):
        lacking = slots[function] == 0 and program.functions[function, 1] >= 0
        newest = first_cut(program, cuts, lp, function) if lacking else -1
        if newest >= 0:
            slots[count] = hold_cut(program, cuts, lp, function, newest)
            count += slots[count] >= 0
    return count


@entry
def examine(address: int, cut_rows: Ints) -> int:
    """Take in a solution, and slot the most violated cut of each function. `cut_rows` lists the slots in HiGHS.

    Returns how many were placed, NO_ROOM, or HOLDS_DROPPED if all is well but for rows of cuts that have left.
    """
    exchange, program, cuts, lp = _open(address)
    count, dropped = 0, False
    for row in range(program.rows):
        lp.dual[row] = exchange.duals[row]
    for row in range(len(cut_rows)):
        slot, dual = cut_rows[row], exchange.duals[program.rows + row]
        lp.dual[program.rows + slot], exchange.idle_runs[slot] = dual, exchange.idle_runs[slot] + 1 if dual == 0 else 0
        dropped |= lp.slots[slot, NUMBER] == DROPPED
    set_point(program, lp)
    for function in range(len(program.functions)):
        place = violated_cut(program, cuts, lp, function)
        if place >= 0:
            exchange.new_slots[count] = hold_cut(program, cuts, lp, function, place)
            if exchange.new_slots[count] < 0:
                return count or NO_ROOM
            count += 1
    return HOLDS_DROPPED if dropped and count == 0 else count


@entry
def conclude(address: int, state: Floats, answer: Floats, leniency: float) -> bool:
    """Write the answer if it passes the certificate."""
    _, program, cuts, lp = _open(address)
    intercept = certify(program, lp, leniency)
    if intercept == intercept:
        write_answer(program, lp, intercept, state, answer)
        if leniency < np.inf:
            count_binding_cuts(program, cuts, lp)
    return intercept == intercept
