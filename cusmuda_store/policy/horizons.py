"""Join one horizon to another: an end value from other cuts, and last week's cuts moved on by some stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.model.cuts import CutList, CutSet
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.problem import Node, Problem, assemble, impossible_edges
from cusmuda_store.model.risk import parse_risk

Future = list[tuple[float, CutList]]  # a cost-to-go: the functions that it sums, with their weights


def future_of(source: Problem, cuts: CutSet, where: str) -> Future:
    """The cost-to-go of a node of a run, which is named or is the only one of a stage."""
    stage = [node for node, own in zip(source.nodes, source.stages, strict=True) if str(own) == where]
    if where not in source.index and len(stage) != 1:
        names = listing([repr(node.name) for node in stage or source.nodes])
        raise InputError(f"--end-node is {where!r}; it must be a node, or a stage with one node. Choose among {names}")
    node, future = source.nodes[source.index[where]] if where in source.index else stage[0], []
    for name, transition in node.successors.items():
        if name not in cuts.nodes:
            raise InputError(f"there are no cuts on node {name!r} yet")
        own, probabilities = cuts.nodes[name], source.nodes[source.index[name]].probabilities
        if not own.realizations.any():
            future.append((transition, own))
        for number, probability in enumerate(probabilities if own.realizations.any() else (), start=1):
            future.append((transition * probability, own.take(own.realizations == number)))
    if not future:
        raise InputError(f"node {node.name!r} ends its own horizon, so it has no cost-to-go")
    return future


def with_end_value(problem: Problem, future: Future, sense: str | None, note: str) -> Problem:
    """Each last node leads on to nodes whose LPs hold the cuts as rows, so the stored problem needs nothing else."""
    if sense not in (None, problem.sense):
        raise InputError(f"the cuts are of a problem with the sense {sense!r}, and this one's is {problem.sense!r}")
    last = [node for node in problem.nodes if not node.successors]
    if not last:
        raise InputError("this problem has no last stage that could take an end value")
    ends: dict[tuple[str, ...], dict[str, float]] = {}
    nodes, taken = [], set(problem.index)
    for states in dict.fromkeys(node.subproblem.outgoing for node in last):
        for weight, cuts in future:
            taken.add(name := unused_name("end", taken))
            nodes.append(_end_node(name, states, cuts, problem.sign))
            ends.setdefault(states, {})[name] = weight
    edges = impossible_edges(problem)
    for node in problem.nodes:
        nodes.append(
            replace(
                node, successors={**(node.successors or ends[node.subproblem.outgoing]), **edges.get(node.name, {})}
            )
        )
    first, scenarios = {**problem.first, **edges.get(None, {})}, problem.validation_scenarios
    about = problem.name, problem.sense, problem.initial_state
    ended = assemble(*about, first, nodes, notes=(*problem.notes, note), validation_scenarios=scenarios)
    return replace(ended, labels=problem.labels)


def _end_node(name: str, states: Sequence[str], cuts: CutList, sign: float) -> Node:
    used = [state for state, slopes in zip(cuts.states, cuts.coefficients[:, 1:].T, strict=True) if slopes.any()]
    if missing := [repr(state) for state in used if state not in states]:
        raise InputError(f"the cuts depend on the state {listing(missing)}, which the last stage here does not pass on")
    if cuts.feasibility.all():
        raise InputError("a part of that cost-to-go has no cut yet")
    draft = SubproblemDraft({state: f"{state}_in" for state in states})
    draft.add_variable("end_value")
    draft.add_cost("end_value", 1.0)
    rows = np.unique(np.column_stack([cuts.feasibility, cuts.coefficients]), axis=0)
    for number, (feasibility, intercept, *slope) in enumerate(rows.tolist(), start=1):
        terms = [(f"{state}_in", -rate) for state, rate in zip(cuts.states, slope, strict=True) if rate]
        sides = (intercept, math.inf) if feasibility or sign > 0 else (-math.inf, intercept)
        draft.add_constraint(f"cut_{number}", terms + [("end_value", 1.0)] * (not feasibility), *sides)
    return Node(name, draft.finish({}), np.ones(1), np.zeros((1, 0)))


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
