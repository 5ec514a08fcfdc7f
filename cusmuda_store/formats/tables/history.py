"""The one reader of users' histories: any table becomes a value for each path, period and variable."""

import os
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.tables.layouts import HEADINGS, TIMES, Layout, find_layout, some
from cusmuda_store.formats.tables.periods import Labels, Periods, are_years, count_steps, read_periods, year_of
from cusmuda_store.formats.text.columns import read_columns
from cusmuda_store.formats.text.dates import DAY, HOUR

MOST_VALUES = 50_000_000
_ORDERS = {"date": "by date", "month name": "by name", "weekday name": "by name", "position": "as listed"}


@dataclass(frozen=True)
class History:
    """A row for each path and period, in the order of both, and a column of `values` for each variable."""

    source: str
    variables: list[Hashable]  # None stands for a single one without a name
    paths: list[str] | None
    path: Ints
    periods: Periods
    values: Floats  # NaN is a gap
    origins: Ints  # each value's row and column in the layout's table
    layout: Layout | None
    how: str
    left_out: list[str]

    @property
    def rows(self) -> Ints:
        return self.origins[:, 0, 0]

    @property
    def filled(self) -> Flags:
        """Which rows hold a number."""
        return np.isfinite(self.values).sum(axis=1) > 0

    def place(self, row: int, variable: int) -> str:
        if self.layout:
            return self.layout.table.place(*self.origins[row, variable].tolist())
        path = f"path {self.paths[self.path[row]]!r}, " if self.paths else ""
        return f"{self.source}, {path}period {self.periods.name(row)}"

    def take(self, rows: Ints | Flags, why: str = "") -> "History":
        """Only these rows. `why` describes the others."""
        own = self.path[rows], self.periods.take(rows), self.values[rows], self.origins[rows]
        left_out = [*self.left_out, why] if why and len(own[0]) < len(self.path) else self.left_out
        return replace(self, path=own[0], periods=own[1], values=own[2], origins=own[3], left_out=left_out)

    def reading(self, use: str = "") -> str:
        """One line on how the table was read, and on what was left out."""
        left_out = f" Left out: {'; '.join(self.left_out)}." if self.left_out else ""
        return f"Read {os.path.basename(self.source)} with {self.how}{f': {use}' if use else ''}.{left_out}"

    def by_path(self) -> tuple[Floats, str]:
        """Values by path, period and variable, and the reading."""
        periods = self.periods.values - self.periods.leads
        steps = np.unique(periods, return_inverse=True)[1]
        if self.periods.unit == "date" and steps.max() + 1 == len(steps):  # each path has dates of its own
            steps = self.ranks()
        values = self._filled(self.path * (steps.max() + 1) + steps, int(steps.max()) + 1)
        return values, self.reading(f"{len(values):,} paths of {values.shape[1]:,} periods")

    def by_season(self, cycle: int) -> tuple[Floats, str]:
        """Values by cycle, season and variable, and the reading. Paths follow each other, and years by their number."""
        history, unit, steps, path = self, self.periods.unit, self.periods.values, self.path
        if unit == "date":
            if not (counted := self.on_the_calendar(cycle)):
                raise InputError(f"{self.source}: its dates are unevenly spaced, so they have no seasons")
            history, path, steps = counted[0], counted[0].path, counted[1] - counted[1].min() // cycle * cycle
        else:
            years = [year_of(label) for label in self.paths or [""]]
            path = np.array(years)[path] if len(set(years) - {None}) == len(years) else path
            steps = steps - (steps.min() if unit == "year" else steps.min() > 0)
            if self.paths and cycle >= 52 and steps.max() == cycle:
                history, path, steps = self.take(fits := steps < cycle, f"{unit} {cycle + 1}"), path[fits], steps[fits]
        span = 12 if unit.startswith("month") and np.ptp(steps) < 12 else int(np.ptp(steps)) + 1
        is_unbroken = unit in ("position", "period") or (span == 12 and unit.startswith("month"))
        steps = steps + (path - path.min()) * (span if is_unbroken else -(-span // cycle) * cycle)
        first = f"the first value is in season {steps.min() % cycle} of 0 to {cycle - 1}"
        return history._filled(steps - steps.min() // cycle * cycle, cycle), history.reading(first)

    def on_the_calendar(self, cycle: int) -> tuple["History", Ints, bool] | None:
        """What `count_steps` gives, for the rows that have a step to themselves."""
        if not (counted := count_steps(self.periods, cycle)):
            return None
        steps, fits, is_anchored = counted
        fits[1:] &= (np.diff(steps) != 0) | (np.diff(self.path) != 0) | ~fits[:-1]
        why = (
            f"{(~fits).sum():,} dates that a cycle of {cycle} has no room for, from {self.periods.name(fits.argmin())}"
        )
        return self.take(fits, why), steps[fits], is_anchored

    def ranks(self) -> Ints:
        """Each row's place in its path, from 0."""
        return np.arange(len(self.path)) - np.searchsorted(self.path, self.path)

    def _filled(self, places: Ints, width: int) -> Floats:
        rows = int(places.max()) // width + 1
        if rows * width * len(self.variables) > max(MOST_VALUES, 2 * self.values.size):
            raise InputError(f"{self.source}: with its gaps it has over {MOST_VALUES:,} values; is a period mistyped?")
        values = np.full((rows * width, len(self.variables)), np.nan)
        values[places] = self.values
        return values.reshape(rows, width, -1)


def read_history(source: Any, variables: Collection[str] = (), across: str = "variable") -> History:
    """From a file, a table in memory, or a dict with a table or a labelled series for each variable.

    If some columns are named as the `variables`, only they count. Headings that show no meaning are taken for what
    `across` says: "variable", or "period" (then they are paths, if the rows have periods).
    """
    if isinstance(source, Mapping) and not HEADINGS & source.keys() and any(map(_is_table, source.values())):
        return _joined(source)
    table = read_columns(source, HEADINGS)
    if not table.rows:
        raise InputError(f"{table.source}: holds no rows")
    layout = find_layout(table, variables, across)
    table, data, is_wide = layout.table, layout.data, layout.across != "variable"
    values = table.numbers(data).reshape(-1, 1) if is_wide else table.numbers(data)
    rows, columns = np.divmod(np.arange(len(values)), len(data) if is_wide else 1)
    keys = {role: _labels(layout, column, rows) for role, column in layout.keys.items() if role != "node"}
    if is_wide:
        keys[layout.across] = Labels([table.names[k] for k in data], columns, lambda code: table.place(0, data[code]))
    times = _times(keys, "node" in layout.keys)
    paths, path = _paths(keys.get("path") or (None if "year" in times else keys.get("year")), len(rows))
    if paths is None and layout.across in TIMES and len(times) == 1 and table.rows > 1:
        which = keys["variable"].codes[:: len(data)] if "variable" in keys else np.zeros(table.rows, np.int64)
        path = read_periods({}, which)[0].values[rows] - 1
        paths = [str(number + 1) for number in range(path.max() + 1)]
    periods, valid = read_periods(times, path)
    origins = np.stack(
        np.broadcast_arrays(rows[:, None], np.take(data, columns)[:, None] if is_wide else data or [0]), -1
    )
    names: list[Hashable] = (
        [None] if is_wide else [table.labels[k] if table.names[k] else k if len(data) > 1 else None for k in data]
    )
    parts = [f"{role}s in {table.names[k] or 'the labels'!r}" for role, k in layout.keys.items()]
    parts += [f"a column for each {layout.across}", f"periods ordered {_ORDERS.get(periods.unit, 'by number')}"]
    if paths and are_years(paths) and (odd := [label for label in paths if year_of(label) is None]):
        parts.append(f"and {some(odd)} as paths beside the years")
    history = History(
        table.source, names, paths, path, periods, values, origins, layout, ", ".join(parts), layout.left_out
    )
    for row, column in np.argwhere(np.isinf(values) | (~valid[:, None] & ~np.isnan(values)))[:1]:
        raise InputError(f"{history.place(row, column)}: {'is not finite' if valid[row] else 'there is no such day'}")
    if "variable" in keys:
        return _sorted(history.take(valid), list(keys["variable"].words), keys["variable"].codes[valid])
    return _sorted(history.take(valid))


def _is_table(values: Any) -> bool:
    return isinstance(values, str | os.PathLike) or hasattr(values, "reset_index") or np.ndim(values) == 2


def _is_bare(table: Any) -> bool:
    """Whether it is a Series or data frame with only the labels that pandas gave it."""
    return hasattr(table, "axes") and all(
        type(axis).__name__ == "RangeIndex" and (axis.start, axis.step, axis.name) == (0, 1, None)
        for axis in table.axes
    )


def _labels(layout: Layout, column: int, rows: Ints) -> Labels:
    words, codes = layout.table.words(column)
    return Labels(words, codes[rows], lambda code: layout.table.place(int(np.argmax(codes == code)), column))


def _times(keys: dict[str, Labels], has_nodes: bool) -> dict[str, Labels]:
    """The labels that make up the periods. Years are paths, unless they are needed for that or say nothing new."""
    times, year = {unit: keys[unit] for unit in TIMES if unit in keys}, keys.get("year")
    if year is None or has_nodes or "stage" in times or not are_years(year.words):
        return times
    if "date" in times:
        pairs = np.unique(year.codes * len(times["date"].words) + times["date"].codes)
        return times | {"year": year} if len(pairs) == len(times["date"].words) else times
    has_leap_days = "day" in times and "366" in times["day"].words
    return times | {"year": year} if len(times) != 1 or "path" in keys or has_leap_days else times


def _paths(labels: Labels | None, records: int) -> tuple[list[str] | None, Ints]:
    """Labels that look the same are one path."""
    if labels is None:
        return None, np.zeros(records, np.int64)
    tidy = [" ".join(unicodedata.normalize("NFC", word).split()) for word in labels.words]
    if "" in tidy:
        raise InputError(f"{labels.place(tidy.index(''))}: the path has no name")
    places = {word: place for place, word in enumerate(dict.fromkeys(tidy))}
    return list(places), np.array([places[word] for word in tidy])[labels.codes]


def _sorted(history: History, variables: list[Any] | None = None, variable: Ints | None = None) -> History:
    """In order, and with a column for each of the `variables` if each row holds only the one that `variable` says."""
    moments = history.periods.values - history.periods.leads
    which = np.zeros_like(moments) if variable is None else variable
    order = np.lexsort((which, moments, history.path))
    is_new = np.r_[True, (np.diff(history.path[order]) != 0) | (np.diff(moments[order]) != 0)]
    repeated = ~is_new & np.r_[False, np.diff(which[order]) == 0]
    for at in np.flatnonzero(repeated):
        if not _clocks_go_back(history.periods, order[at]):
            earlier = history.place(order[at - 1], 0).removeprefix(f"{history.source}, ").partition(", column")[0]
            hint = "; a column 'path' tells paths apart, and 'variable' variables" if history.paths is None else ""
            period = f"{history.periods.unit} {history.periods.name(order[at])}"
            raise InputError(f"{history.place(order[at], 0)}: {period} is also on {earlier}{hint}")
    order, is_new = order[~repeated], is_new[~repeated]
    history = history.take(order, "the second of the two hours with one name when the clocks go back")
    if variables is None:
        return history
    first, cells = history.take(is_new), (is_new.cumsum() - 1, which[order])
    values, origins = np.full((is_new.sum(), len(variables)), np.nan), first.origins.repeat(len(variables), axis=1)
    values[cells], origins[cells] = history.values[:, 0], history.origins[:, 0]
    return replace(first, variables=variables, values=values, origins=origins)


def _clocks_go_back(periods: Periods, row: int) -> bool:
    """Whether it is early on a Sunday in the autumn of either hemisphere, in a table of times of day."""
    if periods.unit != "date" or not (periods.values % DAY).any():
        return False
    moment = np.datetime64(int(periods.values[row]), "s").item()
    return HOUR <= periods.values[row] % DAY < 4 * HOUR and moment.weekday() == 6 and moment.month in (3, 4, 9, 10, 11)


def _joined(tables: Mapping[Hashable, Any]) -> History:
    """One variable from each table, matched by the labels of paths and periods."""
    parts = []
    for name, table in tables.items():
        with inside(f"the values of {name!r}"):
            parts.append(part := read_history(table.to_numpy() if _is_bare(table) else table, across="period"))
            if len(part.variables) != 1:
                raise InputError(f"they must be one series, not {some(part.variables)}")
            if (part.periods.unit, not part.paths) != (parts[0].periods.unit, not parts[0].paths):
                raise InputError(f"they have {part.how}, but the first have {parts[0].how}; label all alike")
            if part.periods.unit == "position" and part.values.shape != parts[0].values.shape:
                raise InputError("series without dates must have the same length; mark what is missing as NaN")
    labels = [label for part in parts for label in part.paths or ()]
    starts = np.cumsum([0, *(len(part.paths or ()) for part in parts)])
    codes = np.concatenate([part.path + start for part, start in zip(parts, starts, strict=False)])
    paths, path = _paths(Labels(labels, codes, str) if labels else None, len(codes))
    periods = Periods(parts[0].periods.unit, *(np.concatenate([part.periods[k] for part in parts]) for k in (1, 2)))
    values, origins = np.vstack([part.values for part in parts]), np.vstack([part.origins for part in parts])
    left_out = list(dict.fromkeys(what for part in parts for what in part.left_out))
    whole = History("each table", [], paths, path, periods, values, origins, None, parts[0].how, left_out)
    return _sorted(whole, list(tables), np.repeat(np.arange(len(parts)), [len(part.path) for part in parts]))
