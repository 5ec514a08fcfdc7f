"""Paths through a problem's graph with given noise, which need not lie in the nodes' supports."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.draft import LARGEST_COEFFICIENT
from cusmuda_store.model.observations import implied_noise, links
from cusmuda_store.model.problem import Node, Problem


class Paths(NamedTuple):
    """A row for each step, sorted by path and stage. Paths count from 0."""

    path: Ints
    position: Ints  # of the step's node
    noise: Floats  # a row begins with the values of its node's random variables
    labels: Sequence[str] | None = None
    discounted: bool = True  # not where the paths' lengths already hold the chance of going on
    observed: tuple[str, ...] = ()  # the variables whose values end each row of `noise`, or are NaN there

    @property
    def total(self) -> int:
        return int(self.path[-1]) + 1

    @property
    def first_steps(self) -> Ints:
        return np.flatnonzero(np.diff(self.path, prepend=-1))

    @property
    def last_steps(self) -> Ints:
        return np.flatnonzero(np.diff(self.path, append=self.total))

    def stages(self, problem: Problem) -> Ints:
        """Of each step. With cycles they count a path's steps."""
        if problem.cyclic:
            return np.arange(len(self.path)) - self.first_steps[self.path] + first_stage(problem)
        return np.array(problem.stages)[self.position]

    def noise_at(self, node: Node, steps: Ints, incoming: Floats) -> Floats:
        """The noise of some steps at one node, with what the observed values imply at these incoming states."""
        noise = self.noise[steps, : node.support.shape[1]]
        for link in links(node.subproblem, self.observed) if self.observed else ():
            values = self.noise[steps, self.observed.index(link.variable) - len(self.observed)]
            implied = implied_noise(node.subproblem, link, np.nan_to_num(values), incoming)
            noise[:, link.noise] = np.where(np.isnan(values), noise[:, link.noise], implied)
        return np.ascontiguousarray(noise)

    def name(self, step: int) -> str:
        path = int(self.path[step])
        return f"path {self.labels[path]!r}" if self.labels else f"path {path + 1}"


def first_stage(problem: Problem) -> int:
    """Where paths begin. It is 1, unless a simulation has moved the start."""
    return min(problem.stages[problem.index[name]] for name in problem.first)


def node_chances(problem: Problem, nodes: Sequence[Node]) -> dict[str, float]:
    """Of being at each of a stage's nodes, on first coming to that stage."""
    logs = np.full(len(problem.nodes), -np.inf)  # a discount over many stages would underflow
    logs[[problem.index[name] for name in problem.first]] = np.log([*problem.first.values()])
    positions = [problem.index[node.name] for node in nodes]
    for position, node in enumerate(problem.nodes[: problem.stages.index(problem.stages[positions[0]])]):
        later = [problem.index[name] for name in node.successors]
        logs[later] = np.logaddexp(logs[later], logs[position] + np.log([*node.successors.values()]))
    own = logs[positions]
    chances = np.exp(own - own.max()) if own.max() > -np.inf else np.ones(len(nodes))
    return {node.name: chance for node, chance in zip(nodes, (chances / chances.sum()).tolist(), strict=True) if chance}


def validation_paths(problem: Problem) -> Paths:
    """The validation scenarios of the problem's file. There a discount is the chance that a scenario ends."""
    scenarios = problem.validation_scenarios
    if not scenarios:
        raise InputError(f"problem {problem.name!r} has no validation scenarios; give paths with --scenarios")
    if not all(scenarios):
        raise InputError(f"validation scenario {[*map(len, scenarios)].index(0) + 1} is empty")
    visits = [visit for scenario in scenarios for visit in scenario]
    noise = np.zeros((len(visits), max(node.support.shape[1] for node in problem.nodes)))
    for row, visit in enumerate(visits):
        if visit.node not in problem.index:
            raise InputError(f"a validation scenario visits node {visit.node!r}, which no edge leads to")
        node = problem.nodes[problem.index[visit.node]]
        values = [visit.noise.get(name, np.nan) for name in node.subproblem.random_variables]
        noise[row, : len(values)] = with_constants(node, np.array([values]))
    path = np.repeat(np.arange(len(scenarios)), [len(scenario) for scenario in scenarios])
    positions = np.array([problem.index[visit.node] for visit in visits])
    return checked(problem, Paths(path, positions, noise, discounted=False))


def with_constants(node: Node, noise: Floats) -> Floats:
    """Fill the NaNs of each random variable that has the same value in all the node's realizations."""
    constant = (node.support == node.support[0]).all(axis=0)
    return np.where(np.isnan(noise) & constant, node.support[0], noise)


def noise_fault(node: Node, noise: Floats) -> tuple[int, int, str] | None:
    """The row and column of a value that no LP can take, and why. A huge one passes only if the support has it."""
    usable = (np.abs(noise) < LARGEST_COEFFICIENT) | (noise == node.support.max(0)) | (noise == node.support.min(0))
    for row, column in np.argwhere(~usable)[:1].tolist():
        name, value = node.subproblem.random_variables[column], noise[row, column]
        cause = "needs a value" if np.isnan(value) else f"cannot take {value:g} as the value"
        return row, column, f"node {node.name!r} {cause} of {name!r}"
    return None


def checked(problem: Problem, paths: Paths) -> Paths:
    """A path may leave the graph's edges for any node of the next stage that has the same states."""
    for position, steps in steps_by_node(paths.position):
        node = problem.nodes[position]
        if fault := noise_fault(node, paths.noise[steps, : node.support.shape[1]]):
            raise InputError(f"{paths.name(steps[fault[0]])}: {fault[2]}")
    before = np.roll(paths.position, 1)
    before[paths.first_steps] = -1
    for step in np.sort(np.unique(before * len(problem.nodes) + paths.position, return_index=True)[1]).tolist():
        node, stage = problem.nodes[paths.position[step]], problem.stages[paths.position[step]]
        if before[step] < 0:
            if node.name not in problem.first and not (
                stage == first_stage(problem) and node.subproblem.incoming == (*problem.initial_state,)
            ):
                raise InputError(f"{paths.name(step)} begins at node {node.name!r}, in stage {stage}")
            continue
        parent = problem.nodes[before[step]]
        fits = (
            problem.cyclic or stage == problem.stages[before[step]] + 1
        ) and parent.subproblem.outgoing == node.subproblem.incoming
        if node.name not in parent.successors and not (fits and parent.successors):
            raise InputError(f"{paths.name(step)}: node {node.name!r} cannot follow node {parent.name!r}")
    return paths


def steps_by_node(positions: Ints) -> Iterator[tuple[int, Ints]]:
    """Each node that occurs, in the graph's order, and where it does."""
    order = np.argsort(positions, kind="stable")
    for steps in np.split(order, np.flatnonzero(np.diff(positions[order])) + 1) if len(order) else ():
        yield int(positions[steps[0]]), steps
