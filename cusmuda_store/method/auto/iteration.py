"""The iteration of `--method auto`. What it does follows from the strategy and the iteration's number alone."""

from functools import partial
from itertools import islice
from math import isqrt

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats
from cusmuda_store.method.auto.importance import Importance
from cusmuda_store.method.auto.mean_start import emit_valid_cuts, mean_plan
from cusmuda_store.method.auto.one_state import finer_grid, kinks, spread_points, state_ranges
from cusmuda_store.method.auto.strategy import Strategy
from cusmuda_store.method.auto.whole import Whole
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.forward import LONGEST_PASS, Departure
from cusmuda_store.method.graph import Branches, PolicyGraph
from cusmuda_store.method.integers.states import every_state
from cusmuda_store.method.iteration import Iteration
from cusmuda_store.method.outcomes import follow_outcomes, rare_steps
from cusmuda_store.method.plans.path import Plan
from cusmuda_store.method.sampling import TRAINING, Sampler
from cusmuda_store.method.solver import GraphSolver


def _damped(branches: Branches, states: Floats, step: float) -> Departure:
    """Cutting planes zigzag in many dimensions, so a trial point moves only part of the way from the last one."""
    last = branches.children[0].last_point
    return branches, states if last is None else last + step * (states - last)


class AutoIteration(Iteration):
    def __init__(self, graph: PolicyGraph) -> None:
        super().__init__(graph)
        self._rare_steps, self._plan = rare_steps(graph), list[Plan]()
        self._whole, self._strategy = Whole(graph), Strategy.of(graph.settings)
        self._ranges = state_ranges(graph) if self._strategy.spread_points.value else None
        self._importance: Importance | None = None

    def restart(self) -> None:
        self._importance = None

    def forward(self, number: int, solver: GraphSolver, still: int) -> list[Departure]:
        graph = self.graph
        if self._strategy.importance_sampling.value and not self._importance:
            self._importance = Importance(solver)
        if self._whole.solve(number, solver, still) or self._spreads(number):
            return []
        if number == 1 and self._strategy.mean_start.value and (plan := mean_plan(graph)):
            self._plan.append(plan)
            return [(node.branches, state[None]) for node, state in zip(graph.nodes, plan.states[1:], strict=False)]
        if number % 2 == 0 and self._strategy.weighted_paths.value:
            return self._weighted_paths(number, solver)
        departures = self.sampled_paths(number).run(number, solver, self._importance.draw if self._importance else None)
        step = self._step(number) if still < tuning.STILL_BEFORE_FULL_STEPS else 1.0
        damped = partial(self._importance.damped, number) if self._importance else _damped
        return [damped(*each, step) for each in departures] if step < 1 else departures

    def _step(self, number: int) -> float:
        """How much of the way from the last trial point to the policy's state the next one goes."""
        first, full_at = self._strategy.damping.value
        return min(max(first, number / full_at), 1.0) if full_at else first

    def backward(self, backward_pass: BackwardPass, trial_points: list[Departure]) -> float | None:
        number = backward_pass.iteration
        if self._whole.solved:
            self._whole.make_cuts(backward_pass)
        elif self._plan:
            emit_valid_cuts(self.graph, self._plan.pop(), number, backward_pass.emit)
        elif self._spreads(number):
            self._spread_cuts(backward_pass)
        elif number == self._strategy.integer_sweep.value:
            for node in (node for node in reversed(self.graph.reachable) if node.takes_cuts):
                backward_pass.make_cuts(node, every_state(self.graph, node), exact=True)
        backward_pass.hear = self._importance.learn if self._importance else None
        return self._whole.better(super().backward(backward_pass, trial_points), number)

    def _spreads(self, number: int) -> bool:
        """Iterations 1, 2, 4, 8 and so on make cuts all over the range of a single state. A cycle needs them often."""
        due = number.bit_count() == 1 or (self.graph.cyclic and number % 4 != 3)
        return bool(self._ranges) and due

    def _spread_cuts(self, backward_pass: BackwardPass) -> None:
        number, ranges = backward_pass.iteration, self._ranges or {}
        count = min(8 * max(number, 2), tuning.MOST_SPREAD if number.bit_count() == 1 else 16 + 2 * isqrt(number))
        count = min(count, max(16, tuning.SPREAD_IN_ALL // len(ranges)))
        for node in reversed(self.graph.nodes):
            if node in ranges and node.functions > tuning.FEW_FUNCTIONS:  # whose kinks lie all over the range
                backward_pass.make_cuts(
                    node, finer_grid(ranges[node], min(16 * number, tuning.MOST_SPREAD), number == 1)
                )
            elif node in ranges:
                backward_pass.make_cuts(node, spread_points(node, ranges[node], count))
                for _ in range(2 if number == 1 else 1):
                    if len(points := kinks(node, ranges[node], count)):
                        backward_pass.make_cuts(node, points)

    def _weighted_paths(self, number: int, solver: GraphSolver) -> list[Departure]:
        """Paths drawn by the risk measure's weights. They take turns at the steps that have rare outcomes."""
        settings, steps, turn = self.graph.settings, self._rare_steps, number // 2 - 1
        random = Sampler(settings.seed, TRAINING, number).generator()
        count = settings.paths_in(number)
        forced = np.zeros((count, steps.max(initial=0) + 1), bool)
        if len(steps) and (self.graph.neutral or turn % 2):
            turn //= 1 if self.graph.neutral else 2
            paths = np.arange(count)
            forced[paths, steps[(turn * count + paths) % len(steps)]] = True
            if random.random() < 0.25:  # some states lie behind several rare outcomes
                forced |= random.random(forced.shape) < 0.5
        return [
            (ahead.paths.branches, ahead.paths.states)
            for ahead in islice(follow_outcomes(solver, random, forced), max(LONGEST_PASS, len(self.graph.nodes) + 1))
            if ahead.step
        ]
