"""A multistage problem: a graph of nodes, each a subproblem with a finite set of realizations."""

import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.model.cycles import cycle_in, refuse_endless_cycle
from cusmuda_store.model.draft import LARGEST_COEFFICIENT
from cusmuda_store.model.node import Node as Node
from cusmuda_store.model.subproblem import Subproblem
from cusmuda_store.model.survey import survey

Sense: TypeAlias = Literal["min", "max"]

PROBABILITY_SLACK = 0.02
"""Probabilities whose sum is this close to 1 are normalised. Others are refused."""
RELAXED = "Integrality was relaxed: results belong to the LP relaxation."
_ROUNDING = 1e-12


class Visit(NamedTuple):
    """One step of a scenario: a node, and the values that its random variables take."""

    node: str
    noise: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Problem:
    """What the solver solves. Get one from `read_problem`, `Model`, `from_arrays` or a built-in example.

    Nodes are sorted by stage. `notes` say how the problem differs from its source, and go with every result.
    """

    name: str  # its title, and the stem of its runs' names
    sense: Sense  # min or max
    initial_state: Mapping[str, float]  # the state that enters the first stage
    first: Mapping[str, float]  # the first nodes and their probabilities
    nodes: tuple[Node, ...]  # each with its LP, realizations and successors
    notes: tuple[str, ...] = ()  # how it differs from its source
    validation_scenarios: tuple[tuple[Visit, ...], ...] = ()  # paths to simulate on, from a StochOptFormat file
    source_sha256: str | None = None  # of the StochOptFormat file, which result files must cite
    unreachable: Mapping[str, int] = field(default_factory=dict)
    """The stage of each node that only probability 0 leads to. No edge of a reachable node names it and training never
    visits it, but a given path may."""
    labels: Labels = field(default_factory=Labels)  # dates and units

    @property
    def sign(self) -> float:
        """The factor that turns the problem's values into costs to minimise, and back."""
        return 1.0 if self.sense == "min" else -1.0

    @cached_property
    def index(self) -> dict[str, int]:
        """Each node's position in `nodes`."""
        return {node.name: position for position, node in enumerate(self.nodes)}

    @cached_property
    def stages(self) -> tuple[int, ...]:
        """Each node's stage: the number of nodes on the longest path to it or, with cycles, on the shortest."""
        stage = _stages(self.first, self.nodes, self.unreachable)
        return tuple(stage[node.name] for node in self.nodes)

    @cached_property
    def cyclic(self) -> bool:
        """Whether some node can be visited again, so that the horizon has no end."""
        return bool(cycle_in({node.name: node.successors for node in self.nodes}))

    @cached_property
    def tree_size(self) -> float:
        """The number of LPs in the scenario tree: a whole number, or infinity."""
        if self.cyclic:
            return math.inf
        size: dict[str, int] = {}
        for node in reversed(self.nodes):
            size[node.name] = len(node.probabilities) * (1 + sum(size[name] for name in node.successors))
        return sum(size[name] for name in self.first)

    def _repr_html_(self) -> str:
        lines = survey(self).lines()
        return f"<pre>{escape(chr(10).join(lines if len(lines) < 45 else [*lines[:25], '...', *lines[-15:]]))}</pre>"

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}: {self.sense}, {max(self.stages)} stages, {len(self.nodes)} nodes>"


def assemble(
    name: str,
    sense: Sense,
    initial_state: Mapping[str, float],
    first: Mapping[str, float],
    nodes: Iterable[Node],
    *,
    notes: Sequence[str] = (),
    validation_scenarios: Sequence[Sequence[Visit]] = (),
    source_sha256: str | None = None,
) -> Problem:
    """Check a graph and put it in order, with probabilities normalised.

    Edges and realizations of probability 0 are left out, and so are nodes that no edge leads to at all.
    """
    check_sense(sense)
    for state, value in initial_state.items():
        if not abs(value) < LARGEST_COEFFICIENT:
            raise InputError(f"the initial value of state {state!r} is {value:g}, which no LP solver can use")
    by_name: dict[str, Node] = {}
    for node in nodes:
        if by_name.setdefault(node.name, node) is not node:
            raise InputError(f"two nodes are named {node.name!r}")
    sums: list[float] = []
    declared, first = first, _transitions("the root", first, by_name, sums)
    if not first:
        raise InputError("the root has no successor, so the problem has no first stage")
    checked = {key: _checked(node, by_name, sums) for key, node in by_name.items()}
    kept, reached = depths(declared, by_name), depths(first, checked)
    unreachable = {key: depth for key, depth in kept.items() if key not in reached}
    ordered = _with_states_in_order([node for key, node in checked.items() if key in kept], by_name)
    refuse_endless_cycle({node.name: node.successors for node in ordered})
    stage = _stages(first, ordered, unreachable)
    ordered.sort(key=lambda node: stage[node.name])
    _check_states("the root", tuple(initial_state), first, by_name)
    for node in ordered:
        _check_states(f"node {node.name!r}", node.subproblem.outgoing, node.successors, by_name)
    notes = [*notes, *normalisation_notes(sums)]
    state_values = {state: float(value) for state, value in initial_state.items()}
    scenarios = tuple(tuple(scenario) for scenario in validation_scenarios)
    notes = tuple(dict.fromkeys(notes))
    return Problem(name, sense, state_values, first, tuple(ordered), notes, scenarios, source_sha256, unreachable)


def check_sense(sense: object) -> None:
    if sense not in ("min", "max"):
        raise InputError(f"the sense is {sense!r}; it must be 'min' or 'max'")


def with_sense(problem: Problem, sense: Sense | None) -> Problem:
    """The problem with its objective, as it is written, minimised or maximised."""
    if sense is None or sense == problem.sense:
        return problem
    check_sense(sense)
    return replace(problem, sense=sense, notes=(*problem.notes, f"The objective is {sense}imised, as --sense asks."))


def relaxed(problem: Problem) -> Problem:
    """The problem without integrality."""
    plain = {sub: replace(sub, integers=sub.integers[:0]) for sub in {node.subproblem for node in problem.nodes}}
    if not any(len(subproblem.integers) for subproblem in plain):
        return problem
    nodes = tuple(replace(node, subproblem=plain[node.subproblem]) for node in problem.nodes)
    return replace(problem, nodes=nodes, notes=(*problem.notes, RELAXED))


def depths(first: Iterable[str], nodes: Mapping[str, Node]) -> dict[str, int]:
    """The nodes that edges lead to from `first`, each with the number of nodes on the shortest path to it."""
    depth, queue = dict.fromkeys(first, 1), list(first)
    for name in queue:
        fresh = [successor for successor in nodes[name].successors if successor not in depth]
        depth.update(dict.fromkeys(fresh, depth[name] + 1))
        queue += fresh
    return depth


def impossible_edges(problem: Problem) -> dict[str | None, dict[str, float]]:
    """Edges of probability 0 under which `assemble` keeps the unreachable nodes. The root is the parent None."""
    parents: dict[int, str | None] = {0: None}
    edges: dict[str | None, dict[str, float]] = {}
    entered = {name for node in problem.nodes for name in node.successors}
    for node, stage in zip(problem.nodes, problem.stages, strict=True):
        if node.successors or stage not in parents:
            parents[stage] = node.name
        if node.name in problem.unreachable and node.name not in entered:
            edges.setdefault(parents[stage - 1], {})[node.name] = 0.0
    return edges


def normalisation_notes(sums: Iterable[float]) -> list[str]:
    """A note on the sum of probabilities that was furthest from 1, unless that is mere rounding."""
    worst = max(sums, key=lambda total: abs(total - 1), default=1.0)
    return [f"Probabilities that sum to {worst:.10g} were normalised."] if abs(worst - 1) > 1e-9 else []


def _checked(node: Node, known: Mapping[str, Node], sums: list[float]) -> Node:
    where, names = f"node {node.name!r}", node.subproblem.random_variables
    probabilities, support = np.asarray(node.probabilities, dtype=float), np.asarray(node.support, dtype=float)
    if probabilities.ndim != 1 or support.shape != (len(probabilities), len(names)):
        raise InputError(f"{where} needs one probability, and one value of each random variable, for each realization")
    if not (probabilities >= 0).all():
        bad = int(np.argmin(probabilities >= 0))
        raise InputError(f"{where}: realization {bad + 1} has the probability {probabilities[bad]:g}")
    total = float(probabilities.sum())
    if not abs(total - 1) <= PROBABILITY_SLACK:
        raise InputError(f"{where}: the probabilities of the realizations sum to {total:.10g}, not 1")
    _check_support(where, node.subproblem, support)
    sums.append(total)
    if abs(total - 1) > _ROUNDING:
        probabilities = probabilities / total
    possible = probabilities > 0
    return replace(
        node,
        probabilities=probabilities[possible],
        support=np.ascontiguousarray(support if possible.all() else support[possible]),
        successors=_transitions(where, node.successors, known, sums),
    )


def _check_support(where: str, subproblem: Subproblem, support: Floats) -> None:
    """Only a random variable that sets bounds alone may be huge: it then lifts the bound."""
    entries, starts = subproblem.noise_entries, subproblem.starts
    limit = np.full(support.shape[1], np.inf)
    limit[subproblem.noise_variables[(entries < starts[2]) | (entries >= starts[6])]] = LARGEST_COEFFICIENT
    usable = np.abs(support) < limit
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        name = subproblem.random_variables[column]
        raise InputError(f"{where}: {name!r} is {support[row, column]:g} in realization {row + 1}")


def _transitions(
    where: str, successors: Mapping[str, float], known: Mapping[str, Node], sums: list[float]
) -> dict[str, float]:
    for name, probability in successors.items():
        if name not in known:
            raise InputError(f"{where} leads to the unknown node {name!r}")
        if not probability >= 0:
            raise InputError(f"{where} leads to node {name!r} with the probability {probability:g}")
    total = float(sum(successors.values()))
    if total > 1 + PROBABILITY_SLACK:
        raise InputError(f"{where}: the probabilities of the successors sum to {total:.10g}, which is more than 1")
    sums.append(max(total, 1.0))
    divisor = total if total > 1 + _ROUNDING else 1.0
    return {name: float(probability) / divisor for name, probability in successors.items() if probability > 0}


def _stages(first: Iterable[str], nodes: Sequence[Node], earliest: Mapping[str, int]) -> dict[str, int]:
    successors = {node.name: node.successors for node in nodes}
    try:
        last_first = list(graphlib.TopologicalSorter(successors).static_order())
    except graphlib.CycleError:
        return depths(first, {node.name: node for node in nodes}) | dict(earliest)
    stage = {name: earliest.get(name, 1) for name in successors}
    for name in reversed(last_first):
        for successor in successors[name]:
            stage[successor] = max(stage[successor], stage[name] + 1)
    return stage


def _with_states_in_order(nodes: list[Node], known: Mapping[str, Node]) -> list[Node]:
    """States are matched by name, so each node passes them on in the order in which its successors take them."""
    reordered: dict[tuple[Subproblem, tuple[str, ...]], Subproblem] = {}
    for position, node in enumerate(nodes):
        own = node.subproblem
        wanted = next((known[name].subproblem.incoming for name in node.successors), own.outgoing)
        if wanted != own.outgoing and sorted(wanted) == sorted(own.outgoing):
            column = dict(zip(own.outgoing, own.outgoing_columns.tolist(), strict=True))
            new = replace(own, outgoing=wanted, outgoing_columns=np.array([column[state] for state in wanted]))
            nodes[position] = replace(node, subproblem=reordered.setdefault((own, wanted), new))
    return nodes


def _check_states(where: str, outgoing: tuple[str, ...], successors: Iterable[str], nodes: Mapping[str, Node]) -> None:
    for name in successors:
        incoming = nodes[name].subproblem.incoming
        if incoming != outgoing:
            odd = sorted(set(incoming) ^ set(outgoing))
            cause = f"only one of them has {odd[0]!r}" if odd else "their order differs"
            raise InputError(f"{where} and its successor {name!r} must have the same states, but {cause}")
