"""The backward pass, the paper's Step 3: solve every realization at each trial point, and make cuts."""

from collections.abc import Callable, Iterable

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import entry
from cusmuda_store.lp.answers import INFEASIBLE, INTERCEPT, OPTIMAL, Answers
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.events import BENDERS, NO_FAMILY, CutsMade, Emit, FeasibilityCutsMade
from cusmuda_store.method.failures import FailedLp, infeasible
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.integers.cuts import cut_families
from cusmuda_store.method.probing import Probing
from cusmuda_store.method.risk.weighing import Weighing
from cusmuda_store.method.solver import GraphSolver

_TRIED_ALONE = 3
_LEAST_RISE, _ENOUGH_RISE = 1e-9, 1e-2  # relative


class BackwardPass:
    def __init__(self, iteration: int, solver: GraphSolver, emit: Emit) -> None:
        self.iteration, self.solver, self.graph = iteration, solver, solver.graph
        self._weighing = Weighing(self.graph, iteration, emit)
        self.emit = self._weighing.emit if self.graph.rankings else emit
        self.hear: Callable[[PolicyNode, Floats], None] | None = None  # is told each realization's cuts
        self._probing = Probing(iteration, solver, self.run, self.emit)

    def solve_for_bounds(self, node: PolicyNode, states: Floats, relaxed: bool = False) -> tuple[Answers, bool]:
        self._weighing.before_solving(node)
        return self._probing.solve_for_bounds(node, states, relaxed)

    def run(self, departures: Iterable[Departure], only_first_cuts: bool = False) -> None:
        """From the last stage back, cut each node at the states that its predecessors left."""
        trial_points: dict[tuple[int, int], list[Floats]] = {}
        for step, (branches, states) in enumerate(departures):
            for child in branches.children:  # a node of a cycle is cut at each visit
                trial_points.setdefault((step * self.graph.cyclic, child.position), []).append(states)
        for (_, position), groups in sorted(trial_points.items(), reverse=True):
            node = self.graph.nodes[position]
            if not only_first_cuts or node.lacks_cuts:
                self.make_cuts(node, groups[0] if len(groups) == 1 else np.concatenate(groups))
        self._weighing.finish()

    def make_cuts(self, node: PolicyNode, points: Floats, exact: bool = False) -> None:
        """Solve every realization at each point, and turn the multipliers into cuts."""
        states, copies = distinct(points) if len(points) > 1 else (points, None)
        if len(states) == 1 and self.rules_out(node, states):
            return
        answers, are_bounds = self.solve_for_bounds(node, states, relaxed=True)
        if are_bounds and len(node.subproblem.integers):
            for state, relaxed in zip(states, answers.table, strict=True):
                self.make_integer_cuts(node, state[None], answers._replace(table=relaxed[None]), exact)
            return
        if copies is not None and len(states) < len(points):
            answers = answers._replace(table=answers.table[copies])
        cuts = self.aggregate(node, answers)
        if are_bounds and self.hear:
            self.hear(node, answers.cut)
        if not are_bounds:
            self.make_feasibility_cuts(node, points, answers)
            usable = (answers.status == OPTIMAL).all(axis=1) & node.gives_bounds
            points, cuts = points[usable], cuts[usable]
        if len(points):
            self.emit(
                CutsMade(self.iteration, node, points, cuts, BENDERS if len(node.subproblem.integers) else NO_FAMILY)
            )

    def rules_out(self, node: PolicyNode, state: Floats) -> bool:
        """Until a large node has met a feasible state, a few realizations go first: one infeasible saves the rest."""
        lacks_cuts = not node.pool.cuts.counts[node.first]
        if node.lp.is_cheap or node.realizations == 1 or not lacks_cuts or self.graph.settings.method != "auto":
            return False
        answers = Answers(np.zeros((1, node.realizations, node.lp.answer_width())), *node.lp.answer_sizes)
        for j in np.roll(np.arange(node.realizations), -self.iteration)[:_TRIED_ALONE].tolist():
            answers.table[0, j] = self.solver.solve(node, state, np.array([[0, j, 0]]), relaxed=True)[0].table
            if answers.status[0, j] == INFEASIBLE:
                self.make_feasibility_cuts(node, state, answers)
                return True
        return False

    def make_integer_cuts(self, node: PolicyNode, point: Floats, relaxed: Answers, exact: bool) -> None:
        """Try ever costlier families of cuts until one cuts off enough at the point or, if `exact`, all that it can."""
        for family, answers in cut_families(self.solver, node, point[0], relaxed):
            if (answers.status == INFEASIBLE).any():
                self.make_feasibility_cuts(node, point, answers)
                return
            cuts, before = self.aggregate(node, answers), node.heights(point[0])
            after = cuts[0, :, 0] + (cuts[0, :, 1:] * point).sum(axis=1)
            rise = ((after - before) / np.maximum(np.abs(after), 1e-3 * node.lp.scales.unit)).max()
            if rise > _LEAST_RISE:
                self.emit(CutsMade(self.iteration, node, point, cuts, family))
            if rise > _ENOUGH_RISE and not exact:
                return

    def aggregate(self, node: PolicyNode, answers: Answers) -> Floats:
        """The cuts at each point. A single cut is the mean of the realizations', under the risk measure's weights."""
        if node.multicut:
            return answers.cut
        cuts = np.zeros((len(answers.table), 1, 1 + node.dimension))
        if node.risk.neutral:
            _add_weighted_cuts(answers.table, node.probabilities[None], cuts)
        else:
            weights, penalties = node.risk.weigh(answers.value, node.probabilities)
            _add_weighted_cuts(answers.table, weights, cuts)
            cuts[:, 0, 0] -= penalties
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
