"""Look at a store, check a run, and ask one to pause."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from cusmuda_store.analysis.watching import follow
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, Run, RunLike, folder_of, open_run
from cusmuda_store.errors import InputError
from cusmuda_store.method.settings import SelectorSpec
from cusmuda_store.model.risk.parsing import RiskSpec
from cusmuda_store.store.catalog import delete_run
from cusmuda_store.store.sql.query import Connection
from cusmuda_store.store.sql.query import query as ask
from cusmuda_store.store.writer import request_pause

if TYPE_CHECKING:
    from cusmuda_store.analysis.verification import Verification


def sql(
    query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None, *, store: PathLike = DEFAULT_STORE
) -> pa.Table:
    """Query the views over all runs of a store. The query sees whole iterations, and cannot change anything."""
    return ask(store, query, parameters)


def runs(*, store: PathLike = DEFAULT_STORE) -> pa.Table:
    """The view `runs`, oldest first."""
    listing = "SELECT * FROM runs ORDER BY created, run"
    with Connection(store, with_rows=False, only_for=listing) as connection:
        return connection.query(listing)


def watch(run: RunLike, *, every: float = 1.0, store: PathLike = DEFAULT_STORE) -> Iterator[dict[str, Any]]:
    """Follow a solve from any process: its status, bound, gap, cuts kept and seconds by phase, until it stops.

    It looks for a new commit `every` so many seconds, and gives a dict for each that it finds. It only reads.
    """
    if not (isinstance(every, int | float) and 0 < every <= 86_400):
        raise InputError(f"--every is {every!r}; it must be a positive number of seconds, up to a day")
    return follow(folder_of(run, store), every)


def pause(run: RunLike, *, store: PathLike = DEFAULT_STORE, wait: bool = True) -> Run:
    """Ask a running solve to stop at its last whole iteration, and wait until it has. Any other run stays as it is."""
    folder = folder_of(run, store)
    request_pause(folder, wait=wait)
    return open_run(folder)


def delete(run: RunLike, *, store: PathLike = DEFAULT_STORE) -> None:
    """Delete a run with its simulations, for good, unless it is running. Its forks and replays stay whole."""
    delete_run(folder_of(run, store))


def verify(
    run: RunLike,
    *,
    store: PathLike = DEFAULT_STORE,
    selector: SelectorSpec | None = None,
    risk: RiskSpec | None = None,
    sample: int = 0,
    seed: int = 1,
    threads: int | None = None,
) -> "Verification":
    """Check a run's hashes, its continuity and its selection decisions. Nothing is changed, and it may be solving.

    With `sample`, so many cuts and the best bound are solved again with HiGHS. The decisions of a selector that is
    your own code are checked only if it is given again, and likewise the cuts that need your own risk measure.
    """
    from cusmuda_store.analysis.verification import verify_run
    from cusmuda_store.api.solving import given_again

    return verify_run(folder_of(run, store), selector, sample, seed, threads, given_again(risk, None))
