"""Share the parts of each batch among MPI ranks. Rank 0 leads, and the others follow its orders.

Part i always belongs to rank i mod size, so its warm bases see the same LPs as in a single process. A batch of small
LPs may last under a millisecond, so it takes one order and one reply, and arrays travel as plain bytes. Large LPs and
MILPs keep nothing on the other ranks, and go by `call`.
"""

import signal
import traceback
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.control import ITERATION, Stopped
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.solver import NodeLp, UnsolvedLp
from cusmuda_store.workers.batches import Batch, BatchSolver
from cusmuda_store.workers.replica import PoolReplica
from cusmuda_store.workers.replies import FAILED_ROW, HEAD, OUTCOME, move_answers
from cusmuda_store.workers.threads import ThreadPool
from cusmuda_store.workers.world import World


class Leader:
    """Rank 0's side."""

    def __init__(self, world: World) -> None:
        self.world, self.size, self.talking = world, world.size, False
        self._replicas = _Replicas()
        self._sent_tasks: dict[tuple[int, int], Ints] = {}

    def share(self, make_lps: Callable[[], Sequence[NodeLp]]) -> Self:
        """Let the others make their own copies of the LPs, and wait until they are ready."""
        _load_compiled_code()
        self._replicas, self._sent_tasks, self.talking = _Replicas(), {}, True
        self.world.order(("lps", make_lps))
        for rank in range(1, self.world.size):
            self.world.reply_of(rank, np.zeros(1))
        self.talking = False
        return self

    def end(self, outcome: object) -> None:
        self.world.order(("end", outcome))

    def run(self, solver: BatchSolver, batch: Batch, table: Floats, along: bool) -> int:
        changes = [self._replicas[solver.lps[position].pool].changes() for position in batch.positions]
        key = (batch.positions[0], len(batch.states))
        # A backward pass repeats its list of tasks, which is then left out.
        tasks, self._sent_tasks[key] = None if self._sent_tasks.get(key) is batch.tasks else batch.tasks, batch.tasks
        packed = (batch.positions, batch.states.shape, bytearray(batch.states), batch.noises, tasks, *batch[4:])
        self.talking = True
        counting = int(solver.lps[0].pool.control.flags[ITERATION])
        self.world.order(("batch", (solver.name, solver.restarts, counting, along, changes, packed)))
        try:
            result = solver.run(batch, table, along, 0, self.world.size)
        except (UnsolvedLp, Stopped):
            self._collect(solver, batch, table)
            raise
        return int(min(result, *self._collect(solver, batch, table)))

    def call(self, solver: BatchSolver, position: int, function: Callable[..., Any], shares: list[Any]) -> list[Any]:
        pool, self.talking = solver.lps[position].pool, True
        self.world.order(
            ("call", (int(pool.control.flags[ITERATION]), position, self._replicas[pool].changes(), function))
        )
        results = self.world.gather(_outcome(function, solver, position, self.world.scatter(shares)))
        self.talking = False
        for error in (result for result in results if isinstance(result, Exception)):
            raise error
        return results

    def gather_bindings(self, lps: Sequence[NodeLp]) -> None:
        self.talking = True
        self.world.order(("bindings", ()))
        for rank in range(1, self.world.size):
            for position, found in self.world.remark_of(rank).items():
                lps[position].pool.add_bindings(*found)
        self.talking = False

    def _collect(self, solver: BatchSolver, batch: Batch, table: Floats) -> list[float]:
        """Put the others' answers into the table, and return their results."""
        world, reply, results, failures = self.world, np.empty(HEAD + table.size), [], []
        for rank in range(1, min(world.size, batch.parts)):
            world.reply_of(rank, reply)
            share = (len(batch.positions), batch.parts, rank, world.size)
            move_answers(batch.tasks, *share, table, solver.counters, reply, False)
            results.append(reply[OUTCOME])
            if reply[FAILED_ROW] >= 0:
                failures.append(UnsolvedLp(world.remark_of(rank), int(reply[FAILED_ROW])))
        self.talking = False
        if failures:
            raise failures[0]
        return results


def follow(world: World, threads: int) -> Any:
    """Serve rank 0 until it ends, and return its outcome. It hears the same signals, and ends the job at a commit."""
    handlers = {kind: signal.signal(kind, signal.SIG_IGN) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        with ThreadPool(threads) as thread_pool:
            kind, content = world.next_order()
            while kind == "lps":
                follower = Follower(world, content(), thread_pool)
                world.reply(np.zeros(1))
                duties: Any = {"batch": follower.answer, "call": follower.call, "bindings": follower.send_bindings}
                while (order := world.next_order())[0] in duties:
                    duties[order[0]](*order[1])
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

    def __init__(self, world: World, lps: Sequence[NodeLp], thread_pool: ThreadPool) -> None:
        self.world, self.lps, self.thread_pool = world, lps, thread_pool
        _load_compiled_code()
        self._replicas = _Replicas()
        self._solvers: dict[str, BatchSolver] = {}
        self._sent_tasks: dict[tuple[int, int], Ints] = {}

    def send_bindings(self) -> None:
        """Each pool goes by the first LP that has it, which is among those that rank 0 trains with."""
        users = {lp.pool: position for position, lp in reversed(list(enumerate(self.lps))) if lp.pool.countable}
        self.world.send_remark({position: pool.take_bindings() for pool, position in users.items()})

    def call(self, counting: int, position: int, patch: bytearray | None, function: Callable[..., Any]) -> None:
        self.lps[0].pool.control.flags[ITERATION] = counting
        if patch is not None:
            self._replicas[self.lps[position].pool].apply(patch)
        self.world.gather(_outcome(function, self._solver(""), position, self.world.scatter()))

    def answer(
        self, name: str, restarts: int, counting: int, along: bool, changes: list[bytearray | None], packed: Any
    ) -> None:
        """`changes` has an entry for each node of the batch, in turn."""
        self.lps[0].pool.control.flags[ITERATION] = counting
        positions, shape, states, noises, tasks, *rest = packed
        if tasks is not None:
            self._sent_tasks[positions[0], shape[0]] = tasks
        world, tasks = self.world, self._sent_tasks[positions[0], shape[0]]
        batch = Batch(positions, np.ndarray(shape, float, states), noises, tasks, *rest)
        if (solver := self._solver(name)).restarts != restarts:
            solver.restart()
            solver.restarts = restarts
        for position, patch in zip(positions, changes, strict=True):
            if patch is not None:
                self._replicas[self.lps[position].pool].apply(patch)
        if world.rank >= batch.parts:
            return
        table, share, failure = np.empty((len(tasks), batch.width)), (world.rank, world.size), None
        reply = np.empty(HEAD + table.size)
        try:
            reply[OUTCOME], reply[FAILED_ROW] = solver.run(batch, table, along, *share), -1
        except UnsolvedLp as error:
            reply[FAILED_ROW], failure = error.row, error.message
        length = move_answers(tasks, len(positions), batch.parts, *share, table, solver.counters, reply, True)
        world.reply(reply[:length])
        if failure is not None:
            world.send_remark(failure)

    def _solver(self, name: str) -> BatchSolver:
        if name not in self._solvers:
            self._solvers[name] = BatchSolver(self.lps, 0, self.thread_pool)
        return self._solvers[name]


def _outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    """Its result, or the error that rank 0 is to raise once all have replied."""
    try:
        return function(*arguments)
    except Stopped as error:
        return error
    except SolveError as error:
        return SolveError(error.args[0])


class _Replicas(dict[CutPool, PoolReplica]):
    def __missing__(self, pool: CutPool) -> PoolReplica:
        return self.setdefault(pool, PoolReplica(pool))


def _load_compiled_code() -> None:
    """Do so before the run's clock starts."""
    spare = CutPool(1, 0)
    PoolReplica(spare).apply(PoolReplica(spare).changes() or bytearray())
    move_answers(np.zeros((0, 3), np.int64), 1, 0, 0, 1, np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(HEAD), True)
