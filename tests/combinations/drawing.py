"""Draw a problem, options and a history from a seed, solve, and judge every claim of the run."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import cusmuda_store as cs
from cusmuda_store.model.ranges.states import state_ranges
from tests.combinations.families import FAMILIES, Case, pick
from tests.combinations.oracles import (
    EXPECTATION,
    MEASURES,
    Measure,
    Optimum,
    by_extensive_form,
    cost_of_deciding,
    total_risk_of_deciding,
)

OPTIONS = {
    "cuts": ("single", "multi"),
    "selector": ("level1", "level1", "lml1", "none", "recent:5"),
    "method": ("auto", "auto", "auto", "paper"),
    "engine": ("auto",) * 7 + ("highs",),
    "forward": (1, 1, 3),
    "whole_range": (False,) * 15 + (True,),
}


@dataclass
class Trial:
    rng: np.random.Generator
    case: Case
    measure: Measure
    options: dict
    limits: dict
    folder: Path
    optimum: Optimum
    history: str = ""
    outcome: str = ""  # the run's status, or "refused" with the reason
    followed: bool = False  # whether the cost of following `decide` was worked out
    faults: list = field(default_factory=list)

    def solve(self, problem, **changes):
        options = self.options | self.limits | changes
        return cs.solve(problem, store=self.folder, threads=1, risk=self.measure.text, **options)

    def handed_over(self, run):
        """The run itself, or its cuts in a file."""
        if (ending := pick(self.rng, None, "json", "csv", "parquet")) is None:
            return run
        cs.export(run, path := self.folder / f"cuts.{ending}", active=True)
        return path

    def __str__(self):
        how = f"{self.measure.text}, {self.options | self.limits}, {self.history}"
        return f"{self.case.problem} {self.case.about}, {how}: {self.outcome}"


def plain(trial):
    return trial.solve(trial.case.problem)


def resumed(trial):
    begun = trial.solve(trial.case.problem, iterations=int(trial.rng.integers(1, 8)), gap=None, sync_every=3)
    return cs.resume(begun, threads=1, **trial.limits)


def along_own_paths(trial):
    """With noise from beyond the realizations, and resumed."""

    def sampler(problem, iteration, random):
        path, successors = [], problem.first
        while successors and len(path) < 6:
            node = problem.nodes[problem.index[pick(random, *successors)]]
            noise = pick(random, *node.support) * random.uniform(0.9, 1.1)
            path.append((node.name, dict(zip(node.subproblem.random_variables, noise, strict=True))))
            successors = node.successors
        return [path] if iteration % 2 else None

    begun = trial.solve(trial.case.problem, sampler=sampler, iterations=3, gap=None)
    return cs.resume(begun, sampler=sampler, threads=1, **trial.limits)


def imported(trial):
    """From a short run, where possible of a problem whose first stage passes on less."""
    try:
        source = trial.solve(trial.case.narrower or trial.case.problem, iterations=6)
    except cs.SolveError:
        return plain(trial)
    return trial.solve(trial.case.problem, start_from=trial.handed_over(source)) if len(cs.export(source)) else source


def with_end_value(trial):
    """The first stages, with the cost-to-go of the whole problem after them. That lies below the true one."""
    source = plain(trial)
    if trial.case.shorter is None or trial.measure.total or source.status != "optimal":
        return source
    stages = int(trial.rng.integers(1, max(source.problem.stages)))
    run = trial.solve(trial.case.shorter(stages), end_value=trial.handed_over(source), end_node=stages)
    whole, trial.optimum = trial.optimum, by_extensive_form(run.problem, trial.measure) if _is_tame(run) else None
    integer = any(len(node.subproblem.integers) for node in source.problem.nodes)  # its cuts may fall short
    trial.optimum = trial.optimum or Optimum(-np.inf, whole.high)
    if _exceeds(trial.optimum.high, whole.high) or (not integer and _exceeds(whole.low, trial.optimum.high, 3e-5)):
        trial.faults.append(f"the end value gives {trial.optimum.high}, and its source {whole.high}")
    return run


def _is_tame(run):
    """The extensive form is no oracle where a coefficient is huge."""
    parts = (node.subproblem.realize(node.support[0]) for node in run.problem.nodes)
    return all(np.abs(each.matrix).max(initial=0) < 1e5 for each in parts)


HISTORIES = {plain: 4, resumed: 2, along_own_paths: 1, imported: 2, with_end_value: 2}  # how often each is drawn


def draw(seed, folder):
    rng = np.random.default_rng(seed)
    case = _weighted(rng, FAMILIES)(rng, pick(rng, "min", "max"))
    measure = pick(rng, *MEASURES) if rng.random() < 0.5 else EXPECTATION
    options = {name: pick(rng, *choices) for name, choices in OPTIONS.items()} | {"seed": int(rng.integers(100))}
    # What is always refused would test nothing.
    measure = EXPECTATION if measure.total and case.problem.cyclic else measure
    options["whole_range"] &= any(np.isfinite(ends).all() for ends in state_ranges(case.problem).values())
    options["whole_range"] &= not any(len(node.subproblem.integers) for node in case.problem.nodes)
    limits = {"gap": pick(rng, 1e-6, 1e-6, 0.01), "iterations": 12 if case.problem.cyclic else 45}
    return Trial(rng, case, measure, options, limits, folder, case.optimum(measure))


def judged(seed, folder):
    """The seed's trial with its `faults`. Any error that is not the package's own is raised."""
    trial = draw(seed, folder)
    history = _weighted(trial.rng, HISTORIES)
    trial.history = history.__name__
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # on cuts that are left out, and SDDP.jl
            run = history(trial)
    except cs.InfeasibleError:
        trial.outcome = "infeasible"
        trial.faults += ["a feasible problem is called infeasible"] * (trial.optimum.low < np.inf)
    except cs.UnboundedError:  # "if it is feasible at all"
        trial.outcome = "unbounded"
        trial.faults += ["a problem with an optimum is called unbounded"] * bool(np.isfinite(trial.optimum.high))
    except (cs.InputError, cs.SolveError) as error:
        trial.outcome = f"refused: {error}"
    else:
        trial.outcome = run.status
        trial.faults += _false_claims(trial, run)
    return trial


def _false_claims(trial, run):
    sign, (low, high) = run.problem.sign, trial.optimum
    bound, inner = (None if value is None else sign * value for value in (run.bound, run.summary()["inner_bound"]))
    if bound is not None and _exceeds(bound, high):
        yield f"the bound {bound} passes the optimum {high}"
    if inner is not None and _exceeds(low, inner):
        yield f"the inner bound {inner} passes the optimum {low}"
    if run.status in ("optimal", "converged") and low == np.inf:
        yield f"an infeasible problem ends {run.status}"
    if run.gap is None or run.gap_kind == "heuristic" or run.estimate_iteration != run.iterations:
        return
    total = trial.measure.total
    cost = (
        total_risk_of_deciding(run, trial.measure, trial.case.problem)
        if total
        else cost_of_deciding(run, trial.measure)
    )
    trial.followed, cost = cost is not None, low if cost is None else cost
    if _exceeds(low, cost):
        yield f"the policy costs {cost}, which is below the optimum {low}"
    # A sample errs now and then, but hardly by so much.
    gap = run.gap if run.gap_kind == "proven" else 3 * run.gap + 0.01
    if _exceeds(cost, bound + gap * max(abs(bound), min(abs(cost), 1e9))):
        yield f"the policy costs {cost}, but the bound is {bound} and the {run.gap_kind} gap {run.gap}"
    if (
        run.summary()["estimate_paths"] == 0
        and trial.followed
        and not total  # whose estimate is for the threshold that the run chose
        and _exceeds(abs(sign * run.estimate - cost) + cost, cost)
    ):
        yield f"the policy costs {cost}, and its exact estimate is {sign * run.estimate}"


def _exceeds(value, limit, tolerance=2e-6):
    return value > limit and (np.isinf([value, limit]).any() or value - limit > tolerance * max(abs(limit), 0.05))


def _weighted(rng, weights):
    return pick(rng, *(choice for choice, weight in weights.items() for _ in range(weight)))
