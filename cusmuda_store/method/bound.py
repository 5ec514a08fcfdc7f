"""The bound, the paper's z_inf: the first stage's value under the present cuts. And that stage's decision."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.answers import INFEASIBLE, OPTIMAL, Answers
from cusmuda_store.method.failures import FailedLp, infeasible
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.risk.total import CHOOSER

_MOST_OUTCOMES = 100


def bound(graph: PolicyGraph, solve_for_bounds: Callable[[PolicyNode, Floats], tuple[Answers, bool]]) -> float | None:
    """The bound as a cost, or None while the cuts do not give one."""
    values = []
    for node in graph.root.children:
        answers, are_bounds = solve_for_bounds(node, graph.initial_state)
        if not are_bounds:
            for realization in np.flatnonzero(answers.status[0] == INFEASIBLE)[:1]:
                raise infeasible(FailedLp(node, graph.initial_state[0], int(realization)))
            return None
        values.append(answers.value[0])
    return float(graph.root.measure(np.concatenate(values)))


class BoundHistory:
    """The best bound after each iteration, from iteration 0 on, and for how many it has stood still."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.best, self.still, self._level = [-math.inf], 0, -math.inf

    @property
    def iterations(self) -> int:
        return len(self.best) - 1

    def add(self, bound: float | None) -> None:
        self.best.append(self.best[-1] if bound is None else max(bound, self.best[-1]))
        if bound is None or bound - 1e-7 * abs(bound) > self._level:
            self._level, self.still = self._level if bound is None else bound, 0
        else:
            self.still += 1


def true_start(solver: GraphSolver) -> tuple[Branches, Floats]:
    """The model's own first nodes and their incoming state, which under total-avar may follow a threshold's choice."""
    graph = solver.graph
    if CHOOSER not in graph.problem.index:
        return graph.root, graph.initial_state
    return graph[CHOOSER].branches, solver.solve_all(graph[CHOOSER], graph.initial_state)[0].state[0].copy()


def first_stage(solver: GraphSolver) -> list[dict[str, Any]]:
    """The decision in each outcome of the first stage, or in the likeliest hundred if it has more, as JSON."""
    outcomes, start = [], 0
    root, state = true_start(solver)
    probabilities = root.outcome_probabilities
    wanted = np.zeros(len(probabilities), bool)
    wanted[np.argsort(-probabilities, kind="stable")[:_MOST_OUTCOMES]] = True
    for node in root.children:
        realizations = np.flatnonzero(wanted[start : start + node.realizations])
        tasks = np.column_stack([np.zeros_like(realizations), realizations, np.arange(len(realizations))])
        answers, _ = solver.solve(node, state, tasks, details=True)
        outcomes += [
            {
                "node": node.name,
                "realization": int(realizations[row]) + 1,
                "probability": float(probabilities[start + realizations[row]]),
                "values": dict(zip(node.subproblem.variables, answers.primal[row].tolist(), strict=True)),
            }
            for row in np.flatnonzero(answers.status == OPTIMAL)
        ]
        start += node.realizations
    return outcomes
