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
from cusmuda_store.lp.answers import INFEASIBLE, OPTIMAL, Answers
from cusmuda_store.lp.combinations import with_combinations
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.solver import NodeSolver
from cusmuda_store.method.auto.one_state import Range, spread_points, thin
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import Branches, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.finite_policy import Choices, choices_of, policy_values

Points = dict[CutPool, Floats]
Values = dict[PolicyNode, Floats]  # (points, realizations), infinite where none is known

_ROUNDS_OF_A_CYCLE = 8  # in which the boxes may grow
_IMPROVEMENTS = 3
MOST_STATES = 8  # the points include each corner of a box


def inner_bound(solver: GraphSolver, visited: list[Departure], count: int) -> float | None:
    """A cost that the optimum does not exceed, from about `count` points a node. None if they give none."""
    graph = solver.graph
    points = _points(solver, visited, count)
    values = (_around_cycles if graph.cyclic else _from_the_last_stage)(solver, points)
    first = {node: _upper_values(solver, node, graph.initial_state, points, values) for node in graph.root.children}
    (bound,) = _ahead(graph.root, first)
    return float(bound) if bound < np.inf else None


def _from_the_last_stage(solver: GraphSolver, points: Points) -> Values:
    graph, values = solver.graph, dict[PolicyNode, Floats]()
    waiting = Counter(child for node in [*graph.nodes, *graph.root.children] for child in node.branches.children)
    for node in reversed(graph.nodes):
        if node.takes_cuts:
            values[node] = _upper_values(solver, node, _points_of(node, points), points, values)
        for child in node.branches.children:
            waiting[child] -= 1
            if not waiting[child]:
                del values[child]
    return values


def _around_cycles(solver: GraphSolver, points: Points) -> Values:
    """Policy iteration, from the values of the cuts. The combinations that the LPs choose are a feasible policy."""
    nodes, values, improvements = [node for node in solver.graph.reachable if node.takes_cuts], {}, 0
    for node in nodes:
        states = _points_of(node, points)
        values[node] = _optimal(solver.solve_all(node, states)[0]) if len(states) else np.zeros((0, node.realizations))
    while improvements < _IMPROVEMENTS:
        choices: dict[PolicyNode, Choices] = {}
        lost = False
        for node in reversed(nodes):
            answers, ahead = _solve(solver, node, _points_of(node, points), points, values, details=True)
            failed = (_optimal(answers) == np.inf).any(axis=1) | (values[node] == np.inf).any(axis=1)
            lost |= bool((values[node][failed] < np.inf).all(axis=1).any())
            values[node], choices[node] = (
                np.where(failed[:, None], np.inf, answers.attained),
                choices_of(node, answers, ahead),
            )
        if not lost:  # otherwise some LP may have leant on a point that has no value
            values, improvements = policy_values(choices, values), improvements + 1
    return values


def _points(solver: GraphSolver, visited: list[Departure], count: int) -> Points:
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
    for node in graph.nodes * (_ROUNDS_OF_A_CYCLE if graph.cyclic else 1):
        if node.branches.children and node.pool in boxes:
            answers, _ = solver.solve_all(node, _corners(boxes[node.pool]))
            reach(node.branches, answers.state[answers.status == OPTIMAL])
    points, families = {}, {pool: list[PolicyNode]() for pool in graph.pools}
    for node in graph.nodes:
        families[node.pool].append(node)
    for node in graph.nodes:
        if node.pool not in points and node.pool in boxes:
            box = boxes[node.pool]
            inside = [thin(np.vstack([box, *seen[node.pool]]), count), _corners(box)]
            if len(varying := np.flatnonzero(box[0] < box[1])) == 1 and node.takes_cuts:
                family = [other for other in families[node.pool] if other.takes_cuts]
                ends = Range(box[0, varying[0]], box[1, varying[0]], varying[0], box[0] * (box[0] == box[1]))
                inside += (spread_points(other, ends, count // len(family) + 1) for other in family)
            points[node.pool] = distinct(np.vstack(inside))[0]
    return points


def _points_of(node: PolicyNode, points: Points) -> Floats:
    return points.get(node.pool, np.zeros((0, node.dimension)))


def _corners(box: Floats) -> Floats:
    return np.array(list(product(*(dict.fromkeys(ends) for ends in box.T.tolist()))), float)


def _ahead(branches: Branches, values: Values) -> Floats:
    """The upper value of all that follows, at each of the successors' points."""
    outcomes = np.hstack([values[child] for child in branches.children])
    known, ahead = (outcomes < np.inf).all(axis=1), np.full(len(outcomes), np.inf)
    ahead[known] = branches.measure(outcomes[known])
    return ahead


def _upper_values(solver: GraphSolver, node: PolicyNode, states: Floats, points: Points, values: Values) -> Floats:
    return _optimal(_solve(solver, node, states, points, values)[0])


def _optimal(answers: Answers) -> Floats:
    return np.where(answers.status == OPTIMAL, answers.attained, np.inf)


def _solve(
    solver: GraphSolver, node: PolicyNode, states: Floats, points: Points, values: Values, details: bool = False
) -> tuple[Answers, Floats]:
    """Every realization at each state, and the cost at which the LPs could combine each of the successors' points."""
    lp, children = node.lp, node.branches.children
    known = (ahead := _ahead(node.branches, values) if children else np.zeros(0)) < np.inf
    if known.any():
        lp = with_combinations(lp, points[children[0].pool][known], ahead[known])
    table = np.full((len(states), node.realizations, lp.answer_width(details)), INFEASIBLE)
    if len(states) and (known.any() or not children):
        tasks, rows = node.every_realization(len(states)), table.reshape(-1, table.shape[2])
        try:
            NodeSolver(lp, is_elastic=True).solve(states, lp.support, tasks, rows, solver.counters)
        except SolveError:
            table[:] = INFEASIBLE
    return Answers(table, *lp.answer_sizes), ahead
