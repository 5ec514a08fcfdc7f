"""Ctrl-C and SIGTERM ask a run to pause. A second Ctrl-C stops it at once."""

import signal
import threading
from typing import Any, Self


class Signals:
    """Catches both while it is open, if opened on the main thread."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._earlier: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for kind in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(kind) is not None:  # None: a handler from outside Python, which we cannot put back
                    self._earlier[kind] = signal.signal(kind, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for kind, handler in self._earlier.items():
            signal.signal(kind, handler)

    def _receive(self, number: int, _: object) -> None:
        if number == signal.SIGINT and self.received == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = signal.Signals(number)
