"""Describe a problem without solving it: sizes, structure, coefficient ranges and likely mistakes."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.node import Node
from cusmuda_store.model.subproblem import INFINITE, Subproblem

WIDE_RANGE, HUGE_LIMIT = 1e9, 1e12
_KINDS = ("costs", "objective constant", "bounds", "bounds", "right-hand sides", "right-hand sides", "matrix")
_STRUCTURES = {
    "chain": "chain (stagewise independent)",
    "tree": "scenario tree",
    "lattice": "Markov lattice",
    "graph": "acyclic graph whose edges skip stages",
    "cyclic": "cyclic graph (a horizon without an end)",
}


class Problem(Protocol):
    """What a survey reads of `model.problem.Problem`, which shows itself in a notebook by its survey."""

    @property
    def name(self) -> str: ...
    @property
    def sense(self) -> str: ...
    @property
    def first(self) -> Mapping[str, float]: ...
    @property
    def nodes(self) -> tuple[Node, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def stages(self) -> tuple[int, ...]: ...
    @property
    def cyclic(self) -> bool: ...


@dataclass(frozen=True)
class StageSize:
    """Nodes and realizations are totals. The other sizes are the largest among the stage's nodes."""

    nodes: int
    realizations: int
    variables: int
    constraints: int
    nonzeros: int
    states: int  # outgoing
    random_variables: int


@dataclass(frozen=True)
class Survey:
    """What `cusmuda check` reports. `ranges` has the least and greatest size of the finite nonzeros of each kind."""

    name: str
    sense: str
    structure: str  # chain, tree, lattice, graph or cyclic
    scenarios: float  # a whole number, or infinity
    stages: tuple[StageSize, ...]
    random: tuple[str, ...]
    ranges: Mapping[str, tuple[float, float]]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON. A count of scenarios that a double cannot hold exactly is text, such as "1.2e30"."""
        return {
            "name": self.name,
            "sense": self.sense,
            "structure": self.structure,
            "stages": len(self.stages),
            "nodes": sum(stage.nodes for stage in self.stages),
            "scenarios": self.scenarios if self.scenarios <= 2**53 else _rounded(self.scenarios),
            "sizes": [{"stage": number, **asdict(stage)} for number, stage in enumerate(self.stages, start=1)],
            "random": list(self.random),
            "ranges": {kind: list(span) for kind, span in self.ranges.items()},
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def lines(self) -> list[str]:
        """The report in plain text. Like stages that follow each other share a row."""
        nodes = sum(stage.nodes for stage in self.stages)
        sizes = ", ".join(map(_counted, (len(self.stages), nodes, self.scenarios), ("stage", "node", "scenario")))
        table = [["stage", "nodes", "realizations", "variables", "constraints", "nonzeros", "states", "random"]]
        for stage, run in groupby(enumerate(self.stages, start=1), key=lambda item: item[1]):
            numbers = [number for number, _ in run]
            span = f"{numbers[0]}-{numbers[-1]}" if len(numbers) > 1 else str(numbers[0])
            table.append([span, *(f"{size:,}" for size in asdict(stage).values())])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return [
            f"{self.name}: {self.sense}imise, {sizes}",
            f"Structure: {_STRUCTURES[self.structure]}",
            f"Random: {', '.join(self.random) or 'nothing'}",
            "",
            *("  ".join(map(str.rjust, row, widths)) for row in table),
            "",
            "Sizes of the nonzeros:",
            *(f"  {kind:<18}  {least:.3g} to {greatest:.3g}" for kind, (least, greatest) in self.ranges.items()),
            "",
            *(f"Note: {note}" for note in self.notes),
            *([f"Warning: {warning}" for warning in self.warnings] or ["No warnings."]),
        ]


class _Data(NamedTuple):
    """The least and greatest value of each number of a subproblem, and its least nonzero size."""

    least: Floats
    greatest: Floats
    smallest: Floats
    crossed: set[int]  # entries of lower sides that pass their upper side in some realization


def survey(problem: Problem) -> Survey:
    """Look at every number that the problem can take, in every realization."""
    users: dict[Subproblem, list[Node]] = defaultdict(list)
    layers: dict[int, list[Node]] = defaultdict(list)
    for node, stage in zip(problem.nodes, problem.stages, strict=True):
        users[node.subproblem].append(node)
        layers[stage].append(node)
    ranges: dict[str, tuple[float, float]] = {}
    random: set[str] = set()
    findings = list(_graph_findings(problem))
    for subproblem, nodes in users.items():
        data = _realized(subproblem, nodes)
        _widen(ranges, subproblem, data)
        random |= _random_kinds(subproblem, data)
        found = _findings(subproblem, data, nodes, nodes[-1].name in problem.first)
        findings += ((what, f"{name!r} in node {nodes[0].name!r}") for what, name in found)
    order = dict.fromkeys(_KINDS)
    return Survey(
        name=problem.name,
        sense=problem.sense,
        structure=_structure(problem),
        scenarios=_scenarios(problem),
        stages=tuple(_size(layers[stage]) for stage in sorted(layers)),
        random=tuple(sorted(random)),
        ranges={kind: ranges[kind] for kind in order if kind in ranges},
        notes=(*problem.notes, *_discount_notes(problem), *_integer_notes(list(users)), *_curve_notes(list(users))),
        warnings=(*_range_warnings(ranges), *_summarised(findings)),
    )


def _rounded(count: float) -> str:
    if count == math.inf:
        return "infinitely many"
    exponent = math.log10(count) + 1e-12
    return f"{10 ** (exponent % 1):.3g}e{int(exponent)}"


def _counted(count: float, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}" if count < 10**15 else f"{_rounded(count)} {noun}s"


def _structure(problem: Problem) -> str:
    if problem.cyclic:
        return "cyclic"
    stage = {node.name: number for node, number in zip(problem.nodes, problem.stages, strict=True)}
    edges = [(0, name) for name in problem.first]
    edges += [(stage[node.name], name) for node in problem.nodes for name in node.successors]
    if any(stage[name] != before + 1 for before, name in edges):
        return "graph"
    if len(problem.nodes) == max(problem.stages):
        return "chain"
    return "tree" if len(edges) == len(problem.nodes) else "lattice"


def _scenarios(problem: Problem) -> float:
    if problem.cyclic:
        return math.inf
    count: dict[str, int] = {}
    for node in reversed(problem.nodes):
        count[node.name] = len(node.probabilities) * (sum(count[name] for name in node.successors) or 1)
    return sum(count[name] for name in problem.first)


def _size(nodes: Sequence[Node]) -> StageSize:
    sizes = [
        (len(sub.variables), len(sub.constraints), len(sub.rows), len(sub.outgoing), len(sub.random_variables))
        for sub in {node.subproblem for node in nodes}
    ]
    return StageSize(len(nodes), sum(len(node.probabilities) for node in nodes), *map(max, zip(*sizes, strict=True)))


def _realized(subproblem: Subproblem, nodes: Sequence[Node]) -> _Data:
    supports = list({id(node.support): node.support for node in nodes}.values())
    support = supports[0] if len(supports) == 1 else np.concatenate(supports)
    entries, base, starts = subproblem.noise_entries, subproblem.data, subproblem.starts

    def values(entry: int) -> Floats:
        terms = slice(*np.searchsorted(entries, [entry, entry + 1]))
        return base[entry] + support[:, subproblem.noise_variables[terms]] @ subproblem.noise_weights[terms]

    least, greatest, smallest = base.copy(), base.copy(), np.where(base == 0, np.inf, np.abs(base))
    for entry in np.unique(entries):
        taken = values(entry)
        least[entry], greatest[entry] = taken.min(), taken.max()
        smallest[entry] = np.abs(taken[taken != 0]).min(initial=np.inf)
    lowers = np.r_[starts[2] : starts[3], starts[4] : starts[5]]
    uppers = np.r_[starts[3] : starts[4], starts[5] : starts[6]]
    suspect = greatest[lowers] > least[uppers]
    pairs = zip(lowers[suspect].tolist(), uppers[suspect].tolist(), strict=True)
    return _Data(least, greatest, smallest, {low for low, up in pairs if (values(low) > values(up) + 1e-9).any()})


def _widen(ranges: dict[str, tuple[float, float]], subproblem: Subproblem, data: _Data) -> None:
    parts = zip(*(subproblem.split(np.abs(numbers)) for numbers in data[:3]), strict=True)
    for kind, part in zip(_KINDS, parts, strict=True):
        sizes = np.concatenate(part)
        sizes = sizes[(sizes > 0) & (sizes < INFINITE)]
        if len(sizes):
            least, greatest = ranges.get(kind, (math.inf, 0.0))
            ranges[kind] = (min(least, float(sizes.min())), max(greatest, float(sizes.max())))


def _random_kinds(subproblem: Subproblem, data: _Data) -> set[str]:
    entries, starts = np.flatnonzero(data.least != data.greatest), subproblem.starts
    kinds = {_KINDS[part] for part in np.searchsorted(starts, entries[entries < starts[6]], side="right") - 1}
    on_states = subproblem.columns[entries[entries >= starts[6]] - starts[6]] >= len(subproblem.variables)
    return kinds | {"coefficients of states" if flag else "coefficients of variables" for flag in set(on_states)}


def _findings(subproblem: Subproblem, data: _Data, nodes: Sequence[Node], is_first: bool) -> Iterator[tuple[str, str]]:
    """What looks wrong, and the name that it concerns. A first node may well ignore the initial state."""
    least, greatest, starts = subproblem.split(data.least), subproblem.split(data.greatest), subproblem.starts
    for entry in sorted(data.crossed):
        if entry < starts[3]:
            yield "Bounds cross, so the node is infeasible", subproblem.variables[entry - starts[2]]
        else:
            yield "A constraint's sides cross, so the node is infeasible", subproblem.constraints[entry - starts[4]]
    for row in np.flatnonzero(np.bincount(subproblem.rows, minlength=len(subproblem.constraints)) == 0):
        fails = greatest.row_lower[row] > 1e-9 or least.row_upper[row] < -1e-9
        yield f"A constraint has no variables{' and cannot hold' * bool(fails)}", subproblem.constraints[row]
    count = len(subproblem.variables)
    in_rows = np.bincount(subproblem.columns, minlength=len(least.cost)) > 0
    in_rows[subproblem.curve_arguments] = True
    in_rows[subproblem.outgoing_columns] |= any(node.successors for node in nodes)
    costly = (least.cost != 0) | (greatest.cost != 0)
    for column in np.flatnonzero(~in_rows & ~costly):
        if column >= count and not is_first:
            yield "An incoming state is not used", subproblem.incoming[column - count]
        elif column < count and column not in subproblem.outgoing_columns:
            yield "A variable is in no constraint and has no cost", subproblem.variables[column]
    for variable in sorted(set(range(len(subproblem.random_variables))) - set(subproblem.noise_variables.tolist())):
        yield "A random variable is not used", subproblem.random_variables[variable]


def _graph_findings(problem: Problem) -> Iterator[tuple[str, str]]:
    last = max(problem.stages)
    edges = [("the root", problem.first), *((f"node {node.name!r}", node.successors) for node in problem.nodes)]
    for where, successors in edges:
        if 1e-9 < 1 - (total := sum(successors.values())) < 1.5e-3:
            what = "Transition probabilities fall just short of 1, which acts as a discount but may be rounding"
            yield what, f"{total:.10g} after {where}"
    for node, stage in zip(problem.nodes, problem.stages, strict=True):
        if not node.successors and stage < last and not problem.cyclic:
            yield "A path ends before the last stage", f"node {node.name!r}"


def _discount_notes(problem: Problem) -> list[str]:
    totals = [sum(node.successors.values()) for node in problem.nodes if node.successors]
    if not (discounts := [total for total in totals if total < 1 - 1e-9]):
        return []
    span = " to ".join(dict.fromkeys(f"{total:.6g}" for total in (min(discounts), max(discounts))))
    return [f"The future is discounted by {span} after {_counted(len(discounts), 'node')}."]


def _curve_notes(subproblems: Sequence[Subproblem]) -> list[str]:
    most = max(len(subproblem.curve_heights) for subproblem in subproblems)
    return [f"A node has up to {_counted(most, 'smooth convex term')}."] if most else []


def _integer_notes(subproblems: Sequence[Subproblem]) -> list[str]:
    most = max(len(subproblem.integers) for subproblem in subproblems)
    return [f"A node has up to {_counted(most, 'integer variable')}; --relax solves the LP relaxation."] if most else []


def _range_warnings(ranges: Mapping[str, tuple[float, float]]) -> Iterator[str]:
    for kind, (least, greatest) in ranges.items():
        if greatest > WIDE_RANGE * least and kind != "objective constant":
            yield f"The nonzeros of the {kind} range from {least:.3g} to {greatest:.3g}; other units may solve better."
    if (limit := max(ranges.get(kind, (0, 0))[1] for kind in ("bounds", "right-hand sides"))) >= HUGE_LIMIT:
        yield f"A limit is as large as {limit:.3g}. If it stands for no limit, leave it out: it can only cost digits."
    if "matrix" in ranges and ranges["matrix"][0] <= 1e-9:
        yield f"The matrix holds {ranges['matrix'][0]:.3g}, which LP solvers may treat as zero."
    if "costs" not in ranges:
        yield "Every cost is zero, so any feasible policy is optimal."


def _summarised(findings: Sequence[tuple[str, str]]) -> list[str]:
    """One warning for each kind of finding, with its first example."""
    counts, examples = Counter(what for what, _ in findings), dict(reversed(findings))
    return [f"{what}: {examples[what]}{f', and {n - 1:,} more' * (n > 1)}." for what, n in counts.items()]
