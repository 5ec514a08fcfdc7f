"""The paper's estimate of the policy's cost: the total costs of sampled paths."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.forward import follow_paths
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.gap import PolicyInfeasible

_PATHS_AT_ONCE = 4096


def sampled_totals(solver: GraphSolver, sampler: Sampler, count: int) -> Floats:
    """The discounted cost of each of `count` paths."""
    graph = solver.graph
    totals, discounts = np.zeros(count), np.full(count, 1.0 if graph.cyclic else graph.root.discount)
    for start in range(0, count, _PATHS_AT_ONCE):
        paths = np.arange(start, min(start + _PATHS_AT_ONCE, count))
        for step in follow_paths(solver, sampler, graph.root, 0, paths, np.repeat(graph.initial_state, len(paths), 0)):
            if len(step.leaving) < len(step.paths) or (step.answers.excess == np.inf).any():
                raise PolicyInfeasible(count)
            totals[step.paths] += discounts[step.paths] * step.answers.stage_cost
            discounts[step.paths] *= 1.0 if graph.cyclic else step.node.branches.discount  # a cycle's paths end instead
    return totals
