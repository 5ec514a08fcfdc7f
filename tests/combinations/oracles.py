"""Optima and the costs of policies, without cuts. All values here are costs to minimise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import cusmuda_store as cs
from tests.extensive import extensive_optimum

_MOST_DECISIONS = 250


class Measure(NamedTuple):
    text: str  # for `solve`
    of: Callable  # the risk of each row of costs, under probabilities that sum to 1
    finite: Callable  # the optimum of a problem without cycles in its own sense, or "infeasible" or "unbounded"


def avar(text, weight, tail):
    def of(costs, chances):
        excess = np.maximum(costs[..., None, :] - costs[..., None], 0) @ chances
        worst = (costs + excess / tail).min(axis=-1) if tail else costs.max(axis=-1)
        return (1 - weight) * costs @ chances + weight * worst

    return Measure(text, of, lambda problem: extensive_optimum(problem, weight, tail))


EXPECTATION = avar("expectation", 0.0, 1.0)
MEASURES = [avar("avar:0.5:0.4", 0.5, 0.4), avar("avar:1:0.7", 1.0, 0.7), avar("worst", 1.0, 0.0)]


class Optimum(NamedTuple):
    """It lies between the two. Both are inf if the problem is infeasible, and -inf if it is unbounded."""

    low: float
    high: float


def by_extensive_form(problem, measure):
    found = measure.finite(problem)
    cost = {"infeasible": np.inf, "unbounded": -np.inf}[found] if isinstance(found, str) else problem.sign * found
    return Optimum(cost, cost)


def ranked(measure, costs, chances):
    """The discounted risk of each row, which is infinite if one of its costs is."""
    finite = np.isfinite(costs).all(axis=-1)
    risk = chances.sum() * measure.of(np.where(finite[..., None], costs, 0.0), chances / chances.sum())
    return np.where(finite, risk, np.inf)


def outcomes(problem, successors):
    """Each successor's realizations in turn, as the node and a number from 0, and their probabilities."""
    nodes = [problem.nodes[problem.index[name]] for name in successors]
    chances = np.concatenate([successors[node.name] * node.probabilities for node in nodes])
    return [(node, j) for node in nodes for j in range(len(node.probabilities))], chances


def by_value_iteration(problem, measure, stage_costs, start):
    """Over a grid of states. `stage_costs(node, j)` is a matrix from incoming to outgoing states, with inf for none."""
    costs = {(node, j): stage_costs(node, j) for node in problem.nodes for j in range(len(node.probabilities))}
    values = {key: np.zeros(len(own)) for key, own in costs.items()}

    def ahead(successors):
        keys, chances = outcomes(problem, successors)
        return ranked(measure, np.column_stack([values[key] for key in keys]), chances)

    while True:
        before = np.concatenate(list(values.values()))
        for node in reversed(problem.nodes):
            future = ahead(node.successors) if node.successors else 0.0
            values |= {(node, j): (costs[node, j] + future).min(axis=1) for j in range(len(node.probabilities))}
        if np.allclose(before, np.concatenate(list(values.values())), rtol=1e-10, atol=1e-10):
            return float(ahead(problem.first)[start])


def cost_of_deciding(run, measure):
    """What it costs to follow `decide` in every scenario. None if that leads to too many states."""
    policy, problem = cs.Policy(run), run.problem
    places, waiting, steps = {}, [], []

    def onward(successors, state):
        keys, chances = outcomes(problem, successors)
        keys = [(node, j, tuple(round(value, 9) for value in state.values())) for node, j in keys]
        for key in (key for key in keys if key not in places):
            places[key] = len(waiting)
            waiting.append((*key[:2], state))
        return [places[key] for key in keys], chances

    root = onward(problem.first, dict(problem.initial_state))
    for node, j, state in waiting:  # the list grows
        if len(waiting) > _MOST_DECISIONS:
            return None
        try:
            made = policy.decide(node.name, state, realization=j + 1)
        except cs.InfeasibleError:
            return np.inf
        steps.append((problem.sign * made.stage_cost, onward(node.successors, made.state) if node.successors else None))
    values, before = np.zeros(len(steps)), np.ones(len(steps))
    while not np.allclose(before, values, rtol=1e-10, atol=1e-10):
        before = values.copy()
        for place, (cost, later) in reversed(list(enumerate(steps))):
            values[place] = cost + (ranked(measure, values[later[0]], later[1]) if later else 0.0)
    return float(ranked(measure, values[root[0]], root[1]))
