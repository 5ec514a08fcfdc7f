"""Cut short what is being solved, once it has outlasted a request to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cusmuda_store.journal.signals import Signals
from cusmuda_store.lp.control import Control, Stopped

GRACE_SECONDS = 1.5  # most iterations end within this, and so lose nothing
_POLL_SECONDS = 0.1


@contextmanager
def watching(control: Control, asked_to_stop: Callable[[], bool], patient: bool = True) -> Iterator[None]:
    """Within the block, solving raises `Stopped` soon after `asked_to_stop` holds. Another thread calls that."""
    done = threading.Event()

    def watch() -> None:
        due = float("inf")
        while not done.wait(_POLL_SECONDS):
            if due == float("inf") and asked_to_stop():
                due = time.monotonic() + GRACE_SECONDS * patient
            if time.monotonic() >= due:
                control.stop()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        control.go_on()


@contextmanager
def interruptible(control: Control) -> Iterator[None]:
    """Within the block, Ctrl-C and SIGTERM end the program as usual, also from inside an LP."""
    with Signals() as signals, watching(control, signals.arrived, patient=False), suppress(Stopped):
        yield
    if signals.received:
        raise KeyboardInterrupt if signals.received == signal.SIGINT else SystemExit(128 + signal.SIGTERM)
