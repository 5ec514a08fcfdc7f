"""SDDP.jl's cut file.

There a cut belongs to the node whose cost-to-go it bounds, and here to the successor whose value it bounds. With one
successor the two differ by the discount. With several, each successor or each of their realizations is one of the
file's `multi_cuts` functions, and `risk_set_cuts` hold the weights that sum them.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.formats.text.json_document import Object, expect, load_json, member, numbers_by_name, whole_number
from cusmuda_store.model.cuts import CutList, CutSet
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.risk import Risk, parse_risk

_HEIGHTS_AT_ONCE = 2_000_000


class _Function(NamedTuple):
    """One term of a node's cost-to-go."""

    node: str
    realization: int  # 0 for the value over all of them
    weight: float


def _functions(problem: Problem, node: Node, by_realization: bool) -> list[_Function]:
    if not by_realization:
        return [_Function(name, 0, transition) for name, transition in node.successors.items()]
    return [
        _Function(name, number, transition * probability)
        for name, transition in node.successors.items()
        for number, probability in enumerate(problem.nodes[problem.index[name]].probabilities.tolist(), start=1)
    ]


def write_sddp_cuts(file: BinaryIO, problem: Problem, cuts: CutSet, points: Mapping[str, Floats]) -> None:
    """`points` are each node's trial points, at which a risk measure's weights are taken."""
    for position, node in enumerate(problem.nodes):
        entry = _entry(problem, node, cuts, points) | {"sense": cuts.sense, "risk": cuts.risk}
        file.write((b",\n" if position else b"[") + json.dumps(entry).encode())
    file.write(b"]\n")


def _entry(problem: Problem, node: Node, cuts: CutSet, points: Mapping[str, Floats]) -> Object:
    entry: Object = {"node": node.name, "single_cuts": [], "multi_cuts": [], "risk_set_cuts": []}
    states = node.subproblem.outgoing
    own = {name: cuts.nodes[name] for name in node.successors if name in cuts.nodes}
    for name, each in own.items():
        for cut in _objects(each.coefficients[each.feasibility], states):
            entry.setdefault("feasibility_cuts", []).append({"successor": name, **cut})
    own = {name: each.take(~each.feasibility) for name, each in own.items() if not each.feasibility.all()}
    if not own:
        return entry
    risks, several = parse_risk(cuts.risk or "expectation"), len(node.successors) > 1
    risk = risks.at(min(problem.stages[problem.index[name]] for name in node.successors))
    by_realization = any(each.realizations.any() for each in own.values()) or (several and not risks.neutral)
    functions = _functions(problem, node, by_realization)
    parts = [_cuts_of(function, own, 1 + len(states)) for function in functions]
    if len(functions) == 1:
        entry["single_cuts"] = list(_objects(functions[0].weight * parts[0], states))
        return entry
    for number, part in enumerate(parts, start=1):
        entry["multi_cuts"] += ({"realization": number, **cut} for cut in _objects(part, states))
    weights = np.array([function.weight for function in functions])
    entry["risk_set_cuts"] = [weights.tolist()]
    if not risk.neutral:
        seen = np.unique(
            np.vstack([np.zeros((1, len(states))), *(points[name] for name in own if name in points)]), axis=0
        )
        entry["risk_set_cuts"] += _risk_set(risk, weights, [problem.sign * part for part in parts], seen).tolist()
    return entry


def _cuts_of(function: _Function, own: Mapping[str, CutList], width: int) -> Floats:
    """A node with one realization may label its cuts 0 or 1."""
    if function.node not in own:
        return np.zeros((0, width))
    cuts = own[function.node]
    return cuts.coefficients[np.maximum(cuts.realizations, 1) == max(function.realization, 1)]


def _objects(coefficients: Floats, states: Sequence[str]) -> Iterator[Object]:
    for intercept, *slope in coefficients.tolist():
        yield {"intercept": intercept, "coefficients": dict(zip(states, slope, strict=True))}


def _risk_set(risk: Risk, weights: Floats, parts: Sequence[Floats], points: Floats) -> Floats:
    """The distinct weights that the risk measure gives the minimised functions at these points."""
    found, size = [], max(1, _HEIGHTS_AT_ONCE // max(len(parts), *map(len, parts)))
    for start in range(0, len(points), size):
        some = points[start : start + size]
        heights = [(part[:, 0] + some @ part[:, 1:].T).max(axis=1, initial=-np.inf) for part in parts]
        found.append(risk.reweigh(np.column_stack(heights), weights))
    weighted = np.vstack(found)
    return weighted[np.unique(weighted.round(12), axis=0, return_index=True)[1]]


def read_sddp_cuts(path: PathLike, problem: Problem) -> CutSet:
    document, nodes, made_for = load_json(str(path)), dict[str, CutList](), dict[str, str]()
    with inside(path):
        if isinstance(document, dict):
            raise InputError("a cut file is a list with an entry for each node, and this is an object")
        for number, entry in enumerate(expect(document, list, "a cut file"), start=1):
            with inside(f"entry {number}"):
                name = member(entry, "node", str)
            with inside(f"node {name!r}"):
                for key in ("sense", "risk"):
                    if (word := member(entry, key, str, "").strip().lower()) and made_for.setdefault(key, word) != word:
                        raise InputError(f"its {key} is {word!r}, and another node's is {made_for[key]!r}")
                for successor, cuts in _read_entry(entry, problem, name):
                    nodes[successor] = _without_repeats(nodes[successor], cuts) if successor in nodes else cuts
    return CutSet(nodes, made_for.get("sense"), made_for.get("risk"))


def _read_entry(entry: Object, problem: Problem, name: str) -> Iterator[tuple[str, CutList]]:
    single, multi, feasibility_cuts = (
        member(entry, f"{kind}_cuts", list, []) for kind in ("single", "multi", "feasibility")
    )
    if not (single or multi or feasibility_cuts):
        return
    node = _node(problem, name)
    states, found = node.subproblem.outgoing, dict[str, list[tuple[int, bool, list[float]]]]()
    if single and len(node.successors) > 1:
        raise InputError(
            f"its single cuts bound a sum over {len(node.successors)} successors, and cuts here bound one successor "
            "each; in SDDP.jl, train with cut_type = SDDP.MULTI_CUT"
        )
    for number, cut in enumerate(single, start=1):
        with inside(f"single cut {number}"):
            ((successor, discount),) = node.successors.items()
            found.setdefault(successor, []).append((0, False, [x / discount for x in _coefficients(cut, states)]))
    functions = _functions_in_file(entry, problem, node) if multi else []
    for number, cut in enumerate(multi, start=1):
        with inside(f"multi cut {number}"):
            if not 1 <= (place := whole_number(cut, "realization")) <= len(functions):
                raise InputError(f"the realization is {place}, but the node has {len(functions)} outcomes")
            successor, realization, _ = functions[place - 1]
            found.setdefault(successor, []).append((realization, False, _coefficients(cut, states)))
    for number, cut in enumerate(feasibility_cuts, start=1):
        with inside(f"feasibility cut {number}"):
            if (successor := member(cut, "successor", str)) not in node.successors:
                raise InputError(f"the node has no successor {successor!r}")
            found.setdefault(successor, []).append((0, True, _coefficients(cut, states)))
    for successor, rows in found.items():
        realizations, feasibility, coefficients = map(np.array, zip(*rows, strict=True))
        cuts = CutList(states, realizations, realizations, feasibility, coefficients)
        yield successor, cuts.renumbered()


def _node(problem: Problem, name: str) -> Node:
    if name not in problem.index:
        first, last = problem.nodes[0].name, problem.nodes[-1].name
        raise InputError(f"the problem has no such node; its nodes go from {first!r} to {last!r}")
    node = problem.nodes[problem.index[name]]
    if not node.successors:
        raise InputError("it has cuts, but in this problem it has no successor")
    return node


def _functions_in_file(entry: Object, problem: Problem, node: Node) -> list[_Function]:
    """The weights tell which functions the file numbers and, without risk aversion, that their order is ours."""
    functions = _functions(problem, node, by_realization=True)
    rows = [expect(row, list, "a risk set cut") for row in member(entry, "risk_set_cuts", list, [])]
    if not rows:
        return functions
    weights = [expect(weight, float, "a weight of a risk set cut") for weight in rows[0]]
    if len(weights) == len(node.successors) < len(functions):
        functions = _functions(problem, node, by_realization=False)
    if len(weights) != len(functions):
        raise InputError(f"its risk set cuts weigh {len(weights)} outcomes, but here it has {len(functions)}")
    own = [function.weight for function in functions]
    if np.allclose(sorted(weights), sorted(own), rtol=1e-9) and not np.allclose(weights, own, rtol=1e-9):
        raise InputError("its risk set cuts have the node's probabilities in another order, so its outcomes are too")
    return functions


def _coefficients(cut: Any, states: Sequence[str]) -> list[float]:
    """Where a cut has a `state`, its `intercept` is its height there."""
    intercept, slope = member(cut, "intercept", float), numbers_by_name(cut, "coefficients")
    if slope.keys() != set(states):
        for name in states:
            if name not in slope:
                raise InputError(f"the state {name!r} has no coefficient; the cut has {', '.join(map(repr, slope))}")
        for name in sorted(slope.keys() - set(states)):
            if slope[name]:
                raise InputError(f"the node has no state {name!r}")
    if point := numbers_by_name(cut, "state"):
        for name in sorted(set(states) - point.keys())[:1]:
            raise InputError(f"its 'state' has no value of {name!r}")
        intercept -= sum(slope[name] * point[name] for name in states)
    return [intercept, *(slope[name] for name in states)]


def _without_repeats(known: CutList, more: CutList) -> CutList:
    """Each predecessor of a node lists the node's cuts again."""
    both = known.join(more)
    keys = np.column_stack([both.realizations, both.feasibility, both.coefficients])
    firsts = np.unique(keys, axis=0, return_index=True)[1]
    return both.take(np.union1d(np.arange(len(known.numbers)), firsts)).renumbered()
