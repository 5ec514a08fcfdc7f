"""The sheets of an .xlsx workbook as rows of text. `book.xlsx#Name` stands for one sheet."""

import datetime
import io
import os
import warnings
import zipfile
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike, largest_unpacked, read_bytes
from cusmuda_store.optional import require

MOST_CELLS = 5_000_000
Records = list[tuple[int, list[str]]]  # each row's number and its cells


def split_sheet(path: PathLike) -> tuple[str, str | None]:
    name = os.fspath(path)
    book, mark, sheet = name.rpartition("#")
    return (book, sheet) if mark and not os.path.exists(name) and os.path.isfile(book) else (name, None)


def is_workbook(path: PathLike) -> bool:
    try:
        book = split_sheet(path)[0]
        if not os.path.isfile(book):
            return False
        with zipfile.ZipFile(book) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def read_sheets(path: PathLike) -> dict[str, Records]:
    """The one that is named, or else all that are visible. A formula counts by the value that was last saved."""
    (book, wanted), openpyxl = split_sheet(path), require("openpyxl", "excel")
    data = read_bytes(book)
    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > largest_unpacked(len(data)):
        raise InputError(f"{book}: unpacks to over {largest_unpacked(len(data)) >> 20} MiB; save the sheet as CSV")
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            chosen = [s for s in sheets if s.title == wanted or (wanted is None and s.sheet_state == "visible")]
            found = {sheet.title: _records(book, sheet) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{book}: the workbook is damaged ({error})") from None
    if not found:
        raise InputError(f"{book}: there is no sheet {wanted!r}; it has {', '.join(repr(s.title) for s in sheets)}")
    return found


def cell_name(row: int, column: int) -> str:
    """`column` counts from 0."""
    return f"{require('openpyxl.utils', 'excel').get_column_letter(column + 1)}{row}"


def _records(book: str, sheet: Any) -> Records:
    records, count = [], 0
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if (count := count + len(row) + 1) > MOST_CELLS:
            raise InputError(f"{book}, sheet {sheet.title!r}: it has more than {MOST_CELLS:,} cells; save it as CSV")
        if any(cells := [_text(value) for value in row]):
            records.append((number, cells))
    width = max((len(cells) for _, cells in records), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in records]


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
