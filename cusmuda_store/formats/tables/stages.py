"""The stage of each period of a history. A long series of dates is cut into paths."""

from dataclasses import replace

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.history import History
from cusmuda_store.formats.tables.periods import Periods, count_steps, year_of
from cusmuda_store.formats.text.dates import read_dates
from cusmuda_store.model.paths import first_stage
from cusmuda_store.model.problem import Problem


def with_stages(history: History, problem: Problem) -> tuple[History, Ints]:
    """Numbers are stages. Names and dates go by the stages' own dates or, without those, begin with the paths."""
    first = first_stage(problem)
    count, (unit, values, _) = max(problem.stages) - first + 1, history.periods
    own = read_dates(problem.labels.dates[first - 1 :], str).T if problem.labels.dates[first - 1 :] else None
    calendar = None if own is None or problem.cyclic else Periods("date", *own)
    if calendar and unit.startswith("month") and np.ptp(values) < 12 and (month := _season(calendar, 12)) is not None:
        years = [year_of(label) for label in history.paths or [""]]
        if None in years or (values.max() - 1) // 12 or values.min() - 1 == month:
            return history, (values - 1 - month) % 12 + first
        months = (12 * (np.array(years)[history.path] - 1970) + values - 1).astype("M8[M]")
        periods = Periods("date", months.astype("M8[s]").astype(np.int64), 0 * values)
        history, unit = replace(history, paths=None, path=0 * values, periods=periods).take(months.argsort()), "date"
    if unit == "date":
        history, steps = _dated(history, len(values) if problem.cyclic else count, calendar)
        return history, steps + first
    if unit.endswith("name") or unit in ("year", "position"):
        return history, (values - values.min()) // (np.gcd.reduce(values - values.min()) or 1) + first
    if unit == "week" and count == 52 and values.min() == 1 and values.max() == 53:
        return history.take(values < 53, "week 53"), values[values < 53]
    return history, values + (unit != "stage" and values.min() == 0)


def _season(calendar: Periods, cycle: int) -> int | None:
    """That of the first stage, if a cycle of so many stages is a year, a week or a day."""
    counted = count_steps(calendar, cycle)
    return int(counted[0][0] % cycle) if counted and counted[2] else None


def _dated(history: History, count: int, calendar: Periods | None) -> tuple[History, Ints]:
    """Each row's step from 0, in paths of at most `count` steps."""
    ranks, sizes = history.ranks(), np.bincount(history.path)
    if calendar and np.isin(history.periods.values, calendar.values).all() and len(set(calendar.values)) == count:
        return history, np.searchsorted(calendar.values, history.periods.values)
    seasons = ((cycle, _season(calendar, cycle)) for cycle in (count, 12, 52, 365, 7, 24)) if calendar else ()
    cycle, season = next((pair for pair in seasons if pair[1] is not None), (count, None))
    counted = history.on_the_calendar(cycle)
    if sizes.max() <= count and season is None:
        if (sizes == count).all() or not counted or len(counted[1]) < len(ranks):
            return history, ranks
        starts = counted[1][ranks == 0]
        return history, counted[1] - (starts.min() if np.ptp(counted[1]) < count else starts[history.path])
    if not counted or (season is not None and not counted[2]):
        cause = "not spaced as the stages are" if counted else "unevenly spaced"
        raise InputError(f"{history.source}: its dates are {cause}; say in a column 'stage' which stage each row is")
    history, steps, _ = counted
    if season is None and not (sizes % count).any() and len(steps) == len(ranks):
        steps = ranks if (np.diff(steps.reshape(-1, count)) == 1).all() else steps  # whole paths, whenever they begin
    steps = steps - (season or 0)
    first_whole = -(-steps.min() // cycle) * cycle
    parts, steps = np.divmod(steps - first_whole, -(-count // cycle) * cycle)
    return _whole_paths(history, parts, steps, count)


def _whole_paths(history: History, parts: Ints, steps: Ints, count: int) -> tuple[History, Ints]:
    """Each part of a path becomes a path, named by its year or its first date. Those that lack steps are left out."""
    keys = np.unique(np.c_[history.path, parts], axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(keys, steps < count)
    kept = (sizes[keys] == sizes.max()) & (steps < count)
    why = f"{(~kept).sum():,} rows that are in no whole path, from {history.periods.name(kept.argmin())}"
    history, (_, firsts, path) = history.take(kept, why), np.unique(keys[kept], return_index=True, return_inverse=True)
    names = [history.periods.name(row) for row in firsts]
    if len({name[:4] for name in names}) == len(set(names)) and all(name[5:7] == "01" for name in names):
        names = [name[:4] for name in names]
    if history.paths:
        names = [f"{history.paths[own]} {name}" for own, name in zip(history.path[firsts], names, strict=True)]
    return replace(history, paths=names, path=path), steps[kept]
