"""The loop: iterate, evaluate and commit. However it stops, the log ends with a whole iteration."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa

from cusmuda_store.errors import InputError, SolveError
from cusmuda_store.journal.iterations import IterationRow, rows_of, table_of
from cusmuda_store.journal.progress import Progress, Watcher
from cusmuda_store.journal.signals import Signals
from cusmuda_store.journal.state import SELECTOR_CACHE
from cusmuda_store.journal.trainer import Trainer
from cusmuda_store.journal.watchdog import watching
from cusmuda_store.lp.control import Stopped
from cusmuda_store.method.bound import first_stage
from cusmuda_store.method.failures import explain
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.stopping.gap import Check
from cusmuda_store.method.stopping.rule import InvalidCuts, Stopping
from cusmuda_store.store.writer import RunWriter

COMMIT_SECONDS = 2.5
_POLL_SECONDS = 0.05
_SNAPSHOT_CUTS, _SNAPSHOT_GROWTH = 20_000, 1.05
_ESTIMATE = ("estimate", "estimate_low", "estimate_high", "estimate_paths", "gap", "gap_kind", "inner_bound")


class Plan(NamedTuple):
    """When to stop. All but the limits come from an earlier attempt at the same limits."""

    limits: Limits
    deadline: float | None = None  # the run's age in seconds at which its time limit runs out
    verdict: str | None = None  # the status that the run had earned when it was cut off


class Loop:
    def __init__(self, writer: RunWriter, trainer: Trainer, plan: Plan, watcher: Watcher, signals: Signals) -> None:
        self.writer, self.trainer, self.watcher, self.signals = writer, trainer, watcher, signals
        self.limits, self._deadline, self._verdict = plan
        self.stopping = Stopping(trainer.graph, self.limits, trainer.checker)
        self._flip, self._name = trainer.graph.flip, writer.log.name
        self._rows: list[IterationRow] = []
        self._estimate: dict[str, Any] = dict.fromkeys((*_ESTIMATE, "estimate_iteration"))
        self._solves, self._earlier_seconds, self._store_seconds = 0, 0.0, 0.0
        self._snapshot_cuts, self._timed = _SNAPSHOT_CUTS, False

    def _recall(self, iterations: pa.Table) -> None:
        """Take up the stopping rule and the totals where the logged iterations left them."""
        for row in rows_of(iterations):
            self.stopping.note_iteration(self._flip(row.bound), row.work)
            if row.estimate_paths is not None or row.check_work:
                self._note_check(row)
            self._solves += row.lp_solves + row.check_solves
            self._earlier_seconds = row.elapsed

    def run(self) -> None:
        """Go on from the log until a limit, a pause or a failure, and commit how it ended."""
        if (self.limits.gap or 0) >= 1:
            self.watcher.note(f"--gap is a fraction: {self.limits.gap:g} accepts a gap of {self.limits.gap:.0%}.")
        try:
            self._finish(*self._solve())
        except Stopped:  # before the log's last iteration was reached again
            self._let_go("paused")
        except SolveError as error:
            message = explain(error, self.writer.log.folder)
            voided = dict.fromkeys(("bound", "gap", "gap_kind")) if isinstance(error, InvalidCuts) else {}
            self._give_up(error.status, message=message, **voided)
            raise type(error)(message) from None
        except InputError as error:  # from a user's selector, at a tie larger than any that it was tried on
            self._give_up("failed", message=str(error))
            raise
        except KeyboardInterrupt:
            self._let_go("paused")
            raise

    def _solve(self) -> tuple[str, bool]:
        """The status to end with, and whether an iteration was cut short."""
        with watching(self.trainer.graph.control, self._asked_to_stop):
            self._take_up()
            self._timed = True
            status = self._verdict or self._limit_reached() or self._paused()
            try:
                while status is None:
                    status = self._iterate()
            except Stopped:
                return "time_limit" if self._late() else "paused", True
        if self.trainer.iteration > self._taken_up:
            self.trainer.log_bindings(self.trainer.iteration)
        return status, False

    def _finish(self, status: str, cut_short: bool) -> None:
        """The first stage's decision is left out if it would keep a run from stopping."""
        trainer, decision = self.trainer, []
        if trainer.iteration > self._taken_up:
            self._commit("running", closing=True)
        if cut_short:
            trainer.sync(self.writer.log)
        with suppress(Stopped), watching(trainer.graph.control, self._asked_to_stop):
            decision = first_stage(trainer.checker())
        self._commit(status, first_stage=decision)

    def _asked_to_stop(self) -> bool:
        return self.signals.arrived() or self.writer.pause_requested() or (self._timed and self._late())

    def _take_up(self) -> None:
        """Reach the log's last iteration. The run counts as running from the start, and its clock from the end."""
        log = self.writer.log
        iterations = log.read("iterations")
        self._recall(iterations)
        self._taken_up = log.iteration
        if self._deadline is None and self.limits.time_limit is not None:
            self._deadline = self._earlier_seconds + self.limits.time_limit
        self._began = time.perf_counter()
        self.writer.commit({}, iteration=log.iteration, status="running", summary=self._summary())
        if (log.iteration or log.record.files_of("cuts")) and not self.trainer.resume(log, iterations):
            self.watcher.note("The last iterations come out differently here. The run goes on from the log.")
        self._began = self._committed = self._polled = time.perf_counter()

    def _give_up(self, status: str, **extra: Any) -> None:
        """Keep the iterations before the one that failed."""
        self._commit(status, **extra) if self._rows else self._let_go(status, **extra)

    def _let_go(self, status: str, **extra: Any) -> None:
        """End at the last commit. What came after it may be half done."""
        log = self.writer.log
        if log.status == "running":
            self.writer.commit({}, iteration=log.iteration, status=status, summary=log.summary | extra)

    def _iterate(self) -> str | None:
        """One iteration with its check and commit. Returns the run's last status if it ends here."""
        trainer, stopping = self.trainer, self.stopping
        row = trainer.step()
        stopping.note_iteration(self._flip(row.bound), row.work)
        row.store_seconds = self._store_seconds
        self._rows.append(row)
        status, due = self._limit_reached(), stopping.check_is_due()
        try:
            if due or (status and stopping.wants_estimates):
                status = stopping.verdict(self._check(row, scheduled=due, closing=status is not None)) or status
        except Stopped:
            if status is None and not self._late():  # an unbroken run has this check, so a resumed one must too
                self._rows.pop()
                stopping.forget_iteration()
                trainer.iteration -= 1
                raise
            status = status or "time_limit"
        finally:
            row.finish(self._elapsed())
            self._solves += row.lp_solves + row.check_solves
        self._store_seconds, self._verdict = 0.0, status
        if row.restart:
            self._restart(row.synced)
        elif time.perf_counter() - self._committed + row.seconds >= COMMIT_SECONDS:
            self._commit("running")
        self.watcher.iteration(self._progress(row))
        return status or self._paused()

    def _progress(self, row: IterationRow) -> Progress:
        last, counts = self._estimate, (row.active_cuts, row.cuts, row.elapsed)
        progress = Progress(self._name, row.iteration, row.best_bound, last["estimate"], *counts)
        progress.gap, progress.gap_kind = last["gap"], last["gap_kind"]
        progress.estimate_iteration = last["estimate_iteration"]
        return progress

    def _check(self, row: IterationRow, scheduled: bool, closing: bool) -> Check:
        began = time.perf_counter()
        check = self.stopping.check(closing)
        row.estimate, row.estimate_paths = self._flip(check.mean), check.paths
        row.gap, row.gap_kind, row.inner_bound = check.gap, check.kind, self._flip(check.inner_bound)
        if row.estimate is not None:
            row.estimate_low, row.estimate_high = row.estimate - check.margin, row.estimate + check.margin
        # A check that only closes a run must not move the later ones, should the run be resumed.
        row.check_solves, row.check_work = check.solves, check.work if scheduled else 0
        row.check_seconds = time.perf_counter() - began
        self._note_check(row)
        return check

    def _note_check(self, row: IterationRow) -> None:
        if row.estimate_paths is not None:
            self._estimate = {name: getattr(row, name) for name in _ESTIMATE} | {"estimate_iteration": row.iteration}
        mean, margin = self._flip(row.estimate), (row.estimate_high or 0.0) - (row.estimate or 0.0)
        found = (row.estimate_paths, row.gap, row.gap_kind, mean, margin, self._flip(row.inner_bound))
        self.stopping.note_check(Check(*found, row.check_solves, row.check_work))

    def _restart(self, sync: bool) -> None:
        trainer = self.trainer
        self._commit("running")
        began = time.perf_counter()
        trainer.restart()
        if sync:
            trainer.sync(self.writer.log)
        if (
            trainer.state.cuts >= self._snapshot_cuts
            and trainer.selector.kind != "none"
            and not trainer.selector.periodic
        ):
            self.writer.write_cache(SELECTOR_CACHE, trainer.state.snapshot())
            self._snapshot_cuts = int(_SNAPSHOT_GROWTH * trainer.state.cuts)
        self._store_seconds += time.perf_counter() - began

    def _commit(self, status: str, closing: bool = False, **extra: Any) -> None:
        began, iteration, tables = time.perf_counter(), self.trainer.iteration, {}
        if self._rows or closing:  # a fork's change of selector belongs to its next iteration, and waits for it
            tables = self.trainer.state.take_tables(iteration)
            tables["iterations"], self._rows = table_of(self._rows), []
        self.writer.commit(tables, iteration=iteration, status=status, summary=self._summary() | extra)
        self._committed = time.perf_counter()
        self._store_seconds += self._committed - began

    def _summary(self) -> dict[str, Any]:
        figures = {"bound": self._flip(self.stopping.best_bound), **self._estimate, "lp_solves": self._solves}
        plan = {"limits": self.limits.as_record(), "deadline": self._deadline, "verdict": self._verdict}
        return figures | {"seconds": self._elapsed()} | plan

    def _limit_reached(self) -> str | None:
        if self.limits.iterations is not None and self.trainer.iteration >= self.limits.iterations:
            return "iteration_limit"
        return "time_limit" if self.trainer.iteration and self._late() else None

    def _late(self) -> bool:
        return self._deadline is not None and self._elapsed() >= self._deadline

    def _paused(self) -> str | None:
        if self.signals.received:
            return "paused"
        if (now := time.perf_counter()) - self._polled < _POLL_SECONDS:
            return None
        self._polled = now
        return "paused" if self.writer.pause_requested() else None

    def _elapsed(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._began
