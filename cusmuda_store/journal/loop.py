"""The loop: iterate, evaluate and commit. However it stops, the log ends with a whole iteration."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store.errors import InputError, SolveError
from cusmuda_store.journal.iterations import IterationRow, rows_of, table_of
from cusmuda_store.journal.progress import Phases, Progress, Watcher
from cusmuda_store.journal.signals import Signals
from cusmuda_store.journal.state import SELECTOR_CACHE
from cusmuda_store.journal.trainer import Trainer
from cusmuda_store.journal.watchdog import watching
from cusmuda_store.lp.answers import SOLVES
from cusmuda_store.lp.control import Stopped
from cusmuda_store.method.bound import first_stage
from cusmuda_store.method.failures import explain
from cusmuda_store.method.settings import Limits
from cusmuda_store.method.stopping.gap import Check
from cusmuda_store.method.stopping.request import Aim, unlimited
from cusmuda_store.method.stopping.rule import InvalidCuts, Stopping
from cusmuda_store.method.stopping.time_limit import TimeLimit
from cusmuda_store.store.writer import RunWriter

COMMIT_SECONDS = 2.5
_POLL_SECONDS = 0.05
_SNAPSHOT_CUTS, _SNAPSHOT_GROWTH = 20_000, 1.05
_ESTIMATE: tuple[str, ...] = (
    "estimate",
    "estimate_low",
    "estimate_high",
    "estimate_paths",
    "gap",
    "gap_kind",
    "inner_bound",
)
_ESTIMATE += ("feasibility",)


class Plan(NamedTuple):
    """When to stop. All but the limits come from an earlier attempt at the same limits."""

    limits: Limits
    deadline: float | None = None  # the run's age in seconds at which its time limit runs out
    verdict: str | None = None  # the status that the run had earned when it was cut off


class Loop:
    def __init__(
        self, writer: RunWriter, trainer: Trainer, plan: Plan, watcher: Watcher, phases: Phases, signals: Signals
    ) -> None:
        self.writer, self.trainer, self.watcher, self.phases, self.signals = writer, trainer, watcher, phases, signals
        self.limits, self._deadline, self._verdict = plan
        self.stopping = Stopping(trainer.graph, self.limits, trainer.bounds)
        self._flip, self._name = trainer.graph.flip, writer.log.name
        self._rows: list[IterationRow] = []
        self._estimate: dict[str, Any] = dict.fromkeys((*_ESTIMATE, "estimate_iteration"))
        self._solves, self._earlier_seconds, self._store_seconds = 0, 0.0, 0.0
        self._snapshot_cuts, self._timed = _SNAPSHOT_CUTS, False
        self._best_bound: float | None = None
        self._time_limit: TimeLimit | None = None
        self._history: list[Progress] = []  # kept only for a user's stopping rule
        self._cut_off_seconds = 0.0  # of a check that a pause cut off, until a row has them

    def _recall(self, iterations: pa.Table) -> None:
        """Take up the stopping rule and the totals where the logged iterations left them."""
        for row in rows_of(iterations):
            self._note_iteration(row)
            if row.estimate_paths is not None or row.check_work or row.check_seconds:
                self._note_check(row)
            self._accept(row)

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
        except InputError as error:  # from a user's own code, in a case that it was not tried on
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
        self.phases.enter("storing the result")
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
        self.phases.enter(f"taking up the run at iteration {log.iteration:,}" if log.iteration else "setting up")
        iterations = log.read("iterations")
        self._cut_off_seconds = log.summary.get("cut_off_seconds") or 0.0
        self._earlier_seconds = (iterations["elapsed"][-1].as_py() if len(iterations) else 0.0) + self._cut_off_seconds
        if (seconds := self.limits.time_limit) is not None:
            self._deadline = self._earlier_seconds + seconds if self._deadline is None else self._deadline
            alone = self.limits == Limits(time_limit=seconds, alpha=self.limits.alpha)
            self._time_limit = TimeLimit(seconds, self._deadline, self._elapsed, shared=alone)
        self._recall(iterations)
        self._taken_up = log.iteration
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
        trainer, number = self.trainer, self.trainer.iteration + 1
        self.phases.enter(lambda: f"iteration {number:,}, {trainer.solver.counters[SOLVES]:,} LPs")
        row = trainer.step()
        row.store_seconds, row.check_seconds = self._store_seconds, self._cut_off_seconds
        self._store_seconds = self._cut_off_seconds = 0.0
        self._note_iteration(row)
        self._rows.append(row)
        status = self._limit_reached() or self._closing_time()
        try:
            status = self._evaluate(row, status)
        except Stopped:
            if status is None and not self._late():  # an unbroken run has this check, so a resumed one must too
                self._cut_off_seconds = self._rows.pop().check_seconds
                trainer.iteration -= 1
                raise
            status = status or "time_limit"
        finally:
            if self._rows and self._rows[-1] is row:
                row.finish(self._elapsed())
                self._accept(row)
        self._verdict = status = status or self._own_verdict(row)
        if row.restart:
            self._restart(row.synced)
        elif time.perf_counter() - self._committed + row.seconds >= COMMIT_SECONDS:
            self._commit("running")
        self.watcher.iteration(self._progress(row))
        return status or self._paused()

    def _evaluate(self, row: IterationRow, status: str | None) -> str | None:
        """Check the policy if that is due, or if the run ends with this `status`. Returns its status after that."""
        aim = due = self.stopping.due()
        if status and self.stopping.closing_work()[0] < np.inf:
            aim = max(due or Aim.CLOSE, Aim.CLOSE)
        if aim is None:
            return status
        allowance = self._time_limit.allowance(closing=status is not None) if self._time_limit else unlimited
        if self.limits.check_every is None and allowance(0) < self.stopping.closing_work()[0]:
            return status
        began, check, pilot_work = time.perf_counter(), Check(), 0
        request = self.stopping.request(self.trainer.checker(), aim, allowance)
        self.phases.enter(lambda: f"checking the policy of iteration {row.iteration:,}: {request.progress()}")
        try:
            for check in self.stopping.checks(request):  # noqa: B007  # if time runs out, the last result stands
                pilot_work = pilot_work or request.spent()
        finally:
            row.check_seconds += time.perf_counter() - began
            request.spent()
            # A check that only closes a run must not move the later ones, should the run be resumed.
            work = (0, 0) if due is None else (request.work, pilot_work)
            row.set_check(check._replace(solves=request.solves, work=work[0], pilot_work=work[1]), self._flip)
        self._note_check(row)
        return self.stopping.verdict(check) or status

    def _own_verdict(self, row: IterationRow) -> str | None:
        if self.limits.rule is None:
            return None
        name = f"the stopping rule {self.limits.stopping_rule}"
        try:
            stop = self.limits.rule(self._history)
        except Exception as error:
            raise InputError(f"{name} failed at iteration {row.iteration}: {type(error).__name__}: {error}") from error
        if not isinstance(stop, bool | np.bool_):
            raise InputError(f"{name} returned {stop!r} at iteration {row.iteration}; it must return True or False")
        return "stopping_rule" if stop else None

    def _closing_time(self) -> str | None:
        clock = self._time_limit
        return "time_limit" if clock and clock.is_closing_time(*self.stopping.closing_work()) else None

    def _note_iteration(self, row: IterationRow) -> None:
        self.stopping.note_work(row.work)
        if self._time_limit:
            self._time_limit.note_iteration(row.work, row.training_seconds)

    def _note_check(self, row: IterationRow) -> None:
        self.stopping.note_check(row.check(self._flip))
        if self._time_limit:
            self._time_limit.note_check(row.check_seconds, row.elapsed or self._elapsed())

    def _accept(self, row: IterationRow) -> None:
        """The row is in the log, or will be."""
        self._best_bound, self._solves = row.best_bound, self._solves + row.lp_solves + row.check_solves
        if row.estimate_paths is not None:
            self._estimate = {name: getattr(row, name) for name in _ESTIMATE} | {"estimate_iteration": row.iteration}
        if self.limits.rule:
            self._history.append(self._progress(row))

    def _progress(self, row: IterationRow) -> Progress:
        last, counts = self._estimate, (row.active_cuts, row.cuts, row.elapsed)
        progress = Progress(self._name, row.iteration, row.best_bound, last["estimate"], *counts)
        progress.gap, progress.gap_kind = last["gap"], last["gap_kind"]
        progress.estimate_iteration = last["estimate_iteration"]
        return progress

    def _restart(self, sync: bool) -> None:
        trainer = self.trainer
        self.phases.enter("storing the cuts")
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
        figures = {"bound": self._best_bound, **self._estimate, "lp_solves": self._solves}
        plan: dict[str, Any] = {"limits": self.limits.as_record(), "deadline": self._deadline, "verdict": self._verdict}
        plan["strategy"] = self.trainer.graph.settings.strategy
        return figures | {"seconds": self._elapsed(), "cut_off_seconds": self._cut_off_seconds} | plan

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
