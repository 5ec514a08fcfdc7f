"""What a running solve tells whoever is watching."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

SILENT_SECONDS, _BEAT_SECONDS = 2.0, 0.5


class _Figures(NamedTuple):
    run: str  # the run's name
    iteration: int  # the one that has just ended
    bound: float | None  # the best so far, or None while the cuts give none
    estimate: float | None  # the policy's cost when it was last evaluated
    active_cuts: int  # how many cuts the LPs use now
    cuts: int  # how many have been made
    seconds: float  # the run's age


class Progress(_Figures):
    """A run after one of its iterations. Values are in the problem's own sense.

    It unpacks into run, iteration, bound, estimate, active_cuts, cuts and seconds. `estimate`, `gap` and `gap_kind`
    are those of the policy after `estimate_iteration`.
    """

    gap: float | None = None  # relative, from the last check
    gap_kind: str | None = None  # proven, statistical or heuristic
    estimate_iteration: int | None = None  # the iteration of that check


class Watcher:
    """Override what you want to hear. `note` and `iteration` run on the solver's thread, so keep them quick."""

    def note(self, message: str) -> None:
        """Something that a person would want to know, such as the kernel being compiled."""

    def iteration(self, progress: Progress) -> None:
        """An iteration has ended."""

    def waiting(self, phase: str, seconds: float) -> None:
        """One phase, such as reading or a check, has lasted for seconds. Another thread calls this, twice a second."""


class Phases:
    """What the solver is doing now."""

    def __init__(self) -> None:
        self.enter("starting")

    def enter(self, phase: str | Callable[[], str]) -> None:
        """A function is asked only if the phase lasts long, and again each time, so it can tell how far it has come."""
        self._now = phase, time.monotonic()

    @contextmanager
    def told_to(self, watcher: Watcher) -> Iterator[None]:
        done = threading.Event()

        def tell() -> None:
            while hasattr(watcher, "waiting") and not done.wait(_BEAT_SECONDS):
                phase, began = self._now
                if (seconds := time.monotonic() - began) >= SILENT_SECONDS:
                    watcher.waiting(phase if isinstance(phase, str) else phase(), seconds)

        thread = threading.Thread(target=tell, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
