"""Threads that run compiled work side by side. They decide who runs a piece, never what it computes."""

import os
import threading
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from cusmuda_store.errors import InputError
from cusmuda_store.lp.kernel.batches import help_at
from cusmuda_store.lp.kernel.work_queue import DISMISSED, new_queue

MOST_THREADS = 256
Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_threads(threads: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, int) or not 1 <= threads <= MOST_THREADS:
        raise InputError(
            f"--threads is {threads!r}; it must be a whole number of at least 1 and at most {MOST_THREADS}"
        )
    return threads


class ThreadPool:
    """Helpers for the calling thread, which works too: in Python by `map`, and in the kernel at `queue`."""

    def __init__(self, threads: int | None = 1) -> None:
        self.size = usable_threads(threads)
        self.queue = new_queue()
        self._helpers: list[tuple[threading.Thread, SimpleQueue[Callable[[], None] | None]]] = []
        self._at_queue: set[int] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.queue[DISMISSED] = 1
        while self._helpers:
            thread, inbox = self._helpers.pop()
            inbox.put(None)
            thread.join()

    def wake(self, parts: int) -> None:
        """Call helpers to the queue for a batch of so many parts. One that comes late is not waited for."""
        self.queue[DISMISSED] = 0
        for helper in range(min(self.size, parts) - 1):
            if helper not in self._at_queue:
                self._at_queue.add(helper)
                self._send(helper, partial(self._attend, helper))

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results in order. Of several errors, that of the first item is raised."""
        helpers = min(self.size, len(items)) - 1
        if helpers < 1:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)
        errors: dict[int, Exception] = {}
        waiting, finished = iter(range(len(items))), SimpleQueue[None]()

        def work() -> None:
            for index in waiting:
                try:
                    results[index] = function(items[index])
                except Exception as error:
                    errors[index] = error
            finished.put(None)

        self.queue[DISMISSED] = 1
        for helper in range(helpers):
            self._send(helper, work)
        work()
        for _ in range(helpers + 1):
            finished.get()
        if errors:
            raise errors[min(errors)]
        return results

    def _send(self, helper: int, work: Callable[[], None]) -> None:
        while len(self._helpers) <= helper:
            inbox = SimpleQueue[Callable[[], None] | None]()
            thread = threading.Thread(target=_serve, args=(inbox,), daemon=True)
            thread.start()
            self._helpers.append((thread, inbox))
        self._helpers[helper][1].put(work)

    def _attend(self, helper: int) -> None:
        help_at(self.queue)
        self._at_queue.discard(helper)


def _serve(inbox: SimpleQueue[Callable[[], None] | None]) -> None:
    while (work := inbox.get()) is not None:
        work()
