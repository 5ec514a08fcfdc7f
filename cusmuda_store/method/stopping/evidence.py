"""The kinds of evidence for a gap. Each evaluates the policy on bases of its own, so it changes no cut."""

import math
from collections.abc import Iterator
from statistics import NormalDist

from cusmuda_store import tuning
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.stopping.exact import exact_cost, tree_work
from cusmuda_store.method.stopping.gap import HEURISTIC, OPTIMAL_GAP, PROVEN, Check, relative_gap, smallest_gap
from cusmuda_store.method.stopping.request import Request
from cusmuda_store.method.stopping.totals import sampled_totals

DEFAULT_GAP, ALPHA = 0.01, 0.025
_PAPER_GAP, _PAPER_PATHS = 0.05, 200


class Evidence:
    """A way to show a gap. It learns of earlier checks through `note` alone, so that a resumed run plans alike."""

    def __init__(self, graph: PolicyGraph, limits: Limits, default_gap: float) -> None:
        self.graph, self.limits, self.alpha = graph, limits, limits.alpha or ALPHA
        self.target = default_gap if limits.gap is None else limits.gap
        if limits.gap is None and not limits.by_default_rule:
            self.target = OPTIMAL_GAP

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def strongest_kind(self) -> str:
        """Of the gaps that the next check could show."""
        raise NotImplementedError

    def meets_target(self, gap: float, bound: float) -> bool:
        return gap <= max(self.target, smallest_gap(self.graph, bound))

    def note(self, check: Check) -> None:
        """Hear of a check that is in the log."""

    def first_work(self, iteration: int, training: int) -> float:
        """The work of a check that the first one waits to afford. 0 if it should come at once."""
        return 0.0

    def closing_work(self, iteration: int, training: int) -> tuple[float, float]:
        """Guesses at the least work that gives a gap, and at the most that is of use."""
        raise NotImplementedError

    def checks(self, request: Request) -> Iterator[Check]:
        """Results from ever more expensive evidence. The last one stands, also where time cuts off the next."""
        raise NotImplementedError


class WholeTree(Evidence):
    """The policy's exact cost."""

    name = "the whole tree"
    strongest_kind = PROVEN

    def __init__(self, graph: PolicyGraph, limits: Limits) -> None:
        super().__init__(graph, limits, OPTIMAL_GAP)
        self.work = tree_work(graph, math.inf)

    def note(self, check: Check) -> None:
        if check.paths == 0 and check.gap is not None and check.work:  # paths that meet make it less than the guess
            self.work = check.work - check.pilot_work or check.work

    def closing_work(self, iteration: int, training: int) -> tuple[float, float]:
        return self.work, self.work

    def checks(self, request: Request) -> Iterator[Check]:
        request.doing = self.name
        if (cost := exact_cost(request.solver)) is None:
            yield Check(0, feasibility="the policy is infeasible in some scenario")
        else:
            yield Check(0, relative_gap(self.graph, request.bound, cost), PROVEN, cost, feasibility=PROVEN)


class Totals(Evidence):
    """The paper's test. It makes no allowance for repeated looks or rare outcomes, so its gap is a heuristic."""

    name = "the paper's test"
    strongest_kind = HEURISTIC

    def __init__(self, graph: PolicyGraph, limits: Limits) -> None:
        super().__init__(graph, limits, DEFAULT_GAP if limits.simulations is None else _PAPER_GAP)
        self._paths = limits.simulations or _PAPER_PATHS

    def meets_target(self, gap: float, bound: float) -> bool:
        return gap <= self.target

    def note(self, check: Check) -> None:
        if check.work and check.paths and check.mean and self.limits.by_default_rule and not self.limits.simulations:
            wanted = check.paths * (check.margin / (0.4 * self.target * check.mean)) ** 2
            self._paths = int(min(max(wanted, _PAPER_PATHS), 8 * check.paths, tuning.MOST_PATHS))

    def closing_work(self, iteration: int, training: int) -> tuple[float, float]:
        work = self._paths * training / self.graph.settings.paths_through(iteration) / (1 + self.graph.most_outcomes)
        return work, work

    def checks(self, request: Request) -> Iterator[Check]:
        paths, bound = self._paths, request.bound
        request.doing = f"{paths:,} paths"
        totals = sampled_totals(request.solver, request.sampler, paths)
        mean = float(totals.mean())
        margin = NormalDist().inv_cdf(1 - self.alpha) * float(totals.std()) / math.sqrt(paths)
        z_sup, fixed = mean + margin, self.limits.simulations or not self.limits.by_default_rule
        noise_limited = bool(fixed or paths == tuning.MOST_PATHS) and z_sup - 3 * margin <= bound
        if self.limits.gap is None:
            gap = relative_gap(self.graph, *sorted((bound, z_sup)))
        else:
            gap = max(z_sup, 0.0) if bound == 0 and z_sup <= self.target else abs(z_sup - bound) / max(1.0, abs(z_sup))
        yield Check(paths, gap, HEURISTIC, mean, margin, noise_limited=noise_limited)
