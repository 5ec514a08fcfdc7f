"""Share the parts among MPI ranks. Rank 0 runs the loop and alone writes; the others only solve LPs for it.

Part i always belongs to rank i mod size, so its warm bases see the same LPs as in a single process. A batch may last
under a millisecond, so it takes one order and one reply, and arrays travel as plain bytes.
"""

import os
import signal
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import CusmudaError, InputError, StoreError
from cusmuda_store.journal.runs import Ending, Workers
from cusmuda_store.journal.warmup import load_kernels
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.solver import UnsolvedLp
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.selection.selectors import parse_selector
from cusmuda_store.store.commands import resume_command
from cusmuda_store.workers.batches import Batch, BatchSolver
from cusmuda_store.workers.replica import PoolReplica
from cusmuda_store.workers.replies import FAILED_ROW, HEAD, OUTCOME, move_answers
from cusmuda_store.workers.threads import ThreadPool, usable_threads
from cusmuda_store.workers.world import World


def on_cluster(lead: Callable[[Workers], Ending], workers: Workers) -> Ending:
    """Call `lead` on rank 0 while the other ranks serve it. All ranks return or raise alike."""
    world = World()
    share = (os.cpu_count() or 1) // world.neighbours()
    threads = workers.threads or max(1, min(usable_threads(None), share))
    if world.size == 1:
        return lead(replace(workers, threads=threads))
    outcome = _follow(world, threads) if world.rank else _lead(world, lead, replace(workers, threads=threads))
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _lead(world: World, lead: Callable[[Workers], Ending], workers: Workers) -> Ending | BaseException:
    leader = Leader(world)
    try:
        outcome: Ending | BaseException = lead(replace(workers, cluster=leader.share))
    except BaseException as error:
        outcome = error
    if leader.talking:  # cut short, so the others cannot be told in good order
        if isinstance(outcome, Ending):
            command = resume_command(outcome.folder)
            workers.watcher.note(f"Stopped at once, and what was committed is safe. To go on:\n  {command}")
        else:
            traceback.print_exception(outcome)
        world.abort(130 if isinstance(outcome, Ending | KeyboardInterrupt) else 1)
    world.order(("end", outcome if isinstance(outcome, Ending) else _portable(outcome)))
    return outcome


def _portable(error: BaseException) -> BaseException:
    kind = next((kind for kind in (InputError, StoreError, KeyboardInterrupt) if isinstance(error, kind)), CusmudaError)
    return kind(str(error))


class Leader:
    """Rank 0's side."""

    def __init__(self, world: World) -> None:
        self.world, self.talking = world, False
        self._replicas: dict[CutPool, PoolReplica] = {}
        self._lanes: dict[str, BatchSolver] = {}

    def share(self, graph: PolicyGraph) -> "Leader":
        """Give the others the problem, and wait until they are ready."""
        _load_compiled_code()
        self._replicas = _replicas_of(graph)
        self.talking = True
        self.world.order(("graph", (graph.problem, graph.settings)))
        for rank in range(1, self.world.size):
            self.world.reply_of(rank, np.zeros(1))
        self.talking = False
        return self

    def run(self, parts: BatchSolver, batch: Batch, table: Floats) -> bool:
        self._order(parts, [parts.graph.nodes[batch.position]], batch, along=False)
        try:
            optimal = parts.run(batch, table, 0, self.world.size)
        except UnsolvedLp:
            self._collect(parts, 1, batch, table)
            raise
        return all(self._collect(parts, 1, batch, table)) and optimal

    def run_along(self, parts: BatchSolver, chain: Sequence[PolicyNode], batch: Batch, table: Floats) -> int:
        self._order(parts, chain, batch, along=True)
        stop = parts.run_along(chain, batch, table, 0, self.world.size)
        return int(min(stop, *self._collect(parts, len(chain), batch, table)))

    def _order(self, parts: BatchSolver, chain: Sequence[PolicyNode], batch: Batch, along: bool) -> None:
        cold, self._lanes[parts.purpose] = self._lanes.get(parts.purpose) is not parts, parts
        changes = {node.position: self._replicas[node.lp.pool].changes() for node in chain}
        self.talking = True
        self.world.order(("batch", (parts.purpose, cold, along, changes, _packed(batch, parts.graph))))

    def _collect(self, parts: BatchSolver, stages: int, batch: Batch, table: Floats) -> list[float]:
        """Put the others' answers into the table, and return their outcomes."""
        world, reply, outcomes, failures = self.world, np.empty(HEAD + table.size), [], []
        for rank in range(1, min(world.size, batch.parts)):
            world.reply_of(rank, reply)
            move_answers(batch.tasks, stages, batch.parts, rank, world.size, table, parts.counters, reply, False)
            outcomes.append(reply[OUTCOME])
            if reply[FAILED_ROW] >= 0:
                failures.append(UnsolvedLp(world.remark_of(rank), int(reply[FAILED_ROW])))
        self.talking = False
        if failures:
            raise failures[0]
        return outcomes


def _follow(world: World, threads: int) -> Ending | BaseException:
    # Rank 0 hears the same signals, and ends the job at a commit.
    handlers = {kind: signal.signal(kind, signal.SIG_IGN) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        with ThreadPool(threads) as thread_pool:
            kind, content = world.next_order()
            while kind == "graph":
                follower = Follower(world, PolicyGraph(*content), thread_pool)
                world.reply(np.zeros(1))
                while (order := world.next_order())[0] == "batch":
                    follower.answer(*order[1])
                kind, content = order
            return content
    except BaseException:
        traceback.print_exc()
        world.abort(1)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


class Follower:
    """The side of every other rank."""

    def __init__(self, world: World, graph: PolicyGraph, thread_pool: ThreadPool) -> None:
        self.world, self.graph, self.thread_pool = world, graph, thread_pool
        load_kernels(parse_selector("none"), graph.settings.engine)
        _load_compiled_code()
        self._replicas = _replicas_of(graph)
        self._lanes: dict[str, BatchSolver] = {}

    def answer(
        self, purpose: str, cold: bool, along: bool, changes: dict[int, bytearray | None], packed: tuple[Any, ...]
    ) -> None:
        """`changes` has an entry for each node of the batch, in turn."""
        world, batch = self.world, _unpacked(packed, self.graph)
        chain = [self.graph.nodes[position] for position in changes]
        if cold:
            old = self._lanes.get(purpose)
            self._lanes[purpose] = old.cooled() if old else BatchSolver(self.graph, self.thread_pool, purpose=purpose)
        for node in chain:
            if (patch := changes[node.position]) is not None:
                self._replicas[node.lp.pool].apply(patch)
        if world.rank >= batch.parts:
            return
        parts, table, failure = self._lanes[purpose], np.empty((len(batch.tasks), batch.width)), None
        reply, share = np.empty(HEAD + table.size), (world.rank, world.size)
        try:
            reply[OUTCOME] = parts.run_along(chain, batch, table, *share) if along else parts.run(batch, table, *share)
            reply[FAILED_ROW] = -1
        except UnsolvedLp as error:
            reply[FAILED_ROW], failure = error.row, error.message
        length = move_answers(batch.tasks, len(chain), batch.parts, *share, table, parts.counters, reply, True)
        world.reply(reply[:length])
        if failure is not None:
            world.send_remark(failure)


def _load_compiled_code() -> None:
    """Before the run's clock starts."""
    spare = CutPool(1, 0)
    PoolReplica(spare).apply(PoolReplica(spare).changes() or bytearray())
    move_answers(np.zeros((0, 3), np.int64), 1, 0, 0, 1, np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(HEAD), True)


def _replicas_of(graph: PolicyGraph) -> dict[CutPool, PoolReplica]:
    return {node.lp.pool: PoolReplica(node.lp.pool) for node in graph.nodes}


def _packed(batch: Batch, graph: PolicyGraph) -> tuple[Any, ...]:
    """The backward pass's tasks are left out, since every rank can make them."""
    position, states, noises, tasks, *rest = batch
    node, points = graph.nodes[position], len(states)
    usual = len(tasks) == points * node.realizations and tasks is node.every_realization(points)
    return position, points, bytearray(states), noises, None if usual else tasks, rest


def _unpacked(packed: tuple[Any, ...], graph: PolicyGraph) -> Batch:
    position, points, data, noises, tasks, rest = packed
    node = graph.nodes[position]
    states = np.ndarray((points, node.dimension), float, data)
    return Batch(position, states, noises, node.every_realization(points) if tasks is None else tasks, *rest)
