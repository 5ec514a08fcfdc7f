"""Results go to standard output, and everything else to standard error. Users' text is never read as markup."""

import csv
import io
import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import TYPE_CHECKING, Any

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.spreadsheets import as_text_cell

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text that cannot steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def tell(message: str) -> None:
    """A message that nobody can read any more must not end a solve."""
    try:
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
    except (OSError, ValueError):
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115


def as_text(argument: Any) -> Any:
    """A name from the command line, which Python leaves undecoded under an ASCII locale."""
    with suppress(UnicodeError, AttributeError):
        return argument.encode("ascii", "surrogateescape").decode()
    return argument


def print_json(value: Any) -> None:
    print(_json(value))


def print_pairs(pairs: Iterable[tuple[str, str]]) -> None:
    pairs = list(pairs)
    width = max(len(label) for label, _ in pairs)
    for label, text in pairs:
        print(printable(f"{label:<{width}}  {text}"))


def check_format(form: str) -> None:
    if form not in FORMATS:
        raise InputError(f"--format is {form!r}; it must be table, csv or json")


def print_table(table: "pa.Table", form: str = "table") -> None:
    check_format(form)
    if form == "json":
        names = _distinct(table.column_names)
        sys.stdout.write("[")
        for number, row in enumerate(_rows(table)):
            sys.stdout.write((",\n " if number else "") + _json(dict(zip(names, row, strict=True))))
        print("]")
    elif form == "csv":
        line, shown = io.StringIO(), printable if sys.stdout.isatty() else str
        writer = csv.writer(line)  # with its own line end it quotes a carriage return too
        for row in chain([table.column_names], _rows(table)):
            writer.writerow(map(_csv_cell, row))
            print(shown(line.getvalue()[:-2]))
            line.seek(line.truncate(0))
    else:
        _print_aligned(table)


def _rows(table: "pa.Table") -> Iterator[tuple[Any, ...]]:
    for batch in table.to_batches(10_000):
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _distinct(names: list[str]) -> list[str]:
    """A query may repeat a column's name, and an object may not."""
    return [
        f"{name}_{names[:place].count(name)}" if name in names[:place] else name for place, name in enumerate(names)
    ]


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so these become null."""
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _json(value: Any) -> str:
    return json.dumps(_plain(value), default=str)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return _json(value)
    return as_text_cell(value) if isinstance(value, str) else value


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value))}]"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else printable(str(value))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _print_aligned(table: "pa.Table") -> None:
    import pyarrow.types as kinds

    numeric = [kinds.is_integer(t) or kinds.is_floating(t) or kinds.is_decimal(t) for t in table.schema.types]
    print_aligned([table.column_names, *_rows(table)], numeric)


def print_aligned(lines: Iterable[Sequence[Any]], numeric: Sequence[bool]) -> None:
    """A header and its rows. Nothing is wrapped or cut, so that a line is a row."""
    rows = [[_shown(value) for value in line] for line in lines]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for row in rows:
        gaps = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
        cells = (gap + cell if right else cell + gap for cell, gap, right in zip(row, gaps, numeric, strict=True))
        print("  ".join(cells).rstrip())
