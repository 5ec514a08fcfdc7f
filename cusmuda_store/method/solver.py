"""Solve the LPs of the graph's nodes under their present cuts."""

from functools import partial

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import OPTIMAL, WORK, Answers
from cusmuda_store.lp.solver import FIRST_BOX, UnsolvedLp
from cusmuda_store.method.failures import unsolved
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.integers.solver import MilpSolver
from cusmuda_store.method.risk.combined import Rounds
from cusmuda_store.method.risk.weightless import Weightless
from cusmuda_store.workers.batches import BatchSolver, Remote
from cusmuda_store.workers.threads import ThreadPool


class GraphSolver(BatchSolver):
    """One set of warm bases for a graph. Training and checks each have their own, so that checks change no cut."""

    def __init__(self, graph: PolicyGraph, threads: ThreadPool, remote: Remote | None = None, name: str = "") -> None:
        super().__init__([node.lp for node in graph.nodes], max(8, graph.settings.forward), threads, remote, name)
        self.graph = graph
        self.milps = MilpSolver(graph, self)
        self._rounds = {node: Rounds(node.combined, node.lp.scales.unit) for node in graph.nodes if node.combined}
        self._weightless = Weightless(graph)

    def restart(self) -> None:
        super().restart()
        self.milps.forget()
        for rounds in self._rounds.values():
            rounds.forget()

    def solve(
        self,
        node: PolicyNode,
        states: Floats,
        tasks: Ints,
        *,
        noises: Floats | None = None,
        details: bool = False,
        box: float = FIRST_BOX,
        relaxed: bool = False,
    ) -> tuple[Answers, bool]:
        """One row of answers for each task, a row of indices into (states, noises, answers); and if all are optimal."""
        if not (rounds := self._rounds.get(node)):
            return self._solve(node, states, noises, details, box, relaxed, tasks)
        solved = rounds.solve(partial(self._solve, node, states, noises, details, box, relaxed), tasks)
        self.counters[WORK] += rounds.take_work()
        return solved

    def _solve(
        self,
        node: PolicyNode,
        states: Floats,
        noises: Floats | None,
        details: bool,
        box: float,
        relaxed: bool,
        tasks: Ints,
    ) -> tuple[Answers, bool]:
        integer, width = len(node.subproblem.integers) > 0 and not relaxed, node.lp.answer_width
        try:
            table, optimal = self.solve_tasks(node.position, states, noises, tasks, width(details or integer), box)
            if integer:
                optimal &= self.milps.make_integer(
                    node, states, node.support if noises is None else noises, tasks, table
                )
                table = table[:, : width(details)].copy()
        except UnsolvedLp as error:
            state, noise, _ = tasks[np.flatnonzero(tasks[:, 2] == error.row)[0]]
            raise unsolved(node, states[state], int(noise) if noises is None else None, error.message) from None
        answers = Answers(table, *node.lp.answer_sizes)
        if not (optimal or self.graph.neutral) and noises is None:
            self._weightless.stand_in(node, states, tasks, answers, self.counters)
            optimal = bool((answers.status == OPTIMAL).all())
        return answers, optimal

    def solve_all(
        self, node: PolicyNode, states: Floats, box: float = FIRST_BOX, relaxed: bool = False
    ) -> tuple[Answers, bool]:
        """Solve every realization at each state. The answers are shaped (states, realizations, columns)."""
        answers, optimal = self.solve(node, states, node.every_realization(len(states)), box=box, relaxed=relaxed)
        return Answers(answers.table.reshape(len(states), node.realizations, -1), *answers[1:]), optimal
