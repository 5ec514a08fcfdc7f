"""What the owner of a graph tells all its LPs: whether to stop at once, and whether to count the cuts that bind."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

STOP, ITERATION = range(2)  # entries of `Control.flags`


class Stopped(Exception):
    """Solving was cut short on request. What it had begun is void."""


class Control:
    """Compiled code reads `flags`. Binding cuts are counted while ITERATION is above 0."""

    def __init__(self) -> None:
        self.flags = np.zeros(2, np.int64)
        self._running: set[Any] = set()

    def stop(self) -> None:
        """Any thread may call this, and should repeat it: a run of HiGHS that is just starting can miss it."""
        self.flags[STOP] = 1
        for highs in list(self._running):
            highs.setOptionValue("time_limit", 0.0)  # a callback would take the GIL at every pivot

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

    def run_highs(self, highs: Any) -> Any:
        """Its status. HiGHS fixes its number of threads at a first run, so that is undone for us and for the user."""
        self._running.add(highs)
        try:
            self.check()
            highs.resetGlobalScheduler(True)
            highs.run()
        finally:
            self._running.discard(highs)
            highs.resetGlobalScheduler(True)
        self.check()
        return highs.getModelStatus()
