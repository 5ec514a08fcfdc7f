"""The exact cost of a policy that knows only finitely many points of each node, and so is a Markov chain."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import OPTIMAL, Answers
from cusmuda_store.method.graph import PolicyNode

_MOST_ROUNDS = 100


class Choices(NamedTuple):
    """At each point and realization: the stage's cost, and the combination of the successors' points that it leaves."""

    costs: Floats  # (points, realizations)
    outcomes: Ints  # flat places in `costs`, one for each term of a combination
    targets: Ints
    shares: Floats


def choices_of(node: PolicyNode, answers: Answers, ahead: Floats) -> Choices:
    """From LPs whose last variables are the shares of the points that have a finite cost `ahead`."""
    known = ahead < np.inf
    shares = answers.primal[..., len(node.subproblem.variables) :].reshape(answers.status.size, int(known.sum()))
    outcomes, columns = np.nonzero((shares > 0) & (answers.status == OPTIMAL).reshape(-1, 1))
    terms = shares[outcomes, columns]
    terms = terms / np.bincount(outcomes, terms)[outcomes] if len(terms) else terms
    targets = np.flatnonzero(known)[columns]
    future = np.bincount(outcomes, terms * ahead[targets], answers.status.size).reshape(answers.status.shape)
    return Choices(answers.stage_cost - future, outcomes, targets, terms)


def policy_values(choices: dict[PolicyNode, Choices], values: dict[PolicyNode, Floats]) -> dict[PolicyNode, Floats]:
    """The values under these choices. Those that are infinite stay so, and the others give the first risk weights.

    The unknowns are each node's cost-to-go at its successors' points. A risk measure's weights are improved until they
    stand, which is policy iteration for an adversary.
    """
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    sizes = [len(values[node.branches.children[0]]) if node.branches.children else 0 for node in choices]
    starts, size, ahead = dict(zip(choices, np.cumsum([0, *sizes]).tolist(), strict=False)), sum(sizes), None
    for _ in range(_MOST_ROUNDS):
        costs, entries = np.zeros(size), []
        for node in (node for node in choices if node.branches.children):
            branches = node.branches
            outcomes = np.hstack([values[child] for child in branches.children])
            known = (outcomes < np.inf).all(axis=1, keepdims=True)
            weights, penalties = branches.risk.weigh(np.where(known, outcomes, 0.0), branches.outcome_probabilities)
            weights *= known
            costs[starts[node] : starts[node] + len(weights)] -= penalties
            for child, own in zip(branches.children, np.split(weights, branches.starts[1:], axis=1), strict=True):
                choice = choices[child]
                costs[starts[node] : starts[node] + len(own)] += (own * choice.costs).sum(axis=1)
                rows = starts[node] + choice.outcomes // child.realizations
                entries.append((own.ravel()[choice.outcomes] * choice.shares, rows, starts[child] + choice.targets))
        shares, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = eye_array(size, format="csc") - coo_array((shares, (rows, columns)), (size, size))
        before, ahead = ahead, np.atleast_1d(spsolve(matrix.tocsc(), costs)) if size else costs
        for node, choice in choices.items():
            future = np.bincount(
                choice.outcomes, choice.shares * ahead[starts[node] + choice.targets], choice.costs.size
            )
            values[node] = np.where(values[node] < np.inf, choice.costs + future.reshape(choice.costs.shape), np.inf)
        if all(node.branches.risk.neutral for node in choices):
            return values
        if before is not None and np.allclose(before, ahead, rtol=1e-11, atol=0):
            return values
    return {node: np.full_like(own, np.inf) for node, own in values.items()}
