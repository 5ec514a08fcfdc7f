"""The number in a table's cell, however it is written."""

import datetime
import math
import re
from numbers import Real
from typing import Any

_GAPS = {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "nan", "null", "none"}
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CURRENCY = re.compile(r"R\$|US\$|[$€£¥₹]|\b(USD|EUR|GBP|CHF|JPY|BRL)\b")
_SPACING = re.compile(r"(?<=[0-9])[ '\u2019\u00a0\u202f\u2009](?=[0-9]{3}(?![0-9]))")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{2,3}})*\{mark}[0-9]{{3}}") for mark in ".,"}
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys((0x2212, 0x2013), ord("-"))


class Numeral(str):
    """A cell that was stored as a number, so that no decimal mark in other cells can change it."""


class Formula(str):
    """A workbook's formula whose value was never saved."""


def as_cell(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, Real) and not isinstance(value, bool):
        return Numeral(value)
    return "" if value is None else str(value).strip()


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    readable = not is_gap(cell) and (number_in(cell, ".") is not None or number_in(cell, ",") is not None)
    return readable or isinstance(cell, Formula)


def number_in(cell: str, mark: str) -> float | None:
    """NaN for a gap, and None for what is no number with this decimal mark."""
    if len(cell) > 100:
        return None
    divisor, mark = 1.0, "." if isinstance(cell, Numeral) else mark
    if mark != "." or not _PLAIN.fullmatch(cell):
        if is_gap(cell):
            return math.nan
        cell = _SPACING.sub("", _CURRENCY.sub("", cell.translate(_TO_ASCII))).strip()
        if cell.startswith("(") and cell.endswith(")"):
            cell = "-" + cell[1:-1].strip()
        elif cell.endswith("-"):
            cell = "-" + cell[:-1]
        if cell.endswith("%"):
            cell, divisor = cell[:-1].strip(), 100.0
        whole, _, fraction = cell.partition(mark)
        other = "," if mark == "." else "."
        whole = whole.replace(other, "") if _GROUPED[other].fullmatch(whole) else whole
        cell = f"{whole}.{fraction}" if mark in cell else whole
        if other in whole + fraction or not _PLAIN.fullmatch(cell):
            return None
    return float(cell) / divisor if math.isfinite(float(cell)) else None
