"""A recorded run, as a Python program sees it."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pyarrow as pa

from cusmuda_store.analysis.summary import describe, estimate_iteration, first_decision, summary_of
from cusmuda_store.model.problem import Problem
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.commands import DEFAULT_STORE as DEFAULT_STORE
from cusmuda_store.store.log import RunLog

PathLike: TypeAlias = str | os.PathLike[str]


class Run:
    """A run as it stood when this object first looked at it. `open_run` looks again.

    Values are in the problem's own sense.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(os.path.abspath(folder))

    @cached_property
    def _log(self) -> RunLog:
        return RunLog(self.folder)

    @property
    def name(self) -> str:
        """Its name in the store."""
        return self.folder.name

    @property
    def status(self) -> str:
        """running, paused, crashed, optimal, converged, stalled, iteration_limit, time_limit, infeasible, ..."""
        return self._log.status

    @property
    def iterations(self) -> int:
        """How many have been committed."""
        return self._log.iteration

    @property
    def bound(self) -> float | None:
        """The best proven bound on the optimum: from below when minimising, from above when maximising."""
        return self._log.summary.get("bound")

    @property
    def estimate(self) -> float | None:
        """The policy's cost when it was last evaluated. Unless that was exact, it is no bound."""
        return self._log.summary.get("estimate")

    @property
    def gap(self) -> float | None:
        """By how much, relatively, the policy's cost was shown not to exceed the bound. The stopping rule tests it."""
        return self._log.summary.get("gap")

    @property
    def gap_kind(self) -> str | None:
        """How the gap was shown: proven, statistical or heuristic."""
        return self._log.summary.get("gap_kind")

    @property
    def estimate_iteration(self) -> int | None:
        """The iteration whose policy `estimate` and `gap` are of."""
        return estimate_iteration(self._log)

    @property
    def decision(self) -> dict[str, float]:
        """The first stage's variables. Empty if that stage is random: the view `first_stage` then has each outcome."""
        return first_decision(self._log)

    @property
    def problem(self) -> Problem:
        """The problem as it was solved, from the run's own copy."""
        return self._log.problem()

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return summary_of(self._log)

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> pa.Table:
        """Query the store's views, which here hold this run alone, at its newest commit."""
        from cusmuda_store.store.sql.query import query as ask

        return ask(self.folder.parent, query, parameters, runs=[self.name])

    def __repr__(self) -> str:
        return f"<Run {self.name!r}: {self.status} after {self.iterations} iterations, bound {self.bound}>"

    def _repr_html_(self) -> str:
        from cusmuda_store.analysis.report.notebook import summary_html

        return summary_html(self.folder, describe(self.summary()))


RunLike: TypeAlias = Run | PathLike


def folder_of(run: RunLike, store: PathLike) -> Path:
    """The folder of a run that is given as an object, by its name in `store`, or by its path."""
    return run.folder if isinstance(run, Run) else Store(store).folder_of(run)


def open_run(run: RunLike, *, store: PathLike = DEFAULT_STORE) -> Run:
    """A run as it stands now, by its name or the path of its folder. It may still be solving."""
    opened = Run(folder_of(run, store))
    opened._log  # noqa: B018  # fixes the snapshot, and fails now if the run is unreadable
    return opened


def show(run: RunLike, *, store: PathLike = DEFAULT_STORE) -> dict[str, Any]:
    """A run's status, bound, estimate, settings and first-stage decision."""
    return open_run(run, store=store).summary()
