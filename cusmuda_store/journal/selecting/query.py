"""A selector that is an SQL query over the run's own rows so far. It has the guard and limits of `cusmuda sql`."""

import re
from collections.abc import Mapping, Sequence

import duckdb
import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags
from cusmuda_store.errors import InputError, inside
from cusmuda_store.journal.node_state import NodeState
from cusmuda_store.journal.rows import BindingRows, CutRows, NewCuts, SelectionRows, as_table, joined
from cusmuda_store.journal.selecting.bindings import NO_BINDINGS, BindingCounts
from cusmuda_store.lp.control import Control
from cusmuda_store.method.events import CutsMade
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.files.tables import SCHEMAS, conform
from cusmuda_store.store.sql.database import interruptible, open_database
from cusmuda_store.store.sql.guard import confine, fetch, memory_limit, reading_statement, syntax_tree

_KEY = pa.schema([("node", pa.string()), ("realization", pa.int64()), ("cut", pa.int64())])
_HEIGHTS = """CREATE VIEW heights AS
SELECT node, realization, point, cut, {sign} * (intercept + coalesce(list_dot_product(slope, state), 0)) AS height
FROM cuts JOIN trial_points USING (node) WHERE kind = 'optimality' AND NOT imported"""
_ORDER = {"cuts": ("node", "cut", "realization"), "selections": ("iteration", "node", "cut", "realization")}


def check_query(selector: Selector) -> None:
    """Refuse a query that cannot select, or that could answer otherwise when the run is resumed."""
    if selector.query is None:
        return
    tables = {name: SCHEMAS[name].empty_table() for name in ("cuts", "trial_points", "selections", "bindings")}
    _ask(selector, tables, 1.0, Control())
    with open_database() as database:
        tree = syntax_tree(database, reading_statement(database, selector.query))
        changing = "SELECT function_name FROM duckdb_functions() WHERE stability <> 'CONSISTENT'"
        names = {name for (name,) in database.sql(changing).fetchall()} - {"error"} | {"current_timestamp"}
    used = re.findall(r'"(?:function_name":|column_names":\[)"(\w+)"', tree.lower())
    for word in [*sorted(names.intersection(used)), *(["a sample"] if '"sample":{' in tree else [])][:1]:
        raise InputError(f"selector {selector.name} uses {word}, which a resumed run could not repeat; use hash(cut)")


def kept_by_query(
    selector: Selector,
    states: Sequence[NodeState],
    permanent: Sequence[CutRows],
    decisions: SelectionRows,
    bindings: BindingCounts,
) -> list[Flags]:
    """For each node, which of its cuts the query returns."""
    problem, made, counted = bindings.graph.problem, NewCuts(), [NO_BINDINGS]
    for state in states:
        history, node, numbers = state.history, state.node, state.numbers[: state.history.count]
        cuts = history.coefficients[:, :, : history.count].transpose(2, 0, 1)
        made.add(CutsMade(0, node, history.points[:, : history.count].T, cuts), 0)
        function, cut = np.indices(state.selected.shape).reshape(2, -1)
        key = history.iterations[cut], np.full(len(cut), node.position), function + node.multicut, numbers[cut]
        counted.append(BindingRows(*key, *(column.ravel() for column in bindings.of(node, numbers))))
    points, rows = made.rows(problem.sign)
    when = np.concatenate([state.history.iterations[: state.history.count] for state in states])
    numbers = np.concatenate([state.numbers[: state.history.count] for state in states])
    each = np.concatenate([np.full(state.history.count, state.node.functions) for state in states])
    points = points._replace(iteration=when, point=numbers)
    rows = joined([rows._replace(iteration=when.repeat(each), cut=numbers.repeat(each)), *permanent])
    given = {"cuts": rows, "trial_points": points, "selections": decisions, "bindings": joined(counted)}
    tables = {name: conform(name, as_table(problem, own)).cast(SCHEMAS[name]) for name, own in given.items()}
    for name, columns in _ORDER.items():  # the same in a resumed run
        tables[name] = tables[name].sort_by([(column, "ascending") for column in columns])
    answer = _ask(selector, tables, problem.sign, bindings.graph.control)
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


def _ask(selector: Selector, tables: Mapping[str, pa.Table], sign: float, control: Control) -> pa.Table:
    """One thread, so that the answer repeats."""
    memory = memory_limit(sum(table.nbytes for table in tables.values()))
    with inside(f"selector {selector.name}"), open_database(1) as database:
        for name, table in tables.items():
            database.register(f"_{name}", table)
        for name in ("cuts", "trial_points", "selections"):
            database.execute(f"CREATE VIEW {name} AS SELECT 'this' AS run, * FROM _{name}")
        columns = "stage, node, realization, cut, count, nullif(last_iteration, 0) AS last_iteration"
        database.execute(f"CREATE VIEW binding_counts AS SELECT 'this' AS run, {columns} FROM _bindings")
        database.execute(_HEIGHTS.format(sign=sign))
        confine(database, [], memory)
        try:
            with interruptible(), control.stoppable(database.interrupt):
                answer = fetch(database.sql(reading_statement(database, selector.query or "")), memory)
            answer = answer.rename_columns([name.lower() for name in answer.column_names])
            if missing := [name for name in _KEY.names if answer.column_names.count(name) != 1]:
                raise InputError(
                    f"it must return the columns node, realization and cut once each, and lacks {missing[0]}"
                )
            for name in _KEY.names[1:]:
                if not (pa.types.is_integer(kind := answer[name].type) or pa.types.is_decimal(kind)):
                    raise InputError(f"its column {name} must hold whole numbers, not {kind}")
            return answer.select(_KEY.names).cast(_KEY).drop_null()
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise InputError(str(error)) from None
