"""Many runs at once, each at its newest commit. A run that cannot be read is set aside with a warning."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import duckdb

from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.store.attachments import attached_files
from cusmuda_store.store.catalog import Store, is_run
from cusmuda_store.store.files.atomic import DamageError, to_json
from cusmuda_store.store.files.parquet import DataFile
from cusmuda_store.store.locks import has_writer, reading
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.records import as_document
from cusmuda_store.store.sql.database import define_table, literal, pattern_for
from cusmuda_store.store.sql.definitions import Definition
from cusmuda_store.store.sql.guard import confine, memory_limit

_HASHED_BYTES = 64 << 20
"""Up to this size a snapshot hashes its files. Beyond it, hashing would take longer than most queries."""


class StoreWarning(UserWarning):
    """Part of a store is left out of a query."""


class _Run(NamedTuple):
    folder: Path
    log: RunLog | None
    own: list[DataFile]  # of the problem and the log
    attached: list[DataFile]
    fault: StoreError | None = None

    @property
    def files(self) -> list[DataFile]:
        return self.own + self.attached


class Snapshot:
    """The files of the chosen runs. Writers keep them until it is closed."""

    def __init__(self, store: Store, runs: Iterable[str | os.PathLike[str]] | None, *, hash_all: bool = False) -> None:
        self.remarks: list[str] = []
        self._reader_locks = ExitStack()
        try:
            found = [self._open(folder) for folder in self._folders(store, runs)]
            self.hashed = hash_all or sum(file.size for run in found for file in run.files) <= _HASHED_BYTES
            self._runs = [self._checked(run) for run in found]
            self.memory = memory_limit(sum(max(file.memory, file.size) for run in found for file in run.files))
            for run in self._runs:
                if run.fault and runs is not None:
                    raise run.fault
                if run.fault:
                    self.remarks.append(f"{run.fault}. Its rows are left out")
        except BaseException:
            self.close()
            raise

    def _folders(self, store: Store, runs: Iterable[str | os.PathLike[str]] | None) -> Iterator[Path]:
        if runs is not None:
            folders = dict.fromkeys(store.folder_of(run) for run in ([runs] if isinstance(runs, str) else runs))
            if len({folder.name for folder in folders}) < len(folders):
                raise InputError("two of these runs have the same name; rename the folder of one")
            yield from folders
            return
        for name in store.folders():
            if is_run(store.path / name):
                yield store.path.resolve() / name
            else:
                self.remarks.append(f"the folder {name!r} in {store.path} is no run, and is left out")

    def _open(self, folder: Path) -> _Run:
        if has_writer(folder):
            self._reader_locks.enter_context(reading(folder))
        try:
            pattern_for(folder)
            log = RunLog(folder)
            attached, _ = attached_files(folder, content=False)
        except StoreError as fault:
            return _Run(folder, None, [], [], fault)
        if log.damage:
            return _Run(folder, log, [], [], log.damage)
        return _Run(folder, log, [*log.metadata.files, *log.record.files], attached)

    def _checked(self, run: _Run) -> _Run:
        while not run.fault:
            try:
                for file in run.own:
                    file.check(run.folder, content=self.hashed)
            except DamageError as damage:
                run = self._open(run.folder)  # compaction may have replaced the file
                if any(file.path == damage.file for file in run.own):
                    return _Run(run.folder, run.log, [], [], damage)
            else:
                attached, faults = attached_files(run.folder, content=self.hashed)
                self.remarks += [f"{fault}. That attachment is left out" for fault in faults]
                return run._replace(attached=attached)
        return run

    def is_whole(self) -> bool:
        """Whether all its files are still there."""
        return all(os.path.exists(run.folder / file.path) for run in self._runs for file in run.files)

    def warn(self) -> None:
        for remark in dict.fromkeys(self.remarks):
            warnings.warn(remark, StoreWarning, stacklevel=4)

    def define(self, connection: duckdb.DuckDBPyConnection, needed: Iterable[Definition], with_rows: bool) -> None:
        """Create these tables, views and macros, and shut the connection off from all other files."""
        files: dict[str, list[tuple[Path, DataFile]]] = {}
        for run in self._runs if with_rows else ():
            for file in run.files:
                files.setdefault(file.table, []).append((run.folder / file.path, file))
        connection.execute("CREATE SCHEMA stored")
        for definition in needed:
            if "_exact_weights(" in definition.sql:
                numbers = duckdb.list_type(duckdb.dtype("DOUBLE"))
                arguments: list[Any] = [duckdb.dtype("VARCHAR"), duckdb.dtype("INTEGER"), numbers, numbers]
                connection.create_function("_exact_weights", _exact_weights, arguments, numbers)
            if definition.kind != "TABLE":
                connection.execute(definition.sql)
            elif definition.name == "stored.runs":
                connection.execute(definition.sql)
                if self._runs:
                    connection.execute(f"INSERT INTO stored.runs VALUES {', '.join(map(_row, self._runs))}")
            elif definition.is_public:
                listed = files.get(definition.name, [])
                depth = listed[0][1].path.count("/") + 1 if listed else 0
                define_table(connection, definition.name, [path for path, _ in listed], depth)
        paths = [path for listed in files.values() for path, _ in listed]
        allowed = {text for path in paths for text in (path.as_posix(), pattern_for(path))}
        confine(connection, allowed, self.memory)

    def close(self) -> None:
        self._reader_locks.close()


def _exact_weights(risk: str, stage: int, costs: list[float], probabilities: list[float]) -> list[float]:
    """See schemas/51_value_functions.sql."""
    import numpy as np

    from cusmuda_store.model.risk import parse_risk

    measure, given = parse_risk(risk).at(stage), np.array(probabilities)
    return measure.reweigh(np.array(costs), given).tolist() if measure.linear_form(given) else probabilities


def _row(run: _Run) -> str:
    """A row of stored.runs, as SQL."""
    log, message = run.log, str(run.fault) if run.fault else None
    status = "damaged" if isinstance(run.fault, DamageError) else "unreadable"
    values: list[str | int | None] = [run.folder.name, status, None, None, None, None, message]
    if log:
        documents = _json({**as_document(log.metadata), "files": None}), _json(log.summary)
        values[1:6] = status if run.fault else log.status, log.iteration, log.record.time, *documents
    return "(" + ", ".join(literal(value) for value in values).encode(errors="replace").decode() + ")"


def _json(document: Any) -> str:
    """Unescaped, so that text which is not Unicode can be replaced: DuckDB would refuse the whole table for it."""
    return json.dumps(json.loads(to_json(document)), ensure_ascii=False)
