"""The extensive form: a scenario tree, or the part of it that follows one decision, as one LP or MILP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.method.graph import Branches, PolicyGraph, PolicyNode
from cusmuda_store.method.plans.linked import LinkedLp
from cusmuda_store.model.risk import Risk

Outcome = tuple[PolicyNode, Floats]  # with its noise


class TreeSize(NamedTuple):
    copies: float
    rows: float
    entries: float  # of the matrix, the costs and the sides
    integers: float


def tree_size(graph: PolicyGraph) -> TreeSize:
    """Of a graph without cycles."""
    visits, total = dict.fromkeys(graph.root.children, 1.0), np.zeros(4)
    for node in graph.reachable:
        copies, own = min(visits[node] * node.realizations, 1e30), node.subproblem
        entries = len(own.rows) + len(own.variables) + len(own.constraints)
        total += copies * np.array([1, len(own.constraints), entries, len(own.integers)])
        for child in node.branches.children:
            visits[child] = visits.get(child, 0.0) + copies
    return TreeSize(*total.tolist())


def has_linear_risk(graph: PolicyGraph) -> bool:
    """Whether rows of an LP can state every risk measure of the graph."""
    every = [graph.root, *(node.branches for node in graph.reachable if node.branches.children)]
    return graph.neutral or all(each.risk.linear_form(each.outcome_probabilities) is not None for each in every)


def outcomes_of(branches: Branches) -> list[Outcome]:
    return [(child, noise) for child in branches.children for noise in child.support]


class Tree(LinkedLp):
    """A copy for each of some `first` outcomes, which meet the same state, and for every outcome after them.

    `onward` holds each copy's successors. If the tree is `averse`, a column holds each copy's cost from there on.
    """

    def __init__(self, first: Sequence[Outcome], probabilities: Floats, risk: Risk, state: Floats) -> None:
        outcomes, weights, self.sources = list(first), probabilities.tolist(), [-1] * len(first)
        self.onward: list[range] = []
        for copy, (node, _) in enumerate(outcomes):  # the list grows
            later = outcomes_of(node.branches)
            self.onward.append(range(len(outcomes), len(outcomes) + len(later)))
            outcomes += later
            weights += (weights[copy] * node.branches.outcome_probabilities).tolist() if later else []
            self.sources += [copy] * len(later)
        nodes, self.noises = [node for node, _ in outcomes], [noise for _, noise in outcomes]
        super().__init__(nodes, self.noises, np.array(weights), self.sources, [np.array([state, state])])
        self.unit = nodes[0].lp.scales.unit
        measures = [(risk, first), *((v.branches.risk, later) for v, later in zip(nodes, self.onward, strict=True))]
        self.averse = any(len(ranked) > 1 and not measure.neutral for measure, ranked in measures)
        if self.averse:
            self._nest_risks(probabilities, risk)

    @classmethod
    def of(cls, graph: PolicyGraph) -> "Tree":
        root = graph.root
        return cls(outcomes_of(root), root.outcome_probabilities, root.risk, graph.initial_state[0])

    def _nest_risks(self, probabilities: Floats, risk: Risk) -> None:
        self.cost[:], self.offset, count = 0.0, 0.0, len(self.nodes)
        self.values = self.add_columns(np.full(count, -np.inf), self.unit)
        rows = self.add_rows(np.zeros((2, count)), 1 / self.unit)
        self.add_entries(rows, self.values, 1.0)
        for block in self.blocks:
            self.add_entries(rows[block.copies, None], block.columns, -block.parts.cost)
            self.sides[:, rows[block.copies]] = block.parts.offset[:, 0]
        copies_of: dict[PolicyNode, list[int]] = {}
        for copy, node in enumerate(self.nodes):
            if node.branches.children:
                copies_of.setdefault(node, []).append(copy)
        for node, copies in copies_of.items():
            later = self.values[np.array([self.onward[copy] for copy in copies])]
            columns, rates = self._risk_of(later, node.branches.outcome_probabilities, node.branches.risk)
            self.add_entries(rows[copies, None], columns, -rates)
        columns, rates = self._risk_of(self.values[None, : len(probabilities)], probabilities, risk)
        self.cost[columns[0]] = rates

    def _risk_of(self, values: Ints, probabilities: Floats, risk: Risk) -> tuple[Ints, Floats]:
        """For each row of columns, the columns whose sum at these rates is at least their risk, and can equal it."""
        form, count = risk.linear_form(probabilities), len(values)
        assert form is not None, "see has_linear_risk"
        helpers = self.add_columns(np.tile(form.lower, count), self.unit).reshape(count, -1)
        rows = self.add_rows(np.tile([[0.0], [np.inf]], count * form.height), 1 / self.unit).reshape(count, -1)
        columns = np.hstack([values, helpers])
        self.add_entries(rows[:, form.rows], columns[:, form.columns], form.values)
        return columns, form.cost

    def costs_from(self, primal: Floats) -> Floats:
        """Each copy's cost, with that of all that follows it."""
        if self.averse:
            return primal[self.values]
        costs = self.stage_costs(primal)
        for copy in reversed(range(len(costs))):
            if later := self.onward[copy]:
                costs[copy] += (self.nodes[copy].branches.outcome_probabilities * costs[later]).sum()
        return costs
