"""A row of the log's table `iterations`, whose columns schemas/10_log.sql explains."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cusmuda_store.method.stopping.gap import Check
from cusmuda_store.store.files.tables import SCHEMAS

Flip = Callable[[float | None], float | None]  # between a cost and the problem's own sense


@dataclass
class IterationRow:
    iteration: int
    bound: float | None
    best_bound: float | None
    lp_solves: int
    fallbacks: int
    refactorings: int
    pivots: int
    cuts: int
    active_cuts: int
    work: int
    restart: bool
    synced: bool
    forward_seconds: float
    backward_seconds: float
    selection_seconds: float
    estimate: float | None = None
    estimate_low: float | None = None
    estimate_high: float | None = None
    estimate_paths: int | None = None
    check_solves: int = 0
    check_work: int = 0
    check_seconds: float = 0.0
    store_seconds: float = 0.0
    seconds: float = 0.0
    elapsed: float = 0.0
    gap: float | None = None
    gap_kind: str | None = None
    inner_bound: float | None = None
    feasibility: str | None = None
    pilot_work: int | None = None

    @property
    def training_seconds(self) -> float:
        return self.forward_seconds + self.backward_seconds + self.selection_seconds

    def finish(self, elapsed: float) -> None:
        self.seconds, self.elapsed = self.training_seconds + self.check_seconds + self.store_seconds, elapsed

    def set_check(self, check: Check, flip: Flip) -> None:
        self.estimate, self.estimate_paths, self.inner_bound = flip(check.mean), check.paths, flip(check.inner_bound)
        self.gap, self.gap_kind, self.feasibility = check.gap, check.kind, check.feasibility
        self.check_solves, self.check_work, self.pilot_work = check.solves, check.work, check.pilot_work
        if self.estimate is not None:
            self.estimate_low, self.estimate_high = self.estimate - check.margin, self.estimate + check.margin

    def check(self, flip: Flip) -> Check:
        margin = (self.estimate_high or 0.0) - (self.estimate or 0.0)
        found = (self.estimate_paths, self.gap, self.gap_kind, flip(self.estimate), margin, flip(self.inner_bound))
        return Check(*found, self.feasibility, self.check_solves, self.check_work, self.pilot_work or 0)


def table_of(rows: Sequence[IterationRow]) -> pa.Table:
    return pa.Table.from_pylist(list(map(vars, rows)), SCHEMAS["iterations"])


def rows_of(table: pa.Table) -> Iterator[IterationRow]:
    for batch in table.to_batches(10_000):
        yield from (IterationRow(**row) for row in batch.to_pylist())
