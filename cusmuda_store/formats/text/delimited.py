"""Delimited tables as people save them: any separator and decimal mark, with titles, footers and empty rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.cells import is_gap, is_number
from cusmuda_store.formats.text.dates import is_date
from cusmuda_store.formats.text.decoding import PathLike, read_text
from cusmuda_store.formats.text.workbooks import cell_name, is_workbook, read_sheets, split_sheet

_Record: TypeAlias = tuple[int, list[str]]  # a line number and its cells

_INSPECTED = 200  # records that decide the separator and the header


class Table(NamedTuple):
    """Trimmed cells in rows of one width. `lines` has each row's line in the file.

    A table without a header has empty names, as has a column whose heading is blank.
    """

    path: PathLike
    separator: str
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    skipped: list[int]  # the lines of titles, units, comments and footers
    first_column: int | None = None  # in a sheet, where it counts from 0

    def place(self, row: int, column: int) -> str:
        """Where a cell is, to begin a message."""
        if self.first_column is not None:
            return f"{self.path}, cell {cell_name(self.lines[row], self.first_column + column)}"
        name = repr(self.header[column]) if self.header[column] else column + 1
        return f"{self.path}, line {self.lines[row]}, column {name}"


def read_table(path: PathLike, headings: Collection[str] = ()) -> Table:
    """A table that holds numbers, with commas, semicolons, tabs, bars or spaces between its cells.

    A row with one of the lower-case `headings` is the header, however few numbers the rows below it hold.
    """
    if is_workbook(path):
        return _sheet(path, headings)
    text = read_text(path)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared and declared[1] != '"' else _separator(text, path)
    return _table(list(_records(text, separator, path)), headings, path, separator)


def _sheet(path: PathLike, headings: Collection[str]) -> Table:
    """The workbook's only sheet with one of the headings or, failing that, with numbers."""
    sheets, book = read_sheets(path), split_sheet(path)[0]
    names = [name for name, records in sheets.items() if _split_at_headings(records, headings)]
    names = names or [
        name for name, records in sheets.items() if sum(any(map(is_number, c)) for _, c in records[:_INSPECTED]) > 1
    ]
    if len(sheets) > 1 and len(names) != 1:
        listed = ", ".join(map(repr, names or sheets))
        raise InputError(f"{book}: name one of its sheets {listed}, as in {book}#{(names or list(sheets))[0]}")
    name, records = next(item for item in sheets.items() if item[0] in (names or sheets))
    first = min(
        (next(k for k, cell in enumerate(cells) if cell) for _, cells in records if any(map(is_number, cells))),
        default=0,
    )
    records = [(line, cells[first:]) for line, cells in records if any(cells[first:])]
    return _table(records, headings, f"{book}, sheet {name!r}", ",")._replace(first_column=first)


def _table(records: list[_Record], headings: Collection[str], path: PathLike, separator: str) -> Table:
    kept = [record for record in records if not _is_comment(record[1])]
    header, body = _split_at_headings(kept, headings) or _split_header(_without_footer(kept))
    body = _without_units(body)
    used = {line for line, _ in body} | {line for line, cells in records[:_INSPECTED] if cells == header}
    if not body:
        raise InputError(f"{path}: holds no rows of numbers")
    width = max(_filled_width(cells) for _, cells in body)
    if (
        header
        and width == len(header) + 1
        and all(len(cells) == width and not is_number(cells[0]) for _, cells in body)
    ):
        header = ["", *header]  # R gives row names no heading
    width = max(_filled_width(header), min(width, len(header))) if header else _width(body)
    for line, cells in body:
        if len(cells) < width or _filled_width(cells) > width:
            hint = "; a number with a comma needs quotes" if separator == "," and len(cells) > width else ""
            raise InputError(f"{path}, line {line}: the table has {width} columns, but this row has {len(cells)}{hint}")
    names = tuple(header[:width] or [""] * width)
    rows, lines = [cells[:width] for _, cells in body], [line for line, _ in body]
    return Table(path, separator, names, rows, lines, [line for line, _ in records if line not in used])


def _without_units(body: Sequence[_Record]) -> Sequence[_Record]:
    """Units are words above numbers."""
    if len(body) > 1 and not any(is_number(cell) or is_date(cell) for cell in body[0][1]):
        pairs = zip(body[0][1], body[1][1], strict=False)
        if all(map(is_gap, body[0][1])) or any(not is_gap(above) and is_number(below) for above, below in pairs):
            body = body[1:]
    return body


def _records(text: str, separator: str, path: PathLike) -> Iterator[_Record]:
    """The rows that are not empty."""
    lines = (line.strip(" ") if separator != " " else line.strip() for line in io.StringIO(text))
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}, line {line}: cannot be split into cells; is a quote left open? ({error})") from None


def _separator(text: str, path: PathLike) -> str:
    """The first that splits most rows, and leaves numbers. Commas come late, as they may be decimal marks."""
    head = "\n".join(text[: 2**22].split("\n", _INSPECTED)[:_INSPECTED])
    for separator in "\t;|, ":
        try:
            rows = [cells for _, cells in _records(head, separator, path)]
        except InputError:
            continue
        split = [cells for cells in rows if len(cells) > 1 and any(map(is_number, cells))]
        whole = [cells for cells in rows if len(cells) == 1 and is_number(cells[0])]
        if len(split) <= len(whole) or 4 * len(split) < len(rows) - 20:
            continue
        if separator in ", " and all(is_number(separator.join(cells)) for cells in split):
            heading = rows[rows.index(split[0]) - 1] if rows[0] != split[0] else []
            if not heading:
                raise InputError(f"{path}: {separator.join(split[0])!r} may be one number or two; add a header row")
            if len(heading) == 1 or separator == " ":
                continue
        return separator
    return "\t" if any(is_number(line.strip('" ')) for line in head.split("\n")) else ","


def _filled_width(cells: Sequence[str]) -> int:
    return next((place + 1 for place in reversed(range(len(cells))) if cells[place]), 0)


def _width(records: Sequence[_Record]) -> int:
    """The usual width of the rows that hold numbers."""
    widths = Counter(_filled_width(cells) for _, cells in records if any(map(is_number, cells)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(("#", "```")) and not is_gap(cells[0]) and not any(cells[1:])


def _is_remark(cells: Sequence[str]) -> bool:
    """Words alone, as in a title or a footer."""
    return _is_wordy(cells[0]) and not any(map(is_number, cells))


def _is_wordy(cell: str) -> bool:
    """Unlike a number or a date, it has more letters than digits."""
    return sum(map(str.isalpha, cell)) > 2 * sum(map(str.isdigit, cell))


def _split_at_headings(records: list[_Record], headings: Collection[str]) -> tuple[list[str], Sequence[_Record]] | None:
    width = _width(records[:_INSPECTED])
    for place, (_, cells) in enumerate(records[:_INSPECTED]):
        cells = [cells[0].removeprefix("# "), *cells[1:]]
        if any(cell.casefold() in headings for cell in cells) and _filled_width(cells) > max(1, width // 2):
            body = records[place + 1 :]
            while body and _is_remark(body[-1][1]) and _filled_width(body[-1][1]) == 1:
                body.pop()
            return cells, body
    return None


def _without_footer(records: list[_Record]) -> list[_Record]:
    while records and _is_remark(records[-1][1]) and _width(records[:_INSPECTED]) > 1:
        records.pop()
    return records


def _split_header(records: Sequence[_Record]) -> tuple[list[str], Sequence[_Record]]:
    """The header is the last full row of words before the data, which begin with two full rows that hold numbers."""
    rows, width = [cells for _, cells in records[:_INSPECTED]], _width(records[:_INSPECTED])
    numeric = [place for place, cells in enumerate(rows) if any(map(is_number, cells))]
    full = [place for place in numeric if 2 * sum(map(bool, rows[place])) > width]
    if not full:
        return [], records[numeric[0] :] if numeric else []
    start = next((place for place in full if place + 1 in full), full[-1])
    label, below = rows[start][0], [cells[0] for cells in rows[start + 1 :]]
    labels_the_rest = (not label or _is_wordy(label)) and below and all(cell and not _is_wordy(cell) for cell in below)
    if labels_the_rest and all(cell.isdigit() for cell in rows[start][1:] if is_number(cell)):
        return rows[start], records[start + 1 :]  # some names are numbers, as on Asian exchanges
    for place in reversed(range(start)):
        cells = rows[place]
        names = sum(not is_gap(cell) for cell in cells[1:])
        if place not in numeric and 2 * names >= width - 1 and not re.match(r"\d+[-/.]\w+[-/.]\d", cells[0]):
            body = itertools.dropwhile(lambda record: width > 1 and _is_remark(record[1]), records[place + 1 :])
            return [cells[0].removeprefix("# "), *cells[1:]], list(body)
    counted = [int(cell) for cell in rows[start][1:] if cell.isdecimal()]
    if len(counted) > 1 and not re.search(r"\d", label) and _are_a_run(counted):
        return rows[start], records[start + 1 :]  # years or stages, above rows that have names
    return [], records[numeric[0] :]


def _are_a_run(numbers: Sequence[int]) -> bool:
    return sorted(numbers) == list(range(min(numbers), min(numbers) + len(numbers)))
