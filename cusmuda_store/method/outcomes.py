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


class Paths(NamedTuple):
    """Some paths that are about to take the same branches."""

    branches: Branches
    numbers: Ints
    states: Floats
    heights: Floats  # of the cuts at those states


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
    graph, size = solver.graph, len(forced)
    groups = [Paths(graph.root, np.arange(size), np.repeat(graph.initial_state, size, axis=0), np.zeros(size))]
    for step in count():
        onward: dict[PolicyNode, list[tuple[Ints, Floats, Floats]]] = {}
        for paths, solved in zip(groups, _solve_successors(solver, groups), strict=True):
            branches = paths.branches
            values = np.hstack([answers.value[rows] for answers, rows in solved])
            status = np.hstack([answers.status[rows] for answers, rows in solved])
            feasible = ((status == OPTIMAL) | (status == BOXED)).all(axis=1)
            weights = branches.risk.reweigh(values, branches.outcome_probabilities)
            force = forced[paths.numbers, step] if step < forced.shape[1] else np.zeros(len(values), bool)
            drawn, lift = _draw(random, weights / branches.discount, branches.rare, force)
            yield Lookahead(step, paths, (weights * values).sum(axis=1), bool(feasible.all()), lift)
            if graph.cyclic:  # a discount is the chance of going on
                feasible &= random.random(len(values)) < branches.discount
            taken = np.searchsorted(branches.starts, drawn, side="right") - 1
            for k in sorted(set(taken[feasible].tolist())):
                if branches.children[k].branches.children:
                    (answers, rows), own = solved[k], np.flatnonzero(feasible & (taken == k))
                    chosen = answers._replace(table=answers.table[rows[own], drawn[own] - branches.starts[k]])
                    arrival = (paths.numbers[own], chosen.state, chosen.value - chosen.stage_cost)
                    onward.setdefault(branches.children[k], []).append(arrival)
        groups = [
            Paths(node.branches, *map(np.concatenate, zip(*parts, strict=True))) for node, parts in onward.items()
        ]
        if not groups:
            return


def _solve_successors(solver: GraphSolver, groups: list[Paths]) -> list[list[tuple[Answers, Ints]]]:
    """For each group and each of its successors: answers by state and realization, and each path's row in them."""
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
    return [[solved[index, child] for child in paths.branches.children] for index, paths in enumerate(groups)]


def _draw(random: np.random.Generator, weights: Floats, rare: Flags, force: Flags) -> tuple[Ints, Floats]:
    """An outcome for each row of `weights`, and its `Lookahead.lift`."""
    forcing = rare / rare.sum() if rare.any() else None
    cumulative = (weights if forcing is None else np.where(force[:, None], forcing, weights)).cumsum(axis=1)
    drawn = (cumulative <= random.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)
    if forcing is None:
        return drawn, np.ones(len(drawn))
    return drawn, forcing[drawn] / np.maximum(weights[np.arange(len(drawn)), drawn], 1e-300)
