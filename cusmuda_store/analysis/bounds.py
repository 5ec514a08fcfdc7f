"""The bound that each replayed set of cuts would have given. Only the first stage's LPs are solved."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.analysis.reselection import ReplayedNode, some_of
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.journal.recorded import insert_cuts
from cusmuda_store.lp.answers import SOLVES
from cusmuda_store.method.bound import first_stage
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.workers.threads import ThreadPool


class Bounds(NamedTuple):
    costs: Floats  # for each iteration, minimised; NaN where the set gives no bound
    solves: Ints
    first_stage: list[dict[str, Any]]  # under the last set


def replayed_bounds(
    graph: PolicyGraph, nodes: Iterable[ReplayedNode], iterations: int, thread_pool: ThreadPool
) -> Bounds:
    second_stage = {child.position for node in graph.root.children for child in node.branches.children}
    followers = [_Follower(graph.nodes[node.position], node) for node in nodes if node.position in second_stage]
    solver, costs, solves = GraphSolver(graph, thread_pool), np.full(iterations, np.nan), np.zeros(iterations, np.int64)
    for iteration in range(iterations + 1):
        for follower in followers:
            follower.advance_to(iteration)
        if iteration:
            costs[iteration - 1] = _bound(graph, solver)
            solves[iteration - 1] = solver.take_counters()[SOLVES]
    return Bounds(costs, solves, first_stage(solver) if np.isfinite(costs[-1:]).any() else [])


def _bound(graph: PolicyGraph, solver: GraphSolver) -> float:
    values = []
    for node in graph.root.children:
        answers, optimal = solver.solve_all(node, graph.initial_state)
        if not (optimal and node.gives_bounds):
            return np.nan
        values.append(answers.value[0])
    return float(graph.risk.measure(np.concatenate(values), graph.root.outcome_probabilities))


class _Follower:
    """Keeps a node's pool at the replayed set, one iteration after the other."""

    def __init__(self, node: PolicyNode, replayed: ReplayedNode) -> None:
        self._node, self._replayed, self._fixed = node, replayed, replayed.fixed_cuts
        self._coefficients = np.ascontiguousarray(replayed.history.cuts.transpose(1, 2, 0))
        self._selected = np.zeros(self._coefficients.shape[::2], bool)

    def advance_to(self, iteration: int) -> None:
        node, history, decisions = self._node, self._replayed.history, self._replayed.decisions
        if (arriving := self._fixed.iterations == iteration).any():
            insert_cuts(node, some_of(self._fixed, arriving))
        rows = slice(*np.searchsorted(decisions.iteration, [iteration, iteration + 1]))
        function, cut = decisions.function[rows], decisions.cut[rows]
        if len(cut):
            new = range(*np.searchsorted(history.iterations, [iteration, iteration + 1]))
            self._selected[function, cut] = decisions.selected[rows]
            revised = np.zeros(len(self._selected), bool)
            revised[function[cut < new.start]] = True
            node.pool.follow(node.first, self._coefficients, self._selected, history.numbers, new, revised)
