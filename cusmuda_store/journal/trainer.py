"""The state of the method, and its steps from one restart to the next.

At a restart the warm bases are dropped, so all that follows depends on the log alone. Restarts fall by counted
work, never by the clock, and a run that is resumed from one takes exactly the steps of an unbroken run.
"""

import time
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.journal.recorded import cuts_by_node, fill_pools
from cusmuda_store.journal.state import RunState
from cusmuda_store.lp.answers import COLD_WORK, FALLBACKS, PIVOTS, REFACTORINGS, SOLVES, WORK
from cusmuda_store.method.chain import Sweep
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.passes import Iteration
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.batches import BatchSolver, Remote
from cusmuda_store.workers.threads import ThreadPool

RESTART_WORK = 1_000_000_000
_PERTURB_EVERY = 8  # iterations, while the bound stands still
_RARITY = 25  # work between restarts, or between syncs, over what one costs


class Trainer:
    def __init__(self, graph: PolicyGraph, selector: Selector, thread_pool: ThreadPool, remote: Remote | None) -> None:
        self.graph, self.selector, self.thread_pool, self.remote = graph, selector, thread_pool, remote
        self.iteration = 0
        self.run_state = RunState(graph, selector, thread_pool)
        self._sweep, self._solvers = Sweep(graph), dict[str, BatchSolver]()
        self._level, self._still = -np.inf, 0
        self._work_since_sync = 0
        self._numbers_per_cut = 8 + max(node.dimension for node in graph.nodes)
        self.restart()

    def new_solver(self, purpose: str = "check") -> BatchSolver:
        """Cold solver, in place of the last ones for this purpose."""
        old = self._solvers.get(purpose)
        self._solvers[purpose] = (
            old.cooled() if old else BatchSolver(self.graph, self.thread_pool, self.remote, purpose)
        )
        return self._solvers[purpose]

    def restart(self) -> None:
        self.solver = self.new_solver("train")
        self._work = self._cold_work = 0

    def sync(self, log: RunLog) -> pa.Table:
        """Drop the active sets, and rebuild them from the log by the `active_cuts` query."""
        active = log.active_cuts(self.iteration, threads=self.thread_pool.size)
        fill_pools(self.graph, active)
        return active

    def step(self) -> tuple[float | None, dict[str, Any]]:
        """Do an iteration. Returns its bound, as a cost, and its counts and times for the log."""
        began, run_state = time.perf_counter(), self.run_state
        run_state.seconds, run_state.work = 0.0, 0
        iteration = Iteration(self.iteration + 1, self.graph, run_state, self.solver)
        bound = iteration.run(self._sweep, perturb=self._still > 0 and self._still % _PERTURB_EVERY == 0)
        self._note_bound(bound)
        self.iteration += 1
        counters = self.solver.take_counters().tolist()
        work = counters[WORK] + run_state.work
        restart, synced = self._schedule(work, counters[COLD_WORK])
        return bound, {
            "iteration": self.iteration,
            "lp_solves": counters[SOLVES],
            "fallbacks": counters[FALLBACKS],
            "refactorings": counters[REFACTORINGS],
            "pivots": counters[PIVOTS],
            "cuts": run_state.cuts,
            "active_cuts": run_state.active,
            "work": work,
            "restart": restart,
            "synced": synced,
            "forward_seconds": iteration.forward_seconds,
            "backward_seconds": time.perf_counter() - began - iteration.forward_seconds - run_state.seconds,
            "selection_seconds": run_state.seconds,
        }

    def _note_bound(self, bound: float | None) -> None:
        """Count the iterations since the bound last rose."""
        if bound is None or bound - 1e-7 * abs(bound) > self._level:
            self._level, self._still = self._level if bound is None else bound, 0
        else:
            self._still += 1

    def _schedule(self, work: int, cold_work: int) -> tuple[bool, bool]:
        """Whether to restart now, and whether to sync too. The query grows with the log, so syncs thin out."""
        if (every := self.graph.settings.sync_every) is not None:
            return (self.iteration % every == 0,) * 2
        self._work += work
        self._cold_work += cold_work
        self._work_since_sync += work
        # Many paths mean many solver, and so threads that do a second's work in a fraction of one.
        spacing = RESTART_WORK * min(max(self.graph.settings.forward // 10, 1), 4)
        restart = self._work >= max(spacing, _RARITY * self._cold_work)
        query_work = 20_000_000 + 100 * self._numbers_per_cut * self.run_state.cuts  # twice its cost, for rarer syncs
        synced = restart and self._work_since_sync >= _RARITY * query_work
        if synced:
            self._work_since_sync = 0
        return restart, synced

    def resume(self, log: RunLog, iterations: pa.Table) -> bool:
        """Reach the log's last iteration. False if this machine computes other cuts, in which case the log wins."""
        restarts = iterations["iteration"].to_numpy()[iterations["restart"].to_numpy()]
        self._restore(log, iterations, max(int(restarts.max(initial=0)), self.graph.settings.selector_since))
        start = self.iteration
        while self.iteration < log.iteration:
            _, row = self.step()
            if row["cuts"] != iterations["cuts"][self.iteration - 1].as_py():
                break
        if start == log.iteration or self._agrees_with(log, start):
            return True
        self._restore(log, iterations, log.iteration)
        return False

    def _restore(self, log: RunLog, iterations: pa.Table, at: int) -> None:
        self.iteration, self.run_state = at, RunState(self.graph, self.selector, self.thread_pool)
        self.restart()
        active = self.sync(log)
        self.run_state.restore(log, at)
        if at and at == self.graph.settings.selector_since:
            self.run_state.switch_selector(at + 1, active)
        self._level, self._still = -np.inf, 0
        for bound in iterations["bound"][:at].to_pylist():
            self._note_bound(None if bound is None else self.graph.problem.sign * bound)
        syncs = np.flatnonzero(iterations["synced"].to_numpy()[:at])
        self._work_since_sync = int(iterations["work"].to_numpy()[syncs.max(initial=-1) + 1 : at].sum())

    def _agrees_with(self, log: RunLog, start: int) -> bool:
        """Whether the cuts, points and decisions just computed again are the log's, bit for bit."""
        computed, problem = self.run_state.take_tables(log.iteration), self.graph.problem
        logged = {name: log.read(name, after=start) for name in ("cuts", "trial_points", "selections")}
        if any(len(computed.get(name, ())) != len(table) for name, table in logged.items()):
            return False
        if not computed:
            return True
        pairs = zip(cuts_by_node(problem, computed["cuts"]), cuts_by_node(problem, logged["cuts"]), strict=False)
        same_cuts = all(a == b and all(map(np.array_equal, ours, theirs)) for (a, ours), (b, theirs) in pairs)
        states = [np.sort(tables["trial_points"]["state"].combine_chunks().flatten()) for tables in (computed, logged)]
        return same_cuts and np.array_equal(states[0], states[1])
