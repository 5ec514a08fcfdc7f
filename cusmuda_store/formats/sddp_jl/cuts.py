"""Write SDDP.jl's cut file.

There a cut belongs to the node whose cost-to-go it bounds, and here to the successor whose value it bounds. With one
successor the two differ by the discount. With several, each successor or each of their realizations is one of the
file's `multi_cuts` functions, and `risk_set_cuts` hold the weights that sum them.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.formats.sof.writer import FileStates
from cusmuda_store.formats.text.extents import extents_object
from cusmuda_store.formats.text.json_document import Object
from cusmuda_store.model.cuts import CutList, CutSet
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.risk import Risk, parse_risk
from cusmuda_store.model.risk.own import MeasureNotGiven

_HEIGHTS_AT_ONCE = 2_000_000


class Function(NamedTuple):
    """One term of a node's cost-to-go."""

    node: str
    realization: int  # 0 for the value over all of them
    weight: float


def functions_of(problem: Problem, node: Node, by_realization: bool) -> list[Function]:
    if not by_realization:
        return [Function(name, 0, transition) for name, transition in node.successors.items()]
    return [
        Function(name, number, transition * probability)
        for name, transition in node.successors.items()
        for number, probability in enumerate(problem.nodes[problem.index[name]].probabilities.tolist(), start=1)
    ]


Points = Mapping[str, Mapping[int, Floats]]  # each node's trial points, by number


def write_sddp_cuts(file: BinaryIO, problem: Problem, cuts: CutSet, points: Points) -> None:
    """The states have the names that they have in this problem's StochOptFormat file."""
    states = FileStates(problem)
    for position, node in enumerate(problem.nodes):
        entry = _entry(problem, node, cuts, points, states) | {"sense": cuts.sense, "risk": cuts.risk}
        if cuts.extents and node.successors:
            names = dict(zip(node.subproblem.outgoing, states.renamed[node.subproblem.outgoing], strict=True))
            entry["extents"] = extents_object({names[k]: own for k, own in cuts.extents.items() if k in names})
        file.write((b",\n" if position else b"[") + json.dumps(entry).encode())
    file.write(b"]\n")


def _entry(problem: Problem, node: Node, cuts: CutSet, points: Points, states: FileStates) -> Object:
    entry: Object = {"node": node.name, "single_cuts": [], "multi_cuts": [], "risk_set_cuts": []}
    own = {name: cuts.nodes[name] for name in node.successors if name in cuts.nodes}

    def objects(name: str, some: CutList, weight: float = 1.0) -> Iterator[Object]:
        """`constant` is the height at 0, which `intercept` and `state` would give only up to rounding."""
        names, zeros = states.renamed[some.states], dict.fromkeys(states.initial, 0.0)
        for number, (constant, *slope) in zip(
            some.numbers.tolist(), (weight * some.coefficients).tolist(), strict=True
        ):
            point = points.get(name, {}).get(number, np.zeros(len(names)))
            slopes, state = (zeros | dict(zip(names, values, strict=True)) for values in (slope, point.tolist()))
            height = constant + float((point * slope).sum())
            yield {"intercept": height, "coefficients": slopes, "state": state, "constant": constant}

    for name, each in own.items():
        for cut in objects(name, each.take(each.feasibility)):
            entry.setdefault("feasibility_cuts", []).append({"successor": name, **cut})
    own = {name: each.take(~each.feasibility) for name, each in own.items() if not each.feasibility.all()}
    if not own:
        return entry
    risks, several = parse_risk(cuts.risk or "expectation"), len(node.successors) > 1
    entry["next_stage"] = min(problem.stages[problem.index[name]] for name in node.successors)
    risk = risks.at(entry["next_stage"]).on([problem.nodes[problem.index[name]] for name in node.successors])
    by_realization = any(each.realizations.any() for each in own.values()) or (several and not risks.neutral)
    functions = functions_of(problem, node, by_realization)
    parts = [_cuts_of(function, own) for function in functions]
    factor = functions[0].weight if len(functions) == 1 else 1.0
    entry["floors"] = [factor * cuts.floors[each.node] if each.node in cuts.floors else None for each in functions]
    if len(functions) == 1:
        entry["single_cuts"] = list(objects(functions[0].node, parts[0], functions[0].weight))
        return entry
    for number, (function, part) in enumerate(zip(functions, parts, strict=True), start=1):
        entry["multi_cuts"] += ({"realization": number, **cut} for cut in objects(function.node, part))
    weights = np.array([function.weight for function in functions])
    entry["risk_set_cuts"] = [weights.tolist()]
    if not risk.neutral:
        seen = [np.zeros(len(node.subproblem.outgoing)), *(x for name in own for x in points.get(name, {}).values())]
        minimised = [problem.sign * part.coefficients for part in parts]
        with suppress(MeasureNotGiven):  # the mean alone is still a bound
            entry["risk_set_cuts"] += _risk_set(risk, weights, minimised, np.unique(seen, axis=0)).tolist()
    return entry


def _cuts_of(function: Function, own: Mapping[str, CutList]) -> CutList:
    """A node with one realization may label its cuts 0 or 1."""
    cuts = own.get(function.node, next(iter(own.values())))
    return cuts.take((np.maximum(cuts.realizations, 1) == max(function.realization, 1)) & (function.node in own))


def _risk_set(risk: Risk, weights: Floats, parts: Sequence[Floats], points: Floats) -> Floats:
    """The distinct weights that the risk measure gives the minimised functions at these points.

    The file has no place for a penalty, so weights that have one are left out.
    """
    found, size = [], max(1, _HEIGHTS_AT_ONCE // max(len(parts), *map(len, parts)))
    for start in range(0, len(points), size):
        some = points[start : start + size]
        heights = [(part[:, 0] + some @ part[:, 1:].T).max(axis=1, initial=-np.inf) for part in parts]
        worst, penalties = risk.weigh(np.column_stack(heights), weights)
        found.append(worst[penalties == 0])
    weighted = np.vstack(found)
    return weighted[np.unique(weighted.round(12), axis=0, return_index=True)[1]]
