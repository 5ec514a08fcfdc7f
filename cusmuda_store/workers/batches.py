"""Cut a batch of LPs into parts by its size alone, so that the answers do not depend on who solves them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from cusmuda_store.arrays import Floats, Ints, plain
from cusmuda_store.lp.answers import COUNTERS, WORK, Answers
from cusmuda_store.lp.kernel.batches import solve_batch
from cusmuda_store.lp.solver import FIRST_BOX, NodeSolver, UnsolvedLp
from cusmuda_store.method.failures import unsolved
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.workers.threads import ThreadPool

_LANE_WORK = 100_000  # less would not pay for the part's own first pivots
_LANE_SOLVES = 10  # fewer would lose the warm starts
_LANE_BYTES = 2_000_000_000  # for the parts of all nodes together
_BATCH_WORK = 15_000  # what Python spends on a batch


class Batch(NamedTuple):
    """LPs of one node. A task is a row of indices into (states, noises, answers)."""

    position: int
    states: Floats
    noises: Floats | None  # None for the node's own realizations
    tasks: Ints
    parts: int
    width: int
    box: float

    def share(self, part: int, start: int | None = None) -> Ints:
        start = len(self.tasks) * part // self.parts if start is None else start
        return self.tasks[start : len(self.tasks) * (part + 1) // self.parts]


class Remote(Protocol):
    """Other processes that run some of the parts."""

    def run(self, parts: "BatchSolver", batch: Batch, table: Floats) -> bool: ...

    def run_along(self, parts: "BatchSolver", chain: Sequence[PolicyNode], batch: Batch, table: Floats) -> int: ...


class BatchSolver:
    """A set of warm bases for the whole graph. A new one starts cold."""

    def __init__(
        self, graph: PolicyGraph, thread_pool: ThreadPool, remote: Remote | None = None, purpose: str = "train"
    ) -> None:
        self.graph, self.thread_pool, self.remote, self.purpose = graph, thread_pool, remote, purpose
        self.counters = np.zeros(COUNTERS, np.int64)
        self.batches = 0
        self._most = max(8, graph.settings.forward)
        self._lanes: dict[tuple[int, int], NodeSolver] = {}
        self._bundles: dict[tuple[int, ...], int] = {}
        self._perturbed: dict[int, NodeSolver] = {}
        self._addresses: dict[tuple[int, ...], Ints] = {}

    def cooled(self) -> "BatchSolver":
        """A new set, which takes over this one's memory."""
        new = BatchSolver(self.graph, self.thread_pool, self.remote, self.purpose)
        new._lanes, new._perturbed, new._addresses = self._lanes, self._perturbed, self._addresses
        for part in (*self._lanes.values(), *self._perturbed.values()):
            part.forget()
        return new

    def solve(
        self,
        node: PolicyNode,
        states: Floats,
        tasks: Ints,
        *,
        noises: Floats | None = None,
        details: bool = False,
        box: float = FIRST_BOX,
    ) -> tuple[Answers, bool]:
        """One row of answers for each task, and whether all are optimal."""
        lp, count, states, tasks = node.lp, len(tasks), plain(states), plain(tasks)
        noises = None if noises is None else plain(noises)
        table = np.empty((count, lp.answer_width(details)))
        parts = 1 if count < 2 * _LANE_SOLVES else self._lane_count(count, lp.typical_work, lp.solver_bytes)
        self.batches += 1
        try:
            if parts == 1:
                support = node.lp.support if noises is None else noises
                optimal = self._lane(node, 0).solve(states, support, tasks, table, self.counters, box)
            else:
                batch = Batch(node.position, states, noises, tasks, parts, table.shape[1], box)
                optimal = self.remote.run(self, batch, table) if self.remote else self.run(batch, table, 0, 1)
        except UnsolvedLp as error:
            state, noise, _ = tasks[np.flatnonzero(tasks[:, 2] == error.row)[0]]
            raise unsolved(node, states[state], int(noise) if noises is None else None, error.message) from None
        return Answers(table, *lp.answer_sizes), optimal

    def solve_all(self, node: PolicyNode, states: Floats, box: float = FIRST_BOX) -> tuple[Answers, bool]:
        """The answers, shaped (states, realizations, columns)."""
        answers, optimal = self.solve(node, states, node.every_realization(len(states)), box=box)
        return Answers(answers.table.reshape(len(states), node.realizations, -1), *answers[1:]), optimal

    def solve_perturbed(
        self, node: PolicyNode, states: Floats, realizations: Ints, perturbations: Floats
    ) -> tuple[Answers, bool]:
        """A decision at each state, with ties broken by its row of `perturbations`. The values are no bounds."""
        lp, tasks = node.lp, np.repeat(np.arange(len(states))[:, None], 3, axis=1)
        if node.position not in self._perturbed:
            self._perturbed[node.position] = NodeSolver(lp.perturbed)
        table, noises = np.empty((len(states), lp.answer_width())), np.hstack([lp.support[realizations], perturbations])
        self.batches += 1
        with suppress(UnsolvedLp):
            if self._perturbed[node.position].solve(plain(states), noises, tasks, table, self.counters):
                return Answers(table, *lp.answer_sizes), True
        tasks[:, 1] = realizations  # only the LP itself may be called infeasible or unbounded
        return self.solve(node, states, tasks)

    def solve_along(self, chain: Sequence[PolicyNode], states: Floats, tasks: Ints) -> tuple[Floats, int]:
        """Take paths through kernel nodes in turn. Returns the answers, and at how many nodes all were certified."""
        key = (len(states), chain[0].position, len(chain))
        if key not in self._bundles:
            work, size = sum(node.lp.typical_work for node in chain), max(node.lp.solver_bytes for node in chain)
            self._bundles[key] = self._lane_count(len(states), work, size)
        table = np.empty((len(tasks), self.graph.widest_answer))
        batch = Batch(chain[0].position, states, None, tasks, self._bundles[key], table.shape[1], FIRST_BOX)
        self.batches += 1
        if self.remote and batch.parts > 1:
            return table, self.remote.run_along(self, chain, batch, table) // len(states)
        return table, self.run_along(chain, batch, table, 0, 1) // len(states)

    def run_along(self, chain: Sequence[PolicyNode], batch: Batch, table: Floats, rank: int, ranks: int) -> int:
        """Run this process's bundles of paths. Returns the first task not certified, or else the number of tasks."""
        key, own = (batch.parts, batch.position, len(chain)), range(rank, batch.parts, ranks)
        if key not in self._addresses:
            self._addresses[key] = np.zeros((batch.parts, len(chain)), np.int64)
            for part in own:  # bundles keep parts of their own, since the other parts may be in other processes
                index = part - batch.parts if batch.parts > 1 else 0
                self._addresses[key][part] = [self._lane(node, index).address for node in chain]
        stops, arrays = np.empty(batch.parts, np.int64), (batch.states, chain[0].lp.support, batch.tasks, table)
        self.thread_pool.rally(len(own))
        if solve_batch(self.thread_pool.queue, self._addresses[key], *arrays, stops, self.counters):
            return len(batch.tasks)
        return int(stops[stops >= 0].min())

    def run(self, batch: Batch, table: Floats, rank: int, ranks: int) -> bool:
        """Run the batch's parts that belong to this one of so many processes."""
        node, own = self.graph.nodes[batch.position], range(rank, batch.parts, ranks)
        noises = node.lp.support if batch.noises is None else batch.noises
        stops = np.zeros(batch.parts, np.int64)
        if node.lp.uses_kernel:
            key = (batch.position, batch.parts)
            if key not in self._addresses:
                addresses = [self._lane(node, part).address if part in own else 0 for part in range(batch.parts)]
                self._addresses[key] = np.array(addresses)[:, None].copy()
            self.thread_pool.rally(len(own))
            arrays = (batch.states, noises, batch.tasks, table)
            if solve_batch(self.thread_pool.queue, self._addresses[key], *arrays, stops, self.counters):
                return True
        counters_by_part = np.zeros((batch.parts, COUNTERS), np.int64)

        def finish_lane(part: int) -> bool:
            stopped = node.lp.uses_kernel
            tasks = batch.share(part, int(stops[part]) if stopped else None)
            return self._lane(node, part).solve(
                batch.states, noises, tasks, table, counters_by_part[part], batch.box, stopped=stopped
            )

        optimal = all(self.thread_pool.map(finish_lane, [part for part in own if stops[part] >= 0]))
        self.counters += counters_by_part.sum(axis=0)
        return optimal

    def take_counters(self) -> Ints:
        """The effort since the last call."""
        counters = self.counters.copy()
        counters[WORK] += self.batches * _BATCH_WORK
        self.counters[:] = self.batches = 0
        return counters

    def _lane_count(self, tasks: int, work: int, size: int) -> int:
        """1, or an even number. `work` is that of a task, and `size` a part's bytes at one node."""
        affordable = max(2, _LANE_BYTES // (size * len(self.graph.nodes)))
        parts = min(tasks * work // _LANE_WORK, tasks // _LANE_SOLVES, self._most, affordable)
        return parts - parts % 2 or 1

    def _lane(self, node: PolicyNode, index: int) -> NodeSolver:
        part = self._lanes.get((node.position, index))
        if part is None:
            part = self._lanes[node.position, index] = NodeSolver(node.lp)
        return part
