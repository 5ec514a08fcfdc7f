"""When to evaluate the policy, and when to stop. All values here are costs, and no decision reads a clock."""

import math
from collections.abc import Callable

from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import SOLVES, WORK
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.integers.states import has_exact_cuts
from cusmuda_store.method.sampling import CHECKING, Sampler
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.evidence import Residuals, Totals, Walk, choose_evidence
from cusmuda_store.method.stopping.gap import HEURISTIC, OPTIMAL_GAP, PROVEN, Check, cost_scale

_CLIMB = 1e-3  # a heuristic gap is not trusted while the last half of the iterations raised the bound by more
_INEXACT_CLIMB = 3e-4  # the same for giving up, where no cut may be able to close the gap
_FEWEST_ITERATIONS = 50


class Stopping:
    def __init__(self, graph: PolicyGraph, limits: Limits, new_solver: Callable[[], GraphSolver]) -> None:
        self.graph, self.limits, self._new_solver = graph, limits, new_solver
        self.evidence = choose_evidence(graph, limits)
        self._bounds: list[float] = [-math.inf]  # the best so far, by iteration
        self._work = self._work_at_check = self._work_at_gap = self._check_work = 0
        self._near_miss = False
        self._seeks_gap = limits.by_default_rule or limits.gap is not None
        self._ends_if_optimal = self._seeks_gap or limits.iterations is None
        self._open_ended = limits.iterations is None and limits.time_limit is None
        asked = (limits.simulations, limits.check_every, limits.estimate)
        self.wants_estimates = self._seeks_gap or any(option is not None for option in asked)

    @property
    def best_bound(self) -> float | None:
        return self._bounds[-1] if self._bounds[-1] > -math.inf else None

    def note_iteration(self, bound: float | None, work: int) -> None:
        self._bounds.append(self._bounds[-1] if bound is None else max(bound, self._bounds[-1]))
        self._work += work

    def forget_iteration(self) -> None:
        """The run is ending, and its last iteration will not be logged."""
        self._bounds.pop()

    def note_check(self, check: Check) -> None:
        """A check that only closed a run counts no work, so that it moves no later one if the run goes on."""
        self.evidence.note(check)
        if check.work:
            self._work_at_check, self._check_work = self._work, check.work
            self._near_miss = check.kind == PROVEN and (check.gap or 0.0) < 1.25 * self.evidence.target
            self._work_at_gap = self._work_at_gap if check.paths is None else self._work

    def check_is_due(self) -> bool:
        limits, done = self.limits, len(self._bounds) - 1
        if not (self.wants_estimates or self._ends_if_optimal) or self.best_bound is None:
            return False
        if limits.check_every is not None:
            return done % limits.check_every == 0
        if self.graph.integer and self._open_ended and self._hopeless():
            return True
        patience = 2.0 if self.wants_estimates else 8.0
        if self._near_miss:
            patience /= 4
        if isinstance(self.evidence, Walk) and self._last_climb() > self.evidence.target:
            patience *= 4  # the gap is unlikely to be less than one iteration has just added
        if isinstance(self.evidence, Totals) and limits.gap is None:
            patience = 4 if self._settled(_CLIMB) else 16
        if isinstance(self.evidence, Residuals) and done < 16 and self._work < 8 * self.graph.typical_pass_work:
            return False  # even a pilot sample would cost more than all the training so far
        return self._work - self._work_at_check >= max(patience * self._check_work, self._work // 16)

    def check(self, closing: bool = False) -> Check:
        """Evaluate the policy. A gap that is far from the target is still worked out now and then, for the display."""
        solver, bound = self._new_solver(), self._bounds[-1]
        sampler = Sampler(self.graph.settings.seed, CHECKING, len(self._bounds) - 1)
        overdue = self._work >= max(4 * self._work_at_gap, 500 * self.graph.typical_pass_work, 2_000_000_000)
        in_full = closing or overdue or self.limits.check_every is not None or self._hopeless()
        check = self.evidence.check(solver, sampler, bound, in_full)
        counters = solver.take_counters()
        return check._replace(solves=int(counters[SOLVES]), work=int(counters[WORK]))

    def verdict(self, check: Check) -> str | None:
        """The status that the run ends with after this check, if it ends."""
        self._refuse_invalid_bound(check)
        target = self.evidence.target
        if check.gap is not None and check.gap <= target:
            if check.kind == PROVEN and check.gap <= OPTIMAL_GAP and self._ends_if_optimal:
                return "optimal"
            papers_test = isinstance(self.evidence, Totals) and self.limits.gap is not None
            if self._seeks_gap and (check.kind != HEURISTIC or papers_test or self._settled(_CLIMB)):
                return "converged"
        noise = self.evidence.noise_limited and self._paths_done() >= 1000 and self._settled(1e-6)
        return "stalled" if self._open_ended and check.paths is not None and (noise or self._hopeless()) else None

    def _refuse_invalid_bound(self, check: Check) -> None:
        """No bound can pass the cost of a policy, so one that does rests on cuts that are not this problem's."""
        bound, costs = self._bounds[-1], [check.inner_bound]
        if check.mean is not None and not isinstance(self.evidence, Totals):
            costs.append(check.mean + (3 * check.margin + 0.01 * abs(check.mean) if check.paths else 0.0))
        cost = min((cost for cost in costs if cost is not None), default=math.inf)
        if bound - cost > OPTIMAL_GAP * cost_scale(self.graph, bound, cost):
            raise InvalidCuts(
                f"The cuts are invalid: their bound {self.graph.flip(bound):.10g} passes {self.graph.flip(cost):.10g}, "
                "which a policy achieves. Imported cuts must come from the same problem and risk measure. "
                "If none were imported, numbers of very different sizes are the usual cause; see `cusmuda check`."
            )

    def _last_climb(self) -> float:
        before, bound = self._bounds[-2:]
        return (bound - before) / cost_scale(self.graph, bound, bound)

    def _paths_done(self) -> int:
        return (len(self._bounds) - 1) * self.graph.settings.paths_in(len(self._bounds) // 2)

    def _settled(self, climb: float, share: float = 0.5) -> bool:
        """Whether the last `share` of the iterations raised the bound by no more than `climb`, relatively."""
        done, bound = len(self._bounds) - 1, self._bounds[-1]
        enough = done >= _FEWEST_ITERATIONS or self._paths_done() >= 20 * _FEWEST_ITERATIONS
        return enough and bound - self._bounds[int(done * (1 - share))] <= climb * cost_scale(self.graph, bound, bound)

    def _hopeless(self) -> bool:
        """Whether the bound has stood still for so long that more iterations will not help."""
        if self.graph.integer and not all(has_exact_cuts(self.graph, node) for node in self.graph.reachable):
            return self._settled(_INEXACT_CLIMB)
        patience = max(3000, 10 * min(self.graph.problem.tree_size, 2000))
        return self._paths_done() >= patience and self._settled(1e-8, 0.75)


class InvalidCuts(SolveError):
    """The run's bound is false."""
