"""A table's periods by what their labels mean: numbers, months, weekdays, times and dates."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.dates import DAY, HOUR, MONTHS, WEEKDAYS, is_date, plain, read_dates, time_of_day

_NUMBERED = re.compile(r"(?:[a-z]+[ _]?)?(\d{1,9})(?:[.,]0+)?")
TOTAL = re.compile(r"\b((sub)?totals?|totale|sum|summe|soma|suma|somme|gesamt|annual|anual|yearly)\b")
_STATISTIC = re.compile(
    rf"{TOTAL.pattern}|\b(mean|average|avg|media|medi[ao]n[ae]?|promedio|moyenne|mittel\w*|durchschnitt|mlt|lta|"
    r"m(in|ax)(im\w+)?|st(an)?d\w*|sd|cv|dev\w*|desv\w*|ecart|var(iance)?|skew\w*|count|range|lowest|highest|"
    r"(percen|quan|quar)til\w*)\b|^(all|n|\d+ ?%|\d{4} ?- ?\d{4})$"
)
_MONDAY = 4 * DAY  # the first of 1970
_SPREADSHEET_1970 = 25569  # that year's first day, as spreadsheets count


class Labels(NamedTuple):
    """A column or the headings: the distinct texts, each record's place among them, and where a text first stands."""

    words: list[str]
    codes: Ints
    place: Callable[[int], str]


class Periods(NamedTuple):
    """A period for each record. `unit` is "date", "month name", "weekday name", "position", or what is numbered."""

    unit: str
    values: Ints  # for dates, the seconds since 1970 on the local clock
    leads: Ints  # of that clock over UTC

    @property
    def dates(self) -> np.ndarray | None:
        return self.values.astype("datetime64[s]") if self.unit == "date" else None

    def take(self, records: Ints | Flags) -> "Periods":
        return Periods(self.unit, self.values[records], self.leads[records])

    def name(self, record: int | np.integer) -> str:
        value = int(self.values[record])
        if self.unit == "date":
            return str(np.datetime64(value, "s")).removesuffix("T00:00:00").removesuffix(":00").replace("T", " ")
        return str(value)


def number_of(label: str) -> int | None:
    """The 3 of '3', '3.0' or 'week 3'."""
    return int(found[1]) if (found := _NUMBERED.fullmatch(plain(label).removesuffix("-"))) else None


def _name_in(label: str) -> str:
    """The 'jan' of 'Jan (m3/s)' or 'inflow_jan'."""
    return re.sub(r"^[a-z]+_| *[(\[].*[)\]]$", "", plain(label))


def kind_of(label: str) -> str | None:
    if re.fullmatch(r"-?\d+\.0*[1-9]\d*", label):  # most cells of a table, and quick to tell
        return None
    if (word := _name_in(label)) in MONTHS or word in WEEKDAYS:
        return "month" if word in MONTHS else "weekday"
    if is_date(label):
        return "date"
    return "number" if number_of(label) is not None else "clock" if time_of_day(label) is not None else None


def is_statistic(label: str) -> bool:
    return not re.match(r"\d{4}-\d\d-", label) and bool(_STATISTIC.search(plain(label)))


def usual_kind(labels: Sequence[str]) -> str | None:
    """The kind of most labels, leaving aside those that sum up the rest."""
    kinds = Counter(kind_of(label) for label in labels[:: len(labels) // 40 + 1] if label and not is_statistic(label))
    return next((kind for kind, count in kinds.most_common(2) if kind and 2 * count >= kinds.total()), None)


def year_of(label: str) -> int | None:
    """Also of 'y1991', and of the water year '1991/92'."""
    number = number_of(re.sub(r"(?<=^\d{4})/\d\d(\d\d)?$", "", label))
    return number if number and 1800 <= number <= 2200 else None


def are_years(labels: Sequence[str]) -> bool:
    sample = labels[:: len(labels) // 40 + 1]
    years = sum(year_of(label) is not None for label in sample)
    return years > 0 and 2 * years > sum(bool(re.search(r"\d", label)) for label in sample) + 0.5 * years


def read_periods(times: Mapping[str, Labels], path: Ints) -> tuple[Periods, Flags]:
    """From the labels of one unit, or of several that make up dates. The flags are false for such as 31 February."""
    valid, zeros = np.ones(len(path), bool), np.zeros(len(path), np.int64)
    if not times:
        order = path.argsort(kind="stable")
        return Periods("position", order.argsort() - np.searchsorted(path[order], path) + 1, zeros), valid
    if len(times) == 1 and "date" not in times:
        ((unit, labels),) = times.items()
        kind, numbers = _numbers(labels, unit)
        if kind in ("month", "weekday"):
            numbers = _unrolled(numbers, labels.codes[path == np.bincount(path).argmax()], 12 if kind == "month" else 7)
        elif kind == "clock":
            numbers = numbers // (np.gcd.reduce(numbers) or 1) + (numbers.min() == 0)
        unit = unit if kind in ("number", "clock") else f"{kind} name" if kind else "position"
        return Periods(unit, numbers[labels.codes], zeros), valid

    def field(unit: str, default: int) -> Ints:
        return _numbers(times[unit], unit)[1][times[unit].codes] if unit in times else zeros + default

    if "date" in times:
        moments, leads = _dates(times["date"])[times["date"].codes].T
    else:
        is_leap = "year" not in times and ((field("month", 1) == 2) & (field("day", 1) == 29)).any()
        months = (12 * (field("year", 2001 - is_leap) - 1970) + field("month", 1) - 1).astype("datetime64[M]")
        days = (
            months.astype("datetime64[D]") + field("day", 1) - 1 + (0 if "month" in times else 7 * field("week", 1) - 7)
        )
        moments, leads = days.astype(np.int64) * DAY, zeros
        valid = days.astype("datetime64[M]") == months if "month" in times else valid
    for unit in [unit for unit in ("hour", "period") if unit in times and not (moments % DAY).any()][:1]:
        kind, numbers = _numbers(times[unit], unit)
        if "date" in times and len(times["date"].words) == len(
            np.unique(times["date"].codes * len(numbers) + times[unit].codes)
        ):
            break  # it tells no two rows apart
        length = HOUR if numbers.max() <= 25 or "date" not in times else HOUR // 2 if numbers.max() <= 50 else HOUR // 4
        moments = (
            moments + (numbers if kind == "clock" else (numbers - (numbers.min() > 0)) * length)[times[unit].codes]
        )
    return Periods("date", moments, leads), valid


def _dates(labels: Labels) -> Ints:
    if all(re.fullmatch(r"\d{5}(\.\d+)?", word) for word in labels.words):
        return np.array([(60 * round((float(word) - _SPREADSHEET_1970) * 1440), 0) for word in labels.words])
    return read_dates(labels.words, labels.place)


def _numbers(labels: Labels, unit: str) -> tuple[str | None, Ints]:
    """Their kind, and a number for each. Names of no known kind count in the order in which they come."""
    kind = usual_kind(labels.words)
    are_decimals = unit != "stage" and all(re.fullmatch(r"-?\d+(\.\d+)?", word) for word in labels.words)
    if are_decimals and None in map(number_of, labels.words):  # fractions and negative numbers show only an order
        return "number", np.unique(np.array(labels.words, float), return_inverse=True)[1] + 1
    if kind is None and unit != "stage" and not any(re.search(r"\d", word) for word in labels.words):
        if len(labels.words) > 3 and len(labels.words[0]) > 1 and labels.words == sorted(set(labels.words)):
            raise InputError(
                f"{labels.place(0)}: periods such as {labels.words[0]!r} are in alphabetical order, and their order in "
                "time is unknown; give them numbers or dates"
            )
        return None, np.arange(1, len(labels.words) + 1)
    names = {"month": MONTHS, "weekday": WEEKDAYS}.get(kind or "")
    read = time_of_day if kind == "clock" else number_of
    numbers = [names.get(_name_in(word)) if names else read(word) for word in labels.words]
    if None in numbers:
        word = labels.words[code := numbers.index(None)]
        wanted = f"a {kind}" if names else "a time" if kind == "clock" else "a whole number"
        raise InputError(f"{labels.place(code)}: expected {wanted}, not {repr(word[:40]) if word else 'an empty cell'}")
    return kind or "number", np.array(numbers, np.int64)


def _unrolled(numbers: Ints, listed: Ints, cycle: int) -> Ints:
    """Count on past December if a whole path is listed so, as a water year is, or if only a winter's months occur."""
    listed = listed[np.sort(np.unique(listed, return_index=True)[1])]
    steps = set(np.diff(numbers[listed]) % cycle)
    if len(listed) == len(numbers) and len(steps) == 1 and (steps == {1} or 0 < max(steps) * len(listed) <= cycle):
        return numbers[listed[0]] + steps.pop() * listed.argsort()
    present = np.unique(numbers)
    first = present[np.diff(present, prepend=present[-1] - cycle).argmax()]
    return (numbers - first) % cycle + first


def count_steps(periods: Periods, cycle: int) -> tuple[Ints, Flags, bool] | None:
    """Number dates by their steps, or give None if those are uneven.

    If `cycle` steps make a year, a week or a day, a multiple of it falls on that one's start, and the last result is
    true. Otherwise the first date is 0. The flags are false where a cycle has no room: on 29 February or in week 53.
    """
    local, fits = periods.values, np.ones(len(periods.values), bool)
    gaps, dates = np.diff(np.unique(local)), local.astype("datetime64[s]")
    if not gaps.size:
        return 0 * local, fits, False
    if gaps.min() >= 28 * DAY and gaps.max() > 28 * DAY:
        months = dates.astype("datetime64[M]").astype(np.int64)
        step = np.gcd.reduce(months - months.min()) or 1
        is_anchored = step * cycle == 12
        return (months - (0 if is_anchored else months.min())) // step, fits, is_anchored
    step, years = int(Counter(gaps.tolist()).most_common(1)[0][0]), dates.astype("M8[Y]")
    if 364 * DAY <= step * cycle <= 366 * DAY and gaps.min() >= step:
        within = (dates - years).astype(np.int64)
        if step * cycle == 365 * DAY:
            late = ((years + 1).astype("M8[D]") - years == 366) & (within >= 59 * DAY)
            within, fits = within - DAY * late, ~late | (within >= 60 * DAY)
        return years.astype(np.int64) * cycle + within // step, fits & (within // step < cycle), True
    if step == DAY and cycle % 7 and np.is_busday(days := dates.astype("M8[D]")).all():
        return np.busday_count(np.datetime64("1970-01-05") if cycle == 5 else days.min(), days), fits, cycle == 5
    is_anchored = step * cycle in (DAY, 7 * DAY) and cycle > 1
    moments = local if is_anchored or step >= DAY else local - periods.leads
    if ((moments - moments.min()) % step).any():
        return None
    return (moments - (_MONDAY if is_anchored else moments.min())) // step, fits, is_anchored
