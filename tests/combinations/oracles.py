"""Optima and the costs of policies, without cuts. All values here are costs to minimise."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.method.nested import nested_bounds, total_optimum
from tests.model.risk import definitions

_MOST_DECISIONS = 250


class Measure(NamedTuple):
    text: str  # for `solve`
    of: Callable  # the risk of each row of costs, under probabilities that sum to 1, given the outcomes' noise
    finite: Callable  # the optimum of a problem without cycles in its own sense, or "infeasible" or "unbounded"
    total: bool = False  # whether it ranks the paths' total costs, and is not nested


def avar(text, weight, tail):
    def of(costs, chances, noise):
        excess = np.maximum(costs[..., None, :] - costs[..., None], 0) @ chances
        worst = (costs + excess / tail).min(axis=-1) if tail else costs.max(axis=-1)
        return (1 - weight) * costs @ chances + weight * worst

    return Measure(text, of, lambda problem: extensive_optimum(problem, weight, tail))


EXPECTATION = avar("expectation", 0.0, 1.0)


def nested(text, of, definition):
    return Measure(text, of, lambda problem: Optimum(*nested_bounds(problem, definition)))


def entropic(costs, chances, noise):
    worst = costs.max(axis=-1)
    return worst + np.log(np.exp(0.3 * (costs - worst[..., None])) @ chances) / 0.3


def chi2(costs, chances, noise):
    """The best of the points on the sphere, over every set of outcomes that may keep a weight."""
    kept = np.array(list(product((False, True), repeat=len(chances)))[1:])
    counts, below = kept.sum(axis=1, keepdims=True), (costs - costs.max(axis=-1, keepdims=True))[..., None, :]
    centres = kept * (chances + (~kept @ chances)[:, None] / counts)
    room = 0.2**2 - ((centres - chances) ** 2).sum(axis=1, keepdims=True)
    steps = kept * (below - (kept * below).sum(axis=-1, keepdims=True) / counts)
    weights = centres + np.sqrt(room.clip(min=0)) * steps / np.linalg.norm(steps, axis=-1, keepdims=True).clip(1e-300)
    fits = (room[:, 0] >= 0) & (weights >= -1e-12).all(axis=-1) & (np.abs(weights.sum(axis=-1) - 1) < 1e-9)
    return costs.max(axis=-1) + np.where(fits, (weights * below).sum(axis=-1), -np.inf).max(axis=-1)


def wasserstein(costs, chances, noise):
    """The dual, at each price of distance at which an outcome changes its target."""
    distances = np.linalg.norm(noise[:, None] - noise, axis=2)
    i, j, k = np.nonzero(distances[:, :, None] > distances[:, None] + 1e-12)
    prices = ((costs[..., j] - costs[..., k]) / (distances[i, j] - distances[i, k])).clip(min=0)
    prices = np.concatenate([prices, 0 * costs[..., :1]], axis=-1)
    gains = (costs[..., None, None, :] - prices[..., None, None] * distances).max(axis=-1)
    return (0.3 * prices + gains @ chances).min(axis=-1)


_AVAR = avar("avar:0.5:0.4", 0.5, 0.4)
MEASURES = [
    _AVAR,
    avar("avar:1:0.7", 1.0, 0.7),
    avar("worst", 1.0, 0.0),
    nested("entropic:0.3", entropic, definitions.entropic(0.3)),
    nested("chi2:0.2", chi2, definitions.chi2(0.2)),
    nested("wasserstein:0.3", wasserstein, definitions.wasserstein(0.3)),
    nested(
        "0.25*entropic:0.3+0.75*avar:0.5:0.4",
        lambda *outcomes: 0.25 * entropic(*outcomes) + 0.75 * _AVAR.of(*outcomes),
        definitions.mixture(0.25, definitions.entropic(0.3), definitions.avar(0.5, 0.4)),
    ),
    Measure("total-avar:0.5:0.4", _AVAR.of, lambda problem: total_optimum(problem, 0.5, 0.4), total=True),
]


class Optimum(NamedTuple):
    """It lies between the two. Both are inf if the problem is infeasible, and -inf if it is unbounded."""

    low: float
    high: float


def by_extensive_form(problem, measure):
    if isinstance(found := measure.finite(problem), Optimum):
        return found
    cost = {"infeasible": np.inf, "unbounded": -np.inf}[found] if isinstance(found, str) else problem.sign * found
    return Optimum(cost, cost)


def ranked(measure, costs, chances, noise):
    """The discounted risk of each row, which is infinite if one of its costs is."""
    finite = np.isfinite(costs).all(axis=-1)
    risk = chances.sum() * measure.of(np.where(finite[..., None], costs, 0.0), chances / chances.sum(), noise)
    return np.where(finite, risk, np.inf)


def outcomes(problem, successors):
    """Each successor's realizations in turn, as the node and a number from 0, their probabilities and noise."""
    nodes = [problem.nodes[problem.index[name]] for name in successors]
    chances = np.concatenate([successors[node.name] * node.probabilities for node in nodes])
    noise = np.vstack([node.support for node in nodes])
    return [(node, j) for node in nodes for j in range(len(node.probabilities))], chances, noise


def by_value_iteration(problem, measure, stage_costs, start):
    """Over a grid of states. `stage_costs(node, j)` is a matrix from incoming to outgoing states, with inf for none."""
    costs = {(node, j): stage_costs(node, j) for node in problem.nodes for j in range(len(node.probabilities))}
    values = {key: np.zeros(len(own)) for key, own in costs.items()}

    def ahead(successors):
        keys, *law = outcomes(problem, successors)
        return ranked(measure, np.column_stack([values[key] for key in keys]), *law)

    while True:
        before = np.concatenate(list(values.values()))
        for node in reversed(problem.nodes):
            future = ahead(node.successors) if node.successors else 0.0
            values |= {(node, j): (costs[node, j] + future).min(axis=1) for j in range(len(node.probabilities))}
        if np.allclose(before, np.concatenate(list(values.values())), rtol=1e-10, atol=1e-10):
            return float(ahead(problem.first)[start])


def totals_of_deciding(run, problem):
    """The probability and the total objective of each path, where `decide` is followed."""
    policy = cs.Policy(run)

    def paths(successors, state):
        keys, chances, _ = outcomes(problem, successors)
        for (node, j), chance in zip(keys, chances / chances.sum(), strict=True):
            made = policy.decide(node.name, state, realization=j + 1)
            for later_chance, later in paths(node.successors, made.state) if node.successors else [(1, 0)]:
                yield chance * later_chance, chances.sum() * (made.stage_cost + later)

    return np.array(list(paths(problem.first, None))).T


def total_risk_of_deciding(run, measure, problem):
    try:
        chances, totals = totals_of_deciding(run, problem)
    except cs.InfeasibleError:
        return np.inf
    return float(measure.of(problem.sign * totals, chances, None))


def cost_of_deciding(run, measure):
    """What it costs to follow `decide` in every scenario. None if that leads to too many states."""
    policy, problem = cs.Policy(run), run.problem
    places, waiting, steps = {}, [], []

    def onward(successors, state):
        keys, *law = outcomes(problem, successors)
        keys = [(node, j, tuple(round(value, 9) for value in state.values())) for node, j in keys]
        for key in (key for key in keys if key not in places):
            places[key] = len(waiting)
            waiting.append((*key[:2], state))
        return [places[key] for key in keys], *law

    root = onward(problem.first, dict(problem.initial_state))
    for node, j, state in waiting:  # the list grows
        if len(waiting) > _MOST_DECISIONS:
            return None
        try:
            made = policy.decide(node.name, state, realization=j + 1)
        except cs.InfeasibleError:
            return np.inf
        except cs.UnboundedError:  # in an outcome of no weight
            return None
        steps.append((problem.sign * made.stage_cost, onward(node.successors, made.state) if node.successors else None))
    values, before = np.zeros(len(steps)), np.ones(len(steps))
    while not np.allclose(before, values, rtol=1e-10, atol=1e-10):
        before = values.copy()
        for place, (cost, later) in reversed(list(enumerate(steps))):
            values[place] = cost + (ranked(measure, values[later[0]], *later[1:]) if later else 0.0)
    return float(ranked(measure, values[root[0]], *root[1:]))
