"""Outcomes whose LP is unbounded, where the risk measure gives them no weight and the optimum is still finite.

Such an outcome is worth minus infinity wherever it is feasible. It only needs some feasible decision.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints, plain
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import BOXED, INFEASIBLE, OPTIMAL, UNBOUNDED, Answers
from cusmuda_store.lp.solver import NodeSolver
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.model.risk import Risk
from cusmuda_store.model.subproblem import INFINITE

MINUS_INFINITY = -1e30  # finite, so that a weight of 0 cancels it


class Weightless:
    def __init__(self, graph: PolicyGraph) -> None:
        self.graph = graph

    def stand_in(self, node: PolicyNode, states: Floats, tasks: Ints, answers: Answers, counters: Ints) -> None:
        """Give the unbounded answers a decision and that value, unless the whole problem is unbounded."""
        unbounded = (answers.status == UNBOUNDED) | ((answers.status == BOXED) & (not node.branches.children))
        if not unbounded.any() or self._spared is None:
            return
        tasks = tasks[unbounded[tasks[:, 2]] & self._rays[node][tasks[:, 1]]]
        if not len(tasks):
            return
        if not self._spared or self.graph.integer:
            raise no_weight_error(node, int(tasks[0, 1]))
        own, priced = node.subproblem, node.subproblem.starts[1]
        weights = own.noise_weights * (own.noise_entries >= priced)
        free = replace(own, data=np.append(np.zeros(priced), own.data[priced:]), noise_weights=weights)
        NodeSolver(replace(node.lp, subproblem=free)).solve(
            plain(states), node.lp.support, tasks, answers.table, counters
        )
        rows = tasks[answers.status[tasks[:, 2]] != INFEASIBLE, 2]
        answers.status[rows], answers.slope[rows] = OPTIMAL, 0.0
        answers.value[rows] = answers.stage_cost[rows] = answers.cut[rows, 0] = MINUS_INFINITY

    @cached_property
    def _rays(self) -> dict[PolicyNode, Flags]:
        return {node: np.array([_has_ray(node, noise) for noise in node.support]) for node in self.graph.reachable}

    @cached_property
    def _spared(self) -> bool | None:
        """None if the problem is unbounded. Otherwise, whether rows of the LPs give all such outcomes no weight."""
        graph = self.graph
        if all(risk.neutral or 0 < risk.ratios[0] < 1 for risk in graph.risks.measures.values()):
            return None
        lost = dict(self._rays)

        def is_lost(branches: Branches) -> bool:
            outcomes = np.concatenate([lost[child] for child in branches.children])
            return not ignores(branches.risk, outcomes, branches.outcome_probabilities)

        spared, leading = True, [node for node in reversed(graph.reachable) if node.branches.children]
        while doomed := [node for node in leading if not lost[node].all() and is_lost(node.branches)]:
            lost |= {node: np.ones(node.realizations, bool) for node in doomed}
            spared = False
        if is_lost(graph.root):
            return None
        every = [graph.root, *(node.branches for node in leading)]
        return spared and all(each.risk.linear_form(each.outcome_probabilities) and not is_lost(each) for each in every)


def ignores(risk: Risk, outcomes: Flags, probabilities: Floats) -> bool:
    """Whether the risk stays finite as the costs of these outcomes fall without limit."""
    return not risk.reweigh(np.where(outcomes, MINUS_INFINITY, 0.0), probabilities)[outcomes].any()


def no_weight_error(node: PolicyNode, realization: int) -> SolveError:
    return SolveError(
        f"The objective improves without limit at node {node.name!r}, realization {realization + 1}. The risk measure "
        "may give that no weight, so the problem need not be unbounded. Bound the variables of that stage."
    )


def _has_ray(node: PolicyNode, noise: Floats) -> bool:
    """Whether the stage's cost falls without limit, at a fixed state unless the node is a last one."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    own, parts, scales = node.subproblem, node.subproblem.realize(noise), node.lp.scales
    reach = np.append(scales.columns, np.zeros(len(own.incoming)))
    reach[own.outgoing_columns] *= not node.branches.children
    reach[own.curve_arguments] = 0.0
    lower, upper = (np.pad(np.abs(side) >= INFINITE, (0, len(own.incoming))) for side in (parts.lower, parts.upper))
    lower[own.curve_heights] = False
    entries = scales.rows[own.rows] * parts.matrix * reach[own.columns]
    matrix = coo_array((entries, np.array([own.rows, own.columns], np.int32)), (len(own.constraints) + 1, len(reach)))
    sides = (
        np.append(np.where(np.abs(side) >= INFINITE, side, 0.0), 0.0) for side in (parts.row_lower, parts.row_upper)
    )
    cost = node.lp.sign * parts.cost * reach / scales.unit
    found = milp(cost, bounds=Bounds(-1.0 * lower, 1.0 * upper), constraints=LinearConstraint(matrix, *sides))
    return bool(found.status == 0 and found.fun < -1e-9)
