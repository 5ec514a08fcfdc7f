"""Follow the policy along sampled or given paths, a chunk of them at a time, so that memory stays flat."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.lp.answers import INFEASIBLE, Answers
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.forward import Step, follow_paths
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.own.given import follow_given
from cusmuda_store.method.sampling import SIMULATING, Sampler
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.paths import Paths, first_stage
from cusmuda_store.policy.recorded import make_costs_plain
from cusmuda_store.workers.threads import ThreadPool

_NUMBERS_AT_ONCE = 3_000_000
_MOST_PATHS_AT_ONCE = 20_000


class Visits(NamedTuple):
    """What some paths did at one node. Answers are minimised."""

    node: PolicyNode
    stage: int
    paths: Ints
    realizations: Ints | None  # counted from 0; None where the noise was given
    noise: Floats
    incoming: Floats
    answers: Answers
    discounts: Floats

    @property
    def feasible(self) -> Flags:
        return (self.answers.status != INFEASIBLE) & (self.answers.excess < np.inf)


class Chunk(NamedTuple):
    """Consecutive paths, from beginning to end."""

    paths: range
    visits: list[Visits]  # in the graph's order
    costs: Floats  # by path, discounted and minimised; NaN where it is infeasible


class Sample(NamedTuple):
    """Path i depends on the seed and i alone, so any two policies of a problem meet the same paths."""

    total: int
    seed: int
    stages: int | None = None  # the last one's number; by default, to the end


def simulate_chunks(
    graph: PolicyGraph, thread_pool: ThreadPool, source: Sample | Paths, details: bool
) -> Iterator[Chunk]:
    """`details` asks for the variables and multipliers too. Chunks depend on the problem's size alone."""
    stages = source.stages if isinstance(source, Sample) else int(source.stages(graph.problem).max())
    solver, size = PolicySolver(graph, thread_pool), _paths_at_once(graph, stages)
    discounted = isinstance(source, Sample) or source.discounted
    for start in range(0, source.total, size):
        paths = range(start, min(start + size, source.total))
        if isinstance(source, Sample):
            steps = _follow_sample(solver, source, paths, details)
        else:
            steps = follow_given(solver, source, paths, details=details)
        costs, discounts, visits = np.zeros(len(paths)), np.full(len(paths), graph.root.discount**discounted), []
        for step in steps:
            own = step.paths - start
            make_costs_plain(graph, step.node, step.answers)
            visits.append(visit := _visits(step, discounts[own]))
            costs[own] += np.where(visit.feasible, discounts[own] * step.answers.stage_cost, np.nan)
            discounts[own] *= step.node.branches.discount**discounted
        yield Chunk(paths, visits, costs)


def _paths_at_once(graph: PolicyGraph, stages: int | None) -> int:
    widest: dict[int, int] = {}
    for node in graph.nodes:
        width = node.lp.answer_width(details=True) + node.dimension + node.support.shape[1]
        widest[node.stage] = max(width, widest.get(node.stage, 0))
    numbers = max(widest.values()) * (stages or 1) if graph.cyclic else sum(widest.values())
    return min(max(_NUMBERS_AT_ONCE // numbers, 1), _MOST_PATHS_AT_ONCE)


def _follow_sample(solver: GraphSolver, sample: Sample, paths: range, details: bool) -> Iterator[Step]:
    graph, sampler, numbers = solver.graph, Sampler(sample.seed, SIMULATING, 0), np.arange(paths.start, paths.stop)
    stage, states = first_stage(graph.problem) - 1, np.repeat(graph.initial_state, len(paths), axis=0)
    return follow_paths(solver, sampler, graph.root, stage, numbers, states, details=details, last_stage=sample.stages)


def _visits(step: Step, discounts: Floats) -> Visits:
    drawn, noise = (
        (step.realizations, step.node.support[step.realizations]) if step.noises is None else (None, step.noises)
    )
    return Visits(step.node, step.stage, step.paths, drawn, noise, step.entering, step.answers, discounts)
