"""A periodic autoregression of several correlated series, in a form that a linear stage can hold.

    value = shock * (intercept + coefficients . earlier values)

with no negative term, and lognormal shocks of mean 1, so that no value is negative (Shapiro, Tekaya, da Costa and
Soares 2013). Where the history has negative values, the shock is normal and is added instead.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.fitting.history import comparison, correlation, series_of, worst_errors
from cusmuda_store.model.fitting.sampling import check_count, normal_scores, root_of

_LEAST_INTERCEPT = 0.005  # of the mean; with none, a series that has reached 0 would stay there
_COMPARED_STEPS = 60_000


@dataclass(frozen=True, eq=False, repr=False)
class Autoregression:
    """What `fit_autoregression` returns. Seasons count from 0."""

    labels: list[Hashable] | None
    intercepts: Floats  # (seasons, series)
    coefficients: Floats  # (seasons, series, lags), the latest value first
    shocks: Floats  # (seasons, realizations, series), equally likely
    multiplicative: bool
    _history: Floats = field(repr=False)  # (years, seasons, series)

    def add_to(self, stage: Stage, name: str, season: int | None = None, initial: Any = None) -> Any:
        """Give a stage the process, and return its value there. The lags become states, and the shocks noise.

        `season` defaults to the stage's number less 1. `initial` holds the values just before the first stage, by
        default the season's means, which earlier lags always take.
        """
        (seasons, _, lags), index = self.coefficients.shape, self.labels
        season = (stage.number - 1 if season is None else season) % seasons
        own: Any = (..., 0) if index is None else ...
        starts = [np.nanmean(self._history[:, (season - 1 - lag) % seasons], axis=0)[own] for lag in range(lags)]
        starts[0] = starts[0] if initial is None else initial
        states = [
            stage.state(f"{name}_lag{lag}" if lag else name, index=index, initial=start if stage.number == 1 else None)
            for lag, start in enumerate(starts)
        ]
        shock = stage.noise(f"{name}_shock", self.shocks[season][own], index=index)
        terms = (self.coefficients[season, :, lag][own] * state.incoming for lag, state in enumerate(states))
        expected = sum(terms, self.intercepts[season][own])
        value = shock * expected if self.multiplicative else shock + expected
        stage.constraint(states[0].outgoing == value, name=f"{name}_process")
        for lag in range(1, lags):
            stage.constraint(states[lag].outgoing == states[lag - 1].incoming, name=f"{name}_lag{lag}_kept")
        return states[0].outgoing

    def generate(self, years: int, *, seed: int = 0) -> Floats:
        """A synthetic history from the very shocks that the stages get, shaped (years, seasons, series)."""
        check_count("years", years, 10**6)
        (seasons, series, lags), rng = self.coefficients.shape, np.random.default_rng(seed)
        means, steps = np.nanmean(self._history, axis=0), (years + 5) * seasons
        values = np.vstack([means[np.arange(-lags, 0) % seasons], np.empty((steps, series))])
        for step, drawn in enumerate(rng.integers(self.shocks.shape[1], size=steps).tolist()):
            season, earlier = step % seasons, values[step : step + lags][::-1].T
            expected = self.intercepts[season] + (self.coefficients[season] * earlier).sum(axis=1)
            shock = self.shocks[season, drawn]
            values[step + lags] = shock * expected if self.multiplicative else shock + expected
        return values[-years * seasons :].reshape(years, seasons, series)

    @cached_property
    def match(self) -> pa.Table:
        """Each season's means, deviations and correlations, in the history and in a long synthetic one."""
        synthetic = self.generate(max(_COMPARED_STEPS // len(self.intercepts), 500))
        return comparison(self._history, synthetic, self.labels, "season", wraps=True)

    def __repr__(self) -> str:
        seasons, series, lags = self.coefficients.shape
        return f"<Autoregression of {series} series, period {seasons}, order {lags}: {worst_errors(self.match)}>"


def fit_autoregression(
    history: Any, period: int = 12, order: int = 1, realizations: int = 30, *, seed: int = 0
) -> Autoregression:
    """Fit a periodic autoregression. Its `repr` and `match` show how well it resembles the history.

    `history` has a row for each step and a column for each series, or is a dict of series, each of which may be a
    table of years by seasons. NaN is a gap. The first row is season 0, unless a monthly date index says otherwise.
    """
    from scipy.optimize import nnls

    for name, count, most in (
        ("period", period, 10_000),
        ("order", order, 100),
        ("realizations", realizations, 10_000),
    ):
        check_count(name, count, most)
    values, labels = series_of(history, 1)
    months = getattr(getattr(history, "index", None), "month", None)
    if months is not None and period == 12 and (np.diff(months) % 12 != 1).any():
        raise InputError(
            f"the history skips from {history.index[np.argmax(np.diff(months) % 12 != 1)]}; mark gaps as NaN"
        )
    start, series = months[0] - 1 if months is not None and period == 12 else 0, values.shape[1]
    values = np.pad(values, ((start, -(start + len(values)) % period), (0, 0)), constant_values=np.nan)
    padded, multiplicative = np.pad(values, ((order, 0), (0, 0)), constant_values=np.nan), not (values < 0).any()
    lagged = np.stack([padded[order - lag : -lag] for lag in range(1, order + 1)], axis=-1)
    intercepts, coefficients, shocks = np.zeros((period, series)), np.zeros((period, series, order)), []
    for season in range(period):
        now, before, narrowing = values[season::period], lagged[season::period], np.ones(series)
        for k in range(series):
            if (known := np.isfinite(now[:, k] + before[:, k].sum(axis=1))).sum() < order + 2:
                which = "" if labels is None else f" of {labels[k]!r}"
                raise InputError(f"season {season}{which} has {known.sum()} usable values, and needs {order + 2}")
            y, x = now[known, k] - now[known, k].mean(), before[known, k] - before[known, k].mean(axis=0)
            slopes = nnls(x, y)[0] if multiplicative else np.linalg.lstsq(x, y)[0]
            mean, carried = np.nanmean(now[:, k]), np.nanmean(before[:, k], axis=0) @ slopes
            if multiplicative and carried > (most := (1 - _LEAST_INTERCEPT) * mean):
                # Smaller slopes lose correlation, and a slightly narrower spread wins some of it back.
                slopes, narrowing[k], carried = slopes * most / carried, max(0.93, (most / carried) ** 0.5), most
            intercepts[season, k], coefficients[season, k] = mean - carried, slopes
        expected = intercepts[season] + (coefficients[season] * before).sum(axis=2)
        shocks.append(
            _shocks(now, expected, narrowing, multiplicative, normal_scores(realizations, series, [seed, season]))
        )
    return Autoregression(
        labels, intercepts, coefficients, np.array(shocks), multiplicative, values.reshape(-1, period, series)
    )


def _covariance(values: Floats) -> Floats:
    """With gaps, each correlation comes from the rows that have both series, and each deviation from all its own."""
    deviations = np.nanstd(values, axis=0)
    return np.array([[correlation(a, b) for a in values.T] for b in values.T]) * np.outer(deviations, deviations)


def _shocks(values: Floats, expected: Floats, narrowing: Floats, multiplicative: bool, scores: Floats) -> Floats:
    """Shocks under which the values keep their covariance, which `expected` explains in part."""
    whole, explained = _covariance(values) * np.outer(narrowing, narrowing), _covariance(expected)
    rest, means = np.atleast_2d(whole - explained), np.nanmean(values, axis=0)
    if not multiplicative:
        return scores @ root_of(rest)
    wanted = np.log1p((rest / (explained + np.outer(means, means)).clip(1e-300)).clip(-0.9))
    covariance = wanted
    for _ in range(50):  # so few realizations lack the lognormal's tail, so the covariance is corrected until it fits
        shocks = np.exp(scores @ root_of(covariance))
        shocks /= shocks.mean(axis=0)
        if len(scores) <= len(wanted):
            break
        root = root_of(covariance + (wanted - np.log(shocks.T @ shocks / len(shocks))) / 2)
        covariance = root @ root
    return shocks
