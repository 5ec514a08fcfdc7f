"""Fit an `Autoregression`: each series' slopes by least squares, then the shocks under which the moments are kept."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.fitting.autoregression import Autoregression
from cusmuda_store.model.fitting.history import correlations, deviations_of, lagged
from cusmuda_store.model.fitting.shocks import shocks_with

_RARELY_NEGATIVE = 0.05  # up to this share of negative values, a series' least value is its floor
_LEAST_INTERCEPT = 0.005  # of the mean; with none, a series that has reached its floor would stay there
_NARROWEST = 0.93  # share of its deviation that a season keeps where that least intercept limits its slopes
_LEAST_SURPRISE = 1e-4  # the share of a variance that is always left to the shock
_SLOWEST_DECAY = 0.9999  # of a disturbance, in each step
_MOST_LAG_STATES = 6000  # their covariance matrix then takes 300 MB
_POOR_DEVIATION, _POOR_CORRELATION = 0.15, 0.2


class _Moments(NamedTuple):
    deviations: Floats  # (seasons, series)
    together: Floats  # (seasons, series, series): the correlations between the series
    memory: Floats  # (seasons, series): each one's correlation with its value a step before


def estimate(
    history: Floats, labels: list[Hashable] | None, order: int, realizations: int, seed: int, notes: list[str]
) -> tuple[Autoregression, list[str]]:
    """The fit of a history that is shaped (years, seasons, series), and the ways in which it is poor."""
    names = ["the series"] if labels is None else [repr(k) if isinstance(k, str) else f"series {k}" for k in labels]
    before, (_, seasons, series) = lagged(history, order), history.shape
    usable = np.isfinite(history + before[..., 0]).sum(axis=0)
    for season, k in np.argwhere(usable < 3)[:1]:
        raise InputError(f"season {season} of {names[k]} has {usable[season, k]} usable values, and needs 3")
    means, least = np.nanmean(history, axis=0), np.nanmin(history, axis=(0, 1))
    rarely = (history < 0).sum(axis=(0, 1)) <= _RARELY_NEGATIVE * np.isfinite(history).sum(axis=(0, 1))
    floors, deviations = np.where(rarely, least.clip(max=0), -np.inf), deviations_of(history)
    # Where a season never varies the shock is added, so that an observation which differs still has its shock.
    multiplies, heights = rarely & (deviations > 0), means - np.where(rarely, floors, 0.0)
    slopes, surprises = np.zeros((seasons, series, order)), np.ones((seasons, series))
    for season, k in np.argwhere(deviations > 0).tolist():
        slopes[season, k], surprises[season, k] = _regress(history[:, season, k], before[:, season, k], rarely[k])
    carried = (slopes * _earlier(heights, order)).sum(axis=2) / np.where(multiplies, heights, np.inf)
    excess = np.maximum(carried / (1 - _LEAST_INTERCEPT), 1.0)
    slopes /= excess[..., None]
    used = slopes[..., : 1 + np.flatnonzero(slopes.any(axis=(0, 1))).max(initial=0)]
    if series * used.shape[2] > _MOST_LAG_STATES:
        raise InputError(f"{series:,} series with {used.shape[2]} lags pass {_MOST_LAG_STATES:,} states; fit fewer")
    theirs = _moments_of(history, before, deviations)
    process = _Process(used, heights, multiplies, before)
    explosive = process.make_stationary()
    # Smaller slopes lose correlation, and a slightly narrower spread wins some of it back.
    narrowed = theirs._replace(deviations=deviations * np.maximum(excess**-0.5, _NARROWEST))
    wanted = process.match(narrowed, np.maximum(surprises / 2, _LEAST_SURPRISE))
    explosive |= process.make_stationary()
    shocks = np.array([shocks_with(wanted[t], multiplies[t], realizations, [seed, t]) for t in range(seasons)])
    intercepts = np.where(multiplies, heights, means) - (slopes * _earlier(means, order)).sum(axis=2)
    faults = list(_faults(names, theirs, process.moments(shocks), explosive | _drifts(history, means, deviations)))
    signs = not (floors < 0).any(), floors
    return Autoregression(labels, intercepts, slopes, shocks, *signs, (*notes, *faults), multiplies, history), faults


def _earlier(by_season: Floats, lags: int) -> Floats:
    return np.stack([np.roll(by_season, lag, axis=0) for lag in range(1, lags + 1)], axis=-1)


def _regress(now: Floats, before: Floats, positive: bool) -> tuple[Floats, float]:
    """The slopes at the order with the least Bayesian information criterion, and the share of variance they leave."""
    from scipy.optimize import nnls

    whole = np.isfinite(now[:, None] + before.cumsum(axis=1))
    most = max(int((whole.sum(axis=0) >= 3 * np.arange(1, before.shape[1] + 1)).sum()), 1)
    y, x = now[whole[:, most - 1]], before[whole[:, most - 1], :most]
    slopes, varies = np.zeros(before.shape[1]), np.ptp(x, axis=0) > 0
    if not np.ptp(y):
        return slopes, 1.0
    units = np.where(varies, x.std(axis=0), np.inf) / y.std()
    y, x, fits = (y - y.mean()) / y.std(), (x - x.mean(axis=0)) / units / y.std(), []
    for order in range(1, most + 1):
        own = nnls(x[:, :order], y)[0] if positive else np.linalg.lstsq(x[:, :order], y, rcond=1e-6)[0]
        left = max(float(((y - x[:, :order] @ own) ** 2).mean()), 1e-12)
        fits.append((len(y) * np.log(left) + order * np.log(len(y)), order, left, own))
    _, order, left, own = min(fits)
    slopes[:order] = own / units[:order]
    return slopes, left


def _moments_of(history: Floats, before: Floats, deviations: Floats) -> _Moments:
    pairs = list(zip(history.transpose(1, 0, 2), before[..., 0].transpose(1, 0, 2), strict=True))
    together = np.array([correlations(now, now) for now, _ in pairs])
    return _Moments(deviations, together, np.array([correlations(*pair).diagonal() for pair in pairs]))


class _Process:
    """The covariance of all the lags, as the seasons pass. `slopes` are changed in place."""

    def __init__(self, slopes: Floats, heights: Floats, multiplies: Flags, before: Floats) -> None:
        self.slopes, self.heights, self.multiplies = slopes, heights, multiplies
        seasons, series, lags = slopes.shape
        first = before[:, 0, :, :lags].transpose(0, 2, 1).reshape(len(before), -1)
        covariance = correlations(first, first) * np.outer(*[deviations_of(first)] * 2)
        self.lags = covariance.reshape(lags, series, lags, series)
        self.steps = [step % seasons for step in range(seasons * max(2, -(-(24 + 6 * lags) // seasons)))]

    def make_stationary(self) -> Flags:
        """Damp the slopes of each series in which a disturbance would not die out, and say which those are."""
        seasons, series, lags = self.slopes.shape
        effect, growth = np.tile(np.eye(lags), (series, 1, 1)), np.zeros(series)
        for slopes in self.slopes:
            effect = np.concatenate([slopes[:, None] @ effect, effect[:, :-1]], axis=1)
            sizes = np.abs(effect).max(axis=(1, 2)).clip(1e-300)
            effect, growth = effect / sizes[:, None, None], growth + np.log(sizes)
        growth += np.log(np.abs(np.linalg.eigvals(effect)).max(axis=1).clip(1e-300))
        damping = _SLOWEST_DECAY / np.exp(growth / seasons).clip(_SLOWEST_DECAY)
        self.slopes *= damping[:, None] ** np.arange(1, lags + 1)
        return damping < 1

    def match(self, wanted: _Moments, surprises: Floats) -> Floats:
        """Each season's covariance of shocks. Slopes shrink where they leave a shock less than its `surprises`."""
        fitted, found = self.slopes.copy(), np.empty_like(wanted.together)
        for season in self.steps:
            deviations, self.slopes[season] = wanted.deviations[season], fitted[season]
            room = (1 - surprises[season]) * deviations**2
            carried = np.einsum("ia,aibi,ib->i", fitted[season], self.lags, fitted[season])
            self.slopes[season] *= np.sqrt(np.divide(room, carried, np.ones(len(room)), where=carried > room))[:, None]
            with_lags, explained, reach = self._expected(season)
            rest = wanted.together[season] * np.outer(deviations, deviations) - explained
            shocks = np.divide(rest, reach, np.zeros_like(rest), where=reach > 0)
            most = np.outer(*[np.sqrt(shocks.diagonal().clip(0))] * 2)
            found[season] = shocks.clip(-most, most)
            self._advance(with_lags, explained + found[season] * reach)
        return found

    def moments(self, shocks: Floats) -> _Moments:
        """Those that the process settles to under these shocks."""
        centred = shocks - shocks.mean(axis=1, keepdims=True)
        found = centred.transpose(0, 2, 1) @ centred / shocks.shape[1]
        whole, with_last = np.empty_like(found), np.empty(self.heights.shape)
        for season in self.steps:
            with_lags, explained, reach = self._expected(season)
            whole[season], with_last[season] = explained + found[season] * reach, with_lags[:, 0].diagonal()
            self._advance(with_lags, whole[season])
        deviations = np.sqrt(whole.diagonal(axis1=1, axis2=2).clip(0))
        units = np.where(deviations > 0, deviations, np.inf)
        return _Moments(deviations, whole / units[:, None] / units[..., None], with_last / units / np.roll(units, 1, 0))

    def _expected(self, season: int) -> tuple[Floats, Floats, Floats]:
        """The bracket's covariance with the lags and with itself, and the mean product of two shocks' factors."""
        slopes, multiplies = self.slopes[season], self.multiplies[season]
        with_lags = np.einsum("ia,aibj->ibj", slopes, self.lags)
        explained, means = np.einsum("ibj,jb->ij", with_lags, slopes), np.where(multiplies, self.heights[season], 1.0)
        return with_lags, explained, np.outer(means, means) + explained * np.outer(multiplies, multiplies)

    def _advance(self, with_lags: Floats, covariance: Floats) -> None:
        self.lags[1:, :, 1:] = self.lags[:-1, :, :-1]
        self.lags[0, :, 0], self.lags[0, :, 1:] = covariance, with_lags[:, :-1]
        self.lags[1:, :, 0] = with_lags[:, :-1].transpose(1, 2, 0)


def _drifts(history: Floats, means: Floats, deviations: Floats) -> Flags:
    """Whether a series' later years differ from its earlier ones by more than a deviation, and more than by chance."""
    scores = (history - means) / np.where(deviations > 0, deviations, np.inf)
    early, late = (np.ma.masked_invalid(half).mean(axis=(0, 1)) for half in np.array_split(scores, 2))
    return np.ma.filled(abs(late - early), 0.0) > max(1.0, 6 / np.sqrt(len(history)))


def _faults(names: list[str], theirs: _Moments, ours: _Moments, drifting: Flags) -> Iterator[str]:
    """Errors are averaged over the seasons, since one season's figure in the history is itself uncertain."""

    def some(marked: Flags) -> str:
        found = [names[k] for k in np.flatnonzero(marked)]
        return ", ".join(found[:5]) + f" and {len(found) - 5} more" * (len(found) > 5)

    spread = np.abs(ours.deviations - theirs.deviations).sum(axis=0) > _POOR_DEVIATION * theirs.deviations.sum(axis=0)
    memory = np.abs((ours.memory - theirs.memory).mean(axis=0)) > _POOR_CORRELATION
    together = np.abs((ours.together - theirs.together).mean(axis=0)).max(axis=0) > _POOR_CORRELATION
    if drifting.any():
        yield f"The level of {some(drifting)} drifts, which the fit leaves out; remove the trend, or fit recent years."
    if spread.any():
        yield f"The spread of {some(spread)} is off by over {_POOR_DEVIATION:.0%}; ask for more realizations."
    if memory.any():
        yield (
            f"The lag-1 correlation of {some(memory)} is off by over {_POOR_CORRELATION}; a series with a floor can "
            "have no negative slope, nor slopes that carry more than its mean."
        )
    if together.any():
        yield (
            f"A correlation of {some(together)} with another series is off by over {_POOR_CORRELATION}; more "
            "realizations may help, or a fit of series that are summed by region."
        )
