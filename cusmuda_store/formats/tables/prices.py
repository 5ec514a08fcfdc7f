"""Gross returns from a table of prices or returns, with one row a date and one column an asset."""

from collections import Counter
from collections.abc import Hashable

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.history import read_history
from cusmuda_store.formats.tables.layouts import so_many
from cusmuda_store.formats.tables.periods import are_years, year_of
from cusmuda_store.formats.text.decoding import PathLike

KINDS = ("prices", "returns", "gross")


def read_returns(
    path: PathLike, kind: str | None = None, notes: list[str] | None = None
) -> tuple[tuple[str, ...], Floats]:
    """The assets' names, and their gross returns with one row a period, oldest first.

    `kind` is "prices", "returns" (0.01 for a gain of 1%) or "gross" (1.01); None asks that the numbers show it.
    A row without any number is a holiday, and is skipped. A period whose return some asset lacks is left out.
    `notes` gets a sentence on that, and one on how the table was read.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(f"--data-kind is {kind!r}; it must be prices, returns or gross")
    history, notes = read_history(path), [] if notes is None else notes
    history = history.take(history.filled, "rows without any number")
    if not history.values.size:
        raise InputError(f"{path}: has no column of prices or returns")
    if history.paths and (history.periods.unit == "date" or not are_years(history.paths)):
        raise InputError(f"{path}: holds {len(history.paths):,} paths; keep one row a date and one column an asset")
    years = np.array([year_of(label) or 0 for label in history.paths or [""]])
    history = history.take(years[history.path].argsort(kind="stable"))
    names, values = _names(history.variables, path), history.values
    kind = kind or _kind(values, path)
    with np.errstate(over="ignore"):
        impossible = values <= 0 if kind == "prices" else values < (-1 if kind == "returns" else 0)
        if impossible.any():
            row, column = np.argwhere(impossible)[0]
            what = {"prices": "price", "returns": "return (write 5% or 0.05)", "gross": "gross return"}[kind]
            raise InputError(f"{history.place(row, column)}: {values[row, column]:g} cannot be a {what}")
        gross = values[1:] / values[:-1] if kind == "prices" else values + (kind == "returns")
    if not len(gross):
        raise InputError(f"{path}: a return needs prices on two dates, but the table has one")
    if np.isinf(gross).any():
        raise InputError(f"{path}: the prices of {names[np.isinf(gross).any(axis=0).argmax()]!r} are too far apart")
    whole = ~np.isnan(gross).any(axis=1)
    if not whole.all():
        row, column = np.argwhere(np.isnan(values))[0]
        place = history.place(row, column)
        if not whole.any():
            raise InputError(f"{place}: the value is missing, and no period has a return for every asset")
        notes.append(f"{(~whole).sum():,} of {len(gross):,} periods have a gap and were left out (first: {place}).")
    notes.append(history.reading(f"{kind} of {so_many(len(names), 'asset')} in {so_many(len(values), 'period')}"))
    return names, gross[whole]


def _names(variables: list[Hashable], path: PathLike) -> tuple[str, ...]:
    names = tuple(name if isinstance(name, str) else f"asset_{k}" for k, name in enumerate(variables, start=1))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: two columns are named {repeated[0]!r}")
    if len({name.lower() for name in names} & {"open", "high", "low", "close", "adj close", "volume"}) > 1:
        raise InputError(f"{path}: holds one asset's quotes ({', '.join(names[:6])}); keep one column an asset")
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
