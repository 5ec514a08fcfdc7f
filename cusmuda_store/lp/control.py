"""What the owner of a graph tells all its LPs: whether to stop at once, and whether to count the cuts that bind."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

STOP, ITERATION = range(2)  # entries of `Control.flags`


class Stopped(Exception):
    """Solving was cut short on request. What it had begun is void."""


class Control:
    """Compiled code reads `flags`. Binding cuts are counted while ITERATION is above 0."""

    def __init__(self) -> None:
        self.flags = np.zeros(2, np.int64)
        self._stoppers: set[Callable[[], object]] = set()

    def stop(self) -> None:
        """Any thread may call this, and should repeat it: a run of HiGHS that is just starting can miss it."""
        self.flags[STOP] = 1
        for stopper in list(self._stoppers):
            with suppress(Exception):  # what it stops may have just ended
                stopper()

    def go_on(self) -> None:
        self.flags[STOP] = 0

    def check(self) -> None:
        if self.flags[STOP]:
            raise Stopped

    @contextmanager
    def counting(self, iteration: int) -> Iterator[None]:
        self.flags[ITERATION] = iteration
        try:
            yield
        finally:
            self.flags[ITERATION] = 0

    @contextmanager
    def stoppable(self, stopper: Callable[[], object]) -> Iterator[None]:
        """For a long call into a library, which `stopper` ends from another thread."""
        self._stoppers.add(stopper)
        try:
            self.check()
            yield
        finally:
            self._stoppers.discard(stopper)
            self.check()

    def run_highs(self, highs: Any) -> Any:
        """Its status. HiGHS fixes its number of threads at a first run, so that is undone for us and for the user."""
        with self.stoppable(lambda: highs.setOptionValue("time_limit", 0.0)):  # a callback would take the GIL
            highs.resetGlobalScheduler(True)
            highs.run()
            highs.resetGlobalScheduler(True)
        return highs.getModelStatus()
