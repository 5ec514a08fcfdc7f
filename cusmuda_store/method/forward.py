"""The forward pass: follow sampled paths through the graph under the present cuts."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import BOXED, OPTIMAL, UNBOUNDED, Answers
from cusmuda_store.method.failures import FailedLp, unbounded
from cusmuda_store.method.graph import Branches, PolicyNode
from cusmuda_store.method.sampling import Sampler
from cusmuda_store.workers.batches import BatchSolver


class Step(NamedTuple):
    """What some paths did at one node."""

    node: PolicyNode
    paths: Ints
    entering: Floats  # their incoming states
    realizations: Ints  # counted from 0
    answers: Answers
    optimal: bool  # whether all the answers are
    leaving: Floats  # the outgoing states of those that go on; an infeasible path ends here


def follow_paths(
    solver: BatchSolver,
    sampler: Sampler,
    branches: Branches,
    stage: int,
    paths: Ints,
    states: Floats,
    *,
    to_the_end: bool = True,
    details: bool = False,
    perturb: bool = False,
) -> Iterator[Step]:
    """Walk `paths` from `states`, which leave `stage` along `branches`. Nodes come in the graph's order.

    Training needs no decision at the last nodes, and skips them with `to_the_end=False`. `perturb` breaks
    ties between decisions at random.
    """
    arrivals: dict[int, list[tuple[Ints, Floats]]] = {}
    waiting: list[int] = []
    while True:
        for child, group in _branch(sampler, branches, stage, paths, states):
            if to_the_end or child.branches.children:
                if child.position not in arrivals:
                    heapq.heappush(waiting, child.position)
                arrivals.setdefault(child.position, []).append(group)
        if not waiting:
            return
        node = solver.graph.nodes[heapq.heappop(waiting)]
        groups = arrivals.pop(node.position)
        paths, states = groups[0] if len(groups) == 1 else map(np.concatenate, zip(*groups, strict=True))
        tasks = sampler.realizations(node.stage, paths, node.cumulative)
        if perturb:
            perturbations = sampler.perturbations(node.stage, paths, len(node.subproblem.outgoing))
            answers, optimal = solver.solve_perturbed(node, states, tasks[:, 1], perturbations)
        else:
            answers, optimal = solver.solve(node, states, tasks, details=details)
        alive = slice(None) if optimal else _survivors(node, states, tasks, answers)
        step = Step(node, paths, states, tasks[:, 1], answers, optimal, answers.state[alive].copy())
        yield step
        branches, stage, paths, states = node.branches, node.stage, paths[alive], step.leaving


def _survivors(node: PolicyNode, states: Floats, tasks: Ints, answers: Answers) -> Ints:
    for task in np.flatnonzero(answers.status == UNBOUNDED)[:1]:
        raise unbounded(FailedLp(node, states[task], int(tasks[task, 1])))
    return np.flatnonzero((answers.status == OPTIMAL) | (answers.status == BOXED))


def _branch(
    sampler: Sampler, branches: Branches, stage: int, paths: Ints, states: Floats
) -> list[tuple[PolicyNode, tuple[Ints, Floats]]]:
    if len(branches.children) < 2 or not len(paths):
        return [(child, (paths, states)) for child in branches.children if len(paths)]
    taken = sampler.successors(stage, paths, branches.cumulative)
    return [(branches.children[k], (paths[taken == k], states[taken == k])) for k in sorted(set(taken.tolist()))]
