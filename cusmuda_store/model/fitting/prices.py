"""A price as a profile or a forecast, plus a deviation with memory that moves among a few regimes."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.fitting.history import correlations, lagged, numbers_with_gaps
from cusmuda_store.model.fitting.lattice import Lattice, clusters
from cusmuda_store.model.fitting.sampling import check_count

_MEMORY_LAGS = 24
_LONGEST_MEMORY = 0.999
_JUMP = 1e-4  # the chance of a fresh start in any regime, so that training reaches each one from all the others


@dataclass(frozen=True, eq=False, repr=False)
class Prices:
    """What `fit_prices` returns. Seasons count from 0."""

    profile: Floats | None  # each season's mean price; None if the deviations are from a forecast
    deviations: Floats  # of each regime, from the lowest up
    shares: Floats  # of the time that is spent in each
    transition: Floats  # (regimes, regimes): the probabilities from a row's regime to a column's
    memory: float  # the share of a deviation that is expected to remain a step later
    notes: tuple[str, ...]  # how the history was read
    _history: Floats = field(repr=False)  # the deviations, step by step

    def lattice(
        self, forecast: Any = None, *, stages: int | None = None, season: int = 0, deviation: float | None = None
    ) -> Lattice:
        """The process round a `forecast`, which has a price for each stage, or else round the profile from `season` on.

        `stages` defaults to the length of either. `deviation` is the one observed just before the first stage;
        without it, the first regime is drawn by the `shares`. Under `Model.repeat` the deviation carries on.
        """
        centres = self._centres(forecast, stages, season)
        if deviation is not None and not (isinstance(deviation, Real) and np.isfinite(deviation)):
            raise InputError(f"the deviation is {deviation!r}; it must be a number")
        first = self.shares
        if deviation is not None:
            first = np.array([np.interp(deviation, self.deviations, column) for column in self.transition.T])
        starts = np.arange(0, len(self._history), max(len(self._history) // 500, 1))
        paths = centres + self._history.take(starts[:, None] + np.arange(len(centres)), mode="wrap")
        values = [(centre + self.deviations)[:, None] for centre in centres]
        transitions = [first[None], *[self.transition] * (len(centres) - 1)]
        return Lattice(None, values, transitions, paths[..., None], self.transition)

    def __repr__(self) -> str:
        centre = "a forecast" if self.profile is None else f"a profile of {len(self.profile)} seasons"
        spread = f"a deviation of {np.nanstd(self._history):.3g} in {len(self.shares)} regimes"
        return f"<Prices: {centre}, and {spread} with the memory {self.memory:.3f}>"

    def _centres(self, forecast: Any, stages: int | None, season: int) -> Floats:
        if stages is not None:
            check_count("stages", stages)
        if not isinstance(season, Integral) or (season and forecast is not None):
            raise InputError(f"season is {season!r}; it must be a whole number, and applies only to the profile")
        if forecast is None:
            if self.profile is None:
                raise InputError("these deviations are from a forecast, so the lattice needs a forecast too")
            return self.profile.take(season + np.arange(stages or len(self.profile)), mode="wrap")
        centres = np.atleast_1d(numbers_with_gaps(forecast, "the forecast").squeeze())
        if centres.ndim > 1 or len(centres) < (stages or 1) or np.isnan(centres[:stages]).any():
            raise InputError("the forecast must have one price for each stage, with no gap")
        return centres[:stages]


def prices_of(history: Floats, forecast: Floats | None, regimes: int, memory: float | None, notes: list[str]) -> Prices:
    """The history and the forecast that was made of it are shaped (cycles, seasons)."""
    if memory is not None and not (isinstance(memory, Real) and 0 <= memory <= _LONGEST_MEMORY):
        raise InputError(f"memory is {memory!r}; it must be from 0 to {_LONGEST_MEMORY}")
    counts = np.isfinite(history).sum(axis=0)
    for season in np.flatnonzero(counts < 2)[:1] if forecast is None else ():
        raise InputError(f"season {season} has {counts[season]} prices, and a profile needs 2; give a shorter period")
    centres = np.nanmean(history, axis=0) if forecast is None else forecast
    steps, profile = (history - centres).ravel(), centres if forecast is None else None
    if len(known := steps[np.isfinite(steps)]) < 3:
        raise InputError(f"the prices and their forecast have {len(known)} steps in common, and need 3")
    members = clusters(known[:, None], regimes)
    deviations, shares = np.bincount(members, known) / np.bincount(members), np.bincount(members) / len(known)
    memory = _memory(steps) if memory is None else float(memory)
    return Prices(profile, deviations, shares, _transition(deviations, shares, memory), memory, tuple(notes), steps)


def _memory(steps: Floats) -> float:
    """The rate at which the correlations fall from lag to lag, over many lags.

    For an AR(1) that is its coefficient. Short spikes on top of a slow level lower the first correlation, and leave
    this rate alone. It is the slow level that a store must not mistake for a passing chance.
    """
    lags = min(_MEMORY_LAGS, max(len(steps) // 10, 1)) + 1
    found = correlations(steps[:, None], lagged(steps[:, None, None], lags)[:, 0, 0])[0]
    clear = int(np.cumprod(found[:-1] > 2 / np.sqrt(np.isfinite(steps).sum())).sum())  # later ones may be chance
    return float(np.clip(found[1 : clear + 1].sum() / found[:clear].sum(), 0, _LONGEST_MEMORY)) if clear else 0.0


def _transition(deviations: Floats, shares: Floats, memory: float) -> Floats:
    """A chain that keeps the `shares`, and in which the expected distance from the mean shrinks by `memory`.

    It is one step of a process that moves between neighbours in continuous time. The flow across each boundary, equal
    both ways, is the one that gives every regime a drift of minus its distance from the mean.
    """
    from scipy.linalg import expm

    if not memory:
        return np.tile(shares, (len(shares), 1))
    flows = -np.cumsum(shares * (deviations - shares @ deviations))[:-1] / np.diff(deviations)
    rates = (np.diag(flows, 1) + np.diag(flows, -1)) / shares[:, None]
    moves = expm(np.log((1 - _JUMP) / memory) * (rates - np.diag(rates.sum(axis=1)))).clip(0)
    return (1 - _JUMP) * moves / moves.sum(axis=1, keepdims=True) + _JUMP * shares
