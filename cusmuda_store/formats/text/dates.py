"""Dates, times and the names of months and weekdays, however they are spelled."""

import datetime
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError

HOUR, DAY = 3600, 86400

# In English, German, French, Spanish, Portuguese, Italian, Dutch and the Scandinavian languages, without accents.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari|february februar fevrier febrero fevereiro febbraio "
    "februari|march marz maerz mrz mars marzo marco maart mrt marts|april avril abril aprile|may mayo maio maggio mei "
    "maj|june juni juin junio junho giugno|july juli juillet julio julho luglio|august aout agosto augustus augusti|"
    "september septembre septiembre setembro settembre|october oktober octobre octubre outubro ottobre|november "
    "novembre noviembre novembro|december dezember decembre diciembre dezembro dicembre desember"
)
_WEEKDAYS = "monday|tuesday|wednesday|thursday|friday|saturday|sunday"
_TIME = r"(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?"
_CLOCK = re.compile(rf"[ t,]+{_TIME} ?\(?(z|utc|gmt|ces?t)?(?:([-+]\d\d?):?(\d\d)?)?\)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_EPOCH = datetime.datetime(1970, 1, 1)
_Moment = tuple[int, int]  # seconds since 1970 on the local clock, and that clock's lead over UTC


def _numbered(names: str) -> dict[str, int]:
    """Each name and its abbreviations, with its number from 1."""
    groups = enumerate(names.split("|"), start=1)
    return {name[:end]: number for number, group in groups for name in group.split() for end in range(3, 11)}


MONTHS, WEEKDAYS = _numbered(_MONTHS), _numbered(_WEEKDAYS)


def plain(text: str) -> str:
    """In lower case and without accents."""
    text = re.sub("[年月日]", "-", unicodedata.normalize("NFKD", text.lower()))
    return text.encode("ascii", "ignore").decode().strip(". ")


def time_of_day(cell: str) -> int | None:
    """The seconds since midnight at 18:30, or at the start of 18:30 - 18:45."""
    clock = re.fullmatch(rf"{_TIME}(\.0+| ?-? ?{_TIME})?", plain(cell))
    return _seconds(clock) if clock else None


def is_date(cell: str) -> bool:
    return any(_moment(cell, fields, 1960) for fields in ("ymd", "dmy", "mdy"))


def read_dates(cells: Sequence[str], place: Callable[[int], str]) -> Ints:
    """Each one's seconds since 1970 on the local clock, and that clock's lead over UTC.

    Whether the day or the month comes first, and the century of '31', are read so that the dates stay in the order
    of the table, and then so that they lie most evenly. They are refused where that leaves their order in doubt.
    """
    ways = ["ymd"] if re.match(r"\d{4}", cells[0]) else ["dmy", "mdy", "ymd"]
    readings = [
        list(itertools.takewhile(bool, (_moment(cell, fields, earliest) for cell in cells)))
        for earliest in ([1960] if re.search(r"\d{4}", cells[0]) else [1960, 1900])
        for fields in ways
    ]
    whole = [np.array(reading, np.int64) for reading in readings if len(reading) == len(cells)]
    if not whole:
        cell = cells[row := max(map(len, readings))]
        cause = "is spelled unlike the dates above it" if is_date(cell) else "is not a date"
        raise InputError(f"{place(row)}: {cell[:40]!r} {cause}; write dates as 2024-01-31")
    scores = [_irregularity(moments[:, 0] - moments[:, 1]) for moments in whole]
    best = [moments for moments, score in zip(whole, scores, strict=True) if score == min(scores)]
    if len({moments[:, 0].argsort().tobytes() for moments in best}) > 1:
        raise InputError(
            f"{place(0)}: dates such as {cells[0]!r} may have the day or the month first, which changes the order of "
            "the rows; write them as 2024-01-31"
        )
    return best[0]


def _irregularity(moments: Ints) -> tuple[bool, int]:
    steps, gaps = np.diff(moments), np.diff(np.unique(moments))
    return not (steps.size == 0 or steps.min() >= 0 or steps.max() <= 0), round(
        gaps.max() / gaps.min()
    ) if gaps.size else 1


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return HOUR * hour + 60 * int(clock[2]) + int(clock[3] or 0)


def _moment(cell: str, fields: str, earliest: int) -> _Moment | None:
    """With the fields in this order, unless their spelling shows another. Two digits are a year from `earliest` on."""
    with suppress(ValueError):
        if cell[4:5] == "-":
            moment = datetime.datetime.fromisoformat(cell)
            lead = moment.utcoffset() or datetime.timedelta()
            return int((moment.replace(tzinfo=None) - _EPOCH).total_seconds()), int(lead.total_seconds())
    if len(cell) > 60:
        return None
    text, seconds, ahead = _WEEKDAY.sub("", plain(cell)).partition(" - ")[0], 0, 0
    if clock := _CLOCK.search(text):
        text, seconds, sign = text[: clock.start()], _seconds(clock), -1 if "-" in (clock[6] or "") else 1
        ahead = HOUR * int(clock[6] or {"cet": 1, "cest": 2}.get(clock[5], 0)) + sign * 60 * int(clock[7] or 0)
    try:
        year, month, day = _day(text, fields)
        if len(year) not in (2, 4):
            return None
        full = int(year) if len(year) == 4 else earliest + (int(year) - earliest) % 100
        return (datetime.datetime(full, month, day) - _EPOCH).days * DAY + seconds, ahead
    except (ValueError, OverflowError):
        return None


def _day(text: str, fields: str) -> tuple[str, int, int]:
    if compact := re.fullmatch(r"((?:18|19|20)\d\d)m?(\d\d)(\d\d)?", text):
        return compact[1], int(compact[2]), int(compact[3] or 1)
    numbers = re.findall(r"\d+", text)
    if re.fullmatch(r"\d{4}[- ]?q[1-4]|q[1-4][- /]\d{4}", text):
        return max(numbers, key=len), 3 * int(min(numbers, key=len)) - 2, 1
    if words := [word for word in re.findall("[a-z]+", text) if word not in ("st", "nd", "rd", "th", "de", "of")]:
        if len(words) > 1 or words[0] not in MONTHS or len(numbers) not in (1, 2):
            raise ValueError(text)
        if len(numbers) == 1 and len(numbers[0]) < 3 and fields != "dmy":  # 5 Jan, of a year with or without a leap day
            return "2001" if fields == "mdy" else "2000", MONTHS[words[0]], int(numbers[0])
        year, day = [*(numbers if len(numbers[0]) == 4 else numbers[::-1]), "1"][:2]
        return year, MONTHS[words[0]], int(day)
    if re.fullmatch(r"\d{4}[-/]\d\d?-?|\d\d?[-/]\d{4}", text):
        return max(numbers, key=len), int(min(numbers, key=len)), 1
    if not re.fullmatch(r"\d+([-/]|\. ?)\d+([-/]|\. ?)\d+[-.]?", text):
        raise ValueError(text)
    if len(numbers[0]) == 4:
        fields = "ymd"
    elif "." in text and fields != "dmy":
        raise ValueError(text)
    part = dict(zip(fields, numbers, strict=True))
    return part["y"], int(part["m"]), int(part["d"])
