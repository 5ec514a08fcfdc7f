"""The errors that users see. The command line prints their message alone and exits with their status."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class CusmudaError(Exception):
    """Something went wrong that is no bug of this package."""

    exit_status = 1


class InputError(CusmudaError, ValueError):
    """A file, model, option or name cannot be used. Nothing was changed."""

    exit_status = 2


class StoreError(CusmudaError):
    """A run cannot be read or written: damage, a full disk, another writer."""


class SolveError(CusmudaError):
    """A linear program could not be solved. The run holds every iteration before it."""

    status = "failed"

    def __init__(self, message: str, culprits: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.culprits = culprits  # the LPs at fault
        self.run: Any = None  # the `Run` that ended so, if there is one


class InfeasibleError(SolveError):
    """No policy satisfies the constraints in every scenario."""

    status = "infeasible"


class UnboundedError(SolveError):
    """The objective can be improved without limit."""

    status = "unbounded"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, passed on once `run` has paused."""

    def __init__(self, run: Any) -> None:
        super().__init__(f"run {run.name!r} is paused, and can be resumed")
        self.run = run


class Terminated(SystemExit):
    """SIGTERM, passed on as a clean exit once `run` has paused."""

    def __init__(self, run: Any) -> None:
        super().__init__(0)
        self.run = run


@contextmanager
def inside(place: object) -> Iterator[None]:
    """Put a place before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
