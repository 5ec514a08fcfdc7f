"""A bid curve: how much the policy sells at each price, made monotone as a market requires."""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.policy.decision import Decision, Values, candidate_nodes, decide_at
from cusmuda_store.policy.levels import evenly_or_given
from cusmuda_store.policy.recorded import RecordedPolicy


def bid_curve(
    policy: RecordedPolicy,
    price: str,
    prices: Any,
    name: str | None,
    stage: int | None,
    state: Values | None,
    noise: Mapping[str, Any],
) -> pa.Table:
    """The arguments are those of `Policy.bid_curve`."""
    nodes = candidate_nodes(policy.graph, name, stage)
    trained = np.concatenate([node.support[:, _place_of(node, price)] for node in nodes])
    prices = np.unique(evenly_or_given("prices", prices, lambda: (trained.min(), trained.max())))
    decisions = [decide_at(policy, name, stage, state, {**noise, price: each}, None) for each in prices.tolist()]
    decided = np.array([_sold(policy, decision, price) for decision in decisions])
    columns = {"price": prices, "bid": nearest_rising(decided), "decided": decided}
    return pa.table(columns | {"node": [decision.node for decision in decisions]})


def _place_of(node: PolicyNode, price: str) -> int:
    sub = node.subproblem
    if price not in sub.random_variables:
        known = listing([*map(repr, sub.random_variables)]) or "none"
        raise InputError(f"node {node.name!r} has no random variable {price!r}; it has {known}")
    place = sub.random_variables.index(price)
    if (sub.noise_entries[sub.noise_variables == place] >= sub.starts[2]).any():
        raise InputError(f"{price!r} stands in a constraint or bound of node {node.name!r}, so it is not only a price")
    return place


def _sold(policy: RecordedPolicy, decision: Decision, price: str) -> float:
    """The amount that earns the price, less the amount that pays it."""
    sub = policy.graph[decision.node].subproblem
    own = sub.noise_variables == sub.random_variables.index(price)
    values = np.array([*decision.variables.values(), *decision.incoming.values(), 1.0])
    return float(-policy.problem.sign * sub.noise_weights[own] @ values[sub.noise_entries[own]]) + 0.0


def nearest_rising(amounts: Floats) -> Floats:
    """The sequence that never falls and is nearest in absolute differences.

    It is made of the given amounts, so each of its entries is a feasible decision, with integers too.

    >>> nearest_rising(np.array([-5.0, 4.0, 0.0, 0.0, 9.0])).tolist()
    [-5.0, 0.0, 0.0, 0.0, 9.0]
    """
    tops, heap = (
        [],
        list[float](),
    )  # the heap holds, negated, the kinks of the least error so far as the last entry varies
    for amount in amounts.tolist():
        heapq.heappush(heap, -amount)
        heapq.heappushpop(heap, -amount)
        tops.append(-heap[0])
    return np.minimum.accumulate(tops[::-1])[::-1]
