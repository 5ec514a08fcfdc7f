"""Gross returns from a table of prices or returns, with one row a date and one column an asset."""

from collections import Counter

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.dates import is_date, oldest_first, sort_rows
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.formats.text.delimited import Table, is_gap, is_number, read_table

KINDS = ("prices", "returns", "gross")
_DATE_HEADINGS = {"date", "dates", "datum", "data", "fecha", "datetime", "timestamp", "time", "day", "week", "month"}
_DATE_HEADINGS |= {"year", "period"}
_COUNTER_HEADINGS = {"", "#", "index", "unnamed: 0", "no", "no.", "id", "row", "obs", "t", "n"}


def read_returns(
    path: PathLike, kind: str | None = None, notes: list[str] | None = None
) -> tuple[tuple[str, ...], Floats]:
    """The assets' names, and their gross returns with one row a period, oldest first.

    `kind` is "prices", "returns" (0.01 for a gain of 1%) or "gross" (1.01); None asks that the numbers show it.
    A row without any number is a holiday, and is skipped. A period whose return some asset lacks is left out,
    as is a column without any number, and a sentence that says so is appended to `notes`.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f"--data-kind is {kind!r}; it must be prices, returns or gross")
    table, notes = read_table(path), [] if notes is None else notes
    order, columns = _layout(table, notes)
    names, values = _names(table, columns), table.numbers(columns)
    rows = [row for row in order if not np.isnan(values[row]).all()]
    values = values[rows]
    kind = kind or _kind(values, path)
    with np.errstate(over="ignore"):
        impossible = values <= 0 if kind == "prices" else values < (-1 if kind == "returns" else 0)
        if impossible.any():
            row, column = np.argwhere(impossible)[0]
            what = {"prices": "price", "returns": "return (write 5% or 0.05)", "gross": "gross return"}[kind]
            raise InputError(f"{table.place(rows[row], columns[column])}: {values[row, column]:g} cannot be a {what}")
        gross = values[1:] / values[:-1] if kind == "prices" else values + (kind == "returns")
    if not len(gross):
        raise InputError(f"{path}: a return needs prices on two dates, but the table has one")
    if np.isinf(gross).any():
        raise InputError(f"{path}: the prices of {names[np.isinf(gross).any(axis=0).argmax()]!r} are too far apart")
    whole = ~np.isnan(gross).any(axis=1)
    if not whole.all():
        row, column = np.argwhere(np.isnan(values))[0]
        place = table.place(rows[row], columns[column])
        if not whole.any():
            raise InputError(f"{place}: the value is missing, and no period has a return for every asset")
        notes.append(f"{(~whole).sum():,} of {len(gross):,} periods have a gap and were left out (first: {place}).")
    return names, gross[whole]


def _layout(table: Table, notes: list[str]) -> tuple[list[int], list[int]]:
    """The rows, oldest first, and the columns of assets. Without dates, rows are taken as they come."""
    order, dated = list(range(len(table.rows))), False
    columns: list[int] = []
    for column, heading in enumerate(name.lower() for name in table.header):
        cells = [row[column] for row in table.rows if not is_gap(row[column])]
        if not cells and not heading:
            continue
        if cells and not dated and _holds_dates(heading, cells, column):
            order, dated = oldest_first(table, column), True
        elif not any(map(is_number, cells)):
            if column == 0 and not dated and any(character.isdigit() for cell in cells for character in cell):
                raise InputError(
                    f"{table.place(0, 0)}: {cells[0][:40]!r} is neither a number nor a date like 2024-01-31"
                )
            notes.append(f"Column {table.header[column] or column + 1!r} holds no numbers and was left out.")
        elif not dated and heading in _DATE_HEADINGS and all(map(is_number, cells)):
            # A spreadsheet's day numbers, years, or a count of periods.
            order, dated = sort_rows(table, column, table.numbers([column])[:, 0].tolist()), True
        elif columns or heading not in _COUNTER_HEADINGS or not _counts(cells):
            columns.append(column)
    if not columns:
        raise InputError(f"{table.path}: has no column of prices or returns")
    return order, columns


def _holds_dates(heading: str, cells: list[str], column: int) -> bool:
    sample = cells[:20]
    if all(map(is_number, sample)):
        # 20240131 may be a price, so it is a date only where dates belong.
        is_placed = heading in _DATE_HEADINGS or (column == 0 and (not heading or len(cells[0]) == 8))
        return is_placed and all(map(is_date, sample))
    return heading in _DATE_HEADINGS or 2 * sum(map(is_date, sample)) > len(sample)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _names(table: Table, columns: list[int]) -> tuple[str, ...]:
    names = tuple(table.header[column] or f"asset_{place}" for place, column in enumerate(columns, start=1))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.path}: two columns are named {repeated[0]!r}")
    if len({name.lower() for name in names} & {"open", "high", "low", "close", "adj close", "volume"}) > 1:
        raise InputError(f"{table.path}: holds one asset's quotes ({', '.join(names[:6])}); keep one column an asset")
    return names


def _kind(values: Floats, path: PathLike) -> str:
    """Prices are large or wander, returns scatter about 0, and gross returns about 1."""
    known = values[~np.isnan(values)]
    typical = np.nanmedian(np.abs(values).clip(max=1e9), axis=0)
    if (known < 0).mean() > 0.1:
        if typical.max() < 0.2:
            return "returns"
        cause = "may be returns in percent (then write 5% or 0.05), or changes of prices"
    elif typical.max() > 2 and (known < 0).mean() < 0.05:
        return "prices"
    elif typical.max() < 0.2 and known.min() < 0:
        return "returns"
    elif typical.min() > 0.5 and (roughness := _roughness(values)) is not None and not 0.4 < roughness < 1.2:
        return "prices" if roughness <= 0.4 else "gross"
    else:
        cause = f"may be prices or {'gross ' if typical.min() > 0.5 else ''}returns"
    raise InputError(
        f"{path}: the numbers, from {known.min():g} to {known.max():g}, {cause}; "
        "say what they are with --data-kind prices, returns or gross"
    )


def _roughness(values: Floats) -> float | None:
    """The variance of steps over that of levels: near 2 for independent draws, and near 0 for a random walk."""
    whole = values[~np.isnan(values).any(axis=1)].clip(-1e9, 1e9)
    if len(whole) < 30 or not (moving := whole.var(axis=0) > 1e-20).any():
        return None
    return float(np.median(np.diff(whole, axis=0).var(axis=0)[moving] / whole.var(axis=0)[moving]))
