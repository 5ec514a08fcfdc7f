"""Solve the graph's nodes as the policy does."""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import INFEASIBLE, OPTIMAL, WORK, Answers
from cusmuda_store.lp.solver import FIRST_BOX, UnsolvedLp
from cusmuda_store.method.deciding.looking_ahead import whole_milp
from cusmuda_store.method.deciding.ties import node_lps
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.timing import whole_iteration
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.workers.batches import Remote, chainable
from cusmuda_store.workers.threads import ThreadPool


def looks_ahead(graph: PolicyGraph) -> bool:
    """Whether the policy of the graph's present iteration decides by the MILP of all that follows."""
    due = graph.integer and graph.iteration >= (whole_iteration(graph) or np.inf)
    return due and whole_milp(graph).solved.optimal


class PolicySolver(GraphSolver):
    """Its outgoing states and costs depend on no basis and no engine.

    A value is that of the decision under the cuts. Make no optimality cut from these answers: it need not be valid.
    """

    def __init__(self, graph: PolicyGraph, threads: ThreadPool, remote: Remote | None = None, name: str = "") -> None:
        super().__init__(graph, threads, remote, name)
        self.lps = self._node_lps = node_lps(graph)
        self.milps.keeps_ties = True

    def solve_tasks(
        self, position: int, states: Floats, noises: Floats | None, tasks: Ints, width: int, box: float = FIRST_BOX
    ) -> tuple[Floats, bool]:
        """Where the multipliers are asked for, they are those of the LP itself."""
        node, broken = self.graph.nodes[position], position + len(self.graph.nodes)
        if not (node.branches.children and node.subproblem.outgoing):
            return super().solve_tasks(position, states, noises, tasks, width, box)
        lp, details = self.lps[broken], width > node.lp.answer_width()
        given, target = noises, self._node_lps.target(node)
        if target is not None:
            given = node.support if noises is None else noises
            given = np.hstack([given, np.tile(target, (len(given), 1))])
        try:
            table, optimal = super().solve_tasks(broken, states, given, tasks, lp.answer_width(details), box)
        except UnsolvedLp:
            return super().solve_tasks(position, states, noises, tasks, width, box)
        chosen = Answers(table, *lp.answer_sizes)
        extra = self._node_lps.tie_break(node).cost(chosen.state, target) * (chosen.status != INFEASIBLE)
        chosen.value[:], chosen.stage_cost[:] = chosen.value - extra, chosen.stage_cost - extra
        if not details:
            return table, optimal
        table, optimal = super().solve_tasks(position, states, noises, tasks, width, box)
        own, units = Answers(table, *node.lp.answer_sizes), node.lp.scales.columns[node.subproblem.outgoing_columns]
        differs = (np.abs(own.state - chosen.state) > 1e-11 * (units + np.abs(own.state))).any(axis=1)
        rows = np.flatnonzero(differs & (own.status == OPTIMAL) & (chosen.status == OPTIMAL))
        own.stage_cost[rows], own.state[rows] = chosen.stage_cost[rows], chosen.state[rows]
        own.primal[rows] = chosen.primal[rows, : own.variables]
        return table, optimal

    def solve_along(self, chain: tuple[int, ...], states: Floats, tasks: Ints, width: int) -> tuple[Floats, int]:
        """Only the outgoing states of these answers are the policy's."""
        broken = tuple(position + len(self.graph.nodes) for position in chain)
        if not self._node_lps.has_targets and all(chainable(self.lps[position]) for position in broken):
            return super().solve_along(broken, states, tasks, width)
        return np.zeros((0, width)), 0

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
        if relaxed or not (node.branches.children and looks_ahead(self.graph)):
            return super().solve(node, states, tasks, noises=noises, details=details, box=box, relaxed=relaxed)
        milp, support = whole_milp(self.graph), node.support if noises is None else noises
        answers, _ = super().solve(node, states, tasks, noises=noises, details=details, box=box, relaxed=True)
        for state, noise, row in tasks[answers.status[tasks[:, 2]] != INFEASIBLE].tolist():
            if (choice := milp.choice(node, states[state], support[noise])) is None:
                alone = super().solve(node, states, np.array([[state, noise, 0]]), noises=noises, details=details)
                answers.table[row] = alone[0].table[0]
                continue
            self.counters[WORK] += choice.work
            if choice.value == np.inf:
                answers.table[row], answers.status[row] = 0.0, INFEASIBLE
                continue
            answers.status[row], answers.value[row], answers.stage_cost[row] = OPTIMAL, choice.value, choice.stage_cost
            answers.state[row] = choice.variables[node.subproblem.outgoing_columns]
            if details:
                answers.primal[row] = choice.variables
        return answers, bool((answers.status == OPTIMAL).all())
