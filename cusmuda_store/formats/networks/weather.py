"""Other years of a network's time series, lined up with its snapshots."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.names import indexed_names
from cusmuda_store.optional import require


class Series(NamedTuple):
    """One time-varying attribute of some components of a kind."""

    component: str
    attribute: str
    names: list[str]
    noises: Ints  # (snapshots, names): the number of each value among all that are random

    def __str__(self) -> str:
        return f"{self.component}-{self.attribute}"


class Weather(NamedTuple):
    series: list[Series]
    names: list[str]  # of the noises
    snapshot: Ints  # of each noise
    values: Floats  # (weathers, noises)


def read_weather(network: Any, given: Any) -> Weather:
    """`given` is the `weather` of `from_pypsa`. Where a year lacks a series, the network's own holds."""
    if given is None:
        return Weather([], [], np.zeros(0, np.int64), np.zeros((1, 0)))
    if not isinstance(given, Iterable) or isinstance(given, str) or hasattr(given, "columns"):
        raise InputError(f"weather must be a list or dict of years, not a {type(given).__name__}")
    years = []
    for label, year in given.items() if isinstance(given, Mapping) else enumerate(given, start=1):
        with inside(f"weather {label!r}"):
            years.append(dict(_frames(network, year)))
    series, names, snapshots, values, count = [], list[str](), [], [], len(network.snapshots)
    for key in dict.fromkeys(key for year in years for key in year):
        columns = list(dict.fromkeys(name for year in years for name in year.get(key, ())))
        own = network.get_switchable_as_dense(*key)[columns]
        values.append([own.assign(**year.get(key, {})).to_numpy(float).ravel() for year in years])
        if key[1] == "inflow" and (np.array(values[-1]) < 0).any():  # it is also the upper bound on the spill
            raise InputError("weather has a negative inflow, which is not carried; give such a loss as a load")
        series.append(Series(*key, columns, len(names) + np.arange(own.size).reshape(own.shape)))
        names += indexed_names(str(series[-1]), [list(network.snapshots), columns])
        snapshots.append(np.repeat(np.arange(count), len(columns)))
    if not names:
        raise InputError("weather holds no time series that differs from the network's own")
    weather = Weather(series, names, np.concatenate(snapshots), np.hstack(values))
    for year, noise in np.argwhere(~np.isfinite(weather.values))[:1]:
        cause = f"{names[noise]} is {weather.values[year, noise]}"
        raise InputError(f"in weather number {year + 1}, {cause}; it must be a finite number")
    return weather


def _frames(network: Any, year: Any) -> Iterator[tuple[tuple[str, str], dict[str, Floats]]]:
    """Each component and attribute that a year gives, with its values by name."""
    inputs = {
        f"{component.list_name}_t.{attribute}": (component.name, attribute)
        for component in network.components.values()
        for attribute, row in component.defaults.iterrows()
        if row["varying"] and row["status"].startswith("Input")
    }
    if is_network := hasattr(year, "get_switchable_as_dense"):
        varying = {name: key for name, key in inputs.items() if any(_varies(each, *key) for each in (year, network))}
        year = {name: year.get_switchable_as_dense(*key) for name, key in varying.items()}
    elif not isinstance(year, Mapping):
        raise InputError(f"a year is a network, or a dict like {{'loads_t.p_set': frame}}, not a {type(year).__name__}")
    for name, frame in year.items():
        if name not in inputs:
            raise InputError(f"{name!r} is no time series that PyPSA takes in; name one like 'generators_t.p_max_pu'")
        with inside(name):
            own = network.get_switchable_as_dense(*inputs[name])
            columns = _on_snapshots(frame, network.snapshots)
            for unknown in (column for column in columns if column not in own):
                raise InputError(f"the network has no {inputs[name][0]} named {unknown!r}")
        if is_network:
            columns = {key: new for key, new in columns.items() if not np.array_equal(new, own[key], equal_nan=True)}
        if columns:
            yield inputs[name], columns


def _varies(network: Any, component: str, attribute: str) -> bool:
    return not getattr(network.components[component].dynamic.get(attribute), "empty", True)


def _on_snapshots(frame: Any, snapshots: Any) -> dict[str, Floats]:
    """Dates are moved by whole years. 29 February is left out, or filled from the day before."""
    pandas = require("pandas")
    if (
        not isinstance(frame, pandas.DataFrame)
        or frame.empty
        or not (frame.index.is_unique and frame.columns.is_unique)
    ):
        raise InputError("it must be a data frame, with one row for each snapshot and one column for each component")
    wanted, rows = snapshots, frame.index
    if isinstance(rows, pandas.DatetimeIndex) and isinstance(snapshots, pandas.DatetimeIndex):
        if rows.tz is not None:
            raise InputError("its dates have a time zone, and PyPSA's have none; remove it with tz_localize(None)")
        wanted = snapshots + pandas.DateOffset(years=rows.min().year - snapshots.min().year)
        rows = rows[(rows.month != 2) | (rows.day != 29)]
    for missing in wanted[~wanted.isin(frame.index)][:1]:
        raise InputError(f"it has no row for {missing}")
    for extra in rows[~rows.isin(wanted)][:1]:
        raise InputError(f"its row {extra} belongs to no snapshot; give one year's rows, at the network's resolution")
    try:
        return {str(name): column.to_numpy(float) for name, column in frame.loc[wanted].items()}
    except (TypeError, ValueError):
        raise InputError("its values must be numbers") from None
