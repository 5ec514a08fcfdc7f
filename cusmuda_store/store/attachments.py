"""Rows that belong to a run but not to its log, such as simulations. They can be added while the run is solving.

An attachment is a folder of Parquet files, which counts once its record is written. Its tables are any that
`schemas/` defines besides those of the log and the problem.
"""

import os
import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pyarrow as pa

from cusmuda_store.store.files.atomic import DamageError, seal, sync_folder, write_file, writing
from cusmuda_store.store.files.parquet import DataFile, write_parquet
from cusmuda_store.store.files.tables import LOG_TABLES, PROBLEM_TABLES, conform
from cusmuda_store.store.locks import HOLDER, WriterLock, has_writer, naming_lock
from cusmuda_store.store.records import FORMAT, file_entries, read_record

_FOLDER, _RECORD = "attachments", "files.json"


@dataclass(frozen=True)
class _Listing:
    files: tuple[DataFile, ...]
    format: int


class Attachment:
    """Use it in a `with` block: its rows appear together at the block's end, and not at all after an exception.

    `number` counts from 1 within the run, and can tell its rows from those of other attachments.
    """

    def __init__(self, folder: Path) -> None:
        self._run = folder
        self._files: list[DataFile] = []
        with self._writing():
            if (folder / _FOLDER).is_symlink():
                raise OSError(f"its folder {_FOLDER} is a link")
            (folder / _FOLDER).mkdir(exist_ok=True)
            with naming_lock(folder / _FOLDER):
                _remove_abandoned(folder)
                self.number = max(_numbers(folder), default=0) + 1
                self._path = f"{_FOLDER}/{self.number}"
                (folder / self._path).mkdir()
                self._lock = WriterLock(folder / self._path)

    def append(self, tables: Mapping[str, pa.Table]) -> None:
        """Write one more file for each of these tables."""
        for table, rows in tables.items():
            if table in LOG_TABLES + PROBLEM_TABLES:
                raise ValueError(f"table {table} takes no attached rows")
            if len(rows):
                path = f"{self._path}/{table}-{len(self._files) + 1:07}.parquet"
                with self._writing():
                    self._files.append(write_parquet(self._run, path, table, conform(table, rows)))

    def _publish(self) -> None:
        folder = self._run / self._path
        with self._writing():
            sync_folder(folder)
            write_file(folder / _RECORD, seal({"format": FORMAT, "files": file_entries(self._files)}))
            for synced in (folder, folder.parent, self._run):
                sync_folder(synced)

    def _writing(self) -> AbstractContextManager[None]:
        return writing(f"add to {self._run}", "The run is unchanged")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        published = False
        try:
            if error is None:
                self._publish()
                published = True
        finally:
            self._lock.release(self._run / self._path)
            if not published:
                shutil.rmtree(self._run / self._path, ignore_errors=True)


def attached_files(folder: Path, *, content: bool) -> tuple[list[DataFile], list[DamageError]]:
    """The files of a run's sound attachments, and the damage in the others. `content` asks for hashes too."""
    files: list[DataFile] = []
    damage = []
    for number in _numbers(folder):
        record = f"{_FOLDER}/{number}/{_RECORD}"
        if os.path.exists(folder / record):
            try:
                listed = read_record(folder, record, _Listing).files
                for file in listed:
                    file.check(folder, content=content)
                files += listed
            except DamageError as error:
                damage.append(error)
    return files, damage


def _remove_abandoned(folder: Path) -> None:
    """A process that was killed while it wrote leaves its signature, and files that nothing will ever read."""
    for number in _numbers(folder):
        draft = folder / _FOLDER / str(number)
        if (draft / HOLDER).exists() and not has_writer(draft) and not (draft / _RECORD).exists():
            shutil.rmtree(draft, ignore_errors=True)


def _numbers(folder: Path) -> list[int]:
    try:
        return sorted(int(name) for name in os.listdir(folder / _FOLDER) if name.isdecimal())
    except OSError:
        return []
