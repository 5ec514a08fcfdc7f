"""Turn the log's rows back into arrays, node by node and in the minimising sense."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import StoreError
from cusmuda_store.journal.rows import NO_POINT, BindingRows, CutRows, SelectionRows, some_of
from cusmuda_store.method.deciding.ties import node_lps
from cusmuda_store.method.events import FAMILIES, NO_FAMILY, PLAN
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.timing import has_one_plan, whole_iteration
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.decisions import FEASIBILITY, IMPORTED, REASONS
from cusmuda_store.store.files.tables import list_column, matrix_of
from cusmuda_store.store.log import RunLog


class NodeCuts(NamedTuple):
    """Rows of `cuts` of one node, by cut number and then realization."""

    iterations: Ints
    realizations: Ints  # as in the log: 0 for a single cut
    numbers: Ints
    coefficients: Floats  # (cuts, 1 + d)
    feasibility: Flags
    imported: Flags

    @property
    def selectable(self) -> Flags:
        """Feasibility cuts and imported ones are permanent: no selector sees them."""
        return ~(self.feasibility | self.imported)

    def rows(self, position: int, sign: float) -> CutRows:
        own = np.where(self.feasibility[:, None], self.coefficients, sign * self.coefficients + 0.0)
        kinds = self.feasibility.astype(np.int64)
        family = np.full(len(own), NO_FAMILY)
        return CutRows(*self._key(position), kinds, self.imported, own[:, 0], list_column(own[:, 1:]), family)

    def permanent_selections(self, position: int) -> SelectionRows:
        """The one decision that the log holds for each permanent cut."""
        point, reason = np.where(self.imported, NO_POINT, self.numbers), np.where(self.imported, IMPORTED, FEASIBILITY)
        return SelectionRows(*self._key(position), np.ones(len(point), bool), point, reason)

    def _key(self, position: int) -> tuple[Ints, Ints, Ints, Ints]:
        return self.iterations, np.full(len(self.numbers), position), self.realizations, self.numbers


class NodeHistory(NamedTuple):
    """What a node's selector has seen, oldest first."""

    iterations: Ints  # (K,)
    numbers: Ints  # (K,)
    points: Floats  # (K, d)
    cuts: Floats  # (K, functions, 1 + d)


class NodeRecord(NamedTuple):
    """All the logged cuts of one node, and the same split into the permanent ones and those that its selector saw."""

    position: int
    cuts: NodeCuts
    permanent: NodeCuts
    history: NodeHistory

    def active_at(self, iteration: int, decisions: SelectionRows) -> Flags:
        """Which of `cuts` are selected after an iteration, by this node's decisions in order of time."""
        rows = some_of(decisions, decisions.iteration <= iteration)
        width = self.cuts.realizations.max() + 1
        keys = self.cuts.numbers * width + self.cuts.realizations
        places, last = np.unique(np.searchsorted(keys, rows.cut * width + rows.realization)[::-1], return_index=True)
        active = np.zeros(len(keys) + 1, bool)  # a damaged log may decide on a cut that it lacks
        active[places] = rows.selected[::-1][last]
        return active[:-1]


def cuts_by_node(problem: Problem, table: pa.Table) -> Iterator[tuple[int, NodeCuts]]:
    """Each node's position and its rows."""
    iterations, realizations, numbers = (_integers(table, name) for name in ("iteration", "realization", "cut"))
    feasibility = _codes(table["kind"], {"optimality": 0, "feasibility": 1}).astype(bool)
    imported, intercepts = table["imported"].to_numpy(), table["intercept"].to_numpy()
    slopes = _Lists(table["slope"])
    keys = numbers * (realizations.max(initial=0) + 1) + realizations
    groups = list(_groups(_codes(table["node"], problem.index), keys))
    del table  # the largest thing that a resume holds
    for position, rows in groups:
        coefficients = np.column_stack([intercepts[rows], slopes.matrix(rows)])
        if problem.sign < 0:
            coefficients = np.where(feasibility[rows, None], coefficients, 0.0 - coefficients)
        columns = (iterations[rows], realizations[rows], numbers[rows], coefficients)
        yield position, NodeCuts(*columns, feasibility[rows], imported[rows])


def read_records(log: RunLog, through: int) -> Iterator[NodeRecord]:
    """The nodes that have cuts up to an iteration."""
    problem, table = log.problem(), log.read("trial_points", through=through, coded=True)
    point_numbers, states = _integers(table, "point"), _Lists(table["state"])
    point_rows = dict(_groups(_codes(table["node"], problem.index), point_numbers))
    del table
    for position, cuts in cuts_by_node(problem, log.read("cuts", through=through, coded=True)):
        own, rows = np.flatnonzero(cuts.selectable), point_rows.get(position, np.zeros(0, np.int64))
        multicut = bool(len(own)) and cuts.realizations[own[0]] > 0
        functions = len(problem.nodes[position].probabilities) if multicut else 1
        numbers, width = cuts.numbers[own[::functions]], cuts.coefficients.shape[1]
        rows = rows[np.isin(point_numbers[rows], numbers)]
        if len(rows) * functions != len(own):
            raise StoreError(f"run {log.name!r}: cuts and trial points of node {problem.nodes[position].name!r} differ")
        points = states.matrix(rows).reshape(len(rows), width - 1)
        seen = cuts.coefficients if cuts.selectable.all() else cuts.coefficients[own]  # a copy only if it must be
        coefficients = seen.reshape(len(rows), functions, width)
        history = NodeHistory(cuts.iterations[own[::functions]], numbers, points, coefficients)
        yield NodeRecord(position, cuts, some_of(cuts, ~cuts.selectable), history)


def read_selections(log: RunLog, through: int) -> SelectionRows:
    table = log.read("selections", through=through, coded=True)
    return SelectionRows(
        _integers(table, "iteration"),
        _codes(table["node"], log.problem().index),
        _integers(table, "realization"),
        _integers(table, "cut"),
        table["selected"].to_numpy(),
        table["point"].fill_null(NO_POINT).to_numpy().astype(np.int64),
        _codes(table["reason"], {reason: code for code, reason in enumerate(REASONS)}),
    )


def read_bindings(log: RunLog, through: int) -> BindingRows:
    table = log.read("bindings", through=through, coded=True)
    columns = (_integers(table, name) for name in BindingRows._fields[2:])
    return BindingRows(_integers(table, "iteration"), _codes(table["node"], log.problem().index), *columns)


def by_node(rows: SelectionRows) -> dict[int, SelectionRows]:
    """Each node's decisions, in order of time."""
    return {position: some_of(rows, own) for position, own in _groups(rows.node, rows.iteration)}


def fill_pools(graph: PolicyGraph, log: RunLog, iteration: int, threads: int = 1) -> None:
    """Make the graph's LPs hold exactly the cuts that were active after an iteration."""
    graph.iteration = iteration
    for pool in graph.pools:
        pool.clear()
    for rows in log.active_batches(iteration, threads=threads):
        for position, cuts in cuts_by_node(graph.problem, rows):
            if graph.nodes[position].takes_cuts:  # a policy leaves out the node that chose a threshold
                insert_cuts(graph.nodes[position], cuts)
    load_risk_sets(graph, log, iteration)
    _load_planned_states(graph, log, iteration)
    pa.default_memory_pool().release_unused()


def _load_planned_states(graph: PolicyGraph, log: RunLog, iteration: int) -> None:
    """The trial points of the cuts that the whole problem's solution gave, towards which the policy breaks ties."""
    if not has_one_plan(graph):
        return
    planned, solved_in = node_lps(graph).planned, whole_iteration(graph) or 0
    planned.clear()
    if iteration >= solved_in:
        then = {"after": solved_in - 1, "through": solved_in}
        cuts = log.read("cuts", columns=["node", "cut", "family"], **then).to_pylist()
        wanted = {(row["node"], row["cut"]) for row in cuts if row["family"] == FAMILIES[PLAN]}
        for row in log.read("trial_points", columns=["node", "point", "state"], **then).to_pylist():
            if (row["node"], row["point"]) in wanted:
                planned[row["node"]] = np.array(row["state"], float)


def load_risk_sets(graph: PolicyGraph, log: RunLog, through: int) -> None:
    """Make the graph's risk sets hold the weights that were logged up to an iteration."""
    if not graph.rankings:
        return
    table, rows = log.read("risk_weights", through=through).combine_chunks(), dict[tuple[str, str], list[int]]()
    for row, key in enumerate(zip(table["node"].to_pylist(), table["outcomes"].to_pylist(), strict=True)):
        rows.setdefault(key, []).append(row)
    for ranking in graph.rankings:
        own = table.take(np.array(rows.get((ranking.node.name, ranking.outcomes), []), np.int64))
        count = len(ranking.risk_set.probabilities)
        weights = matrix_of(own["weights"]) if len(own) else np.zeros((0, count))
        if weights.shape[1] != count:
            raise StoreError(
                f"run {log.name!r}: the risk weights of node {ranking.node.name!r} do not fit its outcomes"
            )
        ranking.risk_set.load(own["iteration"].to_numpy(), weights, own["penalty"].to_numpy())


def insert_cuts(node: PolicyNode, cuts: NodeCuts) -> None:
    """Add a node's cuts to its pool."""
    own = np.maximum(cuts.realizations - 1, 0)
    node.pool.make_countable(int(cuts.numbers.max(initial=0)))
    functions = node.first + np.where(cuts.feasibility, node.functions, own)
    # The feasibility cuts of all realizations lie together, where each needs a number of its own.
    numbers = np.where(cuts.feasibility, cuts.numbers * node.functions + own, cuts.numbers)
    for rows, permanent in ((~cuts.selectable, True), (cuts.selectable, False)):
        node.pool.insert(functions[rows], numbers[rows], cuts.coefficients[rows], permanent)


def _groups(positions: Ints, key: Ints) -> Iterator[tuple[int, Ints]]:
    """Each node that has rows, and those rows in the order of `key`."""
    order = np.argsort(positions * (key.max(initial=0) + 1) + key, kind="stable")
    ends = np.cumsum(np.bincount(positions))
    for position, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
        if end > start:
            yield position, order[start:end]


def _integers(table: pa.Table, name: str) -> Ints:
    return table[name].to_numpy().astype(np.int64)


def _codes(column: pa.ChunkedArray, code_of: dict[str, int]) -> Ints:
    """Each word's code, or -1."""
    parts = [np.zeros(0, np.int64)]
    for chunk in column.dictionary_encode().chunks:
        codes = np.array([*(code_of.get(word, -1) for word in chunk.dictionary.to_pylist()), -1])
        parts.append(codes[chunk.indices.fill_null(-1).to_numpy()])
    return np.concatenate(parts)


class _Lists:
    """A column of lists, whose length may differ from node to node."""

    def __init__(self, column: pa.ChunkedArray) -> None:
        lengths = [np.diff(chunk.offsets.to_numpy()) for chunk in column.chunks if len(chunk)]
        self.starts = np.cumsum(np.concatenate([[0], *lengths]))
        self.values = np.concatenate([np.zeros(0), *(chunk.flatten().to_numpy() for chunk in column.chunks)])

    def matrix(self, rows: Ints) -> Floats:
        if not len(rows) or not (width := self.starts[rows[0] + 1] - self.starts[rows[0]]):
            return np.zeros((len(rows), 0))
        return np.lib.stride_tricks.sliding_window_view(self.values, width)[self.starts[rows]]
