"""One compiled call solves a whole batch with the kernel: all its parts, and all its stages."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.addresses import Layout
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.lp.answers import COLD_WORK, PIVOTS, REFACTORINGS, SLOPE, SOLVES, WORK
from cusmuda_store.lp.control import STOP
from cusmuda_store.lp.instance import INSTANCES, Instances, open_compiled_instance
from cusmuda_store.lp.kernel.solve import solve_lp
from cusmuda_store.lp.kernel.tableau import COLD, CONDITION, EFFORT, PIVOT_COUNT, RETRIED, Tableaus, open_tableau
from cusmuda_store.lp.kernel.work_queue import BATCH_AT, atomic_add, claim, finish, new_queue, offer
from cusmuda_store.lp.pool import CUTS_AT, VERSION, read_cuts
from cusmuda_store.lp.program import PROGRAM, Program


class Workspace(NamedTuple):
    """The kernel's memory for one solver. With several tableaus, each realization has its own."""

    program: Program
    instances: Instances
    tableaus: Tableaus
    support: Floats
    pool: Ints  # `CutPool.header`


class KernelBatch(NamedTuple):
    """A batch. Its tasks, rows of (state, noise, answer), are listed stage by stage, and shared evenly by the parts.

    The first stage takes `states` and `noises`. A later one takes the state that leaves a row of `answers`, and a
    realization of its own node.
    """

    workspaces: Ints  # (parts, stages): their addresses, or 0 for a part that another process runs
    states: Floats
    noises: Floats
    tasks: Ints
    answers: Floats
    stops: Ints  # by part: the first task that it could not certify, or -1
    counters: Ints


_WORKSPACE = Layout(
    Workspace, program=PROGRAM, instances=INSTANCES, tableaus=Layout(Tableaus, cells=3, vectors=3, indices=3), support=2
)
_BATCH = Layout(KernelBatch, workspaces=2, states=2, noises=2, tasks=2, answers=2)
_write_workspace, _view_workspace = _WORKSPACE.write, _WORKSPACE.view
_write_batch, _read_batch = _BATCH.write, _BATCH.read
assert BATCH_AT + _BATCH.words <= len(new_queue())


class AddressedWorkspace:
    """`address` is valid for as long as this object lives."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self._record = workspace, np.empty(_WORKSPACE.words, np.int64)
        self.address = _write(self._record, workspace)


@entry
def _write(record: Ints, workspace: Workspace) -> int:
    return _write_workspace(record, workspace)


@inner
def _run_stage(space: Workspace, batch: KernelBatch, start: int, stop: int, leaving_at: int) -> int:
    """Do tasks in turn, each warm from the one before. Returns the first that fails, or -1."""
    program, cuts = space.program, read_cuts(space.pool[CUTS_AT])
    incoming = program.a_at - program.state_cost_at - 1
    states, noises = (batch.answers, space.support) if leaving_at else (batch.states, batch.noises)
    width = SLOPE + incoming + len(program.outgoing) if batch.workspaces.shape[1] > 1 else batch.answers.shape[1]
    failed, solves, pivots, retries, work, cold_work = -1, 0, 0, 0, 0, 0
    for task in range(start, stop):
        state, noise = states[batch.tasks[task, 0]][leaving_at : leaving_at + incoming], batch.tasks[task, 1]
        index = noise % len(space.tableaus.cells) if len(space.tableaus.cells) > 1 else 0
        lp, tableau = open_compiled_instance(space.instances, index), open_tableau(space.tableaus, index)
        cold, answer = tableau.header[CONDITION] == COLD, batch.answers[batch.tasks[task, 2]][:width]
        certified = solve_lp(program, cuts, space.pool[VERSION], lp, tableau, state, noises[noise], answer)
        solves, pivots, retries = solves + 1, pivots + tableau.header[PIVOT_COUNT], retries + tableau.header[RETRIED]
        work, cold_work = work + tableau.header[EFFORT], cold_work + cold * tableau.header[EFFORT]
        if not certified or cuts.flags[STOP]:
            failed = task
            break
    atomic_add(batch.counters, SOLVES, solves)
    atomic_add(batch.counters, PIVOTS, pivots)
    atomic_add(batch.counters, REFACTORINGS, retries)
    atomic_add(batch.counters, WORK, work)
    atomic_add(batch.counters, COLD_WORK, cold_work)
    return failed


@inner
def _run_part(batch: KernelBatch, part: int) -> int:
    parts, stages = batch.workspaces.shape
    count, leaving_at = len(batch.tasks) // stages, 0
    for stage in range(stages if batch.workspaces[part, 0] else 0):
        space, first = _view_workspace(batch.workspaces[part, stage]), stage * count
        failed = _run_stage(
            space, batch, first + count * part // parts, first + count * (part + 1) // parts, leaving_at
        )
        if failed >= 0:
            return failed
        leaving_at = SLOPE + space.program.a_at - space.program.state_cost_at - 1
    return -1


@entry
def solve_batch(
    queue: Ints,
    workspaces: Ints,
    states: Floats,
    noises: Floats,
    tasks: Ints,
    answers: Floats,
    stops: Ints,
    counters: Ints,
) -> bool:
    """Run a `KernelBatch`, together with any helpers at the queue. True if every LP was certified.

    With no parts of its own, the caller is such a helper. One function does both, so that it is compiled once.
    """
    leads = len(workspaces) > 0
    address = queue[BATCH_AT:].ctypes.data
    if leads:
        _write_batch(queue[BATCH_AT:], KernelBatch(workspaces, states, noises, tasks, answers, stops, counters))
        offer(queue, len(workspaces))
    while True:
        part = claim(queue, leads)
        if part < 0:
            break
        batch = _read_batch(address)
        batch.stops[part] = _run_part(batch, part)
        finish(queue)
    certified = True
    for part in range(len(workspaces)):
        certified &= stops[part] < 0
    return certified


def help_at(queue: Ints) -> None:
    """Run parts that other threads offer, until dismissed or left waiting."""
    numbers, indices = np.zeros((0, 0)), np.zeros((0, 0), np.int64)
    solve_batch(queue, indices, numbers, numbers, indices, numbers, queue, queue)
