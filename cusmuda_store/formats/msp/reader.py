"""Read MSPFormat: one multistage linear program, and a lattice that gives its random variables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.msp.expressions import Expressions
from cusmuda_store.formats.text.json_document import Object, expect, load_json, member, numbers_by_name, whole_number
from cusmuda_store.model.building.chain import Step, chain
from cusmuda_store.model.draft import Number, Random, add
from cusmuda_store.model.merging import merge_nodes
from cusmuda_store.model.problem import PROBABILITY_SLACK, RELAXED, Node, Problem, Sense, assemble, normalisation_notes
from cusmuda_store.model.staging import Column, Row, split_stages
from cusmuda_store.model.subproblem import Subproblem


class _LatticeNode(NamedTuple):
    """A node of the lattice. Its stage is as the files number it."""

    stage: int
    state: Mapping[str, float]
    successors: Mapping[str, float]


def read_msp(problem_path: str | Path, lattice_path: str | Path, *, relax: bool = False) -> Problem:
    """The problem in two files, plain or gzipped. A lattice that is stagewise independent becomes a chain."""
    document, lattice_document = load_json(problem_path), load_json(lattice_path)
    with inside(lattice_path):
        lattice = _lattice(expect(lattice_document, dict, "the document"))
    stages = range(min(node.stage for node in lattice.values()), max(node.stage for node in lattice.values()) + 1)
    expressions = Expressions({name for node in lattice.values() for name in node.state})
    with inside(problem_path):
        program = _Program(expect(document, dict, "the document"), stages, expressions, relax)
        name = member(document, "name", str, "") or Path(problem_path).name.split(".")[0]
        sense: Sense = "max" if member(document, "maximize", bool) else "min"
        length = 1 + max(column.stage for column in program.columns.values())
        subproblems = dict(zip(stages, split_stages(program.columns, program.rows, length), strict=False))
    notes = [RELAXED] if program.relaxed else []
    with inside(lattice_path):
        nodes = _nodes(lattice, subproblems, expressions, notes)
        first = [key for key, node in lattice.items() if node.stage == stages[0]]
        problem = merge_nodes(assemble(name, sense, {}, dict.fromkeys(first, 1 / len(first)), nodes, notes=notes))
    if len(problem.nodes) - len(problem.unreachable) > length:
        return problem
    reachable = (node for node in problem.nodes if node.name not in problem.unreachable)
    steps = [Step(node.subproblem, node.probabilities, node.support) for node in reachable]
    return chain(name, sense, {}, steps, problem.notes)


def _lattice(document: Object) -> dict[str, _LatticeNode]:
    if not document:
        raise InputError("the lattice has no node")
    lattice = {}
    for name, node in document.items():
        with inside(f"node {name!r}"):
            stage = whole_number(node, "stage")
            lattice[name] = _LatticeNode(stage, numbers_by_name(node, "state"), numbers_by_name(node, "successors"))
    last = max(node.stage for node in lattice.values())
    for name, node in lattice.items():
        if not node.successors and node.stage < last:
            raise InputError(f"node {name!r} has no successors, but the lattice goes on to stage {last}")
        for successor in node.successors:
            if successor not in lattice:
                raise InputError(f"node {name!r} leads to the unknown node {successor!r}")
            if lattice[successor].stage != node.stage + 1:
                stage = lattice[successor].stage
                raise InputError(f"node {name!r} of stage {node.stage} leads to node {successor!r} of stage {stage}")
    return lattice


def _nodes(
    lattice: Mapping[str, _LatticeNode],
    subproblems: Mapping[int, Subproblem],
    expressions: Expressions,
    notes: list[str],
) -> list[Node]:
    nodes, missing, sums = [], set[str](), list[float]()
    for name, node in lattice.items():
        if node.stage not in subproblems:
            continue
        successors = node.successors if node.stage + 1 in subproblems else {}
        # The format has no discount, so what is short of 1 is rounding.
        sums.append(total := sum(successors.values()) if successors else 1.0)
        if not abs(total - 1) <= PROBABILITY_SLACK:
            raise InputError(f"node {name!r}: the probabilities of the successors sum to {total:.10g}, not 1")
        subproblem = subproblems[node.stage]
        support = np.array([[expressions.value(key, node.state, missing) for key in subproblem.random_variables]])
        nodes.append(Node(name, subproblem, np.ones(1), support, {key: p / total for key, p in successors.items()}))
    notes += normalisation_notes(sums)
    if missing:
        notes.append(f"Random variables such as {min(missing)!r} were taken as 0 at nodes that do not list them.")
    if len(nodes) < len(lattice):
        notes.append(f"The lattice was cut off after the problem's {len(subproblems)} stages.")
    return nodes


class _Program:
    """The columns and rows of the problem file. A column's key is its name and its stage."""

    def __init__(self, document: Object, stages: Sequence[int], expressions: Expressions, relax: bool) -> None:
        self.stages, self.expressions, self.relax, self.relaxed = stages, expressions, relax, False
        self.columns: dict[str, Column] = {}
        self.rows: list[Row] = []
        for kind, step in (("variable", self._add_variable), ("constraint", self._add_constraint)):
            for number, item in enumerate(member(document, f"{kind}s", list), start=1):
                with inside(f"{kind} {number}"):
                    step(item)
        if not self.columns:
            raise InputError("the problem has no variables")

    def _add_variable(self, variable: Any) -> None:
        name, stage = member(variable, "name", str), whole_number(variable, "stage")
        key = f"{name}[{stage}]"
        if key in self.columns:
            raise InputError(f"{name!r} is declared twice in stage {stage}")
        if stage not in self.stages:
            first, last = self.stages[0], self.stages[-1]
            raise InputError(f"{name!r} is of stage {stage}, but the lattice has the stages {first} to {last}")
        lower, upper, cost = (self._number(variable, part) for part in ("lb", "ub", "obj"))
        kind = member(variable, "type", str, "CONTINUOUS").upper()
        if kind not in ("CONTINUOUS", "INTEGER", "BINARY"):
            raise InputError(f"{name!r} has the type {kind!r}; the types are CONTINUOUS, INTEGER and BINARY")
        self.relaxed |= kind != "CONTINUOUS" and self.relax
        if kind == "BINARY":
            if isinstance(lower, Random) or isinstance(upper, Random):
                self.rows.append(Row(f"{name}_binary", stage - self.stages[0], {key: 1.0}, 0.0, 1.0))
            else:
                lower, upper = max(lower, 0.0), min(upper, 1.0)
        self.columns[key] = Column(
            stage - self.stages[0], lower, upper, cost, name, kind != "CONTINUOUS" and not self.relax
        )

    def _add_constraint(self, constraint: Any) -> None:
        terms: dict[str, Number] = {}
        for term in member(constraint, "lhs", list):
            name, stage = member(term, "name", str), whole_number(term, "stage")
            key = f"{name}[{stage}]"
            if key not in self.columns:
                raise InputError(f"stage {stage} has no variable {name!r}")
            terms[key] = add(terms.get(key, 0.0), self._number(term, "coefficient"))
        kind, side = member(constraint, "type", str).upper(), self._number(constraint, "rhs")
        if kind not in ("EQ", "LEQ", "GEQ"):
            raise InputError(f"its type is {kind!r}; the types are EQ, LEQ and GEQ")
        if not terms and isinstance(side, Random):
            raise InputError("it has no variable, so its random right-hand side belongs to no stage")
        stage = max((self.columns[key].stage for key in terms), default=0)
        lower, upper = -math.inf if kind == "LEQ" else side, math.inf if kind == "GEQ" else side
        self.rows.append(Row(member(constraint, "name", str, ""), stage, terms, lower, upper))

    def _number(self, parent: Object, key: str) -> Number:
        if key not in parent:
            raise InputError(f"{key!r} is missing")
        with inside(repr(key)):
            return self.expressions.parse(parent[key])
