"""Files that appear whole or not at all, and that show when they have changed."""

import errno
import hashlib
import io
import json
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from cusmuda_store.errors import StoreError

T = TypeVar("T")

_WINDOWS_PATIENCE_SECONDS = 10.0
_SEAL_LENGTH = len('{"sha256": "",') + 64


class DamageError(StoreError):
    """A file is not what was committed."""

    def __init__(self, folder: Path, file: str, cause: str, iterations: tuple[int, int] | None = None) -> None:
        super().__init__(folder, file, cause, iterations)
        self.folder, self.file, self.cause, self.iterations = folder, file, cause, iterations

    def __str__(self) -> str:
        damage = describe_damage(str(self.folder / self.file), self.iterations, self.cause)
        return f"run {self.folder.name!r} is damaged: {damage}. `cusmuda verify` tells what is still sound"


def describe_damage(file: str, iterations: tuple[int, int] | None, cause: str) -> str:
    if iterations is None:
        return f"{file} {cause}"
    first, last = iterations
    return f"{file} (iteration {first}) {cause}" if first == last else f"{file} (iterations {first} to {last}) {cause}"


def cause_of(error: OSError) -> str:
    return "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror or error})"


@contextmanager
def writing(action: str, consequence: str) -> Iterator[None]:
    """Turn a refusal by the file system into a message: 'cannot ACTION: why. CONSEQUENCE'."""
    try:
        yield
    except OSError as error:
        why = {
            errno.ENOSPC: "the disk is full",
            errno.EDQUOT: "the disk quota is used up",
            errno.EROFS: "the store is read-only",
            errno.EACCES: "the store is read-only for this user (permission denied)",
        }.get(error.errno or 0, error.strerror or str(error))
        raise StoreError(f"cannot {action}: {why}. {consequence}") from error


@contextmanager
def creating(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Write, fsync, rename. The name itself is durable once its folder is synced."""
    partial = path.with_name(path.name + ".tmp")
    try:
        with open(partial, "wb") as file:
            yield file
            if durable:
                file.flush()
                sync(file.fileno())
        patiently(lambda: os.replace(partial, path))
    except BaseException:
        remove(partial)
        raise


def write_file(path: Path, data: bytes, *, durable: bool = True) -> None:
    with creating(path, durable=durable) as file:
        file.write(data)


def open_regular(path: Path) -> io.BufferedReader:
    """For reading. A FIFO or a device in a file's place would keep a plain `open` waiting for ever."""
    file = io.FileIO(path, opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NONBLOCK", 0)))
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        file.close()
        raise OSError("it is no regular file")
    return io.BufferedReader(file)


def read_regular(path: Path) -> bytes:
    with open_regular(path) as file:
        return file.read()


def sync(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # some file systems have only fsync
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    if sys.platform == "win32":  # which cannot open a folder, and journals its renames
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """Delete a file that nothing depends on, if that is possible now."""
    with suppress(OSError):
        path.unlink()


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to rename over a file while it is being read, and to read it while it is being renamed."""
    deadline = time.monotonic() + _WINDOWS_PATIENCE_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if sys.platform != "win32" or time.monotonic() > deadline:
                raise
            time.sleep(0.005)


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def to_json(value: Any) -> str:
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else value.tolist()  # NumPy's numbers and arrays


def seal(document: Mapping[str, Any]) -> bytes:
    """A JSON object whose first member is the hash of all the bytes after it."""
    return _with_hash(b"\n" + to_json(document).encode()[1:] + b"\n")


def is_sealed(data: bytes) -> bool:
    return data == _with_hash(data[_SEAL_LENGTH:])


def _with_hash(rest: bytes) -> bytes:
    return b'{"sha256": "%b",%b' % (sha256(rest).encode(), rest)
