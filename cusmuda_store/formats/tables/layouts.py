"""What each column of a table stands for, what its headings are, and which rows and columns only sum up others."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.periods import TOTAL, are_years, is_statistic, kind_of, number_of, usual_kind
from cusmuda_store.formats.text.cells import is_gap, is_number
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.formats.text.dates import plain

_ROLES = {
    "node": "node",
    "path": "path scenario szenario cenario escenario member",
    "variable": "variable name series ticker symbol asset plant station",
    "year": "year yr water_year weather_year jahr ano annee anno jaar",
    "stage": "stage estagio etapa",
    "month": "month monat mes mois mese maand",
    "week": "week woche semana semaine settimana",
    "day": "day weekday tag dia jour giorno",
    "hour": "hour hour_ending stunde hora heure ora",
    "period": "period step quarter season",
    "date": "date dates datum data fecha datetime timestamp time",
}
_ROLE = {word: role for role, words in _ROLES.items() for word in words.split()}
HEADINGS = {word for word, role in _ROLE.items() if role not in ("variable", "date")}
TIMES = ("stage", "date", "month", "week", "day", "hour", "period")
_COUNTERS = {"", "#", "index", "unnamed:_0", "no", "no.", "id", "row", "obs", "t", "n"}


@dataclass(frozen=True)
class Layout:
    table: Columns  # without the rows that were left out
    keys: dict[str, int]  # the column of each role: "path", "variable", "node", "year" and the `TIMES`
    data: list[int]
    across: str  # the role of the data's headings
    left_out: list[str]


def find_layout(table: Columns, variables: Collection[str], across: str) -> Layout:
    """`variables` are names to look for. `across` is the role of headings that show none: "variable" or "period"."""
    wanted = set(map(loosely, variables))
    known = [k for k, name in enumerate(table.names) if name in variables or without_unit(name) in wanted]
    keys = _keys(table, known, wanted)
    rest = [k for k in range(len(table.names)) if k not in keys.values()]
    data = known or [k for k in rest if k >= table.index and _holds_data(table, k)]
    if not data and not variables and keys:  # a frame whose only numbers stand in its index
        data = [k for k in rest if table.is_numeric(k)]
    spare = [
        k for k in rest if k not in data and (k < table.index or (not table.is_numeric(k) and any(table.texts(k))))
    ]
    if not known and data and data[0] == 0 and len(data) > 1 and _labels_rows(table, data):
        spare, data = [0], data[1:]
    if not data and not variables:
        raise InputError(f"{table.source}: has no column of numbers; {table.listing()}")
    role = "variable" if known else _role_of_headings([table.names[k] for k in data], table, keys, across, spare)
    if role != "variable":
        names = [table.names[k] for k in data]
        kind, odd = usual_kind(names), _summaries(names, role != "path")
        odd |= {name for name in names if role != "path" and kind and kind_of(name) != kind and not is_number(name)}
        data = [k for k in data if table.names[k] not in odd]
    elif len(data) > 1 or known:
        keys.pop("variable", None)
    if spare:
        _give_a_role(table, spare[0], keys, role, bool(known))
    if "stage" in keys:
        keys = {own: k for own, k in keys.items() if own == "stage" or own not in TIMES}
    elif not keys.keys() & {"day", "date", "hour"} and role not in TIMES:  # a week needs no month, nor a month a season
        finest = next((own for own in ("week", "month") if own in keys), "period")
        keys = {own: k for own, k in keys.items() if own == finest or own not in TIMES}
    unused = [k for k in range(len(table.names)) if k not in {*data, *keys.values()} and table.names[k]]
    left_out = [f"the column{'s' * (len(unused) > 1)} {some([table.names[k] for k in unused])}"] if unused else []
    table, summaries = _without_summaries(table, keys, data)
    left_out += [f"the rows of {some(summaries)}"] if summaries else []
    lines = f"line{'s' * (len(table.skipped) > 1)} {some(table.skipped)}"
    return Layout(table, keys, data, role, left_out + ([f"the text on {lines}"] if table.skipped else []))


def without_unit(heading: str) -> str:
    """'Inflow (m3/s)' as 'inflow'."""
    return loosely(re.sub(r" +[(\[].*[)\]]$", "", heading))


def so_many(number: int, what: str) -> str:
    return f"{number:,} {what}{'' if number == 1 else 's'}"


def some(items: Sequence[object]) -> str:
    return ", ".join(map(repr, items[:6])) + (f" and {len(items) - 6:,} more" if len(items) > 6 else "")


def _keys(table: Columns, known: list[int], wanted: set[str]) -> dict[str, int]:
    """The columns whose heading or content shows that they hold labels."""
    keys: dict[str, int] = {}
    for column, name in enumerate(table.names):
        role = _ROLE.get(plain(without_unit(name)))
        if column in known or (column and role is None and table.is_numeric(column)):
            continue
        words = [word for word in table.words(column)[0] if not is_gap(word)]
        kind, is_first = usual_kind(words), column == 0 and len(table.names) > 1
        is_bare = not name and (column < table.index or any(table.names))
        if role in ("node", "path", "stage"):
            pass
        elif role == "variable":
            role = role if not wanted or wanted & set(map(loosely, words)) else None
        elif kind == "date" and (role or not is_number(words[0]) or (is_first and (not name or len(words[0]) == 8))):
            role = "date"
        elif kind in ("month", "weekday", "clock"):
            role = {"month": "month", "weekday": "day", "clock": "hour"}[kind]
        elif are_years(words) and (role or (is_first and (is_bare or (len(words) > 1 and _are_a_run(words))))):
            role = "year"
        elif kind is None and role and any(map(is_number, words)):
            role = role if role == "date" and plain(name) != "data" else None  # such as the prices of DIA
        elif role == "date" and kind == "number":
            is_serial = all(10_000 < (number_of(word) or 10_001) < 80_000 for word in words)
            role = None if plain(name) == "data" else "date" if is_serial else "period"
        if role and words:
            if role in keys and name and name == table.names[keys[role]]:
                raise InputError(f"{table.source}: 2 columns are named {name!r}")
            keys.setdefault(role, column)
    return keys


def _holds_data(table: Columns, column: int) -> bool:
    """The column of a period counts even if it is empty, since later ones must not take its place."""
    is_period = kind_of(table.names[column]) not in (None, "number") and len(table.names) > 2
    return (
        table.is_numeric(column)
        or any(map(is_number, table.texts(column)))
        or (is_period and all(map(is_gap, table.texts(column))))
    )


def _are_a_run(words: Sequence[str]) -> bool:
    numbers = sorted(number for number in map(number_of, words) if number is not None)
    return bool(numbers) and numbers[-1] - numbers[0] == len(set(numbers)) - 1 == len(numbers) - 1


def _labels_rows(table: Columns, data: list[int]) -> bool:
    """Whether the first column, though it holds numbers, is unlike the others."""
    first, others = table.names[0], [table.names[k] for k in data[1:]]
    if usual_kind(words := table.words(0)[0]) != "number" or not any(others):
        return False
    are_periods = usual_kind(others) not in (None, "number") or (_are_a_run(others) and len(words) == table.rows)
    if len(others) > 1 and kind_of(first) is None and are_periods:
        return True
    return not first or (loosely(first) in _COUNTERS and _are_a_run(words))


def _role_of_headings(names: list[str], table: Columns, keys: dict[str, int], across: str, spare: list[int]) -> str:
    kind, times = usual_kind(names), keys.keys() & TIMES
    has_paths, is_run = bool(keys.keys() & {"path", "year"}), _are_a_run(names) and len(names) > 1
    count = sum(kind_of(name) == kind for name in names)
    if kind in ("month", "weekday", "date", "clock") and (count > 1 or len(names) == 1) and not times & {"stage", kind}:
        return {"weekday": "day", "clock": "hour"}.get(kind, kind)
    are_hours = all(re.match(r"(he?|hour|hora|stunde|period)?_?\d", loosely(name)) for name in names if kind_of(name))
    if is_run and are_hours and times & {"date", "day"} and "hour" not in times and count in (24, 48, 96):
        return "hour"
    if is_run and times == {"month"} and "year" in keys and count == 31:
        return "day"
    if times or "node" in keys:
        by_years = are_years(names) and (is_run or len(names) > 1) and "date" not in times
        return "path" if not has_paths and (by_years or (across == "period" and len(names) > 1)) else "variable"
    if are_years(names) and not has_paths and (across == "period" or (is_run and spare)):
        return "path"
    in_a_row = is_run and min(number_of(name) or 1 for name in names) == 1
    is_staged = in_a_row and all(
        re.match(r"(\d|(stage|month|week|day|hour|period)_?\d)", loosely(n)) for n in names[:2]
    )
    return "period" if (across == "period" and (kind or len(names) > 1)) or (has_paths and is_staged) else "variable"


def _give_a_role(table: Columns, column: int, keys: dict[str, int], across: str, is_known: bool) -> None:
    """A column of labels with no telling heading stands for whatever the table lacks."""
    words, codes = table.words(column)
    times, has_paths = keys.keys() & {*TIMES, "node"}, bool(keys.keys() & {"path", "year"})
    if across in TIMES:
        keys |= {} if has_paths else {"year" if are_years(words) else "path": column}
    elif across == "path":
        keys |= {} if times else {"period": column}
    elif not times and not has_paths and not is_known and column == 0 and len(words) == len(codes):
        if usual_kind(words) == "number" and (not is_number(words[0]) or (table.index and table.names[0])):
            keys["period"] = column
        elif not table.index and any(re.search(r"\d", word) for word in words) and not any(map(is_number, words)):
            raise InputError(f"{table.place(0, 0)}: {words[0][:40]!r} is neither a number nor a date like 2024-01-31")


def _summaries(labels: Sequence[str], of_periods: bool = False) -> set[str]:
    """Among periods or numbered paths, the names of statistics. Paths with names may be called 'min' or 'mean'."""
    named = set(filter(is_statistic, labels))
    others = [label for label in labels if label not in named]
    if are_years(others) or usual_kind(others) in ("date", "month"):
        return named | {label for label in others if re.fullmatch(r"(?i)[pq] ?\d\d?", label)}
    if others and (of_periods or (len(others) > 1 and all(map(kind_of, others)))):
        return {label for label in named if kind_of(label) is None}
    return {label for label in named if others and TOTAL.fullmatch(plain(label))}


def _without_summaries(table: Columns, keys: dict[str, int], data: list[int]) -> tuple[Columns, list[str]]:
    dropped, found = np.zeros(table.rows, bool), list[str]()
    labelled = {column: role for role, column in keys.items() if role != "variable"}
    if not labelled and 0 not in data:
        labelled = {0: "period"}
    for column, role in labelled.items():
        words, codes = table.words(column)
        summaries = _summaries(words, role in TIMES)
        if role == "path" and not summaries and len(words) == table.rows > 3 and is_statistic(words[-1]):
            values = table.numbers(data)
            summaries = {words[-1]} if np.allclose(values[-1], values[:-1].mean(axis=0), rtol=0.01) else set()
        dropped |= np.array([word in summaries for word in words])[codes]
        found += [word for word in words if word in summaries]
    return (table.take(np.flatnonzero(~dropped)) if found else table), list(dict.fromkeys(found))
