"""Follow a solve from another process. It only reads commits, so the writer never waits for it."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cusmuda_store.store.files.tables import SCHEMAS
from cusmuda_store.store.log import RunLog

_PHASES = [name for name in SCHEMAS["iterations"].names if name.endswith("_seconds")]
_COUNTS = ["active_cuts", "cuts"]
_FIGURES = ("bound", "estimate", "gap", "gap_kind", "estimate_iteration")


def follow(folder: Path, every: float) -> Iterator[dict[str, Any]]:
    """The run's figures now and at each new commit, until it no longer runs."""
    seconds, counts, read, shown = dict.fromkeys(_PHASES, 0.0), dict.fromkeys(_COUNTS, 0), 0, None
    while True:
        log = RunLog(folder)
        if log.damage:
            raise log.damage
        for rows in log.batches("iterations", after=read, columns=[*_PHASES, *_COUNTS]):
            seconds = {name: seconds[name] + float(rows[name].drop_null().to_numpy().sum()) for name in _PHASES}
            counts = {name: rows[name][-1].as_py() for name in _COUNTS}
        read = log.iteration
        if shown != (log.record.sequence, log.status):
            shown = log.record.sequence, log.status
            yield (
                {"run": log.name, "status": log.status, "iterations": log.iteration}
                | {name: log.summary.get(name) for name in _FIGURES}
                | counts
                | {"seconds": log.summary.get("seconds") or 0.0, **seconds}
            )
        if log.status != "running":
            return
        time.sleep(every)
