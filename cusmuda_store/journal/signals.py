"""Ctrl-C and SIGTERM ask a run to pause. A second Ctrl-C stops it at once."""

import signal
import socket
import threading
from contextlib import suppress
from typing import Any, Self


class Signals:
    """Catches both while it is open, if opened on the main thread."""

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._earlier: dict[signal.Signals, Any] = {}
        self._sockets: tuple[socket.socket, ...] = ()

    def arrived(self) -> bool:
        """For another thread. The main one hears of a signal only between two of its calls into compiled code."""
        with suppress(OSError):
            if self._sockets and self._earlier.keys() & set(self._sockets[0].recv(4096)):
                return True
        return self.received is not None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for kind in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(kind) is not None:  # None: a handler from outside Python, which we cannot put back
                    self._earlier[kind] = signal.signal(kind, self._receive)
            self._sockets = socket.socketpair()
            for end in self._sockets:
                end.setblocking(False)
            self._wakeup = signal.set_wakeup_fd(self._sockets[1].fileno(), warn_on_full_buffer=False)
        return self

    def __exit__(self, *_: object) -> None:
        for kind, handler in self._earlier.items():
            signal.signal(kind, handler)
        if self._sockets:
            signal.set_wakeup_fd(self._wakeup)
        for end in self._sockets:
            end.close()

    def _receive(self, number: int, _: object) -> None:
        if number == signal.SIGINT and self.received == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = signal.Signals(number)
