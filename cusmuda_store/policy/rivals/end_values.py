"""Where a path ends before the horizon does, as on a cycle, the policy's cuts value the state that any plan leaves."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.building.builder import Model
from cusmuda_store.policy.rivals.outlooks import Step


class _Function(NamedTuple):
    weight: float  # 0 for a successor's feasibility cuts
    floor: float
    cuts: Floats  # a row for each: the intercept, then the slope


class EndValues:
    def __init__(self, graph: PolicyGraph) -> None:
        self._graph, self._steps = graph, dict[int, list[Step]]()

    def cost(self, node: PolicyNode, state: Floats) -> float:
        """The mean cost-to-go of a state that leaves the node, before the node's discount."""
        point = np.append(1.0, state)
        return sum(weight * (cuts @ point).max(initial=floor) for weight, floor, cuts in _functions(node) if weight)

    def steps(self, node: PolicyNode) -> list[Step]:
        """What a plan that ends at the node must add, so that it pays that cost."""
        if not (node.branches.children and node.subproblem.outgoing):
            return []
        if node.position not in self._steps:
            self._steps[node.position] = [(self._end_node(node), np.zeros(0))]
        return self._steps[node.position]

    def _end_node(self, node: PolicyNode) -> PolicyNode:
        problem, names = self._graph.problem, node.subproblem.outgoing
        usual = [problem.initial_state.get(name, 0.0) for name in names]
        stage = (model := Model(sense=problem.sense)).stage()
        state, costs = stage.state("state", index=len(names), initial=np.array(usual), lower=0, upper=0), []
        for number, (weight, floor, cuts) in enumerate(_functions(node)):
            height = stage.control(f"cost_to_go_{number}", lower=floor) if weight else 0.0
            if len(cuts):
                stage.constraint(cuts[:, 1:] @ state.incoming + cuts[:, 0] <= height)
            costs.append(weight * height)
        stage.objective(problem.sign * sum(costs))
        return PolicyGraph(model.build(), Settings()).nodes[0]


def _functions(node: PolicyNode) -> list[_Function]:
    found, branches = [], node.branches
    for child, probability in zip(branches.children, branches.probabilities.tolist(), strict=True):
        if child.lacks_cuts:
            raise InputError(f"the paths end before node {child.name!r}, which has no cut yet; solve for longer")
        shares, cuts = child.probabilities.tolist() if child.multicut else [1.0], child.pool.cuts
        for function, share in enumerate([*shares, 0.0], child.first):
            own = cuts.coefficients[function, :, : cuts.counts[function]].T
            found.append(_Function(share * probability / branches.discount, child.floor, own))
    return found
