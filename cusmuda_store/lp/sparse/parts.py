"""Run parts of a batch. A part is a function of its first basis and its tasks, so it does not matter who runs it."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.compiled.addresses import Layout, Pointers
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import WIDE_SIZE, aligned_zeros, padded
from cusmuda_store.lp.answers import COLD_WORK, PIVOTS, REFACTORINGS, SOLVES, STATUS, SUSPECT, UNSOLVED, WORK
from cusmuda_store.lp.certificate import write_answer
from cusmuda_store.lp.control import STOP
from cusmuda_store.lp.instance import (
    COSTS_CHANGED,
    HUGE,
    INSTANCES,
    MATRIX_CHANGED,
    Instances,
    open_compiled_instance,
    realize,
    set_bounds,
)
from cusmuda_store.lp.kernel.work_queue import atomic_add
from cusmuda_store.lp.pool import CUTS_AT, CutPool, read_cuts
from cusmuda_store.lp.pricing import count_binding_cuts
from cusmuda_store.lp.program import PROGRAM, Program
from cusmuda_store.lp.sparse.bases import basis_length, load_basis, save_basis
from cusmuda_store.lp.sparse.core import Eliminated, allocate_eliminated, load_bounds
from cusmuda_store.lp.sparse.cuts import sum_determined_terms
from cusmuda_store.lp.sparse.factors import EFFORT
from cusmuda_store.lp.sparse.presolve import Reduction
from cusmuda_store.lp.sparse.simplex import NO_PIVOT, PIVOT_COUNT, SOLVED, STALE, Simplex, allocate_simplex
from cusmuda_store.lp.sparse.solve import AS_IT_IS, FROM_SCRATCH, Work, attempt_lp

# Columns of a task, after its state, noise and answer: the basis to start from, the one to keep, and the work it took.
SOURCE, TARGET, SPENT = 3, 4, 5
NO_BASIS = -1  # as a source, this goes on from the task before

_SPARE_SLOTS = 24  # for cuts that have gone slack since the last factorization


def with_bases(tasks: Ints) -> Ints:
    """The tasks with those further columns, and as yet no bases."""
    wide = np.full((len(tasks), SPENT + 1), NO_BASIS)
    wide[:, :SOURCE] = tasks
    return wide


class _Node(NamedTuple):
    program: Program
    pool: Ints  # `CutPool.header`
    reduction: Ints  # its record


class _Arrays(NamedTuple):
    simplex: Simplex
    found: Eliminated


class _Memory(NamedTuple):
    instances: Instances
    arrays: Ints  # their record


_NODE, _MEMORY = Layout(_Node, program=PROGRAM), Layout(_Memory, instances=INSTANCES)
_write_node, _view_node, _write_memory, _view_memory = _NODE.write, _NODE.view, _MEMORY.write, _MEMORY.view
_view_reduction, _view_arrays = Pointers(Reduction).view, Pointers(_Arrays).view


class _Shape(NamedTuple):
    """Sizes are rounded up where that changes no answer, so that nodes can share their workspaces."""

    slots: int
    states: int
    terms: int
    numbers: int
    variables: int
    width: int
    height: int
    entries: int


class _Workspace:
    """All the memory that a worker needs."""

    def __init__(self, shape: _Shape) -> None:
        instances = Instances(
            aligned_zeros(1, shape.numbers),
            aligned_zeros(1, 9, padded(shape.variables + shape.slots)),
            np.zeros((1, shape.slots, 2), np.int64),
            np.zeros((1, shape.slots, max(shape.states, 1))),
            np.zeros((1, shape.slots + 1, shape.terms), np.int64),
        )
        self._arrays = _Arrays(allocate_simplex(*shape[-3:]), allocate_eliminated(shape.variables))
        self._memory, self._record = (
            _Memory(instances, Pointers.record(self._arrays)),
            np.empty(_MEMORY.words, np.int64),
        )
        self.address = _address_memory(self._record, self._memory)


class Workspaces(dict[_Shape, list[_Workspace]]):
    """Those that are idle. There are as many of a shape as threads have ever needed at once."""


class SparseLp:
    """A node's LP, presolved."""

    def __init__(self, program: Program, reduction: Reduction, pool: CutPool, idle: Workspaces) -> None:
        self._idle, self._pool, self._functions = idle, pool, len(program.functions)
        slots = 2 * len(program.functions) + 3 * len(program.arguments) + reduction.moved_count + _SPARE_SLOTS
        slots *= len(program.functions) > 0
        entries = len(reduction.entries) + slots * (reduction.moved_count + 2)
        sizes = (len(program.data), program.width + program.rows, reduction.width, reduction.row_count + slots, entries)
        rounded = (max(WIDE_SIZE, 1 << size.bit_length()) for size in sizes)
        self._shape = _Shape(slots, len(program.outgoing), len(program.terms), *rounded)
        self.basis_length = basis_length(program, reduction, slots)
        self._reduction = reduction  # the record owns nothing
        self._node, self._record = (
            _Node(program, pool.header, Pointers.record(reduction)),
            np.empty(_NODE.words, np.int64),
        )
        self._address = _address_node(self._record, self._node)

    def run(self, parts: Ints, claimed: Ints, *arrays: np.ndarray) -> None:
        """Run `parts`, rows of (first task, end), until `claimed` has counted them all. Threads may do so together.

        The arrays are those of `_run_parts`. A task without a certified answer gets the status UNSOLVED or SUSPECT.
        """
        spare = self._idle.setdefault(self._shape, [])
        try:
            workspace = spare.pop()
        except IndexError:
            workspace = _Workspace(self._shape)
        heights = np.empty((3, self._functions, self._pool.cuts.numbers.shape[1]))
        _run_parts(self._address, workspace.address, heights, parts, claimed, *arrays)
        spare.append(workspace)
        self._pool.control.check()


@entry
def _address_node(record: Ints, node: _Node) -> int:
    return _write_node(record, node)


@entry
def _address_memory(record: Ints, memory: _Memory) -> int:
    return _write_memory(record, memory)


@inner
def _solve_task(work: Work, state: Floats, noise: Floats, answer: Floats, start: Indices, loads: bool) -> int:
    """From the basis `start` if it `loads` one. Returns the last attempt that it made."""
    program, reduction, cuts, lp, found, simplex, heights = work
    changes, answer[STATUS] = realize(program, lp, noise), SUSPECT
    simplex.header[STALE] |= (changes & MATRIX_CHANGED) != 0
    set_bounds(program, cuts, lp, state, HUGE)
    for attempt in range(FROM_SCRATCH + 1):
        if attempt == FROM_SCRATCH or (attempt == AS_IT_IS and loads):
            load_basis(program, reduction, cuts, lp, simplex, start, attempt == AS_IT_IS and start[0] > 0)
        outcome, intercept = NO_PIVOT, np.nan
        if load_bounds(program, reduction, lp, found, simplex):
            simplex.factors.header[EFFORT] += sum_determined_terms(program, reduction, cuts, lp, heights)
            outcome, intercept = attempt_lp(work, attempt, (changes & COSTS_CHANGED) != 0)
        if outcome == SOLVED:
            write_answer(program, lp, intercept, state, answer)
            count_binding_cuts(program, cuts, lp)
            return attempt
        simplex.header[STALE] = 1
        if outcome == NO_PIVOT and attempt > AS_IT_IS:
            return attempt
    answer[STATUS] = UNSOLVED
    return FROM_SCRATCH


@entry
def _run_parts(
    node_address: int,
    memory_address: int,
    heights: Floats,
    parts: Ints,
    claimed: Ints,
    states: Floats,
    noises: Floats,
    tasks: Ints,
    sources: Indices,
    targets: Indices,
    answers: Floats,
    counters: Ints,
) -> None:
    node, memory = _view_node(node_address), _view_memory(memory_address)
    program, reduction, cuts = node.program, _view_reduction(node.reduction.ctypes.data), read_cuts(node.pool[CUTS_AT])
    lp, arrays = open_compiled_instance(memory.instances, 0), _view_arrays(memory.arrays.ctypes.data)
    simplex = arrays.simplex
    work = Work(program, reduction, cuts, lp, arrays.found, simplex, heights)
    for k in range(len(program.data)):
        lp.data[k] = program.data[k]
    for k in range(len(program.outgoing)):
        lp.point[k] = np.nan  # so that no heights pass for known
    while True:
        part = atomic_add(claimed, 0, 1)
        if part >= len(parts):
            return
        for row in range(parts[part, 0], parts[part, 1]):
            if cuts.flags[STOP]:
                return
            task, simplex.factors.header[EFFORT], simplex.header[PIVOT_COUNT] = tasks[row], 0, 0
            start, loads = sources[max(task[SOURCE], 0)], task[SOURCE] != NO_BASIS
            attempt = _solve_task(work, states[task[0]], noises[task[1]], answers[task[2]], start, loads)
            if task[TARGET] != NO_BASIS:
                save_basis(program, reduction, lp, simplex, targets[task[TARGET]])
            task[SPENT] = simplex.factors.header[EFFORT]
            atomic_add(counters, SOLVES, 1)
            atomic_add(counters, REFACTORINGS, attempt > AS_IT_IS)
            atomic_add(counters, PIVOTS, simplex.header[PIVOT_COUNT])
            atomic_add(counters, WORK, task[SPENT])
            atomic_add(counters, COLD_WORK, task[SPENT] * (loads and start[0] == 0))
