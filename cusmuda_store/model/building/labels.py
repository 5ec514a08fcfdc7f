"""What makes results readable and changes no number: the stages' dates, and the units of variables and costs."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cusmuda_store.errors import InputError


@dataclass(frozen=True)
class Labels:
    dates: tuple[str, ...] = ()  # when each stage begins, in ISO 8601
    time_zone: str | None = None
    cost_unit: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)  # by the name of a variable, or of one of its entries
    by_snapshot: tuple[str, ...] = ()  # the indexed variables whose first label is a moment within the stage
    titles: Mapping[str, str] = field(default_factory=dict)  # plain words for another library's names

    def unit_of(self, name: str) -> str | None:
        return self.units.get(name) or self.units.get(name.partition("[")[0])

    def title_of(self, name: str) -> str:
        base, bracket, labels = name.partition("[")
        return f"{self.titles[base]}: {labels[:-1]}" if bracket and base in self.titles else self.titles.get(name, name)

    def marginal_unit_of(self, name: str) -> str | None:
        unit = self.unit_of(name)
        return f"{self.cost_unit} per {unit}" if unit and self.cost_unit else None

    def date_of(self, stage: int) -> datetime | None:
        """Past the last date, as on a cycle, dates go on if they are evenly spaced in months, days or hours."""
        known = self._moments
        if (beyond := stage - len(known)) <= 0:
            return known[stage - 1]
        if self._step is None:
            return None
        if isinstance(self._step, int):
            year, month = divmod(_months(known[-1]) + beyond * self._step, 12)
            return known[-1].replace(year=year, month=month + 1)
        if known[-1].tzinfo and self._step % timedelta(days=1):  # hours pass evenly when the clocks change
            return (known[-1].astimezone(UTC) + beyond * self._step).astimezone(known[-1].tzinfo)
        return known[-1] + beyond * self._step

    def text_of(self, stage: int) -> str | None:
        """A stage's date, with the time only if some stage begins during a day."""
        if (moment := self.date_of(stage)) is None:
            return None
        return f"{moment:%Y-%m-%d %H:%M}" if self._within_days else f"{moment:%Y-%m-%d}"

    def stage_at(self, when: Any, stages: int) -> int:
        """Which of the first so many stages is under way at a moment."""
        if not self.dates:
            raise InputError(f"the stages have no dates, so name one by its number, not by {when!r}")
        moment, known = _moment(when), self._moments[:stages]
        if moment.tzinfo and not known[0].tzinfo:
            raise InputError(f"{moment} has a time zone, but the stages' dates have none")
        at, end = _instant(moment.replace(tzinfo=moment.tzinfo or known[0].tzinfo)), self.date_of(stages + 1)
        if at < _instant(known[0]) or (at >= _instant(end) if end else at > _instant(known[-1])):
            raise InputError(f"no stage is under way at {when}: they begin from {known[0]} to {known[-1]}")
        return sum(_instant(start) <= at for start in known)

    @cached_property
    def _moments(self) -> list[datetime]:
        moments = [datetime.fromisoformat(text) for text in self.dates]
        return [each.astimezone(ZoneInfo(self.time_zone)) for each in moments] if self.time_zone else moments

    @cached_property
    def _within_days(self) -> bool:
        return any(moment.time() != time() for moment in self._moments)

    @cached_property
    def _step(self) -> int | timedelta | None:
        """The one distance between all dates, in months or as a time."""
        known = self._moments
        if len({(each.day, each.time()) for each in known}) == 1 and known[0].day <= 28:
            steps: set[Any] = {_months(after) - _months(before) for before, after in pairwise(known)}
        elif len({each.time() for each in known}) == 1:
            steps = {after.date() - before.date() for before, after in pairwise(known)}
        else:
            steps = {_instant(after) - _instant(before) for before, after in pairwise(known)}
        steps = set(filter(None, steps))
        return steps.pop() if len(steps) == 1 else None


def checked_labels(dates: Any, cost_unit: Any, units: Any) -> Labels:
    if isinstance(dates, str) or not (dates is None or isinstance(dates, Iterable)):
        raise InputError(f"dates must be a list with a date for each stage, not {dates!r}")
    moments = [_moment(each) for each in (() if dates is None else dates)]
    if len({each.tzinfo is None for each in moments}) > 1:
        raise InputError("some dates have a time zone, and some have none")
    for before, after in pairwise(moments):
        if _instant(after) < _instant(before):
            raise InputError(f"the dates must be in order, but {after} follows {before}")
    if not (units is None or hasattr(units, "items")):
        raise InputError(f"units must be a dict from names to units, not {units!r}")
    units = {} if units is None else dict(units.items())
    for text in (*units, *units.values(), "" if cost_unit is None else cost_unit):
        if not isinstance(text, str):
            raise InputError(f"units and the names that they belong to must be text, not {text!r}")
    zone = moments[0].tzinfo if moments else None
    zone_name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's or pytz's
    return Labels(tuple(each.isoformat() for each in moments), zone_name, cost_unit or None, units)


def check_fit(labels: Labels, stages: int, names: Collection[str]) -> None:
    """`names` are all that a model has of variables and noises."""
    if 0 < len(labels.dates) < stages:
        raise InputError(f"the model has {stages} stages, but only {len(labels.dates)} dates")
    bases = {name.partition("[")[0] for name in names}
    for name in labels.units:
        if name not in names and name not in bases:
            raise InputError(f"there is a unit for {name!r}, but no stage has a variable or noise of that name")


def _moment(given: Any) -> datetime:
    """From text in ISO 8601, or from a date of Python, NumPy or pandas."""
    value = given.to_timestamp() if hasattr(given, "to_timestamp") else given
    value = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if isinstance(value, date) and value == value:  # pandas' missing date is unequal to itself
        value = value.to_pydatetime() if hasattr(value, "to_pydatetime") else value
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        return datetime.fromisoformat(f"{value}-01" if len(value) == len("2030-01") else value)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is no date; write one like '2030-01-31' or '2030-01-31 14:00'") from None


def _months(moment: datetime) -> int:
    return 12 * moment.year + moment.month - 1


def _instant(moment: datetime) -> datetime:
    """Python compares the dates of one time zone by their clocks, which repeat an hour in autumn."""
    return moment.astimezone(UTC) if moment.tzinfo else moment
