"""An integer problem's cuts hold only for the states that it can pass on. Elsewhere they may pass the true value."""

import math
from collections.abc import Mapping

import numpy as np

from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.model.bits import integer_states, is_bit
from cusmuda_store.model.cuts import CutList, CutSet, Extent
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.propagation import implied_bounds, loosest_constraints
from cusmuda_store.model.ranges.states import implied_ranges


def extents_of(graph: PolicyGraph) -> dict[str, Extent]:
    if not graph.integer:
        return {}
    whole = integer_states(graph.problem)
    ranges = implied_ranges(graph.problem) | whole
    extents = {state: Extent(*ends, state in whole) for state, ends in ranges.items() if not is_bit(state)}
    return {state: own for state, own in extents.items() if own != (-math.inf, math.inf, False) and own.low <= own.high}


def describe_extent(state: str, extent: Extent) -> str:
    return f"{state!r} is {'a whole number ' * extent.whole}from {extent.low + 0.0:.7g} to {extent.high + 0.0:.7g}"


def states_beyond(problem: Problem, extents: Mapping[str, Extent]) -> dict[str, list[str]]:
    """For each node that has any, the states that may enter it with a value outside their extent."""
    if not extents:
        return {}
    parents, whole, leaving = [node for node in problem.nodes if node.successors], integer_states(problem), {}
    for subproblem, constraints in loosest_constraints(parents).items():
        ends = implied_bounds(constraints)[:, subproblem.outgoing_columns].T.tolist()
        leaving[subproblem] = [
            state
            for state, (low, high) in zip(subproblem.outgoing, ends, strict=True)
            if state in extents and not _within(Extent(low, high, state in whole), extents[state])
        ]
    beyond: dict[str, list[str]] = {}
    for node in (node for node in parents if leaving[node.subproblem]):
        for name in node.successors:
            beyond.setdefault(name, []).extend(leaving[node.subproblem])
    return beyond


def _within(ours: Extent, theirs: Extent) -> bool:
    low, high = (np.ceil(ours.low - 1e-9), np.floor(ours.high + 1e-9)) if ours.whole else ours[:2]
    margin = 1e-7 * max((abs(end) for end in theirs[:2] if math.isfinite(end)), default=0.0)
    return theirs.low - margin <= low and high <= theirs.high + margin and ours.whole >= theirs.whole


def within_extents(cuts: CutSet, problem: Problem) -> tuple[CutSet, str | None]:
    """The cuts that hold in this problem, over its own bits. If some are left out, a remark says so."""
    nodes, whole = dict(cuts.nodes), integer_states(problem)
    lost = {name: states[0] for name, states in states_beyond(problem, cuts.extents).items()}
    for name in nodes.keys() & problem.index.keys():
        incoming = problem.nodes[problem.index[name]].subproblem.incoming
        nodes[name], state = _over_bits(nodes[name], incoming, whole, cuts.extents)
        lost |= {name: state} if state else {}
    while earlier := {v.name: lost[w] for v in problem.nodes if v.name not in lost for w in v.successors if w in lost}:
        lost |= earlier  # their cuts rest on the later ones
    left_out = [name for name in cuts.nodes if name in lost]
    if not left_out:
        return cuts._replace(nodes=nodes), None
    where = describe_extent(state := lost[left_out[0]], cuts.extents[state])
    remark = f"the cuts on node {listing([*map(repr, left_out)])} are left out, since they were made for where {where}"
    return cuts._replace(nodes={name: own for name, own in nodes.items() if name not in lost}), remark


def _over_bits(
    cuts: CutList, states: tuple[str, ...], whole: Mapping[str, tuple[float, float]], extents: Mapping[str, Extent]
) -> tuple[CutList, str | None]:
    """The cuts with a slope for each bit among these states and for no other; and a state whose bits do not match."""
    if not any(map(is_bit, (*cuts.states, *states))):
        return cuts, None
    slopes, intercepts = dict(zip(cuts.states, cuts.coefficients[:, 1:].T, strict=True)), cuts.coefficients[:, 0]
    for name in filter(is_bit, cuts.states):
        state, _, bit = name.rpartition(":bit")
        if state in extents and slopes[name].any() and (state not in whole or whole[state][0] != extents[state].low):
            return cuts, state
        if name not in states and (not slopes[name].any() or (state in extents and state in slopes)):
            slope = slopes.pop(name)  # here the state is too narrow to set this bit, unless it is its only one
            if bit == "0" and slope.any():
                slopes[state], intercepts = slopes[state] + slope, intercepts - slope * whole[state][0]
    slopes = dict.fromkeys(filter(is_bit, states), 0 * intercepts) | slopes
    return cuts._replace(states=tuple(slopes), coefficients=np.column_stack([intercepts, *slopes.values()])), None
