"""Join one horizon to another: an end value from other cuts, and last week's cuts moved on by some stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.model.bits import bit_name, is_bit
from cusmuda_store.model.cuts import CutList, CutSet, Future, future_of
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.observations import distances_to
from cusmuda_store.model.paths import node_chances
from cusmuda_store.model.problem import Node, Problem, assemble, impossible_edges
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.policy.extents import describe_extent, states_beyond

_END_VALUE = "end_value"


def last_nodes(problem: Problem) -> list[Node]:
    if not (last := [node for node in problem.nodes if not node.successors]):
        raise InputError("this problem has no last stage that could take an end value")
    return last


def regime_of(node: Node) -> str:
    """As in "2:wet"."""
    return node.name.partition(":")[2]


def futures_in_run(source: Problem, cuts: CutSet, where: str, last: Sequence[Node]) -> dict[str, Future]:
    """For each last node, the cost-to-go of a node of a run, which is named or is the like one of a stage."""
    stage = [node for node, own in zip(source.nodes, source.stages, strict=True) if str(own) == where]
    if not (stage := [source.nodes[source.index[where]]] if where in source.index else stage):
        names = listing([repr(node.name) for node in source.nodes])
        raise InputError(f"--end-node is {where!r}; it must be a node or a stage. Choose among {names}")
    matches, note = _like_nodes(stage, last)
    futures = {}
    for match in dict.fromkeys(matches):
        chances = node_chances(source, stage) if match is None else {match.name: 1.0}
        futures[match] = _future_after(source, cuts, chances)._replace(notes=(note,) * (len(stage) > 1))
    return {node.name: futures[match] for node, match in zip(last, matches, strict=True)}


def _like_nodes(stage: Sequence[Node], last: Sequence[Node]) -> tuple[Sequence[Node | None], str]:
    """The node of the source's stage that stands for each last node, or None for all of them, and how it was found."""
    regimes = {regime_of(node): node for node in stage}
    if len(regimes) == len(stage) and sorted(regimes) == sorted(map(regime_of, last)):
        return [regimes[regime_of(node)] for node in last], "Each last regime takes the end value of its namesake."
    means = [dict(zip(v.subproblem.random_variables, v.probabilities @ v.support, strict=True)) for v in last]
    shared = {name: np.array([own[name] for own in means]) for name in means[0] if all(name in own for own in means)}
    if len(last) > 1 and (distances := distances_to(stage, shared, len(last))).any():
        note = "Each last node takes the end value of the regime whose noise is nearest to its mean."
        return [stage[place] for place in distances.argmin(axis=1)], note
    return [None] * len(last), "The end value knows no regime: the source's count as often as it reaches them."


def _future_after(source: Problem, cuts: CutSet, chances: Mapping[str, float]) -> Future:
    onward: dict[str, float] = {}
    for name, chance in chances.items():
        if not (node := source.nodes[source.index[name]]).successors:
            raise InputError(f"node {name!r} ends its own horizon, so it has no cost-to-go")
        for successor, probability in node.successors.items():
            onward[successor] = onward.get(successor, 0.0) + chance * probability
    successors = {name: (p, source.nodes[source.index[name]].probabilities) for name, p in onward.items()}
    risk = parse_risk(cuts.risk or "expectation").at(min(source.stages[source.index[name]] for name in successors))
    return future_of(cuts, successors, risk)


def with_end_value(problem: Problem, futures: Mapping[str, Future], note: str) -> Problem:
    """Each last node leads on to a node whose LP is its future, so the stored problem needs nothing else."""
    future = next(iter(futures.values()))  # they have one source, and so one sense and the same extents
    if future.sense not in (None, problem.sense):
        raise InputError(
            f"the cuts are of a problem with the sense {future.sense!r}, and this one's is {problem.sense!r}"
        )
    ends: dict[str, dict[str, float]] = {}
    nodes, taken, shared = [], set(problem.index), dict[tuple[int, tuple[str, ...]], dict[str, float]]()
    for node in last_nodes(problem):
        own, states = futures[node.name], node.subproblem.outgoing
        if (id(own), states) not in shared:
            is_own = regime_of(node) and any(other is not own for other in futures.values())
            taken.add(name := unused_name(f"end:{regime_of(node)}" if is_own else "end", taken))
            discount = float(own.weights.sum(axis=1).max())
            nodes.append(_end_node(name, states, own._replace(weights=own.weights / discount), problem.sign))
            shared[id(own), states] = {name: min(discount, 1.0)}
        ends[node.name] = shared[id(own), states]
    edges = impossible_edges(problem)
    for node in problem.nodes:
        nodes.append(replace(node, successors={**(node.successors or ends[node.name]), **edges.get(node.name, {})}))
    first, scenarios = {**problem.first, **edges.get(None, {})}, problem.validation_scenarios
    about = problem.name, problem.sense, problem.initial_state
    ended = assemble(*about, first, nodes, notes=(*problem.notes, note, *future.notes), validation_scenarios=scenarios)
    beyond = states_beyond(ended, future.extents)
    for state in dict.fromkeys(state for end in ends.values() for name in end for state in beyond.get(name, ())):
        cause = (
            f"hold only where {describe_extent(state, future.extents[state])}, and the last stage here can leave that"
        )
        if any(state in _bits_used(own) for own in futures.values()):
            raise InputError(f"the cuts {cause}; limit the state likewise, or solve the source with this one's range")
        ended = replace(ended, notes=(*ended.notes, f"The end value's cuts {cause}."))
    return replace(ended, labels=problem.labels)


def _states_used(future: Future) -> dict[str, None]:
    pairs = (zip(cuts.states, cuts.coefficients[:, 1:].T, strict=True) for cuts in future.functions)
    return dict.fromkeys(state for own in pairs for state, slopes in own if slopes.any())


def _bits_used(future: Future) -> set[str]:
    """The states of whose bits some cut depends on one."""
    return {name.rpartition(":bit")[0] for name in _states_used(future) if is_bit(name)}


def _end_node(name: str, states: Sequence[str], future: Future, sign: float) -> Node:
    draft = SubproblemDraft({state: f"{state}_in" for state in states})
    draft.add_variable(_END_VALUE)
    draft.add_cost(_END_VALUE, 1.0)
    variables = dict(draft.incoming)
    for state in sorted(_bits_used(future) & future.extents.keys() & set(states)):
        variables |= _add_bits(draft, state, *future.extents[state][:2])
    if missing := [repr(state) for state in _states_used(future) if state not in variables]:
        raise InputError(f"the cuts depend on the state {listing(missing)}, which the last stage here does not pass on")
    values = [_END_VALUE] if len(future.functions) == 1 else _add_risk(draft, future, sign)
    for value, cuts, floor in zip(values, future.functions, future.floors, strict=True):
        if cuts.feasibility.all():
            raise InputError("a part of that cost-to-go has no cut yet")
        if floor is not None:
            draft.bounds[value] = (floor, math.inf) if sign > 0 else (-math.inf, floor)
        _add_cuts(draft, value, cuts, variables, sign)
    return Node(name, draft.finish({}), np.ones(1), np.zeros((1, 0)))


def _add_bits(draft: SubproblemDraft, state: str, low: float, high: float) -> dict[str, str]:
    """Binary variables that spell out an incoming state. Returns them by the names of the source's bits."""
    count = int(high - low).bit_length() if math.isfinite(high - low) else 0
    bits = {bit_name(state, bit): f"{state}_in:{bit}" for bit in range(count)}
    for variable in bits.values():
        draft.add_variable(variable, 0.0, 1.0)
    draft.integers.update(bits.values())
    terms = [(variable, -(2.0**bit)) for bit, variable in enumerate(bits.values())]
    draft.add_constraint(f"{state}_in:bits", [(draft.incoming[state], 1.0), *terms], low, low)
    return bits


def _add_risk(draft: SubproblemDraft, future: Future, sign: float) -> list[str]:
    """Make the end value the source's risk of a variable for each function, and return those."""
    values = [f"{_END_VALUE}_{number}" for number in range(1, len(future.functions) + 1)]
    for value in values:
        draft.add_variable(value)
    if future.risk is None:
        for weights in np.unique(future.weights, axis=0):
            draft.add_constraint(
                "risk", [(_END_VALUE, sign), *zip(values, -sign * weights, strict=True)], 0.0, math.inf
            )
        return values
    if (form := future.risk.linear_form(future.weights[0])) is None:
        raise InputError(
            "that cost-to-go is the risk of several functions, under a measure that no rows of an LP can state. Take "
            "it from a run with --cuts single, at a node that has one successor"
        )
    columns = [(value, sign) for value in values]  # as costs
    for number, lower in enumerate(form.lower.tolist(), start=1):
        draft.add_variable(f"risk_{number}", lower)
        columns.append((f"risk_{number}", 1.0))
    rows: list[list[tuple[str, float]]] = [[] for _ in range(form.height)]
    for row, column, rate in zip(form.rows.tolist(), form.columns.tolist(), form.values.tolist(), strict=True):
        rows[row].append((columns[column][0], columns[column][1] * rate))
    total = [(name, -factor * rate) for (name, factor), rate in zip(columns, form.cost.tolist(), strict=True)]
    for terms in [*rows, [(_END_VALUE, sign), *total]]:
        draft.add_constraint("risk", terms, 0.0, math.inf)
    return values


def _add_cuts(draft: SubproblemDraft, value: str, cuts: CutList, variables: Mapping[str, str], sign: float) -> None:
    for feasibility, intercept, *slope in np.unique(np.c_[cuts.feasibility, cuts.coefficients], axis=0).tolist():
        terms = [(variables[state], -rate) for state, rate in zip(cuts.states, slope, strict=True) if rate]
        sides = (intercept, math.inf) if feasibility or sign > 0 else (-math.inf, intercept)
        draft.add_constraint(f"cut_{len(draft.constraints) + 1}", terms + [(value, 1.0)] * (not feasibility), *sides)


def shifted(cuts: CutSet, source: Problem, graph: PolicyGraph, shift: int) -> CutSet:
    """The cuts of the source's stage t + `shift`, for stage t here. Nodes of a stage go by their order.

    They know nothing of the stages that have been added at the end, so they are lowered by the least those can cost.
    """
    problem, theirs, ours = graph.problem, _layers(source), _layers(graph.problem)
    if problem.cyclic or source.cyclic:
        raise InputError("--shift is for a finite horizon. Round a cycle the cuts hold as they are")
    if not 0 < (covered := len(theirs) - shift) <= len(ours):
        raise InputError(
            f"--shift is {shift}; with {len(theirs)} stages there and {len(ours)} here, "
            f"it must be from {max(len(theirs) - len(ours), 0)} to {len(theirs) - 1}"
        )
    if cuts.risk is not None and len(parse_risk(cuts.risk).measures) > 1:
        raise InputError("the cuts are for a risk measure that differs by stage, so they cannot be moved")
    floor = min([0.0, *(graph[name].floor for name in ours.get(covered + 1, ()))])
    if floor == -math.inf:
        raise InputError(
            f"the stages from {covered + 1} on may earn without a known limit, so the moved cuts could pass the "
            "optimum. Put bounds on whatever earns there"
        )
    nodes = {}
    for stage in range(2, covered + 1):
        if len(ours[stage]) != len(theirs[stage + shift]):
            raise InputError(f"stage {stage} has {len(ours[stage])} nodes, and its source {len(theirs[stage + shift])}")
        for name, old in zip(ours[stage], theirs[stage + shift], strict=True):
            if own := cuts.nodes.get(old):
                coefficients = own.coefficients.copy()
                coefficients[~own.feasibility, 0] += problem.sign * floor
                nodes[name] = own._replace(coefficients=coefficients)
    return cuts._replace(nodes=nodes)


def _layers(problem: Problem) -> Mapping[int, list[str]]:
    layers: dict[int, list[str]] = {}
    for node, stage in zip(problem.nodes, problem.stages, strict=True):
        layers.setdefault(stage, []).append(node.name)
    return layers
