"""A store is a folder of runs. Find them, and make new ones."""

import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa

from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.model.problem import Problem
from cusmuda_store.store.files.atomic import is_sealed, patiently, read_regular, sync_folder, write_file, writing
from cusmuda_store.store.files.parquet import DataFile
from cusmuda_store.store.files.problem_files import problem_hash, problem_tables, write_problem
from cusmuda_store.store.files.tables import LOG_TABLES
from cusmuda_store.store.locks import WriterLock, has_writer, naming_lock
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.names import check_name, folded, safe_stem
from cusmuda_store.store.records import COMMIT, LOG, METADATA, PROBLEM, Commit, Metadata, write_record
from cusmuda_store.store.segments import iterations_in, write_segment
from cusmuda_store.store.sql.database import pattern_for
from cusmuda_store.store.writer import RunWriter

_DRAFT = ".new-run-"
_NAMES_SHOWN = 20


class NameTakenError(InputError):
    """A new run cannot have this name. One that chose it by `unused_name` lost a race, and can choose again."""


class Store:
    """The runs in one folder. The folder is made with its first run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def names(self) -> list[str]:
        return [name for name in self.folders() if is_run(self.path / name)]

    def folders(self) -> list[str]:
        """The names of the runs, and of any stray folders among them."""
        return sorted(name for name in self._entries() if not name.startswith(".") and os.path.isdir(self.path / name))

    def check_new_name(self, name: str) -> None:
        check_name(name)
        try:
            pattern_for(self.path.resolve() / name)
        except StoreError as error:
            raise InputError(str(error)) from None
        for entry in self._entries():
            if folded(entry) == folded(name):
                twin = "" if entry == name else f" by {entry!r}, which some systems cannot tell from it"
                raise NameTakenError(f"the name {name!r} is taken in {self.path}{twin}. Choose another")

    def unused_name(self, stem: str, endings: Sequence[str] = ("",)) -> str:
        stem, taken = safe_stem(stem), {folded(entry) for entry in self._entries()}
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        return next(name for name in names if taken.isdisjoint(folded(name + ending) for ending in endings))

    def unused_names(self, prefix: str | None, stem: str, endings: Sequence[str]) -> list[str]:
        """The names PREFIX-ENDING for a family of new runs. Without a prefix, one is made from `stem`."""
        if prefix is None:
            prefix = self.unused_name(stem, [f"-{ending}" for ending in endings])
        names = [f"{prefix}-{ending}" for ending in endings]
        for name in names:
            self.check_new_name(name)
        return names

    def folder_of(self, name: str | os.PathLike[str]) -> Path:
        """The folder of a run, given its name or the folder's path. The run may be damaged."""
        name, names = os.fspath(name), self.names()
        if name in names:
            return self.path.resolve() / name
        for folder in (self.path / name, Path(name)):
            if name and is_run(folder):
                return folder.resolve()
        if not names:
            raise InputError(f"there is no run {name!r}: the store {self.path} has no runs")
        shown = ", ".join(map(repr, names[:_NAMES_SHOWN]))
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        raise InputError(f"there is no run {name!r} in {self.path}, which has {shown}{more}")

    def open(self, name: str | os.PathLike[str]) -> RunLog:
        return RunLog(self.folder_of(name))

    def create(
        self,
        name: str,
        problem: Problem,
        settings: Mapping[str, Any],
        *,
        kind: str = "solve",
        parent: tuple[str, int] | None = None,
        rows: Mapping[str, pa.Table] | None = None,
    ) -> RunWriter:
        """A new run with its own copy of the problem. `rows` are the log's tables for iteration 0."""
        self.check_new_name(name)
        tables = problem_tables(problem)
        about = {"name": problem.name, "sense": problem.sense, "hash": problem_hash(problem), "notes": problem.notes}
        origin = {"run": parent[0], "iteration": parent[1]} if parent else None

        def fill(folder: Path) -> tuple[Metadata, Commit]:
            files = tuple(write_segment(folder, table, content) for table, content in (rows or {}).items())
            return Metadata(kind, dict(settings), origin, about, write_problem(folder, tables)), Commit(files=files)

        return self._publish(name, fill)

    def branch(
        self,
        parent: RunLog,
        at: int,
        name: str,
        settings: Mapping[str, Any],
        *,
        kind: str = "fork",
        tables: Iterable[str] = LOG_TABLES,
        ending: tuple[Mapping[str, pa.Table], str, dict[str, Any]] | None = None,
    ) -> RunWriter:
        """A new run with its own copy of the parent's problem, and of its rows of `tables` up to iteration `at`.

        `ending` holds the rows of the other tables, the status and the summary of a run that appears finished.
        """
        if not 0 <= at <= parent.iteration:
            raise InputError(f"run {parent.name!r} has the iterations 0 to {parent.iteration}, and no iteration {at}")
        self.check_new_name(name)
        origin = {"run": parent.name, "iteration": at}

        def fill(folder: Path) -> tuple[Metadata, Commit]:
            for file in parent.metadata.files:
                write_file(folder / file.path, file.read_bytes(parent.folder))
            files = tuple(file for table in tables for file in _copy_rows(parent, table, at, folder))
            added, status, summary = ending or ({}, "running", {})
            files += tuple(write_segment(folder, table, rows) for table, rows in added.items() if len(rows))
            metadata = Metadata(kind, dict(settings), origin, parent.metadata.problem, parent.metadata.files)
            return metadata, Commit(iteration=at, status=status, summary=summary, files=files)

        return self._publish(name, fill)

    def _publish(self, name: str, fill: Callable[[Path], tuple[Metadata, Commit]]) -> RunWriter:
        """Build a run in a hidden folder, and rename that."""
        store = self.path.resolve()
        draft, folder = store / f"{_DRAFT}{uuid.uuid4().hex}", store / name
        with writing(f"create run {name!r} in {self.path}", "Put that right, or choose another store"):
            store.mkdir(parents=True, exist_ok=True)
            lock = None
            try:
                with naming_lock(store):
                    self._remove_dead_drafts()
                    draft.mkdir()
                    lock = WriterLock(draft)
                _build(draft, fill)
                with naming_lock(store):
                    self.check_new_name(name)
                    if sys.platform == "win32":  # which renames no folder that has an open file in it
                        lock.release(draft)
                    patiently(lambda: os.rename(draft, folder))
                    if sys.platform == "win32":
                        lock = WriterLock(folder)
                sync_folder(store)
            except BaseException:
                if lock:
                    lock.release(draft)
                shutil.rmtree(draft, ignore_errors=True)
                raise
        return RunWriter(folder, lock=lock)

    def _remove_dead_drafts(self) -> None:
        for name in self._entries():
            if name.startswith(_DRAFT) and not has_writer(self.path / name):
                shutil.rmtree(self.path / name, ignore_errors=True)

    def _entries(self) -> list[str]:
        try:
            return os.listdir(self.path)
        except FileNotFoundError:
            return []
        except (OSError, ValueError) as error:
            raise InputError(f"{self.path} cannot be a store: {getattr(error, 'strerror', None) or error}") from None


def is_run(folder: Path) -> bool:
    """Any one of these is enough, so that a run stays a run whichever file it loses."""
    return any(os.path.isfile(folder / name) for name in (METADATA, COMMIT, f"{PROBLEM}/nodes.parquet"))


def delete_run(folder: Path) -> None:
    """Hide it first, so that no query meets half a run. A run that is being written is refused."""
    hidden = folder.with_name(f"{_DRAFT}{uuid.uuid4().hex}")
    if not (
        (folder / PROBLEM).is_dir()
        and any(is_sealed(read_regular(folder / n)) for n in (METADATA, COMMIT) if (folder / n).is_file())
    ):
        raise InputError(f"{folder} is not recognisably a run, so it is left as it is")
    with writing(f"delete {folder}", "It is unchanged"), naming_lock(folder.parent):
        lock = WriterLock(folder)
        if sys.platform == "win32":
            lock.release(folder)
        try:
            os.rename(folder, hidden)
        finally:
            lock.release(hidden)
    hidden.unlink() if hidden.is_symlink() else shutil.rmtree(hidden, ignore_errors=True)


def _build(folder: Path, fill: Callable[[Path], tuple[Metadata, Commit]]) -> None:
    for part in (PROBLEM, LOG):
        (folder / part).mkdir()
    metadata, commit = fill(folder)
    write_record(folder, METADATA, metadata)
    write_record(folder, COMMIT, commit)
    for synced in (folder / PROBLEM, folder / LOG, folder):
        sync_folder(synced)


def _copy_rows(parent: RunLog, table: str, at: int, folder: Path) -> Iterator[DataFile]:
    """The copies keep the levels of their sources, so that compaction goes on where it was."""
    sources = parent.record.files_of(table)
    for rows in parent.batches(table, through=at):
        first, _ = iterations_in(rows)
        level = next(file.level for file in sources if (file.last or 0) >= first)
        yield write_segment(folder, table, rows, level)
