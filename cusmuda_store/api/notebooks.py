"""A progress bar for solves in Jupyter. It is plain HTML, so it needs no widgets."""

import math
import sys
import time
from html import escape
from typing import Any

from cusmuda_store.analysis.wording import progress_line
from cusmuda_store.journal.progress import Progress, Watcher
from cusmuda_store.method.settings import Limits

_REDRAW_SECONDS = 0.25


def default_watcher(limits: Limits) -> Watcher:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return ProgressBar(limits) if hasattr(shell, "kernel") else Watcher()


class ProgressBar(Watcher):
    """It fills towards the nearest limit, or towards the gap on a logarithmic scale."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._began, self._due = limits, time.monotonic(), 0.0
        self._display: Any = None
        self._line, self._share = "", 0.0

    def note(self, message: str) -> None:
        print(message, file=sys.stderr)

    def iteration(self, progress: Progress) -> None:
        limits, now, self._line = self._limits, time.monotonic(), f"{progress.run}: {progress_line(progress)}"
        if now >= self._due:
            shares = [
                progress.iteration / (limits.iterations or math.inf),
                (now - self._began) / (limits.time_limit or math.inf),
            ]
            if progress.gap:
                shares.append(math.log(progress.gap) / math.log(min(limits.gap or 0.01, 0.5)))
            self._draw(min(max(shares), 0.99))
            self._due = now + _REDRAW_SECONDS

    def waiting(self, phase: str, seconds: float) -> None:
        self._draw(self._share, f"  {phase}: {seconds:.0f} s so far")

    def finish(self, status: str) -> None:
        self._line += f"  {status}"
        self._draw(1.0)

    def _draw(self, share: float, more: str = "") -> None:
        self._share, line = share, self._line + more
        bar = {"text/html": f'<progress value="{share:.3f}"></progress> <code>{escape(line)}</code>'}
        bar["text/plain"] = line
        if self._display is None:
            self._display = sys.modules["IPython.display"].display(bar, raw=True, display_id=True)
        else:
            self._display.update(bar, raw=True)
