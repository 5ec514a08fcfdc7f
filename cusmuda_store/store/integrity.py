"""Is a run what was committed, and does its log hang together? Nothing here changes or deletes a file."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from cusmuda_store.errors import StoreError
from cusmuda_store.store.attachments import attached_files
from cusmuda_store.store.commands import fork_command
from cusmuda_store.store.files.atomic import DamageError, describe_damage
from cusmuda_store.store.files.parquet import DataFile
from cusmuda_store.store.files.tables import LOG_TABLES
from cusmuda_store.store.locks import reading
from cusmuda_store.store.records import COMMIT, Commit, read_commit, read_metadata
from cusmuda_store.store.segments import unlisted_segments
from cusmuda_store.store.sql.database import define_table, interruptible, open_database


class Damage(NamedTuple):
    file: str  # from the run's folder
    iterations: tuple[int, int] | None  # the first and last that it touches; None outside the log
    cause: str

    def __str__(self) -> str:
        return describe_damage(self.file, self.iterations, self.cause)


@dataclass(frozen=True)
class Report:
    folder: Path
    iteration: int  # the last one committed
    files: int  # how many were checked
    damage: list[Damage]
    last_sound_iteration: int | None  # where a fork can begin; None if nowhere
    leftovers: list[str]  # harmless files of the log that no commit lists

    @property
    def sound(self) -> bool:
        return not self.damage

    @property
    def fork_command(self) -> str | None:
        """The command that saves what is sound of a damaged run."""
        at = self.last_sound_iteration
        return None if self.sound or at is None else fork_command(self.folder, at)

    def with_damage(self, found: Sequence[Damage]) -> Self:
        last = None if self.last_sound_iteration is None else _last_before(found, self.last_sound_iteration)
        return replace(self, damage=[*self.damage, *found], last_sound_iteration=last)

    def raise_if_damaged(self) -> None:
        if self.sound:
            return
        advice = "No iteration is sound: restore the folder from a copy, or solve again"
        if command := self.fork_command:
            advice = f"The last sound iteration is {self.last_sound_iteration}. To go on from there:\n  {command}"
        listing = "".join(f"\n  {damage}" for damage in self.damage)
        raise StoreError(f"run {self.folder.name!r} in {self.folder.parent} is damaged:{listing}\n{advice}")


class _Rule(NamedTuple):
    table: str
    cause: str
    offenders: str  # a query for the iterations of the rows that break the rule


def _doubled(table: str, key: str) -> _Rule:
    sql = f"SELECT max(iteration) FROM {table} GROUP BY {key} HAVING count(*) > 1"
    return _Rule(table, "holds a row twice", sql)


_NO_GAP = _Rule(
    "iterations",
    "lacks an iteration",
    "FROM range(1, getvariable('last') + 1) EXCEPT SELECT iteration FROM iterations",
)
_RULES = (
    _doubled("iterations", "iteration"),
    _doubled("trial_points", "node, point"),
    _doubled("cuts", "node, realization, cut"),
    _doubled("selections", "node, realization, cut, iteration"),
    _Rule(
        "selections",
        "lacks the decision on a new cut",
        "SELECT iteration FROM cuts ANTI JOIN selections USING (node, realization, cut, iteration)",
    ),
    _Rule(
        "cuts",
        "lacks a cut that a decision names",
        """SELECT s.iteration FROM selections s ANTI JOIN cuts c
           ON s.node = c.node AND s.realization = c.realization AND s.cut = c.cut AND c.iteration <= s.iteration""",
    ),
    _Rule(
        "trial_points",
        "lacks the trial point of a cut",
        """SELECT c.iteration FROM cuts c ANTI JOIN trial_points p
           ON c.node = p.node AND c.cut = p.point AND p.iteration <= c.iteration WHERE NOT c.imported""",
    ),
)


def check_hashes(folder: str | os.PathLike[str]) -> Report:
    """The quick check of all that a resume depends on: the records, the problem and the log."""
    return check_files(folder, continuity=False)


def check_files(folder: str | os.PathLike[str], *, continuity: bool = True) -> Report:
    """Hash the run's files. With `continuity`, also its attachments, and look for missing and doubled rows."""
    folder = Path(os.path.abspath(folder))
    with reading(folder):
        while True:
            metadata, metadata_damage = read_metadata(folder)
            commit, commit_damage = read_commit(folder)
            problem_files = metadata.files if metadata else ()
            in_problem, in_log = _hash(folder, problem_files), _hash(folder, commit.files)
            listed = {file.path for file in read_commit(folder)[0].files}
            if all(damage.file in listed for damage in in_log):  # otherwise compaction has overtaken the check
                break
        in_records = [_as_damage(error) for error in (metadata_damage, commit_damage) if error]
        last = _last_before(in_log, commit.iteration)
        report = Report(
            folder=folder,
            iteration=commit.iteration,
            files=2 + len(problem_files) + len(commit.files),
            damage=in_records + in_problem + in_log,
            last_sound_iteration=last if metadata and not in_problem else None,
            leftovers=sorted(unlisted_segments(folder, commit)),
        )
        if not continuity:
            return report
        # A replay solves nothing, and need not have rows in `iterations`.
        has_iterations = not (metadata and metadata.kind == "replay") or bool(commit.files_of("iterations"))
        rules = (_NO_GAP, *_RULES) if has_iterations else _RULES
        broken = [] if last is None else list(_broken_rules(folder, commit, last, rules))
    attached, in_attachments = attached_files(folder, content=True)
    report = replace(report, files=report.files + len(attached))
    return report.with_damage([*broken, *map(_as_damage, in_attachments)])


def damage_in(commit: Commit, table: str, iterations: tuple[int, int], cause: str) -> Damage:
    """A fault in a table's rows, laid at the file that holds them or should."""
    near = [file.path for file in commit.files_of(table) if (file.last or 0) >= iterations[0]]
    return (
        Damage(near[0], iterations, cause)
        if near
        else Damage(COMMIT, iterations, f"lists a table {table} that {cause}")
    )


def _hash(folder: Path, files: Iterable[DataFile]) -> list[Damage]:
    found = []
    for file in files:
        try:
            file.check(folder)
        except DamageError as error:
            found.append(_as_damage(error))
    return found


def _as_damage(error: DamageError) -> Damage:
    return Damage(error.file, error.iterations, error.cause)


def _last_before(found: Iterable[Damage], last: int) -> int | None:
    last = min([last, *(damage.iterations[0] - 1 for damage in found if damage.iterations)])
    return last if last >= 0 else None


def _broken_rules(folder: Path, commit: Commit, last: int, rules: Iterable[_Rule]) -> Iterator[Damage]:
    """Check the log up to iteration `last`, whose files are sound."""
    with open_database() as connection, interruptible():
        connection.execute(f"SET VARIABLE last = {last}")
        for table in LOG_TABLES:
            define_table(connection, table, [folder / f.path for f in commit.files_of(table) if (f.first or 0) <= last])
        for rule in rules:
            sql = f"SELECT min(k), max(k) FROM ({rule.offenders}) AS offenders(k) WHERE k <= {last}"
            ((first, final),) = connection.sql(sql).fetchall()
            if first is not None:
                yield damage_in(commit, rule.table, (first, final), rule.cause)
