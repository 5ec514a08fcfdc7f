"""The first-stage decision: what to do now."""

from typing import Any

import numpy as np

from cusmuda_store.lp.answers import OPTIMAL
from cusmuda_store.workers.batches import BatchSolver

_MOST_OUTCOMES = 100


def first_stage(solver: BatchSolver) -> list[dict[str, Any]]:
    """The decision in each outcome of the first stage, or in the likeliest hundred if it has more."""
    graph, outcomes = solver.graph, []
    probabilities = graph.root.outcome_probabilities
    wanted = np.zeros(len(probabilities), bool)
    wanted[np.argsort(-probabilities, kind="stable")[:_MOST_OUTCOMES]] = True
    start = 0
    for node in graph.root.children:
        realizations = np.flatnonzero(wanted[start : start + node.realizations])
        tasks = np.column_stack([np.zeros_like(realizations), realizations, np.arange(len(realizations))])
        answers, _ = solver.solve(node, graph.initial_state, tasks, details=True)
        for row in np.flatnonzero(answers.status == OPTIMAL):
            outcomes.append(
                {
                    "node": node.name,
                    "realization": int(realizations[row]) + 1,
                    "probability": float(probabilities[start + realizations[row]]),
                    "values": dict(zip(node.subproblem.variables, answers.primal[row].tolist(), strict=True)),
                }
            )
        start += node.realizations
    return outcomes
