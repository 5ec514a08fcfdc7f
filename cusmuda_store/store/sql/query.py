"""SQL over a store. A query sees whole commits, and can neither change the store nor touch any other file."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import duckdb
import pyarrow as pa

from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.sql.database import interruptible, open_database, until_interrupted
from cusmuda_store.store.sql.definitions import Column, Definition, definitions, needed_by
from cusmuda_store.store.sql.guard import fetch, reading_statement
from cusmuda_store.store.sql.meanings import MEANINGS
from cusmuda_store.store.sql.snapshot import Snapshot

Parameters: TypeAlias = Sequence[Any] | Mapping[str, Any] | None
Runs: TypeAlias = Iterable[str | os.PathLike[str]] | None

_ATTEMPTS = 20


class Connection:
    """A DuckDB connection with every view and macro, over one snapshot. Close it, or use it in a `with` block.

    It takes only statements that read. Runs that are named must be sound; of a whole store, the sound runs are read.
    """

    def __init__(
        self, store_path: str | os.PathLike[str], runs: Runs = None, *, with_rows: bool = True, only_for: str = ""
    ) -> None:
        """It opens much sooner with only the views for one query, or with only the runs' own records and no rows."""
        self._store, self._with_rows, self._only_for = Store(store_path), with_rows, only_for
        self._runs = runs if runs is None or isinstance(runs, str) else list(runs)
        self._open(hash_all=False)
        self._snapshot.warn()

    def query(self, sql: str, parameters: Parameters = None) -> pa.Table:
        """The result of the last statement. If files fail under it, it runs again on a fresh snapshot."""

        def ask() -> pa.Table:
            return fetch(self.sql(sql, parameters), self._snapshot.memory)

        for _ in range(_ATTEMPTS):
            try:
                return until_interrupted(self._database, ask)
            except (duckdb.Error, UnicodeError, OSError) as error:
                message = str(error)
                doubts_files = self._may_be_the_files(self._snapshot, error)
                if self._only_for and isinstance(error, duckdb.CatalogException):
                    self._only_for = ""  # the name may be computed, or else DuckDB can suggest the nearest
                elif not doubts_files:
                    break
                self.close()
                self._open(hash_all=doubts_files)
                if doubts_files:
                    self._snapshot.warn()
        raise InputError(message)

    def sql(self, sql: str, params: Parameters = None) -> duckdb.DuckDBPyRelation:
        """DuckDB's lazy relation, for results that are too large for `query`."""
        return self._database.sql(reading_statement(self._database, sql), params=params)

    @interruptible()
    def _open(self, *, hash_all: bool) -> None:
        for attempt in range(1, _ATTEMPTS + 1):
            self._snapshot = Snapshot(self._store, self._runs, hash_all=hash_all)
            self._database = open_database()
            try:
                self._snapshot.define(self._database, needed_by(self._only_for), self._with_rows)
                return
            except duckdb.Error as error:
                self.close()
                if attempt == _ATTEMPTS or not self._may_be_the_files(self._snapshot, error):
                    raise StoreError(f"cannot open the views over {self._store.path}: {error}") from error
                hash_all = True

    @staticmethod
    def _may_be_the_files(snapshot: Snapshot, error: Exception) -> bool:
        mistake = isinstance(error, duckdb.ParserException | duckdb.BinderException | duckdb.CatalogException)
        return not mistake and not (snapshot.hashed and snapshot.is_whole())

    def close(self) -> None:
        self._database.close()
        self._snapshot.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(store_path: str | os.PathLike[str], runs: Runs = None) -> Connection:
    """A connection for several queries that must see the same commits. A missing store reads as an empty one."""
    return Connection(store_path, runs)


def query(
    store_path: str | os.PathLike[str], sql: str, parameters: Parameters = None, *, runs: Runs = None
) -> pa.Table:
    """Answer one query, over all runs or those named."""
    with Connection(store_path, runs, only_for=sql) as connection:
        return connection.query(sql, parameters)


class Description(NamedTuple):
    name: str
    kind: str  # view or macro
    parameters: tuple[str, ...]
    comment: str
    columns: tuple[Column, ...]  # none for a macro that gives a single value


def describe(store_path: str | os.PathLike[str]) -> list[Description]:
    """The views and macros that a query can use, with their columns and comments."""
    with Connection(store_path, runs=[]) as connection:
        return [_describe(connection, definition) for definition in definitions().values() if definition.is_public]


def _describe(connection: Connection, definition: Definition) -> Description:
    source, parameters = definition.name, definition.parameters()
    if definition.kind == "MACRO":
        source += "(" + ", ".join("NULL" for parameter in parameters if ":=" not in parameter) + ")"
    try:
        found = connection.sql(f"DESCRIBE FROM {source}").fetchall()
    except duckdb.Error:
        found = []
    comments = MEANINGS | {name: text for name, text in definition.column_comments().items() if text}
    columns = tuple(Column(name, type_name, comment=comments.get(name, "")) for name, type_name, *_ in found)
    kind = "macro" if definition.kind == "MACRO" else "view"
    return Description(definition.name, kind, parameters, definition.comment, columns)
