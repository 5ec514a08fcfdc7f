"""When to evaluate the policy, and when to stop. All values here are costs, and no decision reads a clock."""

import math
from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cusmuda_store.lp.answers import SOLVES, WORK
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.sampling import CHECKING, Sampler
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.evaluation import exact_cost, sampled_totals, walkable

EXACT_GAP = 1e-5
SAMPLED_GAP = 0.05
ALPHA = 0.025
PATHS = 200
_CLIMB = 1e-3  # the default rule waits while the last half of the iterations raised the bound by more
_FEWEST_ITERATIONS = 50


class Check(NamedTuple):
    """One evaluation of the policy. `paths` is 0 if it was exact."""

    paths: int
    mean: float | None  # None if the policy is infeasible, or a sample says nothing of its risk
    margin: float  # from the mean to either end of the confidence interval
    upper: float | None  # the paper's z_sup
    size: float  # the mean absolute cost of a path, which gains and losses do not cancel
    solves: int
    work: int


class Stopping:
    def __init__(self, graph: PolicyGraph, limits: Limits, new_solver: Callable[[], GraphSolver]) -> None:
        self.graph, self.limits, self._new_solver = graph, limits, new_solver
        self._bounds: list[float] = [-math.inf]  # the best so far, by iteration
        self._work_since_check = self._check_work = 0
        self._paths, self._quantile = PATHS, NormalDist().inv_cdf(1 - (limits.alpha or ALPHA))

    @cached_property
    def exact(self) -> bool:
        return self.limits.simulations is None and walkable(self.graph)

    @property
    def best_bound(self) -> float | None:
        return self._bounds[-1] if self._bounds[-1] > -math.inf else None

    def note_iteration(self, bound: float | None, work: int) -> None:
        self._bounds.append(self._bounds[-1] if bound is None else max(bound, self._bounds[-1]))
        self._work_since_check += work

    def note_check(self, paths: int, mean: float | None, margin: float, work: int) -> None:
        """Plan the next check: its time, and a sample large enough for the default rule to be met."""
        self._work_since_check, self._check_work = 0, work
        if paths and mean is not None and self.limits.by_default_rule:
            deviation = margin * math.sqrt(paths) / self._quantile
            wanted = paths * (margin / (0.4 * SAMPLED_GAP * max(self._scale(mean), deviation / 2))) ** 2
            self._paths = int(min(max(wanted, PATHS), 8 * paths))
            self._check_work = work * self._paths // paths

    @property
    def wants_estimates(self) -> bool:
        limits = self.limits
        return limits.by_default_rule or any(
            x is not None for x in (limits.gap, limits.simulations, limits.check_every)
        )

    def check_is_due(self) -> bool:
        if not self.wants_estimates or self.best_bound is None:
            return False
        if self.limits.check_every is not None:
            return (len(self._bounds) - 1) % self.limits.check_every == 0
        patience = 2 if self.exact or self.limits.gap is not None else 4 if self._settled(_CLIMB) else 16
        return self._work_since_check >= patience * self._check_work

    def check(self) -> Check:
        """Evaluate the policy on its own bases and, if by sampling, on fresh paths."""
        solver, margin, size, paths = self._new_solver(), 0.0, 0.0, 0
        if self.exact:
            mean = upper = exact_cost(solver)
        else:
            paths, neutral = self.limits.simulations or self._paths, self.graph.risk.neutral
            sampler = Sampler(self.graph.settings.seed, CHECKING, len(self._bounds) - 1)
            totals = sampled_totals(solver, sampler, paths, residuals=not neutral)
            mean = upper = None
            if totals is not None:
                margin, size = self._quantile * float(totals.std()) / math.sqrt(paths), float(np.abs(totals).mean())
                mean = float(totals.mean()) if neutral else None
                upper = float(totals.mean()) + margin + (0.0 if neutral else self._bounds[-1])
        counters = solver.take_counters()
        return Check(paths, mean, margin, upper, size, int(counters[SOLVES]), int(counters[WORK]))

    def verdict(self, check: Check) -> str | None:
        """The status that the run ends with after this check, if it ends."""
        limits, bound = self.limits, self._bounds[-1]
        if limits.gap is None and not limits.by_default_rule:
            return None
        if check.upper is not None and bound > -math.inf:
            distance = abs(check.upper - bound)
            if not check.paths and distance <= min(EXACT_GAP, limits.gap or EXACT_GAP) * self._scale(check.upper):
                return "optimal"
            if limits.gap is not None:
                if distance <= limits.gap * max(1.0, abs(check.upper)) or (bound == 0 and check.upper <= limits.gap):
                    return "converged"
            elif check.paths and distance <= SAMPLED_GAP * max(self._scale(check.upper), check.size):
                return "converged" if self._settled(_CLIMB) else None
        open_ended = limits.iterations is None and limits.time_limit is None
        return "stalled" if open_ended and self._stalled(check) else None

    def _scale(self, cost: float) -> float:
        """What the default gaps are relative to. Tiny costs are not excused by a floor of 1."""
        return max(abs(cost), min(1.0, 1e-2 * self.graph.nodes[0].lp.scales.unit))

    def _settled(self, climb: float, share: float = 0.5) -> bool:
        """Whether the last `share` of the iterations raised the bound by no more than `climb`, relatively."""
        done, bound = len(self._bounds) - 1, self._bounds[-1]
        enough = done >= _FEWEST_ITERATIONS or done * self.graph.settings.forward >= 20 * _FEWEST_ITERATIONS
        return enough and bound - self._bounds[int(done * (1 - share))] <= climb * self._scale(bound)

    def _stalled(self, check: Check) -> bool:
        """Whether more iterations are hopeless: the bound has long stood still, and yet the test fails."""
        paths = (len(self._bounds) - 1) * self.graph.settings.forward
        if check.paths and check.upper is not None and check.upper - 3 * check.margin <= self._bounds[-1]:
            # The sample's own noise is all that is left of the gap.
            growing = (
                self.limits.by_default_rule and self.limits.simulations is None and self._paths > 1.5 * check.paths
            )
            return not growing and paths >= 1000 and self._settled(1e-6)
        return paths >= max(3000, 10 * min(self.graph.problem.tree_size, 2000)) and self._settled(1e-8, 0.75)
