"""Read SDDP.jl's cut file. What cannot be matched to the problem with certainty is refused."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sddp_jl.cuts import Function, functions_of
from cusmuda_store.formats.sof.writer import FileStates
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.formats.text.extents import read_extents
from cusmuda_store.formats.text.json_document import Object, expect, load_json, member, numbers_by_name, whole_number
from cusmuda_store.model.bits import is_bit
from cusmuda_store.model.cuts import CutList, CutSet, Extent, Future
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.risk import parse_risk


def read_sddp_cuts(path: PathLike, problem: Problem) -> CutSet:
    document, nodes, made_for = load_json(str(path)), dict[str, CutList](), dict[str, str]()
    renamed, leanings = FileStates(problem).renamed, dict[str, tuple[float, float]]()
    extents: dict[str, Extent] = {}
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
                for successor, cuts in _read_entry(entry, problem, name, renamed, leanings):
                    ours = dict(zip(renamed[cuts.states], cuts.states, strict=True)) if cuts.states in renamed else {}
                    extents |= {ours.get(state, state): own for state, own in read_extents(entry).items()}
                    nodes[successor] = _without_repeats(nodes[successor], cuts) if successor in nodes else cuts
    return CutSet(nodes, made_for.get("sense"), made_for.get("risk"), leanings, extents=extents)


def _read_entry(
    entry: Object,
    problem: Problem,
    name: str,
    renamed: Mapping[tuple[str, ...], Sequence[str]],
    leanings: dict[str, tuple[float, float]],
) -> Iterator[tuple[str, CutList]]:
    single, multi, feasibility_cuts = (
        member(entry, f"{kind}_cuts", list, []) for kind in ("single", "multi", "feasibility")
    )
    if not (single or multi or feasibility_cuts):
        return
    node = _node(problem, name)
    states, found = node.subproblem.outgoing, dict[str, list[tuple[int, bool, list[float]]]]()
    names = renamed[states]
    if (single or multi) and tuple(names) == states:  # the source may have had other bits of an integer state
        theirs = numbers_by_name((single or multi)[0], "coefficients")
        names = states = (*(name for name in states if not is_bit(name)), *filter(is_bit, theirs))
    if single and len(node.successors) > 1:
        raise InputError(
            f"its single cuts bound a sum over {len(node.successors)} successors, and cuts here bound one successor "
            "each; in SDDP.jl, train with cut_type = SDDP.MULTI_CUT"
        )
    for number, cut in enumerate(single, start=1):
        with inside(f"single cut {number}"):
            ((successor, discount),) = node.successors.items()
            found.setdefault(successor, []).append(
                (0, False, [x / discount for x in _coefficients(cut, states, names)])
            )
    risk_set = _risk_set(entry)
    functions = _functions_in_file(entry, problem, node, risk_set) if multi or risk_set.size else []
    if risk_set.size and "risk" not in entry:
        ratios = [risk_set[:, k] / function.weight for k, function in enumerate(functions) if function]
        leanings[next(iter(node.successors))] = float(np.min(ratios)), float(np.max(ratios))
    for number, cut in enumerate(multi, start=1):
        with inside(f"multi cut {number}"):
            if not 1 <= (place := whole_number(cut, "realization")) <= len(functions):
                raise InputError(f"the realization is {place}, but the node has {len(functions)} outcomes")
            if (function := functions[place - 1]) is None:
                continue
            successor, realization, _ = function
            found.setdefault(successor, []).append((realization, False, _coefficients(cut, states, names)))
    for number, cut in enumerate(feasibility_cuts, start=1):
        with inside(f"feasibility cut {number}"):
            if (successor := member(cut, "successor", str)) not in node.successors:
                raise InputError(f"the node has no successor {successor!r}")
            found.setdefault(successor, []).append((0, True, _coefficients(cut, states, names)))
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


def _risk_set(entry: Object) -> Floats:
    rows = [expect(row, list, "a risk set cut") for row in member(entry, "risk_set_cuts", list, [])]
    if len(set(map(len, rows))) > 1:
        raise InputError("its risk set cuts differ in length")
    return np.array([[expect(weight, float, "a weight of a risk set cut") for weight in row] for row in rows])


def _functions_in_file(entry: Object, problem: Problem, node: Node, rows: Floats) -> list[Function | None]:
    """What each `realization` of the file stands for. None is an outcome of probability 0, which we leave out.

    SDDP.jl takes a node's successors in an order of its own, which only the weights can show.
    """
    functions, ordered = functions_of(problem, node, True), "sense" in entry or len(node.successors) == 1
    possible = np.ones(len(functions), bool) if not len(rows) else rows.any(axis=0) | (rows.shape[1] <= len(functions))
    if len(rows) and possible.sum() == len(node.successors) < len(functions):
        functions = functions_of(problem, node, False)
    if possible.sum() != len(functions):
        raise InputError(f"its risk set cuts weigh {possible.sum()} outcomes, but here it has {len(functions)}")
    weights, own = rows[0, possible] if len(rows) else np.zeros(0), [function.weight for function in functions]
    if not ordered:
        functions = _by_weights(functions, weights)
    elif (
        len(rows) and np.allclose(sorted(weights), sorted(own), rtol=1e-9) and not np.allclose(weights, own, rtol=1e-9)
    ):
        raise InputError("its risk set cuts have the node's probabilities in another order, so its outcomes are too")
    return [functions.pop(0) if is_possible else None for is_possible in possible]


def _by_weights(functions: list[Function], weights: Floats) -> list[Function]:
    left, found = [list(group) for _, group in groupby(functions, lambda function: function.node)], list[Function]()
    while left:
        rest = weights[len(found) :]
        fits = [
            g for g in left if len(g) <= len(rest) and np.allclose([f.weight for f in g], rest[: len(g)], rtol=1e-9)
        ]
        if len(fits) != 1:
            raise InputError(
                "SDDP.jl numbers the outcomes of several successors in an order of its own, and the weights in its "
                "risk set cuts do not tell which is which"
            )
        found += left.pop(left.index(fits[0]))
    return found


def _coefficients(cut: Any, states: Sequence[str], other_names: Sequence[str] = ()) -> list[float]:
    """Where a cut has a `state`, its `intercept` is its height there."""
    intercept, slope = member(cut, "intercept", float), numbers_by_name(cut, "coefficients")
    states = other_names if other_names and not slope.keys() >= set(states) else states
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
        terms = [slope[name] * point[name] for name in states]
        size, intercept = abs(intercept) + sum(map(abs, terms)), intercept - sum(terms)
        exact = member(cut, "constant", float, intercept)
        intercept = exact if abs(exact - intercept) <= 1e-12 * size else intercept
    return [intercept, *(slope[name] for name in states)]


def read_sddp_future(path: PathLike, node: str) -> Future:
    """One node's cost-to-go. Only a file that was exported here names its sense, floors and risk measure."""
    document = load_json(str(path))
    with inside(path):
        entries = {member(entry, "node", str): entry for entry in expect(document, list, "a cut file")}
        if (entry := entries.get(node)) is None:
            raise InputError(f"--end-node is {node!r}; its nodes are {', '.join(map(repr, list(entries)[:12]))}")
    with inside(f"{path}: node {node!r}"):
        single, multi, limits = (member(entry, f"{kind}_cuts", list, []) for kind in ("single", "multi", "feasibility"))
        if not (single or (multi and len(_risk_set(entry)))):
            raise InputError("it has no cuts")
        rows, states = (
            np.ones((1, 1)) if single else _risk_set(entry),
            tuple(numbers_by_name((single or multi)[0], "coefficients")),
        )
        if not ((rows >= 0).all() and 0 < rows.sum(axis=1).max() < 1 + 1e-6):
            raise InputError("its risk set cuts must be probabilities")
        floors = member(entry, "floors", list, [None] * rows.shape[1])
        if len(floors) != rows.shape[1]:
            raise InputError(f"it has {len(floors)} floors for {rows.shape[1]} outcomes")
        functions, used = list[CutList](), np.flatnonzero(rows.any(axis=0))
        for place in used.tolist():
            own = single or [cut for cut in multi if whole_number(cut, "realization") == place + 1]
            listed = own + limits * (not functions)
            table, numbers = np.array([_coefficients(cut, states) for cut in listed]), np.arange(len(listed))
            functions.append(
                CutList(states, 0 * numbers, numbers, numbers >= len(own), table.reshape(-1, 1 + len(states)))
            )
        floors = [None if floors[place] is None else expect(floors[place], float, "a floor") for place in used]
        risk = None
        if "next_stage" in entry and "risk" in entry:
            rows, risk = rows[:1], parse_risk(member(entry, "risk", str)).at(max(whole_number(entry, "next_stage"), 1))
        return Future(
            functions, floors, rows[:, used], risk, member(entry, "sense", str, "") or None, read_extents(entry)
        )


def _without_repeats(known: CutList, more: CutList) -> CutList:
    """Each predecessor of a node lists the node's cuts again."""
    both = known.join(more)
    keys = np.column_stack([both.realizations, both.feasibility, both.coefficients])
    firsts = np.unique(keys, axis=0, return_index=True)[1]
    return both.take(np.union1d(np.arange(len(known.numbers)), firsts)).renumbered()
