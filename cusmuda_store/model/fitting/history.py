"""The statistics of a history of several series, and how closely a fitted process resembles it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.axes import is_labelled


def numbers_with_gaps(values: Any, what: str) -> Floats:
    try:
        array = np.array(values.to_numpy(float, na_value=np.nan) if is_labelled(values) else values, float)
    except (TypeError, ValueError):
        columns = values.items() if getattr(values, "ndim", 0) == 2 and is_labelled(values) else ()
        odd = "".join([f", unlike the column {name!r}" for name, own in columns if own.dtype.kind not in "iuf"][:1])
        raise InputError(f"{what} must be numbers, in rows of equal length{odd}") from None
    if np.isinf(array).any() or not array.size:
        raise InputError(f"{what} must be finite numbers, with NaN for a gap")
    return array


def lagged(history: Floats, lags: int) -> Floats:
    """For each value of a history (years, seasons, series), those before it along a new axis, the latest first."""
    steps = np.pad(history.reshape(-1, history.shape[2]), ((lags, 0), (0, 0)), constant_values=np.nan)
    return np.stack([steps[lags - lag : -lag] for lag in range(1, lags + 1)], axis=-1).reshape(*history.shape, lags)


def deviations_of(values: Floats) -> Floats:
    """Along the first axis. What never varies has exactly 0, whatever the rounding of its mean."""
    varies = np.fmax.reduce(values) > np.fmin.reduce(values)
    return np.nanstd(np.where(varies, values, 0.0), axis=0)


def correlations(first: Floats, second: Floats) -> Floats:
    """Of each column of one with each of the other, over the rows that have both. 0 where either is constant."""
    (x, has_x), (y, has_y) = _standardised(first), _standardised(second)
    counts = (has_x.T @ has_y).clip(1)
    x_mean, y_mean = x.T @ has_y / counts, has_x.T @ y / counts
    variances = ((x**2).T @ has_y / counts - x_mean**2) * (has_x.T @ y**2 / counts - y_mean**2)
    return (x.T @ y / counts - x_mean * y_mean) / np.sqrt(np.where(variances > 1e-12, variances, np.inf))


def _standardised(values: Floats) -> tuple[Floats, Floats]:
    """With 0 in the gaps, and a second array that is 1 outside them."""
    known, deviations = np.isfinite(values), deviations_of(values)
    means = np.nansum(values, axis=0) / known.sum(axis=0).clip(1)
    return np.where(known, values - means, 0.0) / np.where(deviations > 0, deviations, np.inf), 1.0 * known


def comparison(history: Floats, fitted: Floats, labels: list[Hashable] | None, step: str, wraps: bool) -> pa.Table:
    """Both are shaped (years or paths, steps, series). With `wraps`, a row goes on from the one before."""
    names, steps = [str(label) for label in labels or [""]], history.shape[1]
    statistics = ["mean", "deviation", "lag-1 correlation", *(f"correlation with {name}" for name in names)]
    # Each pair of series stands once, under the later of the two.
    shown = np.broadcast_to(np.tri(len(names), len(statistics), 2, bool)[:, None], (len(names), steps, len(statistics)))

    def figures(values: Floats) -> Floats:
        found, before = [], lagged(values, 1)[..., 0]
        for at, now in enumerate(values.transpose(1, 0, 2)):
            memory = correlations(now, before[:, at]).diagonal() * (wraps or at > 0)
            found.append(np.column_stack([np.nanmean(now, axis=0), deviations_of(now), memory, correlations(now, now)]))
        return np.stack(found, axis=1)[shown]

    series, at, statistic = np.nonzero(shown)
    keys = {"series": pa.array(names).take(series), step: at + (not wraps)}
    keys["statistic"] = pa.array(statistics).take(statistic)
    return pa.table(keys | {"history": figures(history), "fitted": figures(fitted)})


def worst_errors(table: pa.Table) -> str:
    theirs, ours, what = (table[name].to_numpy() for name in ("history", "fitted", "statistic"))
    errors = np.abs(ours - theirs)
    relative = errors / np.where(theirs == 0, 1.0, np.abs(theirs))
    means, deviations = (relative[what == name].max() for name in ("mean", "deviation"))
    correlations = errors[(what != "mean") & (what != "deviation")].max()
    return f"means within {means:.1%}, deviations within {deviations:.1%}, correlations within {correlations:.2f}"
