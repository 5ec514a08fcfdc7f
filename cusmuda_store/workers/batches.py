"""Divide a batch of LPs into parts by its size alone, so that the answers do not depend on who solves them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints, plain
from cusmuda_store.lp.answers import COUNTERS, STATUS, UNSOLVED, WORK
from cusmuda_store.lp.kernel.batches import solve_batch
from cusmuda_store.lp.kernel.engine import DenseEngine, DenseSolver
from cusmuda_store.lp.solver import FIRST_BOX, NodeLp, NodeSolver
from cusmuda_store.lp.sparse.engine import SparseEngine, SparseSolver
from cusmuda_store.workers.threads import ThreadPool
from cusmuda_store.workers.waves import NodeBases, Wave, part_count


class Batch(NamedTuple):
    """LPs of one node, or of a chain of nodes. A task is a row of indices into (states, noises, answers)."""

    positions: tuple[int, ...]
    states: Floats
    noises: Floats | None  # None for the node's own realizations
    tasks: Ints
    parts: int
    width: int
    box: float

    def tasks_of(self, part: int, start: int | None = None) -> Ints:
        start = len(self.tasks) * part // self.parts if start is None else start
        return self.tasks[start : len(self.tasks) * (part + 1) // self.parts]


def chainable(lp: NodeLp) -> bool:
    """Whether one compiled call can solve it together with the nodes after it."""
    return isinstance(lp.engine, DenseEngine)


class Remote(Protocol):
    """Other processes that run some of the parts."""

    size: int  # with this one

    def run(self, solver: "BatchSolver", batch: Batch, table: Floats, along: bool) -> int: ...

    def call(self, solver: "BatchSolver", position: int, function: Callable[..., Any], shares: list[Any]) -> list[Any]:
        """`function(solver, position, share)` on each rank, with its own share, its own solver and the node's cuts."""

    def gather_bindings(self, lps: Sequence[NodeLp]) -> None:
        """Move the binding counts of the others into this process's pools."""


class BatchSolver:
    """The warm bases for a list of node LPs. They start cold.

    The sparse engine's bases are data, which any worker can take up. With other engines each part keeps a `NodeSolver`.
    """

    def __init__(
        self, lps: Sequence[NodeLp], most_parts: int, threads: ThreadPool, remote: Remote | None = None, name: str = ""
    ) -> None:
        self.lps, self.most_parts, self.threads, self.remote, self.name = lps, most_parts, threads, remote, name
        self.counters = np.zeros(COUNTERS, np.int64)
        self.batches = self.restarts = 0
        self._solvers: dict[tuple[int, int], NodeSolver] = {}
        self._bases: dict[int, NodeBases] = {}
        self._addresses: dict[tuple[bool, int, int, int], Ints] = {}
        self._chain_parts: dict[tuple[int, int, int], int] = {}

    def restart(self) -> None:
        """Drop every basis, and keep the memory."""
        self.restarts += 1
        self.take_counters()
        self._bases.clear()
        for solver in self._solvers.values():
            solver.forget()

    def solve_tasks(
        self, position: int, states: Floats, noises: Floats | None, tasks: Ints, width: int, box: float = FIRST_BOX
    ) -> tuple[Floats, bool]:
        """One row of answers for each task, and whether all are optimal."""
        lp, count, states, tasks = self.lps[position], len(tasks), plain(states), plain(tasks)
        table, noises = np.empty((count, width)), None if noises is None else plain(noises)
        self.batches += 1
        if isinstance(lp.engine, SparseEngine) and count:
            return table, self._solve_in_waves(position, states, noises, tasks, table, box)
        parts = 1 if count < 2 * tuning.LEAST_PART_SOLVES else self._part_count(count, lp.typical_work)
        if parts == 1:
            support = lp.support if noises is None else noises
            return table, self._solver(position, 0).solve(states, support, tasks, table, self.counters, box)
        return table, bool(self._share(Batch((position,), states, noises, tasks, parts, width, box), table, False))

    def solve_along(self, chain: tuple[int, ...], states: Floats, tasks: Ints, width: int) -> tuple[Floats, int]:
        """Take paths through `chainable` nodes. Returns the answers, and at how many nodes all were certified."""
        key = (len(states), chain[0], len(chain))
        if key not in self._chain_parts:
            self._chain_parts[key] = self._part_count(len(states), sum(self.lps[own].typical_work for own in chain))
        table = np.empty((len(tasks), width))
        self.batches += 1
        batch = Batch(chain, states, None, tasks, self._chain_parts[key], width, FIRST_BOX)
        return table, self._share(batch, table, True) // len(states)

    def run(self, batch: Batch, table: Floats, along: bool, rank: int = 0, ranks: int = 1) -> int:
        """Run the parts that belong to this one of so many processes. The least of their results is the batch's.

        Along a chain the result is the first task that was not certified. Otherwise it is 1 if all are optimal.
        """
        position, own = batch.positions[0], range(rank, batch.parts, ranks)
        lp, stops = self.lps[position], np.zeros(batch.parts, np.int64)
        noises = lp.support if batch.noises is None else batch.noises
        if chainable(lp):
            self.threads.wake(len(own))
            arrays = (self._addresses_of(batch, own, along), batch.states, noises, batch.tasks, table)
            if solve_batch(self.threads.queue, *arrays, stops, self.counters):
                return len(batch.tasks) if along else 1
        if along:
            return int(stops[stops >= 0].min())
        counters = np.zeros((batch.parts, COUNTERS), np.int64)

        def finish(part: int) -> bool:
            solver, tasks = (
                self._solver(position, part),
                batch.tasks_of(part, int(stops[part]) if chainable(lp) else None),
            )
            if chainable(lp):  # the kernel has just failed at the first of these tasks
                table[tasks[0, 2], STATUS] = UNSOLVED
            solver.first_try.solve(batch.states, noises, tasks[chainable(lp) :], table, counters[part])
            return solver.judge(batch.states, noises, tasks, table, counters[part], batch.box)

        optimal = all(self.threads.map(finish, [part for part in own if stops[part] >= 0]))
        self.counters += counters.sum(axis=0)
        return optimal

    def map(self, position: int, function: Callable[[NodeLp, Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function(lp, item)` for each item, on any thread or rank. So all three must be fit to send to another."""
        if not self.remote or len(items) < 2:
            return _map_share(self, position, (function, items))
        size = self.remote.size
        shares = self.remote.call(self, position, _map_share, [(function, items[rank::size]) for rank in range(size)])
        return [shares[index % size][index // size] for index in range(len(items))]

    def sparse_solver(self, position: int) -> SparseSolver:
        solver = self._solver(position, 0).first_try
        assert isinstance(solver, SparseSolver)
        return solver

    def take_counters(self) -> Ints:
        """The effort since the last call."""
        counters = self.counters.copy()
        counters[WORK] += self.batches * tuning.BATCH_WORK
        self.counters[:] = self.batches = 0
        return counters

    def _solve_in_waves(
        self, position: int, states: Floats, noises: Floats | None, tasks: Ints, table: Floats, box: float
    ) -> bool:
        lp, solver = self.lps[position], self._solver(position, 0)
        if position not in self._bases:
            length = self.sparse_solver(position).basis_length
            keeps_own = length * len(lp.support) * len(self.lps) <= tuning.OWN_BASES_WORDS
            self._bases[position] = NodeBases(lp.support, length, lp.typical_work, keeps_own, self.counters)
        self._bases[position].solve(tasks, noises is None, partial(self._share_wave, position, states, noises, table))
        return solver.judge(states, lp.support if noises is None else noises, tasks, table, self.counters, box)

    def _share_wave(self, position: int, states: Floats, noises: Floats | None, table: Floats, wave: Wave) -> None:
        self.batches += 4  # planning a wave costs Python as much as several plain batches
        if not self.remote or len(wave.parts) == 1:
            return _run_wave(self, position, states, noises, wave, table)
        size = self.remote.size
        shares = [(states, noises, wave.share(rank, size), table.shape[1]) for rank in range(size)]
        for rank, (done, rows, counters) in enumerate(self.remote.call(self, position, _run_wave_share, shares)):
            table[wave.take_in(done, rank, size)] = rows
            self.counters += counters

    def _share(self, batch: Batch, table: Floats, along: bool) -> int:
        if self.remote and batch.parts > 1:
            return self.remote.run(self, batch, table, along)
        return self.run(batch, table, along)

    def _addresses_of(self, batch: Batch, own: range, along: bool) -> Ints:
        key = (along, batch.parts, batch.positions[0], len(batch.positions))
        if key not in self._addresses:
            self._addresses[key] = np.zeros((batch.parts, len(batch.positions)), np.int64)
            for part in own:  # a chain's parts have solvers of their own, since the others may be in other processes
                index = part - batch.parts if along and batch.parts > 1 else part
                self._addresses[key][part] = [self._address(position, index) for position in batch.positions]
        return self._addresses[key]

    def _address(self, position: int, part: int) -> int:
        solver = self._solver(position, part).first_try
        assert isinstance(solver, DenseSolver)
        return solver.address

    def _part_count(self, tasks: int, work: int) -> int:
        """1, or an even number. `work` is that of a task."""
        least_work = max(tuning.LEAST_PART_WORK, tuning.LEAST_PART_SOLVES * work)
        parts = min(part_count(tasks, work, least_work), self.most_parts)
        return parts - parts % 2 or 1

    def _solver(self, position: int, part: int) -> NodeSolver:
        solver = self._solvers.get((position, part))
        if solver is None:
            solver = self._solvers[position, part] = NodeSolver(self.lps[position])
        return solver


def _map_share(solver: BatchSolver, position: int, share: Any) -> list[Any]:
    function, items = share
    return solver.threads.map(partial(function, solver.lps[position]), items)


def _run_wave(
    solver: BatchSolver, position: int, states: Floats, noises: Floats | None, wave: Wave, table: Floats
) -> None:
    """The threads of this process share its parts."""
    lp, noises = solver.sparse_solver(position), solver.lps[position].support if noises is None else noises
    arrays = (np.zeros(1, np.int64), states, noises, wave.tasks, wave.sources, wave.targets, table, solver.counters)
    solver.threads.map(lambda _: lp.run(wave.parts, *arrays), range(min(solver.threads.size, len(wave.parts))))


def _run_wave_share(solver: BatchSolver, position: int, share: Any) -> tuple[Wave, Floats, Ints]:
    """The wave when done, its answers, and what that added to the counters, which is taken off them again."""
    (states, noises, wave, width), before = share, solver.counters.copy()
    _run_wave(solver, position, states, noises, wave, table := np.empty((len(wave.tasks), width)))
    spent, solver.counters[:] = solver.counters - before, before
    return wave._replace(sources=wave.sources[:0]), table, spent
