"""Check that a run is what it claims to be: its files, its decisions and a sample of its cuts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cusmuda_store.analysis.cut_audit import CutAudit
from cusmuda_store.analysis.decision_audit import Fault, wrong_count, wrong_decision
from cusmuda_store.analysis.reselection import Reselection
from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.journal.recorded import read_bindings, read_records, read_selections
from cusmuda_store.journal.rows import SelectionRows, some_of
from cusmuda_store.journal.selecting.periods import replayed_through, selector_periods, spans
from cusmuda_store.method.own.recognising import graph_with_code
from cusmuda_store.method.settings import SelectorSpec, Settings
from cusmuda_store.selection.selectors import Selector, parse_selector
from cusmuda_store.store.integrity import Damage, Report, check_files, damage_in
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool


@dataclass
class Verification:
    """What `verify` found."""

    _report: Report = field(repr=False)
    decisions: int = 0  # rows of `selections` that were taken again
    cuts_solved: int = 0  # cuts whose LPs were solved again
    notes: list[str] = field(default_factory=list)  # what could not be checked

    @property
    def sound(self) -> bool:
        """Whether no damage was found."""
        return self._report.sound

    @property
    def damage(self) -> list[Damage]:
        """Each has a `file` of the run's folder, the first and last of its `iterations` or None, and a `cause`."""
        return self._report.damage

    @property
    def last_sound_iteration(self) -> int | None:
        """Where a fork can begin. None if nowhere."""
        return self._report.last_sound_iteration

    def raise_if_damaged(self) -> None:
        """Raise a `StoreError` that lists the damage and tells how to go on."""
        self._report.raise_if_damaged()

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        report = self._report
        return {
            "run": report.folder.name,
            "sound": self.sound,
            "iterations": report.iteration,
            "last_sound_iteration": self.last_sound_iteration,
            "files": report.files,
            "decisions": self.decisions,
            "cuts_solved": self.cuts_solved,
            "damage": [damage._asdict() for damage in self.damage],
            "fork_command": report.fork_command,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        verdict = "sound" if self.sound else f"damaged, last sound iteration {self.last_sound_iteration}"
        return f"<Verification of {self._report.folder.name!r}: {verdict}>"


def verify_run(
    folder: Path,
    selector: SelectorSpec | None,
    sample: int,
    seed: int,
    threads: int | None,
    code: Mapping[str, Any] | None = None,
) -> Verification:
    try:
        result = _verify(folder, selector, sample, seed, threads, code or {})
    except Exception:
        if folder.is_dir():
            raise
    if not folder.is_dir():
        raise StoreError(f"run {folder.name!r} was moved or deleted while it was being verified")
    return result


def _verify(
    folder: Path, selector: SelectorSpec | None, sample: int, seed: int, threads: int | None, code: Mapping[str, Any]
) -> Verification:
    if isinstance(sample, bool) or not isinstance(sample, int) or sample < 0:
        raise InputError(f"--sample is {sample!r}; it must be a whole number of at least 0")
    seed, given = Settings(seed=seed).seed, None if selector is None else parse_selector(selector)
    with ThreadPool(threads) as thread_pool:
        report = check_files(folder)
        result, through = Verification(report), report.last_sound_iteration
        if report.leftovers and not report.sound:
            result.notes.append(f"{len(report.leftovers)} files in log/ belong to no commit, and were not checked.")
        if through is None:
            return result
        log = RunLog(report.folder)
        records, logged = list(read_records(log, through)), read_selections(log, through)
        graph = graph_with_code(log.problem(), Settings.from_record(log.settings), code, trains=False)
        again = Reselection(graph, records, thread_pool, read_bindings(log, through))
        faults = [wrong_count(log, records, through), *_check_decisions(log, again, logged, through, given, result)]
        if sample:
            audit = CutAudit(log, graph, records, logged, through, thread_pool)
            faults += audit.faults(sample, seed)
            result.cuts_solved = audit.solved
            if audit.unchecked:
                result.notes.append(f"{audit.unchecked:,} checks need your own risk measure: name it with --risk.")
    if imported := sum(int(node.cuts.imported.sum()) for node in records):
        result.notes.append(f"The run began with {imported:,} imported cuts, which are taken on trust.")
    # One fault brings on others, so each table's first is the one to name.
    first = {fault.table: fault for fault in sorted(filter(None, faults), reverse=True)}
    found = [damage_in(log.record, table, (k, k), cause) for k, table, cause in sorted(first.values())]
    result._report = report.with_damage(found)
    return result


def _check_decisions(
    log: RunLog, again: Reselection, logged: SelectionRows, through: int, given: Selector | None, result: Verification
) -> list[Fault | None]:
    periods, faults = selector_periods(log), []
    if given and not any(period.is_of(given) for period in periods):
        names = " and ".join(dict.fromkeys(period.name for period in periods))
        raise InputError(f"run {log.name!r} was made with {names}, and {given.name} is not the same selector")
    for period, (since, last) in zip(periods, spans(periods, through), strict=True):
        if since and last <= since:
            continue
        selector = period.selector(log.name) if period.is_recorded else given
        if selector and selector.periodic and period is not periods[-1]:  # --select-every may have changed since
            result.notes.append(f"The decisions of the earlier selector {period.name} were not taken again.")
            continue
        if selector is None or not period.is_of(selector):
            result.notes.append(
                f"The decisions of your own selector {period.name} were not taken again: name it with --selector."
            )
            continue
        own = some_of(logged, (logged.iteration > (since or -1)) & (logged.iteration <= last))
        live = (
            log.settings["own_selector"]
            if log.kind == "replay" and selector.periodic
            else since >= replayed_through(log)
        )
        due = again.decisions(selector, since, last, logged, own=live)
        faults.append(wrong_decision(log.problem(), selector.name, due, own))
        result.decisions += len(own.cut)
    return faults
