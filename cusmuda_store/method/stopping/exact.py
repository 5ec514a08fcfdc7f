"""What the present policy costs, exactly, by evaluating the whole scenario tree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import BOXED, OPTIMAL, Answers
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.integers.states import possible_states
from cusmuda_store.method.solver import GraphSolver


class _Infeasible(Exception):
    """The policy meets a state from which it cannot go on."""


def walkable(graph: PolicyGraph) -> bool:
    """Whether the scenario tree can be evaluated in full within seconds, or in about the time of ten iterations."""
    if graph.cyclic or (graph.problem.tree_size > tuning.LARGEST_TREE and not graph.integer):
        return False
    return tree_work(graph, tuning.LARGEST_TREE) <= max(tuning.LARGEST_TREE_WORK, 10 * graph.typical_pass_work)


def tree_work(graph: PolicyGraph, most_states: float) -> float:
    """A guess at the work of solving every realization at each state of the tree, up to so many states a node."""
    visits, work = dict.fromkeys(graph.root.children, 1.0), 0.0
    for node in graph.reachable:
        states = most_states if graph.cyclic else min(visits[node], possible_states(graph, node), most_states)
        solves = states * node.realizations
        work += solves * (tuning.MILP_WORK if len(node.subproblem.integers) else node.lp.typical_work)
        for child in node.branches.children:
            visits[child] = visits.get(child, 0) + solves
    return work


class _Visit(NamedTuple):
    costs: Floats  # (distinct states, realizations): of the stage at first, and from there on at last
    places: Ints  # of each arriving state among the distinct ones
    links: list[slice]  # where each child's arrivals from here lie among all of its arrivals


def exact_cost(solver: GraphSolver) -> float | None:
    """The policy's cost under the run's risk measure. None if the policy is infeasible in some scenario."""
    graph = solver.graph
    arrivals: dict[PolicyNode, list[Floats]] = {node: [] for node in graph.nodes}
    visits: dict[PolicyNode, _Visit] = {}

    def send(branches: Branches, states: Floats) -> list[slice]:
        starts = [sum(map(len, arrivals[child])) for child in branches.children]
        for child in branches.children:
            arrivals[child].append(states)
        return [slice(start, start + len(states)) for start in starts]

    def future(branches: Branches, links: list[slice]) -> Floats:
        children = [visits[child] for child in branches.children]
        outcomes = np.hstack([child.costs[child.places[link]] for child, link in zip(children, links, strict=True)])
        return branches.measure(outcomes)

    first_links = send(graph.root, graph.initial_state)
    try:
        for node in graph.reachable:
            states, places = distinct(np.concatenate(arrivals.pop(node)))
            costs, leaving = _decide_everywhere(solver, node, states)
            visits[node] = _Visit(costs, places, send(node.branches, leaving))
    except _Infeasible:
        return None
    for node in reversed(graph.reachable):
        if node.branches.children:
            costs, _, links = visits[node]
            costs += future(node.branches, links).reshape(costs.shape)
    return float(future(graph.root, first_links)[0])


def _decide_everywhere(solver: GraphSolver, node: PolicyNode, states: Floats) -> tuple[Floats, Floats]:
    """The stage's costs (states, realizations), and the outgoing states in that order if the node has successors."""
    costs, leaving = [], []
    for answers in _solve_in_pieces(solver, node, states):
        costs.append(answers.stage_cost.copy())
        if node.branches.children:
            leaving.append(answers.state.reshape(answers.status.size, answers.outgoing).copy())
    return np.concatenate(costs), np.concatenate(leaving) if leaving else states[:0]


def _solve_in_pieces(solver: GraphSolver, node: PolicyNode, states: Floats) -> Iterator[Answers]:
    size = max(1, min(tuning.CHECK_NUMBERS // node.lp.answer_width(), 50_000) // node.realizations)
    for start in range(0, len(states), size):
        answers, optimal = solver.solve_all(node, states[start : start + size])
        if not optimal and not np.isin(answers.status, (OPTIMAL, BOXED)).all():
            raise _Infeasible
        if (answers.excess == np.inf).any():
            raise _Infeasible
        yield answers
