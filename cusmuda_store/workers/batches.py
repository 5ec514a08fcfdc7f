"""Divide a batch of LPs into parts by its size alone, so that the answers do not depend on who solves them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from cusmuda_store.arrays import Floats, Ints, plain
from cusmuda_store.lp.answers import COUNTERS, WORK
from cusmuda_store.lp.kernel.batches import solve_batch
from cusmuda_store.lp.solver import FIRST_BOX, NodeLp, NodeSolver
from cusmuda_store.workers.threads import ThreadPool

_PART_WORK = 100_000  # less would not pay for the part's own first pivots
_PART_SOLVES = 10  # fewer would lose the warm starts
_SOLVER_BYTES = 2_000_000_000  # for the solvers of all nodes together
_BATCH_WORK = 15_000  # what Python spends on a batch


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


class Remote(Protocol):
    """Other processes that run some of the parts."""

    def run(self, solver: "BatchSolver", batch: Batch, table: Floats, along: bool) -> int: ...

    def gather_bindings(self, lps: Sequence[NodeLp]) -> None:
        """Move the binding counts of the others into this process's pools."""


class BatchSolver:
    """The warm bases for a list of node LPs: a `NodeSolver` for each node and part. They start cold."""

    def __init__(
        self, lps: Sequence[NodeLp], most_parts: int, threads: ThreadPool, remote: Remote | None = None, name: str = ""
    ) -> None:
        self.lps, self.most_parts, self.threads, self.remote, self.name = lps, most_parts, threads, remote, name
        self.counters = np.zeros(COUNTERS, np.int64)
        self.batches = self.restarts = 0
        self._solvers: dict[tuple[int, int], NodeSolver] = {}
        self._addresses: dict[tuple[bool, int, int, int], Ints] = {}
        self._chain_parts: dict[tuple[int, int, int], int] = {}

    def restart(self) -> None:
        """Drop every basis, and keep the memory."""
        self.restarts += 1
        self.take_counters()
        for solver in self._solvers.values():
            solver.forget()

    def solve_tasks(
        self, position: int, states: Floats, noises: Floats | None, tasks: Ints, width: int, box: float = FIRST_BOX
    ) -> tuple[Floats, bool]:
        """One row of answers for each task, and whether all are optimal."""
        lp, count, states, tasks = self.lps[position], len(tasks), plain(states), plain(tasks)
        table, noises = np.empty((count, width)), None if noises is None else plain(noises)
        parts = 1 if count < 2 * _PART_SOLVES else self._part_count(count, lp.typical_work, lp.solver_bytes)
        self.batches += 1
        if parts == 1:
            support = lp.support if noises is None else noises
            return table, self._solver(position, 0).solve(states, support, tasks, table, self.counters, box)
        return table, bool(self._share(Batch((position,), states, noises, tasks, parts, width, box), table, False))

    def solve_along(self, chain: tuple[int, ...], states: Floats, tasks: Ints, width: int) -> tuple[Floats, int]:
        """Take paths through kernel nodes in turn. Returns the answers, and at how many nodes all were certified."""
        key = (len(states), chain[0], len(chain))
        if key not in self._chain_parts:
            lps = [self.lps[position] for position in chain]
            work, size = sum(lp.typical_work for lp in lps), max(lp.solver_bytes for lp in lps)
            self._chain_parts[key] = self._part_count(len(states), work, size)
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
        if lp.uses_kernel:
            self.threads.wake(len(own))
            arrays = (self._addresses_of(batch, own, along), batch.states, noises, batch.tasks, table)
            if solve_batch(self.threads.queue, *arrays, stops, self.counters):
                return len(batch.tasks) if along else 1
        if along:
            return int(stops[stops >= 0].min())
        counters = np.zeros((batch.parts, COUNTERS), np.int64)

        def finish(part: int) -> bool:
            tasks = batch.tasks_of(part, int(stops[part]) if lp.uses_kernel else None)
            solver = self._solver(position, part)
            return solver.solve(batch.states, noises, tasks, table, counters[part], batch.box, stopped=lp.uses_kernel)

        optimal = all(self.threads.map(finish, [part for part in own if stops[part] >= 0]))
        self.counters += counters.sum(axis=0)
        return optimal

    def take_counters(self) -> Ints:
        """The effort since the last call."""
        counters = self.counters.copy()
        counters[WORK] += self.batches * _BATCH_WORK
        self.counters[:] = self.batches = 0
        return counters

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
                self._addresses[key][part] = [self._solver(position, index).address for position in batch.positions]
        return self._addresses[key]

    def _part_count(self, tasks: int, work: int, size: int) -> int:
        """1, or an even number. `work` is that of a task, and `size` the bytes of one `NodeSolver`."""
        affordable = max(2, _SOLVER_BYTES // (size * len(self.lps)))
        parts = min(tasks * work // _PART_WORK, tasks // _PART_SOLVES, self.most_parts, affordable)
        return parts - parts % 2 or 1

    def _solver(self, position: int, part: int) -> NodeSolver:
        solver = self._solvers.get((position, part))
        if solver is None:
            solver = self._solvers[position, part] = NodeSolver(self.lps[position])
        return solver
