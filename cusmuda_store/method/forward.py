"""The forward pass, the paper's Step 2: follow sampled paths through the graph under the present cuts."""

import heapq
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import BOXED, OPTIMAL, SLOPE, UNBOUNDED, Answers
from cusmuda_store.method.failures import FailedLp, unbounded
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.sampling import TRAINING, Sampler
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.workers.batches import chainable

Departure = tuple[Branches, Floats]  # where a node leads, and the states that leave it
Arrival = tuple[int, PolicyNode, Ints, Floats]  # a stage and a node, and the paths and states that enter it
Draw = Callable[[Sampler, int, Ints, PolicyNode, Floats], Ints]  # the tasks of paths at a stage, node and states

LONGEST_PASS = 20_000  # steps round a cycle that hardly discounts


class ForwardPass:
    """`chain` holds the nodes that every path begins with, as far as one call of the kernel can solve them."""

    def __init__(self, graph: PolicyGraph, count: int) -> None:
        self.graph, self.chain, children = graph, list[PolicyNode](), graph.root.children
        plain = not (graph.cyclic or graph.integer)
        while plain and len(children) == 1 and chainable(children[0].lp) and children[0].branches.children:
            if children[0].combined:
                break
            self.chain.append(children[0])
            children = children[0].branches.children
        self.count, self._positions = count, tuple(node.position for node in self.chain)
        self._start = np.repeat(graph.initial_state, count, axis=0)
        self._cumulative = np.full((len(self.chain), max((v.realizations for v in self.chain), default=0)), np.inf)
        self._leaving = []
        for step, node in enumerate(self.chain):
            self._cumulative[step, : node.realizations - 1] = node.cumulative[:-1]
            columns = slice(SLOPE + node.dimension, node.lp.answer_width())
            self._leaving.append((slice(step * count, (step + 1) * count), columns))

    def run(self, iteration: int, solver: GraphSolver, draw: Draw | None = None) -> list[Departure]:
        """The trial points of an iteration. Without `draw`, realizations come by their probabilities."""
        sampler = Sampler(self.graph.settings.seed, TRAINING, iteration)
        departures = []
        if self.chain and not draw:
            tasks = sampler.realizations_along(1, np.arange(len(self._start)), self._cumulative)
            table, solved = solver.solve_along(self._positions, self._start, tasks, self.graph.widest_answer)
            steps = zip(self.chain[:solved], self._leaving, strict=False)
            departures = [(node.branches, table[block].copy()) for node, block in steps]
        branches, states = departures[-1] if departures else (self.graph.root, self._start)
        return departures + walk(solver, sampler, branches, len(departures), states, draw)


def walk(
    solver: GraphSolver, sampler: Sampler, branches: Branches, stage: int, states: Floats, draw: Draw | None = None
) -> list[Departure]:
    """The states in which sampled paths leave each node that they visit."""
    paths = np.arange(len(states))
    steps = follow_paths(solver, sampler, branches, stage, paths, states, to_the_end=False, draw=draw)
    longest = max(LONGEST_PASS, len(solver.graph.nodes))
    return [(step.node.branches, step.leaving) for step in islice(steps, longest) if len(step.leaving)]


class Step(NamedTuple):
    """What some paths did at one node."""

    node: PolicyNode
    stage: int  # the node's own or, with cycles, the number of this step
    paths: Ints
    entering: Floats  # their incoming states
    realizations: Ints  # counted from 0; rows of `noises` where those were given
    noises: Floats | None
    answers: Answers
    optimal: bool  # whether all the answers are
    leaving: Floats  # the outgoing states of those that go on; an infeasible path ends here


class Route(Protocol):
    """Where paths go and what they meet there: drawn at random, or given."""

    def onward(self, branches: Branches, stage: int, paths: Ints, states: Floats) -> Iterator[Arrival]:
        """Of the paths that leave `stage`, those that go on."""

    def meet(self, node: PolicyNode, stage: int, paths: Ints, states: Floats) -> tuple[Ints, Floats | None]:
        """A task for each path, and the noises that tasks refer to if those are not the node's realizations."""


def follow(
    solver: GraphSolver, route: Route, arriving: Iterator[Arrival], to_the_end: bool = True, details: bool = False
) -> Iterator[Step]:
    """Take the policy's decisions along a route. Nodes come in the graph's order, each with all its paths.

    Training needs no decision at the last nodes, and skips them with `to_the_end=False`.
    """
    arrivals, waiting = dict[tuple[int, int], list[tuple[Ints, Floats]]](), list[tuple[int, int]]()
    while True:
        for stage, node, paths, states in arriving:
            if to_the_end or node.branches.children:
                if (key := (stage, node.position)) not in arrivals:
                    heapq.heappush(waiting, key)
                arrivals.setdefault(key, []).append((paths, states))
        if not waiting:
            return
        stage, position = heapq.heappop(waiting)
        node, groups = solver.graph.nodes[position], arrivals.pop((stage, position))
        paths, states = groups[0] if len(groups) == 1 else map(np.concatenate, zip(*groups, strict=True))
        tasks, noises = route.meet(node, stage, paths, states)
        answers, optimal = solver.solve(node, states, tasks, noises=noises, details=details)
        alive = slice(None) if optimal else _survivors(node, states, tasks if noises is None else None, answers)
        step = Step(node, stage, paths, states, tasks[:, 1], noises, answers, optimal, answers.state[alive].copy())
        yield step
        arriving = route.onward(node.branches, stage, paths[alive], step.leaving)


def follow_paths(
    solver: GraphSolver,
    sampler: Sampler,
    branches: Branches,
    stage: int,
    paths: Ints,
    states: Floats,
    *,
    to_the_end: bool = True,
    details: bool = False,
    last_stage: int | None = None,
    draw: Draw | None = None,
) -> Iterator[Step]:
    """Follow sampled `paths` from `states`, which leave `stage` along `branches`."""
    route = _Sampled(sampler, solver.graph.cyclic, last_stage, draw)
    return follow(solver, route, route.onward(branches, stage, paths, states), to_the_end, details)


class _Sampled(NamedTuple):
    """With cycles and no `last_stage`, a discount is the chance that a path goes on."""

    sampler: Sampler
    cyclic: bool
    last_stage: int | None
    draw: Draw | None

    def onward(self, branches: Branches, stage: int, paths: Ints, states: Floats) -> Iterator[Arrival]:
        if self.cyclic and self.last_stage is None:
            going = self.sampler.go_on(stage, paths, branches.discount)
            paths, states = paths[going], states[going]
        for child, group in _branch(self.sampler, branches, stage, paths, states):
            following = stage + 1 if self.cyclic else child.stage
            if following <= (self.last_stage or following):
                yield following, child, *group

    def meet(self, node: PolicyNode, stage: int, paths: Ints, states: Floats) -> tuple[Ints, None]:
        if self.draw:
            return self.draw(self.sampler, stage, paths, node, states), None
        return self.sampler.realizations(stage, paths, node.cumulative), None


def _survivors(node: PolicyNode, states: Floats, tasks: Ints | None, answers: Answers) -> Ints:
    for task in np.flatnonzero(answers.status == UNBOUNDED)[:1]:
        raise unbounded(FailedLp(node, states[task], None if tasks is None else int(tasks[task, 1])))
    return np.flatnonzero((answers.status == OPTIMAL) | (answers.status == BOXED))


def _branch(
    sampler: Sampler, branches: Branches, stage: int, paths: Ints, states: Floats
) -> list[tuple[PolicyNode, tuple[Ints, Floats]]]:
    if len(branches.children) < 2 or not len(paths):
        return [(child, (paths, states)) for child in branches.children if len(paths)]
    taken = sampler.successors(stage, paths, branches.cumulative)
    return [(branches.children[k], (paths[taken == k], states[taken == k])) for k in sorted(set(taken.tolist()))]
