"""A deterministic upper bound, from inner approximations (Philpott, de Matos and Finardi 2013).

A convex function lies below each convex combination of its values. So from the last stage back, an LP whose outgoing
state must be a combination of some points, and costs that combination of their upper values, gives upper values in
turn. This holds under risk too. Any points give a valid bound, and those near the policy's states a tight one.
"""

from collections import Counter
from itertools import product

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import OPTIMAL, Answers
from cusmuda_store.lp.combinations import with_combinations
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.solver import NodeSolver
from cusmuda_store.method.auto.one_state import spread_points, thin
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import Branches, PolicyNode
from cusmuda_store.method.solver import GraphSolver

MOST_STATES = 8  # the points include each corner of a box


def inner_bound(solver: GraphSolver, visited: list[Departure], count: int) -> float | None:
    """A cost that the optimum does not exceed, from about `count` points a node. None if they give none."""
    graph = solver.graph
    points = _points(solver, visited, count)
    points[graph.root.children[0].pool] = np.vstack([graph.initial_state, *_later_points(graph.root, points)])
    values: dict[PolicyNode, Floats] = {}  # (points, realizations), infinite where none is known
    waiting = Counter(child for node in graph.nodes for child in node.branches.children)
    waiting.update(graph.root.children)
    for node in reversed(graph.nodes):
        values[node] = _upper_values(solver, node, points, values)
        for child in node.branches.children:
            waiting[child] -= 1
            if not waiting[child]:
                del values[child]
    (bound,) = _ahead(solver, graph.root, {child: values[child][:1] for child in graph.root.children})
    return float(bound) if bound < np.inf else None


def _points(solver: GraphSolver, visited: list[Departure], count: int) -> dict[CutPool, Floats]:
    """The points of the nodes that share a pool: some visited states, and the corners of a box around them.

    Each box holds the states that the policy reaches from the corners of the box before, so no state needs a bound.
    """
    graph = solver.graph
    seen: dict[CutPool, list[Floats]] = {pool: [] for pool in graph.pools}
    boxes: dict[CutPool, Floats] = {}

    def reach(branches: Branches, states: Floats) -> None:
        for pool in {child.pool for child in branches.children if len(states)}:
            states = np.vstack([states, boxes[pool]]) if pool in boxes else states
            boxes[pool] = np.array([states.min(axis=0), states.max(axis=0)])

    for branches, states in [(graph.root, graph.initial_state), *visited]:
        seen[branches.children[0].pool].append(states)
        reach(branches, states)
    for node in graph.nodes:
        if node.branches.children and node.pool in boxes:
            answers, _ = solver.solve_all(node, _corners(boxes[node.pool]))
            reach(node.branches, answers.state[answers.status == OPTIMAL])
    points = {}
    for node in graph.nodes:
        if node.pool not in points and node.pool in boxes:
            box = boxes[node.pool]
            inside = [thin(np.vstack([box, *seen[node.pool]]), count), _corners(box)]
            if node.dimension == 1 and node.stage > 1:
                inside.append(spread_points(node, box[0, 0], box[1, 0], count))
            points[node.pool] = distinct(np.vstack(inside))[0]
    return points


def _later_points(root: Branches, points: dict[CutPool, Floats]) -> list[Floats]:
    """A first node may share its pool with nodes of later stages, which need more than the initial state."""
    shared = points[root.children[0].pool]
    return [shared] if len(shared) > 1 else []


def _corners(box: Floats) -> Floats:
    return np.array(list(product(*(dict.fromkeys(ends) for ends in box.T.tolist()))), float)


def _ahead(solver: GraphSolver, branches: Branches, values: dict[PolicyNode, Floats]) -> Floats:
    """The upper value of all that follows, at each of the successors' points."""
    outcomes = np.hstack([values[child] for child in branches.children])
    known, ahead = (outcomes < np.inf).all(axis=1), np.full(len(outcomes), np.inf)
    ahead[known] = solver.graph.risk.measure(outcomes[known], branches.outcome_probabilities)
    return ahead


def _upper_values(
    solver: GraphSolver, node: PolicyNode, points: dict[CutPool, Floats], values: dict[PolicyNode, Floats]
) -> Floats:
    states, children = points.get(node.pool, np.zeros((0, node.dimension))), node.branches.children
    unknown = np.full((len(states), node.realizations), np.inf)
    if not len(states):
        return unknown
    if not children:
        answers = solver.solve_all(node, states)[0]
        return np.where(answers.status == OPTIMAL, answers.value, np.inf)
    ahead = _ahead(solver, node.branches, values)
    if not (known := ahead < np.inf).any():
        return unknown
    lp = with_combinations(node.lp, points[children[0].pool][known], ahead[known])
    table = np.empty((unknown.size, lp.answer_width()))
    try:
        NodeSolver(lp, is_elastic=True).solve(
            states, lp.support, node.every_realization(len(states)), table, solver.counters
        )
    except SolveError:
        return unknown
    answers = Answers(table.reshape(*unknown.shape, -1), *lp.answer_sizes)
    return np.where(answers.status == OPTIMAL, answers.value, np.inf)
