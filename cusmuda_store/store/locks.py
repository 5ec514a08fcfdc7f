"""Who writes a run and who reads it. The system holds these locks for a process, and frees them when it dies."""

import json
import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from weakref import WeakSet

from filelock import lock_descriptor, unlock_descriptor

from cusmuda_store.errors import StoreError
from cusmuda_store.store.files.atomic import open_regular, read_regular, remove, write_file
from cusmuda_store.store.records import now

WRITER_LOCK, READERS_LOCK, HOLDER = "writer.lock", "readers.lock", "writer.json"
_POLL_SECONDS = 0.002
_PROBE_SECONDS = 30.0  # a probe takes microseconds, unless its process is suspended
_held: WeakSet[BinaryIO] = WeakSet()

if sys.platform == "win32":
    _REFUSALS_BY_A_WRITER = 25

    def _share(file: BinaryIO) -> bool:
        """Whether no writer holds the lock. Probes exclude each other here, so one refusal proves nothing."""
        for _ in range(_REFUSALS_BY_A_WRITER):
            if lock_descriptor(file.fileno(), blocking=False):
                unlock_descriptor(file.fileno())
                return True
            time.sleep(_POLL_SECONDS)
        return False

else:
    import fcntl

    # A forked process shares its parent's locks, and would hold them for as long as it lives.
    os.register_at_fork(after_in_child=lambda: [file.close() for file in _held])

    def _share(file: BinaryIO) -> bool:
        """Whether no writer holds the lock. If so, it is shared until the file is closed."""
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True


def has_writer(folder: Path) -> bool:
    """Whether a live process writes the run. This needs no right to write."""
    try:
        with open_regular(folder / WRITER_LOCK) as file:
            return not _share(file)
    except OSError:
        return False


class WriterLock:
    """The right to write a run. It follows the folder when that is renamed."""

    def __init__(self, folder: Path) -> None:
        self._file = open(folder / WRITER_LOCK, "ab")  # noqa: SIM115
        _held.add(self._file)
        try:
            deadline = time.monotonic() + _PROBE_SECONDS
            while not lock_descriptor(self._file.fileno(), blocking=False):
                if has_writer(folder) or time.monotonic() > deadline:
                    raise StoreError(f"run {folder.name!r} is being written by {_holder(folder)}")
                time.sleep(_POLL_SECONDS)
        except BaseException:
            self._file.close()
            raise
        holder = {"process": os.getpid(), "host": platform.node(), "since": now()}
        with suppress(OSError):
            (folder / READERS_LOCK).touch()
            write_file(folder / HOLDER, json.dumps(holder).encode(), durable=False)

    def is_for(self, folder: Path) -> bool:
        """False once the run has been deleted or moved, even if another has taken its name."""
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), os.stat(folder / WRITER_LOCK))
        except (OSError, ValueError):
            return False

    def release(self, folder: Path) -> None:
        if not self._file.closed:
            if self.is_for(folder):
                remove(folder / HOLDER)
            with self._file, suppress(OSError):
                unlock_descriptor(self._file.fileno())


def _holder(folder: Path) -> str:
    for _ in range(50):  # it signs just after it takes the lock
        with suppress(OSError, ValueError, KeyError, TypeError):
            holder = json.loads(read_regular(folder / HOLDER))
            return f"process {holder['process']} on {holder['host']}, since {holder['since'][:19]} UTC"
        time.sleep(_POLL_SECONDS)
    return "another process"


@contextmanager
def naming_lock(store: Path) -> Iterator[None]:
    """Held for the moment in which a new run takes its name."""
    with open(store / ".lock", "ab") as file:
        _held.add(file)
        lock_descriptor(file.fileno(), poll_interval=_POLL_SECONDS)
        try:
            yield
        finally:
            unlock_descriptor(file.fileno())


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Ask the writer to keep the files that it replaces meanwhile. Where that cannot be asked, readers retry."""
    try:
        _held.add(file := open_regular(folder / READERS_LOCK))
    except OSError:
        yield
        return
    with file:
        if sys.platform != "win32":
            deadline = time.monotonic() + 1.0
            with suppress(OSError):
                while not _share(file) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
        yield


def has_readers(folder: Path) -> bool:
    with suppress(OSError), open(folder / READERS_LOCK, "ab") as file:
        if not lock_descriptor(file.fileno(), blocking=False):
            return True
        unlock_descriptor(file.fileno())
    return False
