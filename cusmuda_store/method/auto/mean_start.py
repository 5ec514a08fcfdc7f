"""A start from the mean-value problem: a chain of nodes as one LP, with each noise at its mean.

Its states are far better first trial points than a pass without cuts finds. Its cuts hold wherever the value is
convex in the noise (Jensen), under risk too. Without any noise it is the problem itself.
"""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.events import CutsMade, Emit
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.means import convex_in_noise, mean_noise
from cusmuda_store.method.plans.path import Plan, solve_path
from cusmuda_store.model.subproblem import INFINITE

LONG = 50  # stages; a shorter chain of small nodes is solved before HiGHS has been loaded
_WIDE = 10  # states
_MOST_ENTRIES = 2_000_000
_TILT = 1e-6  # of the plan's cost


def starts_from_mean(graph: PolicyGraph) -> bool:
    nodes = graph.nodes
    is_chain = nodes[-1].stage == len(nodes) and all(len(node.successors) <= 1 for node in nodes)
    wide = len(nodes) > 2 and nodes[1].dimension >= _WIDE
    pays = len(nodes) >= LONG or wide or (len(nodes) > 1 and not nodes[1].lp.uses_kernel)
    return (
        is_chain
        and not (graph.cyclic or graph.integer)
        and len(graph.root.children) == 1
        and pays
        and sum(len(v.subproblem.rows) for v in nodes) <= _MOST_ENTRIES
    )


def mean_plan(graph: PolicyGraph) -> Plan | None:
    return solve_path(graph.nodes, [mean_noise(node) for node in graph.nodes], graph.initial_state[0])


def emit_valid_cuts(graph: PolicyGraph, plan: Plan, iteration: int, emit: Emit) -> None:
    """The plan's cuts, from the last node back to one whose value is not convex in its noise."""
    for node, state, cut in reversed(list(zip(graph.nodes, plan.states, plan.cuts, strict=True))[1:]):
        if cut is None or not convex_in_noise(node):
            return
        if node.functions == 1:
            emit(CutsMade(iteration, node, state[None], cut[None, None]))


def emit_tilted_cuts(graph: PolicyGraph, plan: Plan, iteration: int, emit: Emit) -> float | None:
    """For a problem without noise, whose bound this returns.

    The plan's own cuts leave ties, at which the policy could leave the plan. So each is replaced by copies that are a
    little lower at the plan's state, and rise to meet it where one state reaches its bound. They are just as valid.
    """
    drop = _TILT * max(abs(plan.cost), graph.nodes[0].lp.scales.unit)
    for before, node, state, cut in zip(graph.nodes, graph.nodes[1:], plan.states[1:], plan.cuts[1:], strict=False):
        if cut is not None:
            emit(CutsMade(iteration, node, *_tilted(before, state, cut, drop)))
    first = plan.cuts[0]
    return None if first is None else graph.root.discount * float(first[0] + (first[1:] * plan.states[0]).sum())


def _tilted(before: PolicyNode, state: Floats, cut: Floats, drop: float) -> tuple[Floats, Floats]:
    subproblem, points, cuts = before.subproblem, [], []
    parts = subproblem.realize(before.support[0])
    for k, column in enumerate(subproblem.outgoing_columns.tolist()):
        low, high = parts.lower[column], parts.upper[column]
        for end, reach in ((low, low - high), (high, high - low)):
            if 0 < abs(reach) < INFINITE:
                points.append(state.copy())
                cuts.append(cut.copy())
                points[-1][k] = end
                cuts[-1][0] -= drop * (1 + state[k] / reach)
                cuts[-1][1 + k] += drop / reach
    return np.array(points or [state]), np.array(cuts or [cut])[:, None]
