"""Estimate the policy's cost from the residuals of its cuts along sampled paths.

The residual at a state is the value of one more backward step, less the height of the cuts there. The first stage's
value and the expected sum of the residuals add up to the policy's cost, exactly. Unlike the costs of paths, the
residuals vanish as the cuts converge, so a small sample shows a small gap.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.outcomes import follow_outcomes
from cusmuda_store.method.solver import GraphSolver

_NUMBERS_AT_ONCE = 4_000_000
_UNSEEN_SHARE = 0.1  # of the cost: the least that a kind of path which the sample has missed is taken to add


class Sample(NamedTuple):
    costs: Floats  # for each path, an unbiased estimate of the policy's cost
    departures: list[Departure]

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    def noise(self, alpha: float, paths: int | None = None) -> float:
        """The normal margin of the mean at level `alpha`, for this sample or a like one of so many paths."""
        return NormalDist().inv_cdf(1 - alpha) * float(self.costs.std(ddof=1)) / math.sqrt(paths or len(self.costs))

    def margin(self, alpha: float, paths: int | None = None) -> float:
        """The same with room for skew: n paths can miss what has the probability log(1 / alpha) / n."""
        unseen = max(float(self.costs.max()) - self.mean, _UNSEEN_SHARE * abs(self.mean))
        return self.noise(alpha, paths) + unseen * math.log(1 / alpha) / (paths or len(self.costs))


def sample_residuals(solver: GraphSolver, random: np.random.Generator, count: int, rare_steps: Ints) -> Sample | None:
    """None if the policy is infeasible after one of the paths' states.

    Every other path is forced into a rare outcome at one of `rare_steps`, and likelihood ratios undo the bias.
    """
    graph, costs, departures = solver.graph, np.zeros(count), []
    share, forced_at = count // 2 / count / max(len(rare_steps), 1), np.full(count, -1)
    if len(rare_steps):
        forced_at[1::2] = np.resize(random.permutation(rare_steps), count // 2)
    is_rare, size = set(rare_steps.tolist()), _paths_at_once(graph)
    for start in range(0, count, size):
        forced = forced_at[start : start + size, None] == np.arange(rare_steps.max(initial=-1) + 1)
        discounts, likelihoods = np.ones((2, len(forced)))
        for step, paths, values, feasible, lift in follow_outcomes(solver, random, forced):
            if not feasible:
                return None
            own, residuals = paths.numbers, values - paths.heights
            if step and not graph.neutral:
                residuals = np.maximum(residuals, 0.0)
            costs[start + own] += discounts[own] * residuals / likelihoods[own]
            discounts[own] *= 1.0 if graph.cyclic else paths.branches.discount
            if step in is_rare:
                likelihoods[own] += share * (lift - 1)
            if not start:
                departures.append((paths.branches, paths.states))
    return Sample(costs, departures)


def _paths_at_once(graph: PolicyGraph) -> int:
    return max(1, min(4096, _NUMBERS_AT_ONCE // (graph.most_outcomes * graph.widest_answer)))
