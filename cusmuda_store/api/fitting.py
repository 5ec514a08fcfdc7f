"""Fit a process to a history: an autoregression for inflows, a deviation for prices, or a lattice for any paths."""

import warnings
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.history import History, read_history
from cusmuda_store.model.building.axes import is_labelled
from cusmuda_store.model.fitting.autoregression import Autoregression
from cusmuda_store.model.fitting.estimation import estimate
from cusmuda_store.model.fitting.history import numbers_with_gaps
from cusmuda_store.model.fitting.lattice import Lattice, lattice_of
from cusmuda_store.model.fitting.prices import Prices, prices_of
from cusmuda_store.model.fitting.sampling import check_count

_LONGEST_PERIOD = 10_000


def fit_autoregression(
    history: Any, period: int = 12, order: int = 1, realizations: int = 30, *, seed: int = 0
) -> Autoregression:
    """Fit a stationary periodic autoregression that keeps each season's means, spreads and correlations.

    `history` is a table or file with a row for each step and a column for each series, or a dict of series, each of
    which may be a table of years by seasons. NaN is a gap. Dates set the seasons, and without them the first row is
    season 0. Each series and season gets its own order, up to `order`. A poor fit warns; `repr` and `match` say more.
    """
    check_count("period", period, _LONGEST_PERIOD)
    check_count("order", order, 100)
    check_count("realizations", realizations, 10_000)
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed is {seed!r}; it must be a whole number, 0 or more")
    values, labels, notes = _by_season(history, period)
    fit, faults = estimate(values, labels, order, realizations, seed, notes)
    for fault in faults:
        warnings.warn(fault, stacklevel=2)
    return fit


def fit_prices(
    history: Any, period: int = 24, regimes: int = 31, *, forecast: Any = None, memory: float | None = None
) -> Prices:
    """Fit a price as its mean profile over `period` steps, plus a deviation with memory; see `Prices.lattice`.

    With `forecast`, the past forecasts of the same steps, the deviation is their error, and each lattice takes a new
    forecast. `memory` replaces the fitted share of a deviation that remains a step later. The wider the deviation is
    beside the price differences that a policy trades on, the more `regimes` it needs.
    """
    check_count("period", period, _LONGEST_PERIOD)
    check_count("regimes", regimes, 1000)
    values, _, notes = _by_season(history if forecast is None else {"price": history, "forecast": forecast}, period)
    if values.shape[2] != 1 + (forecast is not None):
        raise InputError("fit_prices takes one series; pick its column, or give several to fit_lattice")
    return prices_of(values[..., 0], None if forecast is None else values[..., 1], regimes, memory, notes)


def fit_lattice(paths: Any, regimes: int = 10) -> Lattice:
    """Fit a Markov lattice with at most so many regimes a stage. Its `repr` and `match` show how well it fits.

    `paths` has a row for each path and a column for each stage. Several series are a third axis, or a dict of tables.
    """
    check_count("regimes", regimes, 1000)
    if (dimensions := _dimensions(paths)) == 1:
        raise InputError(
            "the paths need a row for each path and a column for each stage; for one series, see fit_prices"
        )
    if dimensions == 3 or (dimensions == 2 and (not is_labelled(paths) or paths.shape[1] == 1)):
        values = numbers_with_gaps(paths, "the paths")
        return lattice_of(np.atleast_3d(values), list(range(values.shape[2])) if dimensions == 3 else None, regimes)
    table = read_history(_rows_as_paths(paths), across="period")
    return lattice_of(table.by_path()[0], _labels(table), regimes)


def _rows_as_paths(paths: Any) -> Any:
    """A data frame's rows are paths even where their labels are days or weeks, which would be read as periods."""
    if isinstance(paths, Mapping):
        return {name: _rows_as_paths(table) for name, table in paths.items()}
    if _dimensions(paths) != 2 or not is_labelled(paths):
        return paths
    if not paths.index.is_unique or paths.index.tolist() == list(range(len(paths))):
        return paths.reset_index(drop=True)
    return paths.set_axis([f"row {label}" for label in paths.index]).rename_axis("path")


def _by_season(history: Any, period: int) -> tuple[Floats, list[Hashable] | None, list[str]]:
    table = read_history(history)
    values, reading = table.by_season(period)
    is_column = _dimensions(history) == 2 and np.shape(history)[1] == 1 and table.variables == [None]
    return values, None if _dimensions(history) == 1 else [0] if is_column else _labels(table), [reading]


def _labels(table: History) -> list[Hashable] | None:
    return None if table.variables == [None] else table.variables


def _dimensions(values: Any) -> int:
    """Of an array or of nested lists, even ragged ones."""
    return 1 + _dimensions(values[0]) if isinstance(values, list | tuple) and values else getattr(values, "ndim", 0)
