"""Follow the policy along paths whose nodes and noise are given."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import INFEASIBLE, UNBOUNDED, Answers
from cusmuda_store.method.failures import FailedLp, unbounded
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.paths import Paths, steps_by_node


class GivenStep(NamedTuple):
    """What some paths did at one node."""

    node: PolicyNode
    stage: int
    paths: Ints
    noise: Floats
    incoming: Floats
    answers: Answers


def follow_given(
    solver: GraphSolver, given: Paths, paths: range, *, to_the_end: bool = True, details: bool = False
) -> Iterator[GivenStep]:
    """Stage by stage. A path ends where its LP is infeasible. The options are those of `follow_paths`."""
    graph, (first, end) = solver.graph, np.searchsorted(given.path, [paths.start, paths.stop])
    states = np.zeros((len(paths), max(node.dimension for node in graph.nodes)))
    states[:, : graph.initial_state.shape[1]] = graph.initial_state
    alive, stages = np.ones(len(paths), bool), given.stages(graph.problem)[first:end]
    for key, steps in steps_by_node(stages * len(graph.nodes) + given.position[first:end]):
        node, steps = graph.nodes[key % len(graph.nodes)], first + steps
        steps = steps[alive[given.path[steps] - paths.start]]
        if not len(steps) or not (to_the_end or node.branches.children):
            continue
        own = given.path[steps] - paths.start
        incoming = np.ascontiguousarray(states[own, : node.dimension])
        noise = given.noise_at(node, steps, incoming)
        tasks = np.repeat(np.arange(len(steps))[:, None], 3, axis=1)
        answers, _ = solver.solve(node, incoming, tasks, noises=noise, details=details)
        for row in np.flatnonzero(answers.status == UNBOUNDED)[:1]:
            raise unbounded(FailedLp(node, incoming[row], None))
        alive[own] = answers.status != INFEASIBLE
        if node.branches.children:
            states[own, : answers.outgoing] = answers.state
        yield GivenStep(node, key // len(graph.nodes), given.path[steps], noise, incoming, answers)
