"""What a user's query may do: only read, as DuckDB's own parser sees it, and within a limit on memory."""

import os
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

import duckdb
import pyarrow as pa

from cusmuda_store.errors import InputError
from cusmuda_store.store.sql.database import NOT_UNICODE, literal, literal_list

MEMORY_VARIABLE = "CUSMUDA_SQL_MEGABYTES"
_LEAST_MEMORY = 400_000_000
_RUNS_TEXT = re.compile(rb'(?i)"?(query|json_execute_serialized_sql)\b')
_ROWS_AT_ONCE = 100_000


def memory_limit(data_bytes: int) -> int:
    """The bytes that a query may use, and its result may hold, over so much data."""
    if (megabytes := os.environ.get(MEMORY_VARIABLE)) is None:
        return _LEAST_MEMORY + 8 * data_bytes
    if not re.fullmatch("[1-9][0-9]{1,7}", megabytes):
        raise InputError(f"{MEMORY_VARIABLE} is {megabytes!r}; it must be a whole number of at least 10")
    return int(megabytes) * 10**6


def confine(database: duckdb.DuckDBPyConnection, paths: Iterable[str], memory: int) -> None:
    """Shut a database off from all other files, for good."""
    database.execute(f"SET memory_limit = '{memory}B'; SET allowed_paths = {literal_list(paths)}")
    database.execute("SET enable_external_access = false; SET lock_configuration = true")


def reading_statement(database: duckdb.DuckDBPyConnection, sql: str) -> str:
    """The last statement, if none of them writes. Those before it could change nothing, and are not run."""
    if "\0" in sql or NOT_UNICODE.search(sql):
        raise InputError("the query holds bytes that are not text")
    if not (statements := database.extract_statements(sql)):
        raise InputError("the query is empty")
    return [_reading(database, statement.type.name, statement.query) for statement in statements][-1]


def syntax_tree(database: duckdb.DuckDBPyConnection, sql: str) -> str:
    """As JSON, which is an error for anything but a plain SELECT."""
    return database.sql(f"SELECT json_serialize_sql({literal(sql)})::VARCHAR").fetchall()[0][0]


def _reading(database: duckdb.DuckDBPyConnection, kind: str, sql: str) -> str:
    tokens = [token for token in duckdb.tokenize(sql) if token[1] != duckdb.token_type.comment]
    data, starts = sql.encode(), [start for start, _ in tokens]
    for start, end in pairwise(starts):  # the parser cannot see what these would run
        if data[end : end + 1] == b"(" and (name := _RUNS_TEXT.match(data[start:end])):
            raise InputError(f"a store can only be read, so {name[1].decode()}() is not available; write the query out")
    if kind == "EXPLAIN":  # ANALYZE runs the statement, which is the longest ending that parses
        for start in starts[1:50]:
            if inner := _parsed(database, data[start:].decode()):
                return data[:start].decode() + _reading(database, inner[0].type.name, inner[0].query)
    elif kind in ("SELECT", "MULTI"):
        tree = syntax_tree(database, sql)
        if tree.startswith('{"error":true'):  # such as a PIVOT: it must be able to be a subquery, and so must its CTEs
            end = min((start for start in starts if data[start : start + 1] == b";"), default=len(data))
            for definition in _definitions(data, starts):
                for statement in _parsed(database, definition):
                    _reading(database, statement.type.name, statement.query)
            if _parsed(database, f"FROM (\n{data[:end].decode()}\n)"):
                return sql
        elif writes := re.search(r'"type":"([A-Z_]+)_QUERY_NODE"', tree):
            kind = writes[1]
        else:
            return sql
    raise InputError(f"a store can only be read, and {kind} is no query. Begin with SELECT, FROM or WITH")


def _definitions(data: bytes, starts: list[int]) -> Iterator[str]:
    """What stands in brackets after AS or MATERIALIZED, as the body of a CTE does."""
    opened: list[int | None] = []
    for before, start in pairwise([0, *starts]):
        if data[start : start + 1] == b"(":
            opened.append(start + 1 if re.match(rb"(?i)(as|materialized)\b", data[before:start]) else None)
        elif data[start : start + 1] == b")" and opened and (first := opened.pop()):
            yield data[first:start].decode()


def _parsed(database: duckdb.DuckDBPyConnection, sql: str) -> list[duckdb.Statement]:
    try:
        return database.extract_statements(sql)
    except duckdb.ParserException:
        return []


def fetch(relation: duckdb.DuckDBPyRelation, memory: int) -> pa.Table:
    """All the rows, unless they pass the limit."""
    batches, size = [], 0
    try:
        reader = relation.to_arrow_reader(_ROWS_AT_ONCE)
        for batch in reader:
            batches.append(batch)
            if (size := size + batch.nbytes) > memory:
                raise _too_large(memory)
    except (duckdb.Error, OSError, pa.ArrowException, MemoryError) as error:
        if isinstance(error, duckdb.OutOfMemoryException | MemoryError) or "Out of Memory" in str(error):
            raise _too_large(memory) from None
        raise
    return pa.Table.from_batches(batches, reader.schema)


def _too_large(memory: int) -> InputError:
    advice = f"If it is meant to, set {MEMORY_VARIABLE} higher"
    return InputError(f"the query needs more than {memory // 10**6:,} MB of memory, which is its limit. {advice}")
