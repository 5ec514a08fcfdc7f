"""Look at a store, and ask a run to pause. None of this loads the solver."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from cusmuda_store.api.run import DEFAULT_STORE, PathLike, Run, RunLike, folder_of, open_run
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import query as ask
from cusmuda_store.store.writer import request_pause


def sql(
    query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None, *, store: PathLike = DEFAULT_STORE
) -> pa.Table:
    """Query the views over all runs of a store. The query sees whole iterations, and cannot change anything."""
    return ask(store, query, parameters)


def runs(*, store: PathLike = DEFAULT_STORE) -> pa.Table:
    """The view `runs`, oldest first."""
    return ask(store, "SELECT * FROM runs ORDER BY created, run")


def pause(run: RunLike, *, store: PathLike = DEFAULT_STORE, wait: bool = True) -> Run:
    """Ask a running solve to stop at its next commit, and wait until it has. Any other run stays as it is."""
    folder = folder_of(run, store)
    # Asking again each time also reaches a writer that was still starting up, and cleared the first request.
    while request_pause(RunLog(folder)) and wait:
        time.sleep(0.1)
    return open_run(folder)
