"""Append to a run: immutable files first, and one record last."""

import json
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from cusmuda_store.errors import StoreError
from cusmuda_store.store.files.atomic import remove, sync_folder, to_json, writing
from cusmuda_store.store.files.cache import write_arrays
from cusmuda_store.store.files.parquet import DataFile
from cusmuda_store.store.files.tables import LOG_TABLES
from cusmuda_store.store.locks import WriterLock, has_writer
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.records import COMMIT, LOG, METADATA, Commit, read_commit, write_record, write_spare
from cusmuda_store.store.segments import FAN_IN, Cleaner, compact, iterations_in, write_segment

_PAUSE = "pause"


class RunWriter:
    """The one writer of a run. Close it, or use it in a `with` block."""

    def __init__(self, folder: str | os.PathLike[str], *, lock: WriterLock | None = None) -> None:
        """`lock` is for the creator of a run, who holds it already."""
        self.folder = Path(os.path.abspath(folder))
        if lock is None:
            _sound_log(self.folder)  # what is no run of this format gets no lock file
            _refuse_links(self.folder)
            with writing(f"write to {self.folder}", "The run is unchanged"):
                lock = WriterLock(self.folder)
        self._lock, self._closed = lock, False
        self._cleaner = Cleaner(self.folder)
        try:
            log = _sound_log(self.folder)
            self._log = log.at(log.record)
            remove(self.folder / _PAUSE)
            self._tidy()
            write_spare(self.folder, METADATA, log.metadata)
            write_spare(self.folder, COMMIT, log.record)
        except BaseException:
            lock.release(self.folder)
            raise

    @property
    def log(self) -> RunLog:
        """The run at its last commit."""
        return self._log

    def commit(
        self, tables: Mapping[str, pa.Table], *, iteration: int, status: str, summary: Mapping[str, Any]
    ) -> None:
        """Add whole iterations, up to `iteration`: all of these rows become visible and durable, or none."""
        if self._closed:
            raise StoreError(f"the writer of run {self.folder.name!r} is closed")
        self._check_folder()
        previous = self._log.record
        tables = {table: rows for table, rows in tables.items() if len(rows)}
        self._check_order(tables, iteration)
        summary = json.loads(to_json(summary))
        advice = f"Everything up to iteration {previous.iteration} is safe: put that right, then resume the run"
        with writing(f"commit to {self.folder}", advice):
            # A run's last commit rarely merges: closing deletes the replaced files without a time of grace.
            files = self._write_files(tables, FAN_IN if status == "running" else 2 * FAN_IN)
            record = Commit(previous.sequence + 1, max(int(iteration), previous.iteration), status, summary, files)
            self._check_folder()
            try:
                write_record(self.folder, COMMIT, record)
                self._log = self._log.at(record, list(set(files) - set(previous.files)))
            except BaseException:
                if read_commit(self.folder)[0].sequence == record.sequence:  # interrupted just after the rename
                    self._log = self._log.at(record)
                raise
            sync_folder(self.folder)
        write_spare(self.folder, COMMIT, record)
        self._cleaner.delete_unlisted(record)

    def _check_folder(self) -> None:
        if not self._lock.is_for(self.folder):
            raise StoreError(f"the folder of run {self.folder.name!r} was deleted or moved while it was being written")

    def _check_order(self, tables: Mapping[str, pa.Table], iteration: int) -> None:
        record = self._log.record
        if iteration < record.iteration and self._log.kind != "replay":  # which adds decisions to cuts that it holds
            raise ValueError(f"iteration {iteration} comes before {record.iteration}, which is committed")
        for table, rows in tables.items():
            if table not in LOG_TABLES:
                raise ValueError(f"the log has no table {table!r}")
            first, last = iterations_in(rows)
            held = max((file.last or 0 for file in record.files_of(table)), default=-1)
            if first <= held or last > iteration:
                raise ValueError(f"{table} can take iterations {held + 1} to {iteration}, not {first} to {last}")

    def _write_files(self, tables: Mapping[str, pa.Table], fan_in: int) -> tuple[DataFile, ...]:
        if tables:
            (self.folder / LOG).mkdir(exist_ok=True)  # copying a run may drop an empty folder
        files: list[DataFile] = []
        for table in LOG_TABLES:
            held = self._log.record.files_of(table)
            if table in tables:
                held = [*compact(self.folder, held, fan_in), write_segment(self.folder, table, tables[table])]
            files += held
        if tables:
            sync_folder(self.folder / LOG)
        return tuple(files)

    def pause_requested(self) -> bool:
        return os.path.exists(self.folder / _PAUSE)

    def write_cache(self, key: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Keep arrays for `read_cache`, in place of the key's former ones. A cache may be lost at any time."""
        self._check_folder()
        write_arrays(self.folder, key, arrays)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            self._log.close()
            if self._lock.is_for(self.folder):
                self._tidy()
                remove(self.folder / _PAUSE)
        finally:
            self._lock.release(self.folder)

    def _tidy(self) -> None:
        """Delete leftovers. Only the record on the disk can say which they are."""
        with suppress(OSError, StoreError):
            record, damage = read_commit(self.folder)
            if not damage:
                for file in record.files:
                    file.check(self.folder, content=False)  # in a damaged run, leftovers may be the only copy
                sync_folder(self.folder)
                remove(self.folder / f"{COMMIT}.tmp")
                self._cleaner.delete_unlisted(record, grace=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _refuse_links(folder: Path) -> None:
    """A writer replaces and deletes files, which through a link would be someone else's."""
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in (*folders, *files)):
            if path.is_symlink() or (path.exists() and not (path.is_file() or path.is_dir())):
                raise StoreError(f"{path} is a link or a special file, so the run cannot be written; fork it instead")


def _sound_log(folder: Path) -> RunLog:
    log = RunLog(folder)
    if log.damage:
        raise log.damage
    return log


def request_pause(folder: Path, *, wait: bool = False) -> None:
    """Ask the run's writer, if it has one, to stop."""
    # Asking again each time also reaches a writer that was still starting up, and cleared the first request.
    while has_writer(folder):
        with writing(f"ask run {folder.name!r} to pause", "It goes on"), suppress(FileExistsError):
            (folder / _PAUSE).touch(exist_ok=False)  # which follows no link
        if not wait:
            return
        time.sleep(0.1)
