"""Paths that are kept with a column for each stage or for each year, seen as a row for each path and stage."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.formats.text.delimited import is_number, is_total

STEPS = ("stage", "month", "week", "day", "hour", "period")
PATHS = ("path", "scenario", "year")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NUMBERED = re.compile(r"(?:[a-z]+_?)?(\d+)(?:\.0)?")


def by_path_and_stage(table: Columns, variables: Sequence[str], only: str | None) -> Columns:
    """The table itself, unless none of its columns is one of the `variables`. `only` is the one that it can be of."""
    if table.find("node") is not None or any(table.find(name) is not None for name in variables):
        return table
    step, path, which = table.find(*STEPS), table.find(*PATHS), table.find("variable", "name", "series")
    data = [k for k, name in enumerate(table.names) if name and k not in (step, path, which) and not is_total(name)]
    if (
        step is None
        and path is None
        and data
        and _number(table.names[data[0]]) is None
        and not _is_month(table.names[data[0]])
    ):
        data = data[1:]  # it labels the rows
    data = [k for k in data if not _holds_remarks(table, k)]
    numbers = [_number(table.names[k]) for k in data]
    months, years = all(_is_month(table.names[k]) for k in data), all((number or 0) > 999 for number in numbers)
    across = step is None and (months or (None not in numbers and not years))
    if (
        not data
        or (step is not None and path is not None)
        or not (across or None not in numbers or (step is not None and len(data) > 1))
    ):
        return table
    if which is None and only is None:
        listed = ", ".join(map(repr, variables[:6]))
        raise InputError(
            f"{table.source}: say which of {listed} its numbers are, in a column 'variable' or as headings"
        )
    labels = path if across else step
    labels = 0 if labels is None and data[0] > 0 and which != 0 else labels
    return _Unfolded(table, data, labels, which, only or "", across)


def _holds_remarks(table: Columns, column: int) -> bool:
    heading = table.names[column]
    return _number(heading) is None and not _is_month(heading) and not any(map(is_number, table.words(column)[0]))


def _number(heading: str) -> int | None:
    return int(found[1]) if (found := _NUMBERED.fullmatch(loosely(heading))) else None


def _is_month(heading: str) -> bool:
    return loosely(heading)[:3] in _MONTHS.split() and heading.strip(". ").isalpha()


def _stages(words: Sequence[str]) -> list[int]:
    """Their own numbers or, if they are names or dates, their order."""
    numbers = [_number(word) for word in words]
    return [number or 0 for number in numbers] if all(numbers) else list(range(1, len(words) + 1))


class _Unfolded(Columns):
    """The columns are path, stage, and one for each variable. A step without any number is left out."""

    def __init__(self, table: Columns, data: list[int], labels: int | None, which: int | None, only: str, across: bool):
        variables, variable = ([only], np.zeros(table.rows, np.int64)) if which is None else table.words(which)
        counts = (variable[:, None] == np.arange(len(variables))).cumsum(axis=0)[np.arange(table.rows), variable]
        words, word = ([str(k + 1) for k in range(counts.max())], counts - 1) if labels is None else table.words(labels)
        headings, cells = [table.names[k] for k in data], table.numbers(data)
        origins = np.full((len(words), len(variables)), -1)
        origins[word, variable] = np.arange(table.rows)
        for row in np.flatnonzero(origins[word, variable] != np.arange(table.rows))[:1]:
            raise InputError(f"{table.place(row, labels or 0)}: a later row is for {words[word[row]]!r} too")
        values = np.vstack([cells, np.full(len(data), np.nan)])[origins].transpose(0, 2, 1)
        rows, columns = np.nonzero(~np.isnan(values).all(axis=2))
        paths, stages = (words, _stages(headings)) if across else (headings, _stages(words))
        self._paths = pa.array(paths, pa.string()).take(rows if across else columns)
        self._values = np.column_stack([rows, np.take(stages, columns if across else rows), values[rows, columns]])
        self._table, self._origins, self._columns = table, origins[rows], np.take(data, columns)
        self.source, self.names, self.rows = table.source, ["path", "stage", *variables], len(rows)

    def place(self, row: int, column: int) -> str:
        origins = self._origins[row]
        own = origins[max(column - 2, 0)]
        return self._table.place(int(own if own >= 0 else origins.max()), int(self._columns[row]))

    def numbers(self, columns: Sequence[int]) -> Floats:
        return self._values[:, list(columns)]

    def _texts(self, column: int) -> pa.Array:
        return self._paths
