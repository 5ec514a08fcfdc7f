"""When to evaluate the policy, and when to stop. All values here are costs."""

import math
from collections.abc import Iterator

from cusmuda_store import tuning
from cusmuda_store.errors import SolveError
from cusmuda_store.method.bound import BoundHistory
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.integers.states import has_exact_cuts
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.cheapest_first import choose_evidence
from cusmuda_store.method.stopping.evidence import Totals
from cusmuda_store.method.stopping.feasibility import has_complete_recourse, search
from cusmuda_store.method.stopping.gap import HEURISTIC, OPTIMAL_GAP, PROVEN, Check, PolicyInfeasible, cost_scale
from cusmuda_store.method.stopping.request import Aim, Allowance, Request
from cusmuda_store.method.stopping.schedule import Schedule


class Stopping:
    def __init__(self, graph: PolicyGraph, limits: Limits, bounds: BoundHistory) -> None:
        self.graph, self.limits, self._bounds = graph, limits, bounds
        self.evidence = choose_evidence(graph, limits)
        self._schedule = Schedule(self.evidence.target)
        self._seeks_gap = limits.by_default_rule or limits.gap is not None
        self._papers_test = isinstance(self.evidence, Totals) and limits.gap is not None
        counted = limits.iterations is not None or limits.stopping_rule is not None
        self._ends_if_optimal = self._seeks_gap or not counted
        self._open_ended = not counted and limits.time_limit is None
        asked = (limits.simulations, limits.check_every, limits.estimate)
        self.wants_estimates = self._ends_if_optimal or any(option is not None for option in asked)

    @property
    def _bound(self) -> float:
        return self._bounds.best[-1]

    def note_work(self, work: int) -> None:
        self._schedule.training += work

    def note_check(self, check: Check) -> None:
        self.evidence.note(check)
        self._schedule.note(check)

    def due(self) -> Aim | None:
        """What a check should aim at after this iteration, if one is due."""
        if not self.wants_estimates or self._bound == -math.inf:
            return None
        if self.limits.check_every is not None:
            return Aim.THOROUGH if self._bounds.iterations % self.limits.check_every == 0 else None
        if self.graph.integer and self._open_ended and self._hopeless():
            return Aim.THOROUGH
        kind = self.evidence.strongest_kind
        can_stop = self._seeks_gap if kind != PROVEN else self._ends_if_optimal
        can_stop &= kind != HEURISTIC or self._papers_test or self._settled(tuning.SETTLED_CLIMB)
        aim = self._schedule.due(self.evidence.first_work(self._bounds.iterations, self._schedule.training), can_stop)
        if aim == Aim.STOP and self._hopeless():
            return Aim.THOROUGH
        return Aim.CLOSE if aim == Aim.STOP and self._open_ended and self._stands_still() else aim

    def closing_work(self) -> tuple[float, float]:
        """Guesses at the least work in which a check gives a gap, and at the most that is of use."""
        if not self.wants_estimates or self._bound == -math.inf:
            return math.inf, math.inf
        return self.evidence.closing_work(self._bounds.iterations, self._schedule.training)

    def request(self, solver: GraphSolver, aim: Aim, allowance: Allowance) -> Request:
        training = self._schedule.training
        budget = max(
            training / tuning.TRAINING_PER_CHECK, tuning.SMALL_WORK if aim == Aim.STOP else tuning.CLOSING_WORK
        )
        return Request(solver, self._bounds.iterations, self._bound, aim, training, budget, allowance)

    def checks(self, request: Request) -> Iterator[Check]:
        """Evaluate the policy: ever better results, of which the last stands."""
        check = Check()
        try:
            for check in self.evidence.checks(request):
                check = check._replace(feasibility=check.feasibility or f"tried on {check.paths:,} sampled paths")
                yield check
        except PolicyInfeasible as error:
            yield Check(error.paths, feasibility="the policy is infeasible on a sampled path")
            return
        if self._success(check) and check.feasibility != PROVEN and not self._papers_test:
            yield self._with_feasibility(check, request)

    def _with_feasibility(self, check: Check, request: Request) -> Check:
        request.doing = "a search for infeasible states"
        if has_complete_recourse(request.solver, max(tuning.SMALL_WORK, request.training / 32)):
            return check._replace(feasibility=PROVEN)
        paths, steps, failure = search(request.solver, request.iteration)
        if failure:
            return Check(
                check.paths, feasibility=f"the policy is infeasible after {steps:,} steps of the worst outcomes"
            )
        searched = f"{paths} paths of up to {steps:,} steps that take the outcomes worst for it"
        return check._replace(feasibility=f"{check.feasibility}, and on {searched}")

    def verdict(self, check: Check) -> str | None:
        """The status that the run ends with after this check, if it ends."""
        if check.is_pilot or check.paths is None:
            return None
        self._refuse_invalid_bound(check)
        stalled = self._open_ended and (self._hopeless() or (check.noise_limited and self._stands_still()))
        return self._success(check) or ("stalled" if stalled else None)

    def _success(self, check: Check) -> str | None:
        if check.is_pilot or check.gap is None or not self.evidence.meets_target(check.gap, self._bound):
            return None
        if check.kind == PROVEN and check.gap <= OPTIMAL_GAP and self._ends_if_optimal:
            return "optimal"
        trusted = check.kind != HEURISTIC or self._papers_test or self._settled(tuning.SETTLED_CLIMB)
        return "converged" if self._seeks_gap and trusted else None

    def _refuse_invalid_bound(self, check: Check) -> None:
        """No bound can pass the cost of a policy, so one that does rests on cuts that are not this problem's."""
        bound, costs = self._bound, [check.inner_bound]
        if check.mean is not None and not isinstance(self.evidence, Totals):
            costs.append(check.mean + (3 * check.margin + 0.01 * abs(check.mean) if check.paths else 0.0))
        cost = min((cost for cost in costs if cost is not None), default=math.inf)
        if bound - cost > OPTIMAL_GAP * cost_scale(self.graph, bound, cost):
            raise InvalidCuts(
                f"The cuts are invalid: their bound {self.graph.flip(bound):.10g} passes {self.graph.flip(cost):.10g}, "
                "which a policy achieves. Imported cuts must come from the same problem and risk measure. "
                "If none were imported, numbers of very different sizes are the usual cause; see `cusmuda check`."
            )

    def _paths_done(self) -> int:
        return self.graph.settings.paths_through(self._bounds.iterations)

    def _settled(self, climb: float, share: float = 0.5) -> bool:
        """Whether the last `share` of the iterations raised the bound by no more than `climb`, relatively."""
        done, bound, fewest = self._bounds.iterations, self._bound, tuning.FEWEST_ITERATIONS
        risen = bound - self._bounds.best[int(done * (1 - share))]
        return (done >= fewest or self._paths_done() >= 20 * fewest) and risen <= climb * cost_scale(
            self.graph, bound, bound
        )

    def _stands_still(self) -> bool:
        return self._paths_done() >= 20 * tuning.FEWEST_ITERATIONS and self._settled(1e-6)

    def _hopeless(self) -> bool:
        """Whether the bound has stood still for so long that more iterations will not help."""
        if self.graph.integer and not all(has_exact_cuts(self.graph, node) for node in self.graph.reachable):
            return self._settled(tuning.INEXACT_CLIMB)
        patience = max(3000, 10 * min(self.graph.problem.tree_size, 2000))
        return self._paths_done() >= patience and self._settled(1e-8, 0.75)


class InvalidCuts(SolveError):
    """The run's bound is false."""
