"""A start from the mean-value problem: a chain of nodes as one LP, with each noise at its mean.

Its states are far better first trial points than a pass without cuts finds. Its cuts hold wherever the value is
convex in the noise (Jensen), under risk too.
"""

from cusmuda_store.method.events import CutsMade, Emit
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.plans.means import convex_in_noise, mean_noise
from cusmuda_store.method.plans.path import Plan, solve_path


def mean_plan(graph: PolicyGraph) -> Plan | None:
    return solve_path(graph.nodes, [mean_noise(node) for node in graph.nodes], graph.initial_state[0])


def emit_valid_cuts(graph: PolicyGraph, plan: Plan, iteration: int, emit: Emit) -> None:
    """The plan's cuts, from the last node back to one whose value is not convex in its noise."""
    for node, state, cut in reversed(list(zip(graph.nodes, plan.states, plan.cuts, strict=True))[1:]):
        if cut is None or not convex_in_noise(node):
            return
        if node.functions == 1:
            emit(CutsMade(iteration, node, state[None], cut[None, None]))
