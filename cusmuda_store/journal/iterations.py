"""A row of the log's table `iterations`, whose columns schemas/10_log.sql explains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from cusmuda_store.store.files.tables import SCHEMAS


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

    def finish(self, elapsed: float) -> None:
        passes = self.forward_seconds + self.backward_seconds + self.selection_seconds
        self.seconds, self.elapsed = passes + self.check_seconds + self.store_seconds, elapsed


def table_of(rows: Sequence[IterationRow]) -> pa.Table:
    return pa.Table.from_pylist(list(map(vars, rows)), SCHEMAS["iterations"])


def rows_of(table: pa.Table) -> Iterator[IterationRow]:
    for batch in table.to_batches(10_000):
        yield from (IterationRow(**row) for row in batch.to_pylist())
