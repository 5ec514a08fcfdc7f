"""One iteration of the method: the paper's Steps 2 and 3, and the bound."""

import time
from collections.abc import Iterable

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import entry
from cusmuda_store.journal.state import RunState
from cusmuda_store.lp.answers import BOXED, INFEASIBLE, INTERCEPT, OPTIMAL, UNBOUNDED, Answers
from cusmuda_store.lp.solver import FIRST_BOX
from cusmuda_store.method.chain import Sweep
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.failures import FailedLp, infeasible, unbounded
from cusmuda_store.method.forward import follow_paths
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.sampling import PROBING, TRAINING, Sampler
from cusmuda_store.workers.batches import BatchSolver

Departure = tuple[Branches, Floats]  # where a node leads, and the states that leave it

_WIDEST_BOX = 1e10
_PATIENCE = 12  # fruitless probes in the widest box before the problem is called unbounded
_DEEPEST_PROBE = 150


class Iteration:
    def __init__(self, number: int, graph: PolicyGraph, run_state: RunState, solver: BatchSolver) -> None:
        self.number, self.graph, self.run_state, self.solver = number, graph, run_state, solver
        self.forward_seconds = 0.0
        self._probes = self._depth = 0

    def run(self, sweep: Sweep, perturb: bool = False) -> float | None:
        """Returns the bound, as a cost, or None while the cuts do not give one."""
        began = time.perf_counter()
        departures = self.forward_pass(sweep, perturb)
        self.forward_seconds = time.perf_counter() - began
        self.backward_pass(departures)
        return self.bound()

    def forward_pass(self, sweep: Sweep, perturb: bool) -> list[Departure]:
        """The sweep takes the paths as far as it can, and they go on from there node by node."""
        sampler = Sampler(self.graph.settings.seed, TRAINING, self.number)
        swept = [] if perturb else sweep.run(self.solver, sampler)
        departures = [(node.branches, states) for node, states in zip(sweep.chain, swept, strict=False)]
        branches, states = departures[-1] if departures else (self.graph.root, sweep.start)
        return departures + self.walk(sampler, branches, len(swept), states, perturb)

    def walk(
        self, sampler: Sampler, branches: Branches, stage: int, states: Floats, perturb: bool = False
    ) -> list[Departure]:
        """The states in which sampled paths leave each node that they visit."""
        paths = np.arange(len(states))
        steps = follow_paths(self.solver, sampler, branches, stage, paths, states, to_the_end=False, perturb=perturb)
        return [(step.node.branches, step.leaving) for step in steps if len(step.leaving)]

    def backward_pass(self, departures: Iterable[Departure], only_bare: bool = False) -> None:
        """From the last stage back, cut each node at the states that its predecessors left."""
        trial_points: dict[int, list[Floats]] = {}
        for branches, states in departures:
            for child in branches.children:
                trial_points.setdefault(child.position, []).append(states)
        for position in sorted(trial_points, reverse=True):
            node, groups = self.graph.nodes[position], trial_points[position]
            if not only_bare or node.bare:
                self.add_cuts(node, groups[0] if len(groups) == 1 else np.concatenate(groups))

    def add_cuts(self, node: PolicyNode, points: Floats) -> None:
        """Solve every realization at each point, and turn the multipliers into cuts."""
        states, copies = distinct(points) if len(points) > 1 else (points, None)
        answers, sound = self.solve_for_bounds(node, states)
        cuts = answers.cut if node.multicut else self.aggregate(node, answers)
        if copies is not None and len(states) < len(points):
            cuts = cuts[copies]
        if not sound:
            answers = answers if copies is None else answers._replace(table=answers.table[copies])
            self.add_feasibility_cuts(node, points, answers)
            usable = (answers.status == OPTIMAL).all(axis=1) & node.gives_bounds
            points, cuts = points[usable], cuts[usable]
        if len(points):
            self.run_state.add_cuts(node, self.number, points, cuts)

    def aggregate(self, node: PolicyNode, answers: Answers) -> Floats:
        """The single cut at each point: the mean of its realizations' cuts, under the risk measure's weights."""
        risk, probabilities = self.graph.risk, node.probabilities
        weights = probabilities[None] if risk.neutral else risk.reweigh(answers.value, probabilities)
        cuts = np.zeros((len(answers.table), 1, 1 + node.dimension))
        _add_weighted_cuts(answers.table, weights, cuts)
        return cuts

    def add_feasibility_cuts(self, node: PolicyNode, points: Floats, answers: Answers) -> None:
        violation = np.where(answers.status == INFEASIBLE, answers.value, 0.0)
        for index in np.flatnonzero(violation.any(axis=1)):
            worst = int(violation[index].argmax())
            failed = FailedLp(node, points[index].copy(), worst)
            if not answers.slope[index, worst].any():  # no other state would do better
                raise infeasible(self.run_state.trace(failed))
            realizations = np.flatnonzero(violation[index]) if node.multicut else np.array([worst])
            self.run_state.add_feasibility_cuts(failed, self.number, realizations, answers.cut[index, realizations])

    def bound(self) -> float | None:
        graph, values = self.graph, []
        for node in graph.root.children:
            answers, sound = self.solve_for_bounds(node, graph.initial_state)
            if not sound:
                for realization in np.flatnonzero(answers.status[0] == INFEASIBLE)[:1]:
                    raise infeasible(self.run_state.trace(FailedLp(node, graph.initial_state[0], int(realization))))
                return None
            values.append(answers.value[0])
        return float(graph.risk.measure(np.concatenate(values), graph.root.outcome_probabilities))

    def solve_for_bounds(self, node: PolicyNode, states: Floats) -> tuple[Answers, bool]:
        """Solve every realization at each state. True if every value is a bound.

        A value is none while a successor has no cut, or the cuts leave the LP unbounded. The LP's own solution,
        within a box if need be, then shows where cuts are missing, and a pass from there makes them.
        """
        box, fruitless, last_value = FIRST_BOX, 0, np.nan
        while True:
            answers, optimal = self.solver.solve_all(node, states, box)
            if optimal and node.gives_bounds:
                return answers, True
            for state, realization in np.argwhere(answers.status == UNBOUNDED)[:1]:
                raise unbounded(FailedLp(node, states[state], int(realization)))
            doubtful = answers.status == BOXED if node.gives_bounds else answers.status != INFEASIBLE
            doubtful &= (answers.status != INFEASIBLE).all(axis=1, keepdims=True)
            if not doubtful.any() or not self._may_probe():
                return answers, False
            state, realization = np.argwhere(doubtful)[0]
            value = answers.value[state, realization]
            if answers.status[state, realization] == BOXED and node.gives_bounds:
                if abs(value - last_value) <= 1e-9 * abs(value):
                    box, fruitless = min(100 * box, _WIDEST_BOX), fruitless + (box == _WIDEST_BOX)
                if fruitless > _PATIENCE:
                    raise unbounded(FailedLp(node, states[state], int(realization)))
            last_value = value
            self._probe(node, np.tile(answers.state[state, realization], (1 + 2 * fruitless, 1)))

    def _may_probe(self) -> bool:
        """An iteration must end, so that the run can be committed and paused. The next goes on from its cuts."""
        return self._probes < 1000 + 4 * len(self.graph.nodes) and self._depth < _DEEPEST_PROBE

    def _probe(self, node: PolicyNode, states: Floats) -> None:
        self._probes += 1
        self._depth += 1
        sampler = Sampler(self.graph.settings.seed, PROBING + self._probes, self.number)
        onward = self.walk(sampler, node.branches, node.stage, states)
        self.backward_pass([(node.branches, states[:1]), *onward], only_bare=not node.gives_bounds)
        self._depth -= 1


@entry
def _add_weighted_cuts(table: Floats, weights: Floats, cuts: Floats) -> None:
    """Sums in a fixed order, which no library's matrix product promises."""
    for point in range(len(table)):
        for realization in range(table.shape[1]):
            weight = weights[min(point, len(weights) - 1), realization]
            for k in range(cuts.shape[2]):
                cuts[point, 0, k] += weight * table[point, realization, INTERCEPT + k]
