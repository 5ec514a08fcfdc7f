"""The state of the method, and its steps from one restart to the next.

At a restart the warm bases are dropped, so all that follows depends on the log alone. Restarts fall by counted
work, never by the clock, and a run that is resumed from one takes exactly the steps of an unbroken run.
"""

import time

import numpy as np
import pyarrow as pa

from cusmuda_store import tuning
from cusmuda_store.journal.iterations import IterationRow
from cusmuda_store.journal.recorded import cuts_by_node, fill_pools
from cusmuda_store.journal.selecting.bindings import is_logging_iteration
from cusmuda_store.journal.state import RunState
from cusmuda_store.lp.answers import COLD_WORK, FALLBACKS, PIVOTS, REFACTORINGS, SOLVES, WORK
from cusmuda_store.method.auto.iteration import AutoIteration
from cusmuda_store.method.auto.strategy import Strategy
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.bound import BoundHistory
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.iteration import Iteration
from cusmuda_store.method.own.iteration import with_own_points
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.feasibility import rule_out_infeasible_states, search_is_due
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.batches import Remote
from cusmuda_store.workers.threads import ThreadPool


class Trainer:
    def __init__(self, graph: PolicyGraph, selector: Selector, thread_pool: ThreadPool, remote: Remote | None) -> None:
        self.graph, self.selector, self.thread_pool, self.remote = graph, selector, thread_pool, remote
        self.iteration = 0
        self.state = RunState(graph, selector, thread_pool)
        self.bounds = BoundHistory()
        self._method = with_own_points((AutoIteration if graph.settings.method == "auto" else Iteration)(graph))
        self.solver = GraphSolver(graph, thread_pool, remote, "train")
        self._policy, self._checker = (PolicySolver(graph, thread_pool, remote, name) for name in ("policy", "check"))
        self._work_since_sync, self._searches = 0, Strategy.of(graph.settings).feasibility_search.value
        self._numbers_per_cut = 8 + max(node.dimension for node in graph.nodes)
        self._small_nodes = max(node.lp.typical_work for node in graph.nodes) <= tuning.LARGE_NODE_WORK
        self.restart()

    def checker(self) -> GraphSolver:
        """Cold bases for an evaluation of the policy."""
        self._checker.restart()
        return self._checker

    def restart(self) -> None:
        self._method.restart()
        self.solver.restart()
        self._policy.restart()
        self._work = self._cold_work = 0

    def sync(self, log: RunLog) -> None:
        """Drop the active sets, and rebuild them from the log by the `active_cuts` query."""
        fill_pools(self.graph, log, self.iteration, self.thread_pool.size)

    def step(self) -> IterationRow:
        """Do an iteration: the forward pass, the backward pass and the bound."""
        began, state, number = time.perf_counter(), self.state, self.iteration + 1
        state.seconds, state.work = 0.0, 0
        if self._searches and search_is_due(self.graph, number):
            rule_out_infeasible_states(BackwardPass(number, self.solver, state.apply), self.checker)
        with self.graph.control.counting(number):
            self._method.begin(number, state.apply)
            trial_points = self._method.forward(number, self._follower(number), self.bounds.still)
            forward_seconds = time.perf_counter() - began - state.seconds
            cost = self._method.backward(BackwardPass(number, self.solver, state.apply), trial_points)
        if self.selector.periodic and number % self.selector.interval(self.graph.settings.select_every) == 0:
            if self.selector.reads_bindings:
                self.log_bindings(number)
            state.select(number)
        self.bounds.add(cost)
        self.iteration = number
        counters = (self.solver.take_counters() + self._policy.take_counters()).tolist()
        work = counters[WORK] + state.work
        restart, synced = self._schedule(work, counters[COLD_WORK])
        if restart or is_logging_iteration(number):
            self.log_bindings(number)
        return IterationRow(
            number,
            self.graph.flip(cost),
            self.graph.flip(self.bounds.best[-1]),
            counters[SOLVES],
            counters[FALLBACKS],
            counters[REFACTORINGS],
            counters[PIVOTS],
            state.cuts,
            state.active,
            work,
            restart,
            synced,
            forward_seconds,
            time.perf_counter() - began - forward_seconds - state.seconds,
            state.seconds,
        )

    def _follower(self, number: int) -> GraphSolver:
        """Ties may lead the policy to states that have no cuts, so some forward passes break them as it does."""
        due = self._small_nodes and number % tuning.POLICY_PASS_EVERY == 0
        return self._policy if due or self.bounds.still >= tuning.STILL_BEFORE_POLICY_PASSES else self.solver

    def log_bindings(self, iteration: int) -> None:
        if self.remote:
            self.remote.gather_bindings(self.solver.lps)
        self.state.log_bindings(iteration)

    def _schedule(self, work: int, cold_work: int) -> tuple[bool, bool]:
        """Whether to restart now, and whether to sync too. The query grows with the log, so syncs thin out."""
        if (every := self.graph.settings.sync_every) is not None:
            return (self.iteration % every == 0,) * 2
        self._work += work
        self._cold_work += cold_work
        self._work_since_sync += work
        # Many paths mean many parts, and so threads that do a second's work in a fraction of one.
        spacing = tuning.RESTART_WORK * min(max(self.graph.settings.forward // 10, 1), 4)
        restart = self._work >= max(spacing, tuning.RESTART_RARITY * self._cold_work)
        query_work = 20_000_000 + 200 * self._numbers_per_cut * self.state.cuts  # twice its cost, for rarer syncs
        synced = restart and self._work_since_sync >= tuning.RESTART_RARITY * query_work
        if synced:
            self._work_since_sync = 0
        return restart, synced

    def resume(self, log: RunLog, iterations: pa.Table) -> bool:
        """Reach the log's last iteration. False if this machine computes other cuts, in which case the log wins."""
        restarts = iterations["iteration"].to_numpy()[iterations["restart"].to_numpy()]
        self._restore(log, iterations, max(int(restarts.max(initial=0)), self.graph.settings.selector_since))
        start = self.iteration
        while self.iteration < log.iteration:
            if self.step().cuts != iterations["cuts"][self.iteration - 1].as_py():
                break
        if start == log.iteration or self._agrees_with(log, start):
            return True
        self._restore(log, iterations, log.iteration)
        return False

    def _restore(self, log: RunLog, iterations: pa.Table, at: int) -> None:
        self.iteration, self.state = at, RunState(self.graph, self.selector, self.thread_pool)
        self.restart()
        self.sync(log)
        if self.remote:
            self.remote.gather_bindings(self.solver.lps)
        self.state.restore(log, at)
        self.bounds.clear()
        for logged in iterations["bound"][:at].to_pylist():
            self.bounds.add(self.graph.flip(logged))
        syncs = np.flatnonzero(iterations["synced"].to_numpy()[:at])
        self._work_since_sync = int(iterations["work"].to_numpy()[syncs.max(initial=-1) + 1 : at].sum())

    def _agrees_with(self, log: RunLog, start: int) -> bool:
        """Whether the cuts, points and decisions just computed again are the log's, bit for bit."""
        computed, problem = self.state.take_tables(log.iteration), self.graph.problem
        logged = {name: log.read(name, after=start) for name in ("cuts", "trial_points", "selections")}
        if any(len(computed.get(name, ())) != len(table) for name, table in logged.items()):
            return False
        if "cuts" not in computed:  # a periodic selector may still have made decisions
            return True
        pairs = zip(cuts_by_node(problem, computed["cuts"]), cuts_by_node(problem, logged["cuts"]), strict=False)
        same_cuts = all(a == b and all(map(np.array_equal, ours, theirs)) for (a, ours), (b, theirs) in pairs)
        states = [np.sort(tables["trial_points"]["state"].combine_chunks().flatten()) for tables in (computed, logged)]
        return same_cuts and np.array_equal(states[0], states[1])
