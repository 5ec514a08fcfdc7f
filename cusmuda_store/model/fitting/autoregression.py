"""A periodic autoregression of several correlated series, in a form that a linear stage can hold.

    value = floor + shock * (intercept + coefficients . earlier values)

The bracket is positive wherever the earlier values are at or above the floor, and the shocks are lognormal with mean 1,
so no value is below the floor (after Shapiro, Tekaya, da Costa and Soares 2013). A series that is often negative has no
floor, and a normal shock is added to the bracket instead.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.axes import is_labelled
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.fitting.history import comparison, numbers_with_gaps, worst_errors
from cusmuda_store.model.fitting.sampling import check_count
from cusmuda_store.model.names import indexed_names

_COMPARED_STEPS = 60_000


@dataclass(frozen=True, eq=False, repr=False)
class Autoregression:
    """What `fit_autoregression` returns. Seasons count from 0."""

    labels: list[Hashable] | None  # of the series, or None for a single one
    intercepts: Floats  # (seasons, series): the constant terms
    coefficients: Floats  # (seasons, series, lags): the weights of earlier values, the latest first
    shocks: Floats  # (seasons, realizations, series): the noise, each realization as likely
    multiplicative: bool  # whether no series can be negative
    floors: Floats  # (series,): the least value that each can take, or -inf where its shocks are added
    notes: tuple[str, ...]  # how the history was read, and where the fit is poor
    _multiplies: Flags  # (seasons, series): whether the shock does
    _history: Floats = field(repr=False)  # (years, seasons, series)

    @property
    def orders(self) -> Ints:
        """The earliest lag that counts, by season and series."""
        return ((self.coefficients != 0) * np.arange(1, self.coefficients.shape[2] + 1)).max(axis=2)

    def add_to(self, stage: Stage, name: str, season: int | None = None, initial: Any = None) -> Any:
        """Give a stage the process, and return its value there. The lags become states, and the shocks noise.

        `season` defaults to the stage's number less 1. `initial` holds the observations before the process begins: the
        latest alone, or a row for each step with the latest last. What it leaves out takes its season's mean.
        """
        (seasons, _, lags), index = self.coefficients.shape, self.labels
        season = (stage.number - 1 if season is None else season) % seasons
        own: Any = (..., 0) if index is None else ...
        names = [f"{name}_lag{lag}" if lag else name for lag in range(lags)]
        first = name if index is None else indexed_names(name, [index[:1]])[0]
        begins = stage._before is None or first not in stage._before._states
        with inside(f"the initial values of {name!r}"):
            starts = [row[own] for row in self._starts(season, initial)] if begins else []
        given = starts if stage.number == 1 else [None] * lags
        states = [stage.state(each, index=index, initial=start) for each, start in zip(names, given, strict=True)]
        # Only the first stage has an incoming state that no stage left, so a later beginning uses the numbers.
        earlier = starts if begins and stage.number > 1 else [state.incoming for state in states]
        shock = stage.noise(f"{name}_shock", self.shocks[season][own], index=index)
        terms = (self.coefficients[season, :, lag][own] * value for lag, value in enumerate(earlier))
        expected, multiplies = sum(terms, self.intercepts[season][own]), self._multiplies[season][own]
        product, floors = shock * (1.0 * multiplies * expected), np.where(multiplies, self.floors[own], 0.0)
        value = floors + product + (1.0 - multiplies) * (shock + expected)
        stage.constraint(states[0].outgoing == value, name=f"{name}_process")
        for lag in range(1, lags):
            stage.constraint(states[lag].outgoing == earlier[lag - 1], name=f"{name}_lag{lag}_kept")
        return states[0].outgoing

    def generate(self, years: int, *, seed: int = 0) -> Floats:
        """A synthetic history from the very shocks that the stages get, shaped (years, seasons, series)."""
        check_count("years", years, 10**6)
        (seasons, series, lags), rng = self.coefficients.shape, np.random.default_rng(seed)
        steps, multiplies = (years + 5) * seasons, self._multiplies[:, None]
        values = np.vstack([self._starts(0, None)[::-1], np.empty((steps, series))])
        factors, addends = np.where(multiplies, self.shocks, 1.0), np.where(multiplies, self.floors, self.shocks)
        oldest_first = self.coefficients[:, :, ::-1].transpose(0, 2, 1).copy()
        for step, drawn in enumerate(rng.integers(self.shocks.shape[1], size=steps).tolist()):
            season = step % seasons
            expected = self.intercepts[season] + (oldest_first[season] * values[step : step + lags]).sum(axis=0)
            values[step + lags] = factors[season, drawn] * expected + addends[season, drawn]
        return values[-years * seasons :].reshape(years, seasons, series)

    @cached_property
    def match(self) -> pa.Table:
        """Each season's means, deviations and correlations, in the history and in a long synthetic one."""
        synthetic = self.generate(max(_COMPARED_STEPS // len(self.intercepts), 500))
        return comparison(self._history, synthetic, self.labels, "season", wraps=True)

    def __repr__(self) -> str:
        seasons, series, lags = self.coefficients.shape
        sizes = f"{series} series, period {seasons}, order {'up to ' * (lags > 1)}{lags}"
        return f"<Autoregression of {sizes}: {worst_errors(self.match)}>"

    def _starts(self, season: int, observed: Any) -> Floats:
        """The values before a season, shaped (lags, series) with the latest first."""
        seasons, _, lags = self.coefficients.shape
        starts = np.nanmean(self._history[:, (season - 1 - np.arange(lags)) % seasons], axis=0)
        if hasattr(getattr(observed, "index", None), "month") and len(observed):
            last = (observed := observed.sort_index()).index[-1]
            if seasons == 12 and (np.diff(observed.index.month) % 12 == 1).all() and last.month % 12 != season:
                raise InputError(f"they end at {last}, which season {season} does not follow; see season=")
        for k, given in enumerate(() if observed is None else self._by_series(observed)):
            values = numbers_with_gaps(given, "they")
            if values.ndim > 1 and values.shape[1:] not in ((1,), (seasons,)):
                raise InputError(f"their shape is {values.shape}; a series is a list, or a table of years by seasons")
            recent = values.ravel()[::-1][:lags]
            starts[: len(recent), k] = np.where(np.isnan(recent), starts[: len(recent), k], recent)
        return starts

    def _by_series(self, observed: Any) -> list[Any]:
        if self.labels is None:
            return [observed]
        if isinstance(observed, Mapping) or is_labelled(observed):
            for label in (label for label in self.labels if label not in observed):
                raise InputError(f"they have no series {label!r}; give NaN to start it from its mean")
            return [observed[label] for label in self.labels]
        values = numbers_with_gaps(observed, "they")
        if values.ndim and values.shape[-1] != len(self.labels):
            raise InputError(f"their shape is {values.shape}, and they need a column for each of {len(self.labels)}")
        return list(values.T) if values.ndim else [values] * len(self.labels)
