"""Estimate the policy's cost from the residuals of its cuts along sampled paths.

The residual at a state is the value of one more backward step, less the height of the cuts there. The first stage's
value and the expected sum of the residuals add up to the policy's cost, exactly. Unlike the costs of paths, the
residuals vanish as the cuts converge, so a small sample shows a small gap. docs/mathematics.md derives this.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import WORK
from cusmuda_store.method.forward import Departure, follow_paths
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.outcomes import Paths, follow_outcomes, heights_of, leave_root, rare_steps, solve_outcomes
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.gap import PolicyInfeasible

_UNSEEN_SHARE = 0.1  # of the cost: the least that a kind of path which the sample has missed is taken to add


class Sample(NamedTuple):
    costs: Floats  # one for each path. The mean of a row is an unbiased estimate, and a column's paths are alike.
    departures: list[Departure]  # some of the states that were visited, if they were asked for

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    def noise(self, alpha: float, paths: int | None = None) -> float:
        """The normal margin of the mean at level `alpha`, for this sample or a like one of so many paths."""
        variance = float(self.costs.var(axis=0, ddof=1).mean())
        return NormalDist().inv_cdf(1 - alpha) * math.sqrt(variance / (paths or self.costs.size))

    def margin(self, alpha: float, paths: int | None = None) -> float:
        """The same with room for skew: n paths can miss what has the probability log(1 / alpha) / n."""
        # At a stride of k, what lasts one step is missed k times as often, and what lasts k steps no more often.
        least = _UNSEEN_SHARE * abs(self.mean) * math.sqrt(self.costs.shape[1])
        unseen = max(float((self.costs - self.costs.mean(axis=0)).max()), least)
        return self.noise(alpha, paths) + unseen * math.log(1 / alpha) / (paths or self.costs.size)


class Residuals:
    """Draws samples for one graph.

    A residual takes an LP for every outcome, and a step along the path only one. Residuals of neighbouring steps are
    alike, so a path measures only every `stride`th, and the same work buys more paths. Under risk, and where rare
    outcomes are forced, a path needs all outcomes to draw one, and the stride is 1.
    """

    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self.rare_steps = graph, rare_steps(graph)
        self.steps = max(node.stage for node in graph.reachable)
        stride = graph.most_outcomes // tuning.OUTCOMES_PER_STRIDE
        if graph.most_outcomes > 2 and graph.typical_pass_work > 10 * tuning.STEP_WORK * len(graph.nodes):
            stride = max(stride, 3)  # LPs that outweigh the Python of one more batch a step
        stride = min(stride, self.steps // tuning.MEASURED_STEPS)
        self.stride = max(stride, 1) if graph.neutral and not len(self.rare_steps) else 1

    def sample(self, solver: GraphSolver, sampler: Sampler, paths: range, keep_states: bool = False) -> Sample:
        """Samples of other `paths` are independent. Their number is a multiple of the stride, or the stride is 1."""
        departures: list[Departure] = []
        strided = self.stride > 1 and len(paths) % self.stride == 0 and len(paths) > self.stride
        stride = self.stride if strided else 1
        numbers = (self.graph.most_outcomes // stride + 1) * self.graph.widest_answer
        size = max(1, min(4096, tuning.CHECK_NUMBERS // numbers))
        random, costs = np.random.default_rng([*sampler, paths.start]), np.zeros(len(paths))
        for start in range(0, len(paths), size):
            chunk = np.arange(start, min(start + size, len(paths)))
            if strided:
                terms = self._at_some_steps(solver, sampler, paths.start, chunk)
            else:
                terms = self._at_every_step(solver, random, chunk, len(paths))
            for term in terms:
                if term is None:
                    raise PolicyInfeasible(len(paths))
                costs[term.paths] += term.residuals
                if keep_states and not start:
                    departures += term.departures
        return Sample(costs.reshape(-1, stride), departures)

    def _at_every_step(
        self, solver: GraphSolver, random: np.random.Generator, chunk: Ints, total: int
    ) -> Iterator["_Term | None"]:
        """Every other path is forced into a rare outcome at one step, and likelihood ratios undo the bias."""
        graph, rare, forced_at = self.graph, self.rare_steps, np.full(len(chunk), -1)
        share, is_rare = total // 2 / total / max(len(rare), 1), set(rare.tolist())
        if len(rare):
            forced_at[chunk % 2 == 1] = np.resize(random.permutation(rare), np.count_nonzero(chunk % 2))
        forced = forced_at[:, None] == np.arange(rare.max(initial=-1) + 1)
        discounts, likelihoods = np.ones((2, len(chunk)))
        for step, paths, values, feasible, lift in follow_outcomes(solver, random, forced):
            solver.counters[WORK] += tuning.STEP_WORK
            own, residuals = paths.numbers, values - paths.heights
            if step and not graph.neutral:
                residuals = np.maximum(residuals, 0.0)
            weighted = discounts[own] * residuals / likelihoods[own]
            yield _Term(chunk[own], weighted, [(paths.branches, paths.states)]) if feasible else None
            discounts[own] *= 1.0 if graph.cyclic else paths.branches.discount
            if step in is_rare:
                likelihoods[own] += share * (lift - 1)

    def _at_some_steps(
        self, solver: GraphSolver, sampler: Sampler, first: int, chunk: Ints
    ) -> Iterator["_Term | None"]:
        """Path i measures the steps that equal i modulo the stride, and counts each for as many."""
        graph, stride, offset = self.graph, self.stride, first + chunk[0]
        (root,) = solve_outcomes(solver, leave_root(graph, 1))
        yield _Term(chunk, graph.root.measure(root.values), []) if root.feasible else None
        discounts = np.full(len(chunk), 1.0 if graph.cyclic else graph.root.discount)
        states = np.repeat(graph.initial_state, len(chunk), axis=0)
        steps = follow_paths(solver, sampler, graph.root, 0, first + chunk, states, to_the_end=False)
        for stage, of_stage in groupby(steps, lambda step: step.stage):
            groups, departures = [], []
            for step in of_stage:
                solver.counters[WORK] += tuning.STEP_WORK
                if len(step.leaving) < len(step.paths) or (step.answers.excess == np.inf).any():
                    yield None
                own, heights = step.paths - offset, heights_of(step.answers)
                if (due := (chunk[own] - stage) % stride == 0).any():
                    groups.append(Paths(step.node.branches, own[due], step.leaving[due], heights[due]))
                discounts[own[~due]] *= 1.0 if graph.cyclic else step.node.branches.discount
                departures.append((step.node.branches, step.leaving))
            yield _Term(chunk[:0], np.zeros(0), departures)
            for outcomes in solve_outcomes(solver, groups):
                branches, own, _, heights = outcomes.paths
                weighted = stride * discounts[own] * (branches.measure(outcomes.values) - heights)
                yield _Term(chunk[own], weighted, []) if outcomes.feasible else None
                discounts[own] *= 1.0 if graph.cyclic else branches.discount


class _Term(NamedTuple):
    """What a step adds to some paths' costs. None in its place says that the policy is infeasible there."""

    paths: Ints
    residuals: Floats
    departures: list[Departure]
