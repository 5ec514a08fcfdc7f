"""The usual evidence: a small sample of residuals, and more only once that says it would close the gap.

The more is a larger sample, an inner bound or the whole tree. A pilot sample only chooses among them, and its own gap
is a heuristic. A fresh sample of the size that it chose counts as a look, and look k may err with the probability
alpha / (k (k + 1)), which adds up to alpha.
"""

import math
from collections.abc import Iterator

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.errors import InputError
from cusmuda_store.method.auto.one_state import most_varying_states
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.stopping.evidence import DEFAULT_GAP, Evidence, Totals, WholeTree
from cusmuda_store.method.stopping.exact import tree_work, walkable
from cusmuda_store.method.stopping.gap import HEURISTIC, OPTIMAL_GAP, PROVEN, STATISTICAL, Check, relative_gap
from cusmuda_store.method.stopping.inner import MOST_STATES, inner_bound
from cusmuda_store.method.stopping.request import Aim, Request
from cusmuda_store.method.stopping.residuals import Residuals, Sample

_FINEST_SAMPLED_GAP = 1e-3  # the margin of a sample of any usual size is wider
_FIRST_PILOT, _SECOND_PILOT, _LARGEST_PILOT = 4, 32, 4096  # paths
_ONE_DEVIATION = 0.16  # the level of a margin of one standard error
_FINE_POINTS = 256
_LARGEST_NAMED_TREE = 10**9


def choose_evidence(graph: PolicyGraph, limits: Limits) -> Evidence:
    """The evidence that `--estimate` names, or else the cheapest that will do."""
    estimate, neutral = limits.estimate or "auto", graph.neutral
    if estimate == "exact" and graph.problem.tree_size > _LARGEST_NAMED_TREE and not walkable(graph):
        limit = f"{_LARGEST_NAMED_TREE:,}"
        raise InputError(f"--estimate is exact, but the scenario tree has over {limit} LPs; use sampled")
    if estimate == "totals" and not neutral:
        raise InputError("--estimate is totals, but the costs of paths say nothing of a risk-averse value; use sampled")
    if estimate == "upper" and graph.integer:
        raise InputError("--estimate is upper, which rests on convexity, and the problem has integer variables")
    if estimate == "upper" and (states := most_varying_states(graph)) > MOST_STATES:
        raise InputError(f"--estimate is upper, which takes at most {MOST_STATES} states, and the problem has {states}")
    if estimate == "exact":
        return WholeTree(graph, limits)
    if estimate == "totals" or (estimate == "auto" and limits.simulations is not None and neutral):
        return Totals(graph, limits)
    return CheapestFirst(graph, limits)


class CheapestFirst(Evidence):
    def __init__(self, graph: PolicyGraph, limits: Limits) -> None:
        free = limits.estimate in (None, "auto") and limits.simulations is None
        self.tree = WholeTree(graph, limits) if free and walkable(graph) else None
        super().__init__(graph, limits, OPTIMAL_GAP if self.tree else DEFAULT_GAP)
        self.residuals, self.looks, self.proofs, self.inner = Residuals(graph), 0, 0, math.inf
        self.states = most_varying_states(graph)
        few = self.states <= (2 if graph.neutral else 3) and not (graph.integer or graph.risks.total)
        # No sample shows a tiny gap, nor more than a heuristic one under risk.
        self.needs_tree = bool(self.tree) and (self.target < _FINEST_SAMPLED_GAP or not graph.neutral)
        self._bounds_inside = limits.estimate == "upper" or (few and free and not self.needs_tree)
        self.fewest_paths = max(tuning.FEWEST_PATHS, min(2 * len(self.residuals.rare_steps), 1000))
        self._pilot_work = tree_work(graph, _FIRST_PILOT)

    @property
    def name(self) -> str:
        if self.tree and self._tree_is_cheapest(0):
            return self.tree.name
        more = ["an inner bound"] * self._bounds_inside + ["a larger sample"] * (not self.needs_tree)
        return "a small sample of residuals, then " + " or ".join(more + ["the whole tree"] * bool(self.tree))

    @property
    def strongest_kind(self) -> str:
        return PROVEN if self.tree or self.seeks_inner_bound else STATISTICAL if self.graph.neutral else HEURISTIC

    @property
    def seeks_inner_bound(self) -> bool:
        insists = self.limits.estimate == "upper" or (self.target < _FINEST_SAMPLED_GAP and self.states == 1)
        return self._bounds_inside and (insists or self.proofs < tuning.PROOF_TRIES)

    def note(self, check: Check) -> None:
        self.looks += check.kind == STATISTICAL
        if check.inner_bound is not None:
            self.proofs, self.inner = self.proofs + 1, min(self.inner, check.inner_bound)
        if self.tree:
            self.tree.note(check)

    def first_work(self, iteration: int, training: int) -> float:
        if self._tree_is_cheapest(training):
            return 0.0
        work = self.round_up(_FIRST_PILOT) * self._path_work(iteration, training)
        return (
            work if self.graph.cyclic else min(work, self._pilot_work)
        )  # sizes do not say how long a cycle's paths are

    def closing_work(self, iteration: int, training: int) -> tuple[float, float]:
        path_work = self._path_work(iteration, training)
        least = self.round_up(self.limits.simulations or 2) * path_work + self.residuals.steps * tuning.STEP_WORK
        if self.tree:
            return min(least, self.tree.work), self.tree.work
        return least, (self.limits.simulations or 20 * self.fewest_paths) * path_work

    def checks(self, request: Request) -> Iterator[Check]:
        if self.tree and self._begins_with_tree(request, self.tree.work):
            return self.tree.checks(request)
        # Where LPs are tiny, more paths cost nothing beside the Python of each step.
        free = _FIRST_PILOT * self.residuals.steps * tuning.STEP_WORK / self._pilot_work
        rounds = self.graph.settings.paths_through(request.iteration) / tuning.PATHS_PER_PILOT_PATH
        paths = max(_FIRST_PILOT, min(free, _SECOND_PILOT), min(rounds * self.residuals.stride, 8 * _SECOND_PILOT))
        # Bases are cold and the guess is rough, so it takes only a part of the time. A larger sample can follow.
        in_time = request.time_allows() / 4 / self._path_work(request.iteration, request.training)
        return _Steps(self, request).run(self.round_up(min(paths, in_time)))

    def round_up(self, paths: float) -> int:
        """To a size that a sample can have."""
        stride = self.residuals.stride
        return stride * max(2, math.ceil(paths / stride))

    def _begins_with_tree(self, request: Request, work: float) -> bool:
        wanted = request.aim == Aim.THOROUGH or (request.aim == Aim.CLOSE and work <= request.budget)
        wanted = wanted or self._tree_is_cheapest(request.training)
        return wanted and work <= max(request.time_allows(), self._pilot_work)

    def _tree_is_cheapest(self, training: int) -> bool:
        """Whether a pilot would save too little."""
        return self.tree is not None and self.tree.work <= max(4 * self._pilot_work, tuning.SMALL_WORK, training / 32)

    def _path_work(self, iteration: int, training: int) -> float:
        """A guess from a path of training, which solves every outcome of every step."""
        outcomes, stride = self.graph.most_outcomes, self.residuals.stride
        return (
            max(training, 1) / self.graph.settings.paths_through(iteration) * (1 + outcomes / stride) / (1 + outcomes)
        )


class _Steps:
    """One check that begins with a sample."""

    def __init__(self, evidence: CheapestFirst, request: Request) -> None:
        self.evidence, self.request, self.graph, self.limits = evidence, request, evidence.graph, evidence.limits
        self.alpha = evidence.alpha / ((evidence.looks + 1) * (evidence.looks + 2))
        self.wants_gap, self.proves = request.aim >= Aim.CLOSE, evidence.seeks_inner_bound
        self.points = min(32 << min(evidence.proofs, 5), 256 if self.graph.cyclic and evidence.states == 1 else 1024)
        self.paths_drawn, self.path_work = 0, 0.0

    def run(self, pilot_paths: int) -> Iterator[Check]:
        tree, named = self.evidence.tree, self.limits.simulations
        if named and not self.proves:
            yield self.look(named)
            return
        pilot = self.draw(pilot_paths)
        yield self.hint(pilot)
        if self.request.aim == Aim.REPORT or not (self.wants_gap or self.in_reach(pilot)):
            return
        if (paths := self.second_pilot_paths(pilot)) >= 1.5 * pilot_paths:
            pilot = self.draw(self.evidence.round_up(paths))
            yield self.hint(pilot)
            if not (self.wants_gap or self.in_reach(pilot)):
                return
        if tree and self.takes_tree(pilot):
            yield from tree.checks(self.request)
            return
        proof = self.proof(pilot) if self.proves else None
        if proof:
            yield proof
            if not self.samples_after(proof, pilot):
                return
        if paths := named or self.paths_needed(pilot):
            found = self.look(paths) if named or paths >= self.evidence.fewest_paths else self.hint(self.draw(paths))
            noise_limited = not tree and self.in_reach(pilot) and not self.suffices(pilot, tuning.MOST_PATHS)
            if proof is None or (not found.is_pilot and (found.gap or 0.0) < (proof.gap or 0.0)):
                noise_limited = found.noise_limited if named else noise_limited
                yield found._replace(inner_bound=proof and proof.inner_bound, noise_limited=noise_limited)

    def draw(self, paths: int) -> Sample:
        request, before = self.request, self.request.spent()
        request.doing = f"a sample of {paths:,} paths"
        numbers = range(self.paths_drawn, self.paths_drawn + paths)
        sample = self.evidence.residuals.sample(request.solver, request.sampler, numbers, self.proves)
        self.paths_drawn, self.path_work = numbers.stop, max(request.spent() - before, 1) / paths
        return sample

    def hint(self, pilot: Sample) -> Check:
        noise = pilot.noise(self.evidence.alpha)
        return self.result(pilot, HEURISTIC, pilot.mean + noise, noise)._replace(is_pilot=True)

    def look(self, paths: int) -> Check:
        sample = self.draw(paths)
        margin, kind = sample.margin(self.alpha), STATISTICAL if self.graph.neutral else HEURISTIC
        return self.result(sample, kind, sample.mean + margin, margin)._replace(noise_limited=self.in_reach(sample))

    def proof(self, pilot: Sample) -> Check | None:
        """The inner bound is one on the optimum. The cuts' own policy must come as close on the sample."""
        request, points, inner = self.request, self.points, math.inf
        work = points * self.evidence.residuals.stride * self.path_work
        while work <= request.time_allows():
            request.doing, before, coarser = f"an inner bound from {points} points a node", request.spent(), inner
            if (found := inner_bound(request.solver, pilot.departures, points)) is not None:
                inner = min(inner, found)
            work, points = 3 * (request.spent() - before), 2 * points
            if inner == math.inf or self.meets_target(inner) or points > _FINE_POINTS:
                break
            stuck = self.gap_to(inner) > 0.6 * self.gap_to(coarser)
            # Along one state, more points are cheaper than more training.
            if stuck or (request.work + work > request.budget if self.wants_gap else self.evidence.states > 1):
                break
        if inner == math.inf:
            return None
        inner, noise = min(inner, self.evidence.inner), pilot.noise(self.evidence.alpha)
        return self.result(pilot, PROVEN, max(inner, pilot.mean + noise), noise)._replace(inner_bound=inner)

    def samples_after(self, proof: Check, pilot: Sample) -> bool:
        """Where a proof falls short, and another try would be a long wait or the run would end with a wide gap."""
        gap, request = proof.gap or 0.0, self.request
        if not self.graph.neutral or self.limits.estimate == "upper" or self.evidence.meets_target(gap, request.bound):
            return False
        is_wide = gap > 1.5 * self.gap_to(pilot.mean) + DEFAULT_GAP / 2
        return request.spent() > tuning.REPEATED_PROOF_WORK or (self.wants_gap and is_wide)

    def takes_tree(self, pilot: Sample) -> bool:
        """A proof is worth twice the work of a sample, or half of the training so far."""
        evidence, request = self.evidence, self.request
        if evidence.tree is None or not self.in_reach(pilot) or evidence.tree.work > request.time_allows():
            return False
        worth = max(2 * evidence.fewest_paths * self.path_work, request.training / 2)
        return evidence.needs_tree or evidence.tree.work <= worth

    def second_pilot_paths(self, pilot: Sample) -> float:
        """Enough that the expensive evidence seldom turns out to have come too early."""
        evidence, request = self.evidence, self.request
        paths: float = max(
            _SECOND_PILOT, 6 * evidence.residuals.stride, min(2 * len(evidence.residuals.rare_steps), 256)
        )
        if evidence.tree and self.takes_tree(pilot):
            paths = min(evidence.tree.work / 16 / self.path_work, _LARGEST_PILOT)
        elif self.proves:  # the points come from the sample
            paths = max(paths, 2 * self.points * (evidence.states > 1))
        elif self.suffices(pilot, evidence.fewest_paths, 3 * max(pilot.mean - request.bound, pilot.noise(self.alpha))):
            return 0
        budget = request.budget if request.aim == Aim.CLOSE else math.inf
        return min(paths, min(budget, request.time_allows()) / 4 / self.path_work)

    def paths_needed(self, pilot: Sample) -> int:
        """0 if no sample is worth its work. More training is better than a sample far larger than the least."""
        evidence, request, fewest = self.evidence, self.request, self.evidence.fewest_paths
        most = min(request.budget / self.path_work, tuning.MOST_PATHS)
        in_time = 0.8 * request.time_allows() / self.path_work
        most = min(most if request.aim == Aim.CLOSE else max(most, 2 * fewest), in_time)
        if most < fewest:
            return evidence.round_up(most) if self.wants_gap and most >= 2 * pilot.costs.size else 0
        sizes = [evidence.round_up(size) for size in np.geomspace(fewest, most, 12).tolist()]
        # Of many pilots, the first to pass is mostly too low. So it must pass by a standard error.
        enough = [size for size in sizes if self.suffices(pilot, size, pilot.noise(_ONE_DEVIATION))]
        if not enough and self.wants_gap:  # a margin of a quarter of the gap is narrow enough
            narrow = max(1.25 * self.gap_to(pilot.mean), _FINEST_SAMPLED_GAP / 2)
            enough = [size for size in sizes if self.gap_to(pilot.mean + pilot.margin(self.alpha, size)) <= narrow]
        return enough[0] if enough else sizes[-1] * self.wants_gap

    def suffices(self, pilot: Sample, paths: int, room: float = 0.0) -> bool:
        """Whether a sample of so many paths would meet the target, with `room` for the pilot's own error."""
        return self.meets_target(pilot.mean + 1.25 * pilot.margin(self.alpha, paths) + room)

    def in_reach(self, sample: Sample) -> bool:
        return self.meets_target(sample.mean)

    def meets_target(self, cost: float) -> bool:
        return self.evidence.meets_target(self.gap_to(cost), self.request.bound)

    def gap_to(self, cost: float) -> float:
        return relative_gap(self.graph, self.request.bound, cost)

    def result(self, sample: Sample, kind: str, cost: float, margin: float) -> Check:
        return Check(sample.costs.size, self.gap_to(cost), kind, sample.mean if self.graph.neutral else None, margin)
