"""A user's history of several series, and how closely a fitted process resembles it."""

from collections.abc import Hashable, Mapping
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


def series_of(history: Any, dimensions: int) -> tuple[Floats, list[Hashable] | None]:
    """An array with the series along its last axis, and their labels: None if there is just one, without any."""
    labels: list[Hashable] | None
    if isinstance(history, Mapping):
        columns = [numbers_with_gaps(values, f"the values of {name!r}") for name, values in history.items()]
        columns = [column.ravel() for column in columns] if dimensions == 1 else columns
        if len({column.shape for column in columns}) != 1:
            raise InputError("the series must have the same length; mark what is missing as NaN")
        values, labels = np.stack(columns, axis=-1), list(history)
    else:
        values = numbers_with_gaps(history, "the history")
        labels = None if values.ndim == dimensions else list(getattr(history, "columns", range(values.shape[-1])))
        values = values[..., None] if labels is None else values
    if values.ndim != dimensions + 1:
        raise InputError(f"the history has the shape {values.shape}; see the function's description")
    return values, labels


def correlation(first: Floats, second: Floats) -> float:
    known = np.isfinite(first + second)
    if known.sum() < 2 or not (np.ptp(first[known]) and np.ptp(second[known])):
        return 0.0
    return float(np.corrcoef(first[known], second[known])[0, 1])


def comparison(history: Floats, fitted: Floats, labels: list[Hashable] | None, step: str, wraps: bool) -> pa.Table:
    """Both are shaped (years or paths, steps, series). With `wraps`, a row goes on from the one before."""
    rows, names = [], [str(label) for label in labels or [""]]

    def statistics(values: Floats, at: int, k: int) -> dict[str, Any]:
        own = values[:, at, k]
        before = values[:, at - 1, k] if at else np.append(np.nan, values[:-1, -1, k]) if wraps else own * np.nan
        found = {"mean": np.nanmean(own), "deviation": np.nanstd(own), "lag-1 correlation": correlation(own, before)}
        return found | {f"correlation with {names[j]}": correlation(own, values[:, at, j]) for j in range(k)}

    for k, name in enumerate(names):
        for at in range(history.shape[1]):
            theirs, ours = statistics(history, at, k), statistics(fitted, at, k)
            key = {"series": name, step: at + (not wraps)}
            rows += [key | {"statistic": what, "history": theirs[what], "fitted": ours[what]} for what in theirs]
    return pa.Table.from_pylist(rows)


def worst_errors(table: pa.Table) -> str:
    theirs, ours, what = (table[name].to_numpy() for name in ("history", "fitted", "statistic"))
    errors = np.abs(ours - theirs)
    relative = errors / np.where(theirs == 0, 1.0, np.abs(theirs))
    means, deviations = (relative[what == name].max() for name in ("mean", "deviation"))
    correlations = errors[(what != "mean") & (what != "deviation")].max()
    return f"means within {means:.1%}, deviations within {deviations:.1%}, correlations within {correlations:.2f}"
