"""Files to text, however they were saved: gzipped or not, in any common encoding, with any line ends."""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from cusmuda_store.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

LARGEST_FILE = 512 * 2**20
"""The most bytes that a file may hold, on disk or unpacked."""

_GZIP = b"\x1f\x8b"
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive, or a workbook where no table is wanted; unpack it",
    b"\xd0\xcf\x11\xe0": "an Office document; save the sheet as .xlsx or CSV",
    b"\xfd7zXZ\x00": "an xz archive; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "a zstd archive; unpack it, or use gzip",
    **{b"BZh%d1AY" % level: "a bzip2 archive; unpack it, or use gzip" for level in range(1, 10)},
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def largest_unpacked(packed: int) -> int:
    """Parsing takes many times a text's memory, so a small file must not be able to stand for a huge one."""
    return max(32 * 2**20, 64 * packed)


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    with _opened(path) as stream:
        chunks, size, most = [], 0, largest_unpacked(os.stat(path).st_size)
        while chunk := stream.read(2**22):
            size += len(chunk)
            if size > LARGEST_FILE:
                raise _too_large(path, "unpacks to")
            if size > most:
                cause = f"unpacks to more than {most >> 20} MiB, which is the limit for a packed file of its size"
                raise InputError(f"{path}: {cause}. If that is meant, unpack it first")
            chunks.append(chunk)
        return b"".join(chunks)


def read_text(path: PathLike) -> str:
    """The text of a file, with every line end as a line feed."""
    return decode(read_bytes(path), path)


def read_texts(paths: Sequence[PathLike]) -> list[str]:
    """The texts of files that name the same things, and so must be read in the same code page."""
    contents = [read_bytes(path) for path in paths]
    legacy = [data for data in contents if not _wide_encoding(data) and not _is_utf8(data)]
    code_page = _guess_code_page(b"\n".join(legacy)) if legacy else None
    return [decode(data, path, code_page) for data, path in zip(contents, paths, strict=True)]


def read_start(path: PathLike, size: int = 2**16) -> str:
    """The beginning of a file, well enough decoded to tell its format."""
    with _opened(path) as stream:
        data = stream.read(size)
    _refuse_archive(data, path)
    return _tidy(data.decode(_wide_encoding(data) or "utf-8", errors="replace"))


def decode(data: bytes, path: PathLike, code_page: str | None = None) -> str:
    """Text without its byte-order mark, with every line end as a line feed. `path` is only for messages."""
    _refuse_archive(data, path)
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: looks like {encoding.upper()} text, but breaks at byte {error.start}") from None
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), code_page or _guess_code_page(data))
    text = _tidy(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: not a text file (line {line} holds a zero byte)")
    return text


@contextmanager
def _opened(path: PathLike) -> Iterator[io.BufferedIOBase]:
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is no file name")
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: {'a folder, not a' if stat.S_ISDIR(status.st_mode) else 'not a regular'} file")
        if status.st_size > LARGEST_FILE:
            raise _too_large(path, "holds")
        with open(path, "rb") as stream:
            packed = stream.peek(2).startswith(_GZIP)
            yield gzip.GzipFile(fileobj=stream) if packed else stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data are damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def _too_large(path: PathLike, verb: str) -> InputError:
    return InputError(f"{path}: {verb} more than {LARGEST_FILE / 2**20:g} MiB, which is the limit for one file")


def _refuse_archive(data: bytes, path: PathLike) -> None:
    for magic, what in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{path}: this is {what}")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a mark or by where the zero bytes of mostly ASCII text fall."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if len(head) < 4 or b"\0" not in head:
        return None
    zeros = [head[place::4].count(0) / len(head[place::4]) for place in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.3 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(data: bytes) -> str:
    """Western text has its accents among plain letters. Only other scripts need, and allow, a statistical guess."""
    words = re.findall(rb"[\x80-\xff][\x40-\xff]*", data[: 2**22])
    sample = b" ".join(list(dict.fromkeys(words))[:2000])
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _decode_legacy(data: bytes, code_page: str) -> str:
    if code_page != "cp1252":
        try:
            return data.decode(code_page)
        except UnicodeDecodeError:
            pass
    # Line by line, as a UTF-8 file may hold one comment from an older editor.
    western = {byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(0x80, 0xA0)}
    return "".join(
        line.decode("utf-8") if _is_utf8(line) else line.decode("latin-1").translate(western)
        for line in data.splitlines(keepends=True)
    )


def _tidy(text: str) -> str:
    """DOS ends a file with Ctrl-Z, and some copies pad it with zeros."""
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
