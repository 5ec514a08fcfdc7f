"""The files of the log: write one, merge small ones, and delete those that no commit lists any more."""

import os
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from cusmuda_store.store.files.atomic import remove
from cusmuda_store.store.files.parquet import DataFile, write_parquet
from cusmuda_store.store.files.tables import SCHEMAS, conform
from cusmuda_store.store.locks import has_readers
from cusmuda_store.store.records import LOG, Commit

FAN_IN = 8
"""This many files of one level become one of the next."""
# What a merge, and so a reader of one file, holds in memory: an eighth of the table, within these limits.
_LEAST_MERGED_BYTES, _MERGED_BYTES = 4 << 20, 64 << 20

_GRACE_SECONDS, _GRACE_FILES = 30.0, 256
_READER_SECONDS = 3600.0
_SEGMENT = re.compile(r"[a-z_]+-\d+-\d+\.parquet(\.tmp)?")


def iterations_in(rows: pa.Table) -> tuple[int, int]:
    numbers = rows["iteration"].to_numpy()
    return int(numbers.min()), int(numbers.max())


def write_segment(folder: Path, table: str, rows: pa.Table, level: int = 0) -> DataFile:
    """A table's files share no iteration, and a merge spans more than its parts: no committed name is used again."""
    first, last = iterations_in(rows)
    file = write_parquet(folder, f"{LOG}/{table}-{first:07}-{last:07}.parquet", table, conform(table, rows))
    return replace(file, first=first, last=last, level=level)


def compact(folder: Path, files: Sequence[DataFile], fan_in: int) -> list[DataFile]:
    """One table's files, after its newest ones have been merged for as long as `fan_in` of them share a level."""
    files = list(files)
    while len(tier := _newest_tier(files)) >= fan_in:
        table = tier[0].table
        parts = [file.read(folder, SCHEMAS[table].names, coded=True) for file in tier]
        merged = write_segment(folder, table, pa.concat_tables(parts).unify_dictionaries(), tier[0].level + 1)
        files[-len(tier) :] = [merged]
    return files


def _newest_tier(files: Sequence[DataFile]) -> Sequence[DataFile]:
    start, memory = len(files), 0
    limit = min(max(sum(file.memory for file in files) // FAN_IN, _LEAST_MERGED_BYTES), _MERGED_BYTES)
    for file in reversed(files):
        memory += file.memory
        if file.level != files[-1].level or memory > limit:
            break
        start -= 1
    return files[start:]


def unlisted_segments(folder: Path, commit: Commit) -> set[str]:
    """Files that compaction has replaced, or that a killed writer never committed."""
    try:
        found = {f"{LOG}/{name}" for name in os.listdir(folder / LOG) if _SEGMENT.fullmatch(name)}
    except OSError:
        return set()
    return found - {file.path for file in commit.files}


class Cleaner:
    """Deletes unlisted files late, since a reader may still work from an earlier commit.

    Readers of this package say so with a lock. For others, a file gets a time of grace.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._since: dict[str, float] = {}

    def delete_unlisted(self, commit: Commit, *, grace: bool = True) -> None:
        """`commit` must be the newest, and durable."""
        now = time.monotonic()
        self._since = {path: self._since.get(path, now) for path in unlisted_segments(self._folder, commit)}
        oldest_first = sorted(self._since, key=self._since.__getitem__)
        surplus = len(oldest_first) - (_GRACE_FILES if grace else 0)
        due = [
            path
            for place, path in enumerate(oldest_first)
            if place < surplus or now - self._since[path] > _GRACE_SECONDS
        ]
        if due and has_readers(self._folder):
            due = [path for path in due if now - self._since[path] > _READER_SECONDS]
        for path in due:
            remove(self._folder / path)
