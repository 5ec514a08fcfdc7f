"""What is known of the states that enter a node of an integer problem."""

import math
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.model.bits import bit_name, integer_states, with_bit_values
from cusmuda_store.model.ranges.states import implied_ranges


class States(NamedTuple):
    lower: Floats
    upper: Floats
    whole: Flags
    binary: Flags  # whole, with at most two values
    expanded: Flags  # whole, with its bits among the others


_known: WeakKeyDictionary[PolicyGraph, dict[tuple[str, ...], States]] = WeakKeyDictionary()


def incoming_states(graph: PolicyGraph, node: PolicyNode) -> States:
    if graph not in _known:
        whole, _known[graph] = integer_states(graph.problem), {}
        ranges = implied_ranges(graph.problem) | whole
        for names in {each.subproblem.incoming for each in graph.nodes}:
            lower, upper = np.array([ranges.get(name, (-np.inf, np.inf)) for name in names]).reshape(-1, 2).T
            is_whole = np.array([name in whole for name in names], bool)
            expanded = np.array([bit_name(name, 0) in whole for name in names], bool)
            _known[graph][names] = States(lower, upper, is_whole, is_whole & (upper - lower <= 1), expanded)
    return _known[graph][node.subproblem.incoming]


def has_exact_cuts(graph: PolicyGraph, node: PolicyNode) -> bool:
    """Whether a cut can touch the node's value at any state: binary states tell all apart, or the node is an LP."""
    states = incoming_states(graph, node)
    return not (node.takes_cuts and len(node.subproblem.integers)) or bool((states.binary | states.expanded).all())


def every_state(graph: PolicyGraph, node: PolicyNode) -> Floats:
    """All the `possible_states`, which must be few."""
    states, names = incoming_states(graph, node), node.subproblem.incoming
    axes = [
        [np.nan] if is_bit else np.arange(low, high + 1)
        for is_bit, low, high in zip(_are_bits(names), states.lower, states.upper, strict=True)
    ]
    ranges = dict(zip(names, zip(states.lower.tolist(), states.upper.tolist(), strict=True), strict=True))
    return np.array([with_bit_values(names, np.array(values), ranges) for values in product(*axes)])


def _are_bits(names: tuple[str, ...]) -> list[bool]:
    return [":bit" in name and name.rpartition(":bit")[0] in names for name in names]


def possible_states(graph: PolicyGraph, node: PolicyNode) -> float:
    """At most how many different states enter the node."""
    if not graph.integer or not (states := incoming_states(graph, node)).whole.all():
        return math.inf
    counts = (states.upper - states.lower + 1).tolist()
    return math.prod(
        count for count, is_bit in zip(counts, _are_bits(node.subproblem.incoming), strict=True) if not is_bit
    )
