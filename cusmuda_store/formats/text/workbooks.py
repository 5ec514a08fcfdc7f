"""The sheets of an .xlsx workbook as rows of text. `book.xlsx#Name` stands for one sheet."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.cells import Formula, as_cell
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
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > largest_unpacked(len(data)):
        raise InputError(f"{book}: unpacks to over {largest_unpacked(len(data)) >> 20} MiB; save the sheet as CSV")
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            chosen = [s for s in sheets if s.title == wanted or (wanted is None and s.sheet_state == "visible")]
            parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
            calculated = b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml")
            found = {
                s.title: _records(_rows(book, s), _rows(book, formulas[s.title]) if formulas else (), calculated)
                for s in chosen
            }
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


def _rows(book: str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    count = 0
    sheet.reset_dimensions()  # some programs state a wrong size
    for row in sheet.iter_rows():
        if (count := count + len(row) + 1) > MOST_CELLS:
            raise InputError(f"{book}, sheet {sheet.title!r}: it has more than {MOST_CELLS:,} cells; save it as CSV")
        yield row


def _records(values: Iterable[tuple[Any, ...]], formulas: Iterable[tuple[Any, ...]], calculated: bool) -> Records:
    """A program that cannot calculate saves a formula with no value, or with 0."""

    def text(cell: Any, source: Any) -> str:
        unsaved = cell.data_type == "n" and (cell.value is None or (cell.value == 0 and not calculated))
        return Formula(source.value) if unsaved and source and source.data_type == "f" else as_cell(cell.value)

    rows = (
        ["" if cell.value is source is None else text(cell, source) for cell, source in zip_longest(*both)]
        for both in zip_longest(values, formulas, fillvalue=())
    )
    records = [(number, cells) for number, cells in enumerate(rows, start=1) if any(cells)]
    width = max((len(cells) for _, cells in records), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in records]
