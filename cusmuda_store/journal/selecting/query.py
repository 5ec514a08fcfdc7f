"""A selector that is an SQL query over the run's own rows so far. It has the guard and limits of `cusmuda sql`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cache
from typing import Any, NamedTuple

import duckdb
import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.journal.node_state import NodeState
from cusmuda_store.journal.rows import BindingRows, CutRows, NewCuts, PointRows, SelectionRows, as_table, joined
from cusmuda_store.journal.selecting.bindings import BindingCounts
from cusmuda_store.lp.control import Control
from cusmuda_store.method.events import CutsMade
from cusmuda_store.selection.layout import Marks
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.files.tables import SCHEMAS, conform
from cusmuda_store.store.sql.database import interruptible, open_database
from cusmuda_store.store.sql.guard import confine, fetch, memory_limit, reading_statement, syntax_tree

_KEY = pa.schema([("node", pa.string()), ("realization", pa.int64()), ("cut", pa.int64())])
# The views that a query can read: the tables that each needs, and its columns after `run`.
_VIEWS = {
    "cuts": (["cuts"], "* FROM _cuts"),
    "trial_points": (["trial_points"], "* FROM _trial_points"),
    "selections": (["selections"], "* FROM _selections"),
    "binding_counts": (
        ["bindings"],
        "stage, node, realization, cut, count, nullif(last_iteration, 0) AS last_iteration FROM _bindings",
    ),
    "heights": (
        ["cuts", "trial_points"],
        "node, realization, point, cut, {sign} * (intercept + coalesce(list_dot_product(slope, state), 0)) AS height "
        "FROM _cuts JOIN _trial_points USING (node) WHERE kind = 'optimality' AND NOT imported",
    ),
    "highest_cuts": (["highest"], "node::VARCHAR AS node, * EXCLUDE (stage, node) FROM _highest"),
}
_SMALL_BYTES = 10_000_000
_ORDER = {"cuts": ("node", "cut", "realization"), "selections": ("iteration", "node", "cut", "realization")}


class _HighestRows(NamedTuple):
    node: Marks
    realization: Marks
    point: Marks
    rank: Marks
    cut: Marks
    height: Floats
    gap: Floats


class QueryDatabase:
    """DuckDB on one thread, so that the answer repeats. Opening it takes longer than many a query, so it stays open."""

    connection: duckdb.DuckDBPyConnection

    def __init__(self) -> None:
        self._memory = 0

    def ask(
        self, selector: Selector, views: Sequence[str], tables: Mapping[str, pa.Table], sign: float, control: Control
    ) -> pa.Table:
        self._make_room(sum(table.nbytes for table in tables.values()))
        database = self.connection
        for name, table in tables.items():
            database.register(f"_{name}", table)
        for name in views:
            columns = _VIEWS[name][1].format(sign=sign)
            database.execute(f"CREATE OR REPLACE VIEW {name} AS SELECT 'this' AS run, {columns}")
        with inside(f"selector {selector.name}"):
            try:
                with interruptible(), control.stoppable(database.interrupt):
                    answer = fetch(database.sql(reading_statement(database, selector.query or "")), self._memory)
                return _keys(answer)
            except (duckdb.Error, pa.ArrowException, OSError) as error:
                raise InputError(str(error)) from None

    def _make_room(self, data_bytes: int) -> None:
        """A connection's limit on memory is fixed, so a new one takes over when the data have doubled."""
        if memory_limit(data_bytes) > self._memory:
            self.close()
            self.connection, self._memory = open_database(1), memory_limit(2 * data_bytes + _SMALL_BYTES)
            confine(self.connection, [], self._memory)

    def close(self) -> None:
        if self._memory:
            self.connection.close()
            self._memory = 0


def _keys(answer: pa.Table) -> pa.Table:
    answer = answer.rename_columns([name.lower() for name in answer.column_names])
    if missing := [name for name in _KEY.names if answer.column_names.count(name) != 1]:
        raise InputError(f"it must return the columns node, realization and cut once each, and lacks {missing[0]}")
    for name in _KEY.names[1:]:
        if not (pa.types.is_integer(kind := answer[name].type) or pa.types.is_decimal(kind)):
            raise InputError(f"its column {name} must hold whole numbers, not {kind}")
    return answer.select(_KEY.names).cast(_KEY).drop_null()


def check_query(selector: Selector) -> None:
    """Refuse a query that cannot select, or that could answer otherwise when the run is resumed."""
    tables = {name: SCHEMAS[name].empty_table() for name in ("cuts", "trial_points", "selections", "bindings")}
    types = {"node": pa.string(), "height": pa.float64(), "gap": pa.float64()}
    columns = ("stage", *_HighestRows._fields)
    tables["highest"] = pa.schema([(name, types.get(name, pa.int32())) for name in columns]).empty_table()
    with closing(QueryDatabase()) as own:
        own.ask(selector, list(_VIEWS), tables, 1.0, Control())
        database = own.connection
        tree = syntax_tree(database, reading_statement(database, selector.query or ""))
    used = re.findall(r'"(?:function_name":|column_names":\[)"(\w+)"', tree.lower())
    for word in [*sorted(_changing_functions().intersection(used)), *(["a sample"] if '"sample":{' in tree else [])][
        :1
    ]:
        raise InputError(f"selector {selector.name} uses {word}, which a resumed run could not repeat; use hash(cut)")


@cache
def _changing_functions() -> frozenset[str]:
    """Some functions, such as range, are marked only in their form for time zones, and do not count."""
    query = "SELECT function_name FROM duckdb_functions() GROUP BY 1 HAVING bool_and(stability <> 'CONSISTENT')"
    with open_database(1) as database:
        found = database.sql(query).fetchall()
    return frozenset({name for (name,) in found} - {"error"} | {"current_timestamp", "age", "ago"})


def kept_by_query(
    selector: Selector,
    database: QueryDatabase,
    states: Sequence[NodeState],
    permanent: Sequence[CutRows],
    decisions: Sequence[SelectionRows],
    bindings: BindingCounts,
) -> list[Flags]:
    """For each node, which of its cuts the query returns. Only the views that it names are filled."""
    problem, words = bindings.graph.problem, set(re.findall(r"\w+", (selector.query or "").lower()))
    views = [name for name in _VIEWS if name in words or "query_table" in words]  # which can compute a name
    needed = {table for name in views for table in _VIEWS[name][0]}
    given: dict[str, Any] = {}
    if needed & {"cuts", "trial_points"}:
        given["trial_points"], given["cuts"] = _points_and_cuts(states, permanent, problem.sign)
    if "selections" in needed:
        given["selections"] = joined(decisions)
    if "bindings" in needed:
        given["bindings"] = joined([_binding_rows(state, bindings) for state in states])
    tables = {name: conform(name, as_table(problem, own)).cast(SCHEMAS[name]) for name, own in given.items()}
    for name in _ORDER.keys() & needed:  # the same in a resumed run
        tables[name] = tables[name].sort_by([(column, "ascending") for column in _ORDER[name]])
    if "highest" in needed:
        tables["highest"] = as_table(problem, joined([_highest_rows(state) for state in states]))
    answer = database.ask(selector, views, tables, problem.sign, bindings.graph.control)
    nodes = answer["node"].combine_chunks().dictionary_encode()
    positions = np.array([problem.index.get(name, -1) for name in nodes.dictionary.to_pylist()], int)[nodes.indices]
    order, kept = np.argsort(positions, kind="stable"), []
    positions, functions, cuts = positions[order], *(answer[name].to_numpy()[order] for name in _KEY.names[1:])
    for state in states:
        own = slice(*np.searchsorted(positions, [state.node.position, state.node.position + 1]))
        keep, numbers = np.zeros_like(state.selected), state.numbers[: state.history.count]
        function, place = functions[own] - state.node.multicut, np.searchsorted(numbers, cuts[own]) % len(numbers)
        known = (numbers[place] == cuts[own]) & (function >= 0) & (function < len(keep))
        keep[function[known], place[known]] = True
        kept.append(keep)
    return kept


def _points_and_cuts(
    states: Sequence[NodeState], permanent: Sequence[CutRows], sign: float
) -> tuple[PointRows, CutRows]:
    made = NewCuts()
    for state in states:
        history = state.history
        cuts = history.coefficients[:, :, : history.count].transpose(2, 0, 1)
        made.add(CutsMade(0, state.node, history.points[:, : history.count].T, cuts), 0)
    points, rows = made.rows(sign)
    when = np.concatenate([state.history.iterations[: state.history.count] for state in states])
    numbers = np.concatenate([state.numbers[: state.history.count] for state in states])
    each = np.concatenate([np.full(state.history.count, state.node.functions) for state in states])
    rows = rows._replace(iteration=when.repeat(each), cut=numbers.repeat(each))
    return points._replace(iteration=when, point=numbers), joined([rows, *permanent])


def _binding_rows(state: NodeState, bindings: BindingCounts) -> BindingRows:
    node, numbers = state.node, state.numbers[: state.history.count]
    function, cut = np.indices(state.selected.shape).reshape(2, -1)
    key = state.history.iterations[cut], np.full(len(cut), node.position), function + node.multicut, numbers[cut]
    return BindingRows(*key, *(column.ravel() for column in bindings.of(node, numbers)))


def _highest_rows(state: NodeState) -> _HighestRows:
    (cuts, heights), node, numbers = state.history.highest(), state.node, state.numbers.astype(np.int32)
    function, point, rank = np.indices(cuts.shape, np.int32).reshape(3, -1)
    key = np.full(len(point), node.position, np.int32), function + node.multicut, numbers[point], rank + 1
    return _HighestRows(*key, numbers[cuts].ravel(), heights.ravel(), (heights[:, :, :1] - heights).ravel())
