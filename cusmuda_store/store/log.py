"""Read one run as it stood at one commit."""

import os
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.errors import StoreError
from cusmuda_store.model.problem import Problem
from cusmuda_store.store.files.atomic import DamageError
from cusmuda_store.store.files.cache import read_arrays
from cusmuda_store.store.files.parquet import DataFile
from cusmuda_store.store.files.problem_files import read_problem
from cusmuda_store.store.files.tables import SCHEMAS
from cusmuda_store.store.locks import has_writer, reading
from cusmuda_store.store.records import Commit, read_commit, read_metadata
from cusmuda_store.store.sql.database import define_table, interruptible, literal, open_database
from cusmuda_store.store.sql.definitions import definitions

_NUMBERED = ("realization", "cut")
_BATCH_BYTES = 4 << 20
_ROWS_WORTH_CLOSING = 500_000  # an open connection keeps the memory of its largest query


class RunLog:
    """A read-only snapshot of a run at its newest commit. It stays the same while a writer goes on.

    Where a record is damaged and its spare stands in, `status` is "damaged" and `damage` says why.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(os.path.abspath(folder))
        metadata, metadata_damage = read_metadata(self.folder)
        if metadata is None:
            assert metadata_damage is not None
            raise metadata_damage
        self.metadata = metadata
        self.record, self.status, commit_damage = _read_state(self.folder)
        self.damage = metadata_damage or commit_damage
        if self.damage:
            self.status = "damaged"
        self._shared = _Shared(self.folder)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def settings(self) -> dict[str, Any]:
        return self.metadata.settings

    @property
    def kind(self) -> str:
        return self.metadata.kind

    @property
    def parent(self) -> tuple[str, int] | None:
        parent = self.metadata.parent
        return (parent["run"], parent["iteration"]) if parent else None

    @property
    def iteration(self) -> int:
        return self.record.iteration

    @property
    def summary(self) -> dict[str, Any]:
        return self.record.summary

    def problem(self) -> Problem:
        if self._shared.problem is None:
            self._shared.problem = read_problem(self.folder, self.metadata.files)
        return self._shared.problem

    def read(self, table: str, *, columns: Sequence[str] | None = None, **which: Any) -> pa.Table:
        """All rows of `batches`, which takes the same arguments, as one table."""
        parts = list(self.batches(table, columns=columns, **which))
        empty = SCHEMAS[table].empty_table()
        return pa.concat_tables(parts) if parts else empty.select(empty.column_names if columns is None else columns)

    def batches(
        self,
        table: str,
        *,
        after: int = -1,
        through: int | None = None,
        columns: Sequence[str] | None = None,
        coded: bool = False,
    ) -> Iterator[pa.Table]:
        """The rows with `after < iteration <= through`, in the order appended, a file at a time.

        No batch is empty, and no iteration is split between two. With `coded`, text comes as dictionaries.
        """
        names = SCHEMAS[table].names if columns is None else list(columns)
        record, end = self.record, self._end_of(table, through)
        while file := next(_files_between(record, table, after, end), None):
            try:
                rows = file.read(self.folder, list(dict.fromkeys(["iteration", *names])), coded=coded)
            except DamageError as damage:
                record = self._record_without(damage)
                continue
            first, last = file.iterations or (0, 0)
            if first <= after or last > end:
                iterations = rows["iteration"].to_numpy()
                rows = rows.filter((iterations > after) & (iterations <= end))
            after = last
            if len(rows):
                yield rows.select(names)

    def active_cuts(self, k: int, *, threads: int = 1) -> pa.Table:
        """The rows of `cuts` that the macro `active_cuts` gives for iteration k."""
        return pa.concat_tables(list(self.active_batches(k, threads=threads)) or [SCHEMAS["cuts"].empty_table()])

    def active_batches(self, k: int, *, threads: int = 1) -> Iterator[pa.Table]:
        """The same rows in the order appended, a few megabytes at a time.

        The query gives only their keys, because DuckDB would hold the slopes several times over.
        """
        k = min(k, self.iteration)
        active, held = _CutKeys(self._active_keys(k, threads)), []
        for rows in self.batches("cuts", through=k):
            wanted = active.contain(rows)
            held.append(rows if wanted.all() else rows.filter(wanted))
            if sum(part.nbytes for part in held) >= _BATCH_BYTES:
                yield pa.concat_tables(held)
                held = []
        if held:
            yield pa.concat_tables(held)

    def _active_keys(self, k: int, threads: int) -> pa.Table:
        with reading(self.folder), interruptible():
            record = self.record
            while True:
                try:
                    return self._shared.active_keys(record, k, threads)
                except DamageError as damage:
                    record = self._record_without(damage)

    def read_cache(self, key: str) -> dict[str, np.ndarray] | None:
        """What `write_cache` last stored under this key, or None if that is absent or damaged."""
        return read_arrays(self.folder, key)

    def at(self, record: Commit, written: Sequence[DataFile] = ()) -> "RunLog":
        """The snapshot after a commit by this process, which has just hashed the files `written`."""
        log = copy(self)
        log.record, log.status = record, record.status
        self._shared.sound = self._shared.sound.union(written).intersection(record.files)
        return log

    def close(self) -> None:
        """Free DuckDB's memory now. The snapshot can still be used."""
        self._shared.close()

    def _end_of(self, table: str, through: int | None) -> int:
        end = max((file.last or 0 for file in self.record.files_of(table)), default=-1)
        return end if through is None else min(end, through)

    def _record_without(self, damage: DamageError) -> Commit:
        """The newest commit, if compaction has replaced the file that could not be read. Otherwise it is damage."""
        record, doubt = read_commit(self.folder)
        if doubt or any(file.path == damage.file for file in record.files) or record.sequence <= self.record.sequence:
            raise damage
        return record

    def __repr__(self) -> str:
        return f"<RunLog {self.name!r}: {self.status} at iteration {self.iteration}>"


def _read_state(folder: Path) -> tuple[Commit, str, DamageError | None]:
    record, damage = read_commit(folder)
    while not damage and record.status == "running" and not has_writer(folder):
        earlier = record
        record, damage = read_commit(folder)  # the writer may have finished between the two looks
        if record.sequence == earlier.sequence:
            return record, "crashed", damage
    return record, record.status, damage


def _files_between(record: Commit, table: str, after: int, through: int) -> Iterator[DataFile]:
    for file in record.files_of(table):
        first, last = file.iterations or (0, 0)
        if max(first, after + 1) <= min(last, through):
            yield file


class _CutKeys:
    """A set of cuts, each known by its node, realization and number."""

    def __init__(self, keys: pa.Table) -> None:
        self._nodes = {name: code for code, name in enumerate(keys["node"].unique().to_pylist(), 1)}
        # Each axis has one place to spare, for what is not among the keys.
        self._shape = len(self._nodes) + 1, *(int(keys[name].to_numpy().max(initial=0)) + 2 for name in _NUMBERED)
        self._sorted = np.append(np.sort(self._coded(keys)), np.iinfo(np.int64).max)

    def contain(self, rows: pa.Table) -> Flags:
        coded = self._coded(rows)
        return self._sorted[np.searchsorted(self._sorted, coded)] == coded

    def _coded(self, rows: pa.Table) -> Ints:
        names = rows["node"].combine_chunks().dictionary_encode()
        nodes = np.array([self._nodes.get(name, 0) for name in names.dictionary.to_pylist()], np.int64)
        numbers = (rows[name].to_numpy() for name in _NUMBERED)
        return np.ravel_multi_index((nodes[names.indices.to_numpy()], *numbers), self._shape, mode="clip")


class _Shared:
    """What successive snapshots of a run share: the problem, a connection, and the files already hashed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.problem: Problem | None = None
        self.sound: set[DataFile] = set()
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._threads = 0

    def active_keys(self, record: Commit, k: int, threads: int) -> pa.Table:
        files = {table: list(_files_between(record, table, -1, k)) for table in ("cuts", "selections")}
        needed = [*files["cuts"], *files["selections"]]
        for file in needed:
            if file not in self.sound:
                file.check(self.folder)
                self.sound.add(file)
        try:
            connection = self._connect(threads)
            for table, listed in files.items():
                define_table(connection, table, [self.folder / file.path for file in listed])
            sql = f"SELECT node, realization, cut FROM active_cuts({literal(self.folder.name)}, {int(k)})"
            active = connection.sql(sql).to_arrow_table()
            if sum(file.rows for file in needed) > _ROWS_WORTH_CLOSING:
                self.close()
            return active
        except duckdb.Error as error:
            for file in needed:
                file.check(self.folder)
            raise StoreError(f"cannot query the active cuts of run {self.folder.name!r}: {error}") from error

    def _connect(self, threads: int) -> duckdb.DuckDBPyConnection:
        if self._connection is None or threads != self._threads:
            self.close()
            connection = open_database(threads)
            for table in ("cuts", "selections"):
                define_table(connection, table, [])
            connection.execute(definitions()["active_cuts"].sql)
            self._connection, self._threads = connection, threads
        return self._connection

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
