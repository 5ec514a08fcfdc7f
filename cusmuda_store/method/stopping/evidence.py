"""The kinds of evidence for a gap. Each evaluates the policy on bases of its own, so it changes no cut."""

import math
from statistics import NormalDist

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.outcomes import rare_steps
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.exact import exact_cost, walkable
from cusmuda_store.method.stopping.gap import HEURISTIC, OPTIMAL_GAP, PROVEN, STATISTICAL, Check, relative_gap
from cusmuda_store.method.stopping.inner import MOST_STATES, inner_bound
from cusmuda_store.method.stopping.residuals import Sample, sample_residuals
from cusmuda_store.method.stopping.totals import sampled_totals

DEFAULT_GAP, ALPHA = 0.01, 0.025
_PAPER_GAP, _PAPER_PATHS = 0.05, 200
_FIRST_PILOT, _PILOT, _FEWEST_PATHS, _MOST_PATHS = 8, 32, 100, 100_000
_PROOFS = 8  # tries at a proof, each with more points, before a sample will do
_FINEST_SAMPLED_GAP, _FINE_POINTS = 1e-3, 256
_LARGEST_WALK = 10**9


class Evidence:
    """A way to show a gap. It learns of earlier checks through `note` alone, so that a resumed run plans alike."""

    def __init__(self, graph: PolicyGraph, limits: Limits) -> None:
        self.graph, self.limits, self.alpha = graph, limits, limits.alpha or ALPHA
        self.target = self.default_gap() if limits.gap is None else limits.gap
        if limits.gap is None and not limits.by_default_rule:
            self.target = OPTIMAL_GAP
        self.noise_limited = False  # whether the last check found that no sample it may take could show the target

    def default_gap(self) -> float:
        return DEFAULT_GAP

    def note(self, check: Check) -> None:
        """Hear of a check that is in the log."""

    def check(self, solver: GraphSolver, sampler: Sampler, bound: float, in_full: bool) -> Check:
        """Evaluate the policy. Unless `in_full`, it may give up once the target is seen to be out of reach."""
        raise NotImplementedError


class Walk(Evidence):
    """The policy's exact cost."""

    def default_gap(self) -> float:
        return OPTIMAL_GAP

    def check(self, solver: GraphSolver, sampler: Sampler, bound: float, in_full: bool) -> Check:
        cost = exact_cost(solver)
        return Check(0) if cost is None else Check(0, relative_gap(self.graph, bound, cost), PROVEN, cost)


class Totals(Evidence):
    """The paper's test. It makes no allowance for repeated looks or rare outcomes, so its gap is a heuristic."""

    paths = _PAPER_PATHS

    def default_gap(self) -> float:
        return DEFAULT_GAP if self.limits.simulations is None else _PAPER_GAP

    def note(self, check: Check) -> None:
        if check.work and check.paths and check.mean and self.limits.by_default_rule:
            wanted = check.paths * (check.margin / (0.4 * self.target * check.mean)) ** 2
            self.paths = int(min(max(wanted, _PAPER_PATHS), 8 * check.paths, _MOST_PATHS))

    def check(self, solver: GraphSolver, sampler: Sampler, bound: float, in_full: bool) -> Check:
        paths = self.limits.simulations or self.paths
        if (totals := sampled_totals(solver, sampler, paths)) is None:
            return Check(paths)
        mean = float(totals.mean())
        margin = NormalDist().inv_cdf(1 - self.alpha) * float(totals.std()) / math.sqrt(paths)
        z_sup, fixed = mean + margin, self.limits.simulations or not self.limits.by_default_rule
        self.noise_limited = bool(fixed or paths == _MOST_PATHS) and z_sup - 3 * margin <= bound
        if self.limits.gap is None:
            gap = relative_gap(self.graph, *sorted((bound, z_sup)))
        else:
            gap = max(z_sup, 0.0) if bound == 0 and z_sup <= self.target else abs(z_sup - bound) / max(1.0, abs(z_sup))
        return Check(paths, gap, HEURISTIC, mean, margin)


class Residuals(Evidence):
    """Sampled residuals, and for few states an inner bound.

    A pilot sample tells whether the target is in reach, and with how many paths. Only a fresh sample of that size
    counts as a look, and look k may err with the probability alpha / (k (k + 1)), which adds up to alpha.
    """

    def __init__(self, graph: PolicyGraph, limits: Limits) -> None:
        super().__init__(graph, limits)
        self._rare_steps, self._looks, self._proofs, self._inner = rare_steps(graph), 0, 0, math.inf
        self._states = max(node.dimension for node in graph.nodes if node.takes_cuts or len(graph.nodes) == 1)
        few = self._states <= (2 if graph.neutral else 3) and not graph.integer
        self._proves = limits.estimate == "upper" or (few and limits.estimate != "sampled" and not limits.simulations)

    def note(self, check: Check) -> None:
        self._looks += check.kind == STATISTICAL
        if check.inner_bound is not None:
            self._proofs, self._inner = self._proofs + 1, min(self._inner, check.inner_bound)

    def check(self, solver: GraphSolver, sampler: Sampler, bound: float, in_full: bool) -> Check:
        graph, random = self.graph, sampler.generator()
        alpha = self.alpha / ((self._looks + 1) * (self._looks + 2))

        def sample(paths: int) -> Sample | None:
            return sample_residuals(solver, random, paths, self._rare_steps)

        def gap_to(cost: float) -> float:
            return relative_gap(graph, bound, cost)

        def result(found: Sample, kind: str, cost: float, margin: float, inner: float | None) -> Check:
            mean = found.mean if graph.neutral else None
            return Check(len(found.costs), gap_to(cost), kind, mean, margin, inner)

        self.noise_limited, paths, inner = False, self.limits.simulations, None
        if paths is None or self._proves:
            only_proof = self.limits.estimate == "upper" or (self.target < _FINEST_SAMPLED_GAP and self._states == 1)
            insists = self._proves and (only_proof or self._proofs < _PROOFS)
            points = min(32 << min(self._proofs, 5), 256 if graph.cyclic and self._states == 1 else 1024)
            size = max(2 * points if insists and self._states > 1 else _PILOT, min(2 * len(self._rare_steps), 256))
            for count in (size,) if in_full else (_FIRST_PILOT, size):
                if (pilot := sample(count)) is None:
                    return Check(count)
                if not in_full and gap_to(pilot.mean) > self.target:
                    return Check()
            assert pilot is not None
            if insists and (inner := inner_bound(solver, pilot.departures, points)) is not None:
                # The inner bound is one on the optimum. The cuts' own policy must come as close on the sample.
                while self._states == 1 and points < _FINE_POINTS and gap_to(inner) > self.target:
                    coarser, points = inner, 2 * points  # along one state, more points are cheaper than training
                    inner = min(inner, inner_bound(solver, pilot.departures, points) or inner)
                    if in_full or gap_to(inner) > 0.6 * gap_to(coarser):
                        break
                inner, noise = min(inner, self._inner), pilot.noise(self.alpha)
                return result(pilot, PROVEN, max(inner, pilot.mean + noise), noise, inner)
            paths = paths or self._paths_needed(pilot, bound, alpha, sampler.iteration, in_full)
            if paths is None:
                return Check()
        if (found := sample(paths)) is None:
            return Check(paths)
        margin = found.margin(alpha)
        if self.limits.simulations is not None:
            self.noise_limited = gap_to(found.mean) <= self.target
        return result(found, STATISTICAL if graph.neutral else HEURISTIC, found.mean + margin, margin, inner)

    def _paths_needed(self, pilot: Sample, bound: float, alpha: float, iteration: int, in_full: bool) -> int | None:
        """A path costs about as much as one of training, and training on is better than a sample far larger."""
        fewest = max(_FEWEST_PATHS, min(2 * len(self._rare_steps), 1000))
        most = min(max(2 * fewest, iteration * self.graph.settings.paths_in(iteration)), _MOST_PATHS)

        def suffices(paths: int) -> bool:
            return relative_gap(self.graph, bound, pilot.mean + 1.25 * pilot.margin(alpha, paths)) <= self.target

        self.noise_limited = relative_gap(self.graph, bound, pilot.mean) <= self.target and not suffices(_MOST_PATHS)
        sizes = np.geomspace(fewest, most, 12).astype(int).tolist()
        return next(filter(suffices, sizes), fewest if in_full else None)


def choose_evidence(graph: PolicyGraph, limits: Limits) -> Evidence:
    """The evidence that `--estimate` names, or the strongest that the problem affords."""
    estimate, neutral = limits.estimate or "auto", graph.neutral
    if estimate == "exact" and graph.problem.tree_size > _LARGEST_WALK and not walkable(graph):
        raise InputError(f"--estimate is exact, but the scenario tree has over {_LARGEST_WALK:,} LPs; use sampled")
    if estimate == "totals" and not neutral:
        raise InputError("--estimate is totals, but the costs of paths say nothing of a risk-averse value; use sampled")
    if estimate == "upper" and graph.integer:
        raise InputError("--estimate is upper, which rests on convexity, and the problem has integer variables")
    if estimate == "upper" and (states := max(node.dimension for node in graph.nodes)) > MOST_STATES:
        raise InputError(f"--estimate is upper, which takes at most {MOST_STATES} states, and the problem has {states}")
    if estimate == "exact" or (estimate == "auto" and limits.simulations is None and walkable(graph)):
        return Walk(graph, limits)
    if estimate == "totals" or (estimate == "auto" and limits.simulations is not None and neutral):
        return Totals(graph, limits)
    return Residuals(graph, limits)
