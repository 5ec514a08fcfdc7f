"""The two JSON files of a run: run.json, which never changes, and commit.json, which says what the log holds.

Each has a spare copy in the cache, so that a run with a damaged record can still be examined and forked.
"""

import json
import platform
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

from cusmuda_store import __version__
from cusmuda_store.errors import StoreError
from cusmuda_store.store.files.atomic import DamageError, cause_of, is_sealed, patiently, read_regular, seal, write_file
from cusmuda_store.store.files.parquet import DataFile

T = TypeVar("T")

FORMAT = 3
"""Each format has tables, columns and settings that the one before lacks. In older runs they read as empty or null."""
METADATA, COMMIT = "run.json", "commit.json"
LOG, PROBLEM, CACHE = "log", "problem", "cache"


class NewerFormatError(StoreError):
    """The run was written by a later version."""


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def library_versions() -> dict[str, str]:
    versions = {"cusmuda-store": __version__, "python": platform.python_version()}
    for library in ("duckdb", "highspy", "numba", "numpy", "pyarrow"):
        with suppress(PackageNotFoundError):
            versions[library] = version(library)
    return versions


@dataclass(frozen=True)
class Metadata:
    kind: str
    settings: dict[str, Any]
    parent: dict[str, Any] | None  # run, iteration
    problem: dict[str, Any]  # name, sense, hash, notes
    files: tuple[DataFile, ...]  # of the problem
    created: str = field(default_factory=now)
    versions: dict[str, str] = field(default_factory=library_versions)
    format: int = FORMAT


@dataclass(frozen=True)
class Commit:
    sequence: int = 0
    iteration: int = 0
    status: str = "running"
    summary: dict[str, Any] = field(default_factory=dict)
    files: tuple[DataFile, ...] = ()  # a table's files are in the order of their iterations, and share none
    time: str = field(default_factory=now)
    format: int = FORMAT

    def files_of(self, table: str) -> list[DataFile]:
        return [file for file in self.files if file.table == table]


def as_document(record: Metadata | Commit) -> dict[str, Any]:
    return {**vars(record), "files": file_entries(record.files)}


def file_entries(files: Iterable[DataFile]) -> list[dict[str, Any]]:
    return [{key: value for key, value in vars(file).items() if value is not None} for file in files]


def write_record(folder: Path, name: str, record: Metadata | Commit) -> None:
    write_file(folder / name, seal(as_document(record)))


def write_spare(folder: Path, name: str, record: Metadata | Commit) -> None:
    """Call this once the record is durable: a spare that is ahead of it shows that a commit was lost."""
    with suppress(OSError):
        (folder / CACHE).mkdir(exist_ok=True)
        write_file(folder / _spare(name), seal(as_document(record)), durable=False)


def read_record(folder: Path, name: str, build: Callable[..., T]) -> T:
    try:
        data = patiently(lambda: read_regular(folder / name))
    except OSError as error:
        raise DamageError(folder, name, cause_of(error)) from error
    try:
        document = json.loads(data)
        if (found := document["format"]) > FORMAT:
            doubt = "" if is_sealed(data) else f" (if {name} is not simply damaged: it does not match its hash)"
            raise NewerFormatError(
                f"run {folder.name!r} has store format {found}{doubt}, and cusmuda-store {__version__} reads formats "
                f"up to {FORMAT}. Upgrade cusmuda-store to open it"
            )
        if not is_sealed(data):
            raise DamageError(folder, name, "does not match its hash")
        del document["sha256"]
        return build(**{**document, "files": tuple(DataFile(**entry) for entry in document["files"])})
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise DamageError(folder, name, "is truncated or garbled") from error


def read_metadata(folder: Path) -> tuple[Metadata | None, DamageError | None]:
    """The metadata, from the spare if need be, and what is wrong with run.json."""
    try:
        return read_record(folder, METADATA, Metadata), None
    except DamageError as damage:
        return _read_spare(folder, METADATA, Metadata), damage


def read_commit(folder: Path) -> tuple[Commit, DamageError | None]:
    """The newest commit that can be known, and what is wrong with commit.json."""
    spare = _read_spare(folder, COMMIT, Commit)  # first, because a writer replaces it second
    try:
        commit = read_record(folder, COMMIT, Commit)
    except DamageError as damage:
        return spare or Commit(), damage
    if spare and spare.sequence > commit.sequence:
        cause = f"is out of date: it ends at iteration {commit.iteration}, and a later commit was made"
        return commit, DamageError(folder, COMMIT, cause)
    return commit, None


def _spare(name: str) -> str:
    return f"{CACHE}/{name}.spare"


def _read_spare(folder: Path, name: str, build: Callable[..., T]) -> T | None:
    try:
        return read_record(folder, _spare(name), build)
    except StoreError:
        return None
