"""Put the rows of a table in the order of their dates, however those are spelled."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Sequence

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.delimited import Table

# How months begin in English, German, French, Spanish, Portuguese and Italian.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz|apr avr abr|may mai mag|jun juin giu|jul juil lug|aug aou ago|sep set|oct okt out ott"
    "|nov|dec dez dic"
)
_MONTH = {start: number for number, starts in enumerate(_MONTHS.split("|"), start=1) for start in starts.split()}
_CLOCK = re.compile(r"[ t,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_FIELD_ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}


def is_date(cell: str) -> bool:
    return any(_moment(cell, fields) for fields in _FIELD_ORDERS)


def oldest_first(table: Table, column: int) -> list[int]:
    """The rows by date. Only their order matters, so 01/02/2024 is refused only where it leaves that in doubt."""
    cells = [row[column] for row in table.rows]
    readings = [[_moment(cell, fields) for cell in cells] for fields in _FIELD_ORDERS]
    whole = [[moment for moment in reading if moment] for reading in readings if all(reading)]
    if not whole:
        row = max(reading.index(None) for reading in readings)
        cause = "is spelled unlike the dates above it" if is_date(cells[row]) else "is not a date"
        raise InputError(f"{table.place(row, column)}: {cells[row][:40]!r} {cause}; write dates as 2024-01-31")
    orders = {tuple(sort_rows(table, column, moments)) for moments in whole}
    as_listed = orders & {tuple(range(len(cells))), tuple(reversed(range(len(cells))))}
    if len(as_listed or orders) > 1:
        raise InputError(
            f"{table.place(0, column)}: dates such as {cells[0]!r} may have the day or the month first, which "
            "changes the order of the rows; write them as 2024-01-31"
        )
    return list((as_listed or orders).pop())


def sort_rows(table: Table, column: int, keys: Sequence[datetime.datetime] | Sequence[float]) -> list[int]:
    order = sorted(range(len(keys)), key=keys.__getitem__)
    for earlier, later in itertools.pairwise(order):
        if keys[earlier] == keys[later]:
            raise InputError(
                f"{table.place(later, column)}: {table.rows[later][column]!r} is also on line {table.lines[earlier]}; "
                "the table needs one row a date and one column an asset"
            )
    return order


def _moment(cell: str, fields: str) -> datetime.datetime | None:
    """The date and time, with the fields in this order unless their spelling shows another."""
    if len(cell) > 60:
        return None
    text = re.sub("[年月日]", "-", unicodedata.normalize("NFKD", cell.lower())).encode("ascii", "ignore").decode()
    text, seconds = _WEEKDAY.sub("", text), 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text, seconds = text[: clock.start()], 3600 * hour + 60 * int(clock[2]) + float(clock[3] or 0)
    try:
        return datetime.datetime(*_day(text, fields)) + datetime.timedelta(seconds=seconds)
    except (ValueError, OverflowError):
        return None


def _day(text: str, fields: str) -> tuple[int, int, int]:
    if compact := re.fullmatch(r"((?:18|19|20)\d\d)(\d\d)(\d\d)?", text):
        return int(compact[1]), int(compact[2]), int(compact[3] or 1)
    if quarter := re.fullmatch(r"(\d{4})[- ]?q([1-4])", text):
        return int(quarter[1]), 3 * int(quarter[2]), 1
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall("[a-z]+", text) if word not in ("st", "nd", "rd", "th", "de", "of")]
    if words:
        month = _MONTH.get(words[0][:4]) or _MONTH.get(words[0][:3])
        if len(words) > 1 or not month or len(numbers) not in (1, 2):
            raise ValueError(text)
        year, day = [*(numbers if len(numbers[0]) == 4 else numbers[::-1]), "1"][:2]
        return _year(year), month, int(day)
    if re.fullmatch(r"\d{4}[-/]\d\d?-?|\d\d?[-/]\d{4}", text):
        return int(max(numbers, key=len)), int(min(numbers, key=len)), 1
    if not re.fullmatch(r"\d+([-/]|\. ?)\d+([-/]|\. ?)\d+[-.]?", text):
        raise ValueError(text)
    if len(numbers[0]) == 4:
        fields = "ymd"
    elif "." in text and fields != "dmy":
        raise ValueError(text)
    part = dict(zip(fields, numbers, strict=True))
    return _year(part["y"]), int(part["m"]), int(part["d"])


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else int(digits) + (1900 if int(digits) >= 60 else 2000)
