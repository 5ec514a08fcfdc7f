"""Progress on standard error: a live line on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from cusmuda_store.analysis.wording import progress_line
from cusmuda_store.cli.output import printable, tell
from cusmuda_store.journal.progress import Progress, Watcher

if TYPE_CHECKING:
    from rich.live import Live

_LIVE_SECONDS = 0.1
_LONGEST_SILENCE = 30.0


class Display(Watcher):
    def __init__(self) -> None:
        self._live: Live | None = None
        self._on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._latest: Progress | None = None
        self._shown: Progress | None = None
        self._due, self._interval = 0.0, 1.0
        self._drawing = threading.Lock()  # `waiting` comes from another thread

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._finish_run()

    def note(self, message: str) -> None:
        if self._live is None:
            tell(message)
        else:
            self._live.console.print(printable(message), markup=False, highlight=False, emoji=False)

    def iteration(self, progress: Progress) -> None:
        if self._latest is None or self._latest.run != progress.run:
            self._finish_run()
            tell(f"Recording run {progress.run}")
            self._due, self._interval = 0.0, 1.0
        self._latest = progress
        if self._is_due():
            self._show(progress)

    def waiting(self, phase: str, seconds: float) -> None:
        if self._is_due():
            self._shown = None
            before = f"{progress_line(self._latest)}\n" if self._latest and self._on_terminal else ""
            self._write(f"{before}{printable(phase)}: {seconds:.0f} s so far")

    def _is_due(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = now + (_LIVE_SECONDS if self._on_terminal else self._interval)
        self._interval = min(1.25 * self._interval, _LONGEST_SILENCE)
        return True

    def _show(self, progress: Progress) -> None:
        self._shown = progress
        self._write(progress_line(progress))

    def _write(self, text: str) -> None:
        with self._drawing:
            self._draw(text) if self._on_terminal else tell(text)

    def _draw(self, text: str) -> None:
        if self._live is None:
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(stderr=True, markup=False), auto_refresh=False, redirect_stdout=False)
            self._live.start()
        with suppress(OSError):  # the terminal may have been closed
            self._live.update(text, refresh=True)

    def _finish_run(self) -> None:
        if self._latest is not None and self._latest is not self._shown:
            self._show(self._latest)
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()
        self._live = self._latest = None
