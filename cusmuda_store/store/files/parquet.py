"""Immutable Parquet files, each known by its size and hash."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.store.files.atomic import DamageError, cause_of, creating, open_regular, read_regular, sha256
from cusmuda_store.store.files.tables import with_columns

_ROW_GROUP, _WRITE_BATCH = 1 << 17, 1 << 14
_PLAIN_PATH = re.compile(r"(\w[\w-]*/)+\w[\w-]*\.parquet")


@dataclass(frozen=True)
class DataFile:
    """An entry of a run's metadata or commit record."""

    table: str
    path: str  # from the run's folder, with forward slashes
    rows: int
    size: int
    sha256: str
    first: int | None = None  # the iterations of a file of the log
    last: int | None = None
    level: int = 0  # how often its rows have been merged
    memory: int = 0  # about how many bytes they take once read

    def __post_init__(self) -> None:
        if not _PLAIN_PATH.fullmatch(self.path):
            raise ValueError(f"{self.path!r} is no file of a run")

    @property
    def iterations(self) -> tuple[int, int] | None:
        return None if self.first is None or self.last is None else (self.first, self.last)

    def read_bytes(self, folder: Path) -> bytes:
        try:
            data = read_regular(folder / self.path)
        except OSError as error:
            raise self._damage(folder, cause_of(error)) from error
        self._compare(folder, len(data), sha256(data))
        return data

    def read(self, folder: Path, columns: Sequence[str] | None = None, *, coded: bool = False) -> pa.Table:
        """These columns, or else those that the file has. With `coded`, text comes as dictionaries."""
        source = pa.BufferReader(self.read_bytes(folder))
        file = pq.ParquetFile(source)
        schema = file.schema_arrow
        if coded:
            file = pq.ParquetFile(source, metadata=file.metadata, read_dictionary=text_columns(schema))
        if columns is None:
            return file.read(use_threads=False)
        rows = file.read([name for name in columns if name in schema.names], use_threads=False)
        return with_columns(self.table, rows, columns, coded)

    def check(self, folder: Path, *, content: bool = True) -> None:
        """Raise DamageError unless the file has its size and, with `content`, its hash."""
        try:
            with open_regular(folder / self.path) as file:
                size = os.fstat(file.fileno()).st_size
                digest = hashlib.file_digest(file, "sha256").hexdigest() if content else self.sha256
        except OSError as error:
            raise self._damage(folder, cause_of(error)) from error
        self._compare(folder, size, digest)

    def _compare(self, folder: Path, size: int, digest: str) -> None:
        if size != self.size:
            change = "is truncated" if size < self.size else "has grown"
            raise self._damage(folder, f"{change}: it has {size} bytes, not {self.size}")
        if digest != self.sha256:
            raise self._damage(folder, "does not match its hash")

    def _damage(self, folder: Path, cause: str) -> DamageError:
        return DamageError(folder, self.path, cause, self.iterations)


class _HashingSink:
    """Hashes a file on its way to the disk, so that it is never in memory as a whole."""

    closed = False

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.digest, self.size = file, hashlib.sha256(), 0

    def write(self, data: bytes) -> int:
        self.digest.update(data)
        self.size += len(data)
        return self._file.write(data)


def write_parquet(folder: Path, path: str, table: str, rows: pa.Table) -> DataFile:
    """Store rows that conform to their table."""
    with creating(folder / path) as file:
        sink = _HashingSink(file)
        # Measured: dictionaries for doubles make this five times slower, and zstd saves under a tenth of the bytes.
        pq.write_table(
            rows,
            sink,
            row_group_size=_ROW_GROUP,
            write_batch_size=_WRITE_BATCH,
            compression="snappy",
            use_dictionary=text_columns(rows.schema),
            write_statistics=[name for name in ("iteration", "stage") if name in rows.column_names],
            store_schema=False,
        )
    return DataFile(table, path, len(rows), sink.size, sink.digest.hexdigest(), memory=rows.nbytes)


def text_columns(schema: pa.Schema) -> list[str]:
    return [field.name for field in schema if field.type == pa.string() or pa.types.is_dictionary(field.type)]
