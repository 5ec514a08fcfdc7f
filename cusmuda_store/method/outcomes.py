"""Paths that solve every outcome of a step before they draw one, as a backward step would.

Such a path knows the residual of the cuts at each of its states, and can draw by the risk measure's own weights.
It can also be forced into an outcome that a plain sample would hardly ever meet.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.lp.answers import BOXED, OPTIMAL, Answers
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver

END = -1  # in place of an outcome


class Paths(NamedTuple):
    """Some paths that are about to take the same branches."""

    branches: Branches
    numbers: Ints
    states: Floats
    heights: Floats  # of the cuts at those states


class Outcomes(NamedTuple):
    """Every outcome of the next step of some paths. The arrays are shaped (paths, outcomes)."""

    paths: Paths
    solved: list[tuple[Answers, Ints]]  # for each successor: answers by state and realization, and each path's row

    @property
    def values(self) -> Floats:
        """What each decision costs under the cuts. Where that is infinite, the LP's value stands in."""
        attained = np.hstack([answers.attained[rows] for answers, rows in self.solved])
        if (finite := attained < np.inf).all():
            return attained
        return np.where(finite, attained, np.hstack([answers.value[rows] for answers, rows in self.solved]))

    @property
    def status(self) -> Floats:
        return np.hstack([answers.status[rows] for answers, rows in self.solved])

    @property
    def decided(self) -> Flags:
        status = self.status
        return (status == OPTIMAL) | (status == BOXED)

    @property
    def feasible(self) -> bool:
        """Whether every outcome has a decision of finite cost."""
        return bool(self.decided.all()) and all((each.excess[rows] < np.inf).all() for each, rows in self.solved)


class Lookahead(NamedTuple):
    step: int  # 0 at the root
    paths: Paths
    values: Floats  # of one more backward step at each state
    feasible: bool  # whether every outcome has a decision
    lift: Floats  # by what factor forcing this step raises the probability of the outcome that each path drew


def rare_steps(graph: PolicyGraph) -> Ints:
    """The steps of a path at which a rare outcome may lead on to further stages."""
    steps = [(0, graph.root), *((node.stage, node.branches) for node in graph.nodes)]
    return np.unique([step for step, branches in steps if branches.rare.any()]).astype(np.int64)


def follow_outcomes(solver: GraphSolver, random: np.random.Generator, forced: Flags) -> Iterator[Lookahead]:
    """Follow a path for each row of `forced`, which marks the steps at which it must draw a rare outcome."""
    groups = leave_root(solver.graph, len(forced))
    for step in count():
        choices = []
        for outcomes in solve_outcomes(solver, groups):
            paths, branches, values = outcomes.paths, outcomes.paths.branches, outcomes.values
            going = outcomes.decided.all(axis=1)
            weights, penalties = branches.risk.weigh(values, branches.outcome_probabilities)
            force = forced[paths.numbers, step] if step < forced.shape[1] else np.zeros(len(values), bool)
            drawn, lift = _draw(random, weights / branches.discount, branches.rare, force)
            yield Lookahead(step, paths, (weights * values).sum(axis=1) - penalties, outcomes.feasible, lift)
            if solver.graph.cyclic:  # a discount is the chance of going on
                going &= random.random(len(values)) < branches.discount
            choices.append((outcomes, np.where(going, drawn, END)))
        if not (groups := advance(choices)):
            return


def heights_of(answers: Answers) -> Floats:
    """The cost-to-go under the cuts at each outgoing state, or 0 where the stage's cost is infinite."""
    finite = answers.excess < np.inf
    return np.subtract(answers.attained, answers.stage_cost, out=np.zeros(finite.shape), where=finite)


def leave_root(graph: PolicyGraph, size: int) -> list[Paths]:
    return [Paths(graph.root, np.arange(size), np.repeat(graph.initial_state, size, axis=0), np.zeros(size))]


def solve_outcomes(solver: GraphSolver, groups: list[Paths]) -> list[Outcomes]:
    """A node that several groups lead to is solved in one batch, and once at each distinct state."""
    parents: dict[PolicyNode, list[int]] = {}
    for index, paths in enumerate(groups):
        for child in paths.branches.children:
            parents.setdefault(child, []).append(index)
    solved = {}
    for child, indices in parents.items():
        states, rows = distinct(np.concatenate([groups[index].states for index in indices]))
        answers, start = solver.solve_all(child, states)[0], 0
        for index in indices:
            solved[index, child] = answers, rows[start : (start := start + len(groups[index].states))]
    return [
        Outcomes(paths, [solved[index, child] for child in paths.branches.children])
        for index, paths in enumerate(groups)
    ]


def advance(choices: list[tuple[Outcomes, Ints]]) -> list[Paths]:
    """Move each path through the outcome that was chosen for it. Paths end at `END`, and at a last node."""
    onward: dict[PolicyNode, list[tuple[Ints, Floats, Floats]]] = {}
    for (paths, solved), chosen in choices:
        branches = paths.branches
        taken = np.searchsorted(branches.starts, chosen, side="right") - 1
        for k in sorted(set(taken[chosen != END].tolist())):
            if branches.children[k].branches.children:
                (answers, rows), own = solved[k], np.flatnonzero(taken == k)
                answers = answers._replace(table=answers.table[rows[own], chosen[own] - branches.starts[k]])
                arrival = (paths.numbers[own], answers.state, heights_of(answers))
                onward.setdefault(branches.children[k], []).append(arrival)
    return [Paths(node.branches, *map(np.concatenate, zip(*parts, strict=True))) for node, parts in onward.items()]


def _draw(random: np.random.Generator, weights: Floats, rare: Flags, force: Flags) -> tuple[Ints, Floats]:
    """An outcome for each row of `weights`, and its `Lookahead.lift`."""
    forcing = rare / rare.sum() if rare.any() else None
    cumulative = (weights if forcing is None else np.where(force[:, None], forcing, weights)).cumsum(axis=1)
    drawn = (cumulative <= random.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)
    if forcing is None:
        return drawn, np.ones(len(drawn))
    return drawn, forcing[drawn] / np.maximum(weights[np.arange(len(drawn)), drawn], 1e-300)
