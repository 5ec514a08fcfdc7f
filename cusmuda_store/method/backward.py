"""The backward pass, the paper's Step 3: solve every realization at each trial point, and make cuts."""

from collections.abc import Iterable

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import entry
from cusmuda_store.lp.answers import INFEASIBLE, INTERCEPT, OPTIMAL, Answers
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.events import CutsMade, Emit, FeasibilityCutsMade
from cusmuda_store.method.failures import FailedLp, infeasible
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.probing import Probing
from cusmuda_store.method.solver import GraphSolver


class BackwardPass:
    def __init__(self, iteration: int, solver: GraphSolver, emit: Emit) -> None:
        self.iteration, self.graph, self.emit = iteration, solver.graph, emit
        self.solve_for_bounds = Probing(iteration, solver, self.run).solve_for_bounds

    def run(self, departures: Iterable[Departure], only_first_cuts: bool = False) -> None:
        """From the last stage back, cut each node at the states that its predecessors left."""
        trial_points: dict[int, list[Floats]] = {}
        for branches, states in departures:
            for child in branches.children:
                trial_points.setdefault(child.position, []).append(states)
        for position in sorted(trial_points, reverse=True):
            node, groups = self.graph.nodes[position], trial_points[position]
            if not only_first_cuts or node.lacks_cuts:
                self.make_cuts(node, groups[0] if len(groups) == 1 else np.concatenate(groups))

    def make_cuts(self, node: PolicyNode, points: Floats) -> None:
        """Solve every realization at each point, and turn the multipliers into cuts."""
        states, copies = distinct(points) if len(points) > 1 else (points, None)
        answers, are_bounds = self.solve_for_bounds(node, states)
        if copies is not None and len(states) < len(points):
            answers = answers._replace(table=answers.table[copies])
        cuts = answers.cut if node.multicut else self.aggregate(node, answers)
        if not are_bounds:
            self.make_feasibility_cuts(node, points, answers)
            usable = (answers.status == OPTIMAL).all(axis=1) & node.gives_bounds
            points, cuts = points[usable], cuts[usable]
        if len(points):
            self.emit(CutsMade(self.iteration, node, points, cuts))

    def aggregate(self, node: PolicyNode, answers: Answers) -> Floats:
        """The single cut at each point: the mean of its realizations' cuts, under the risk measure's weights."""
        risk, probabilities = self.graph.risk, node.probabilities
        weights = probabilities[None] if risk.neutral else risk.reweigh(answers.value, probabilities)
        cuts = np.zeros((len(answers.table), 1, 1 + node.dimension))
        _add_weighted_cuts(answers.table, weights, cuts)
        return cuts

    def make_feasibility_cuts(self, node: PolicyNode, points: Floats, answers: Answers) -> None:
        violation = np.where(answers.status == INFEASIBLE, answers.value, 0.0)
        for index in np.flatnonzero(violation.any(axis=1)):
            worst = int(violation[index].argmax())
            failed = FailedLp(node, points[index].copy(), worst)
            if not answers.slope[index, worst].any():  # no other state would do better
                raise infeasible(failed)
            node.last_infeasible = (self.graph.count_infeasible(), failed)
            realizations = np.flatnonzero(violation[index]) if node.multicut else np.array([worst])
            cuts = answers.cut[index, realizations]
            cuts = cuts / np.abs(cuts[:, 1:]).max(axis=1, keepdims=True).clip(1e-12) + 0.0
            self.emit(FeasibilityCutsMade(self.iteration, node, failed.state, realizations, cuts))


@entry
def _add_weighted_cuts(table: Floats, weights: Floats, cuts: Floats) -> None:
    """The sums have a fixed order, which no library's matrix product promises."""
    for point in range(len(table)):
        for realization in range(table.shape[1]):
            weight = weights[min(point, len(weights) - 1), realization]
            for k in range(cuts.shape[2]):
                cuts[point, 0, k] += weight * table[point, realization, INTERCEPT + k]
