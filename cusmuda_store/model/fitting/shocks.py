"""A few equally likely shocks with exact means and variances, and correlations as near as so few can have."""

from typing import Any

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.model.fitting.sampling import normal_scores

_CORRECTIONS = 12


def shocks_with(covariance: Floats, multiplies: Flags, count: int, seed: Any) -> Floats:
    """Shaped (count, series): lognormal with mean 1 where the shock `multiplies`, and else normal with mean 0."""
    shocks, varies = np.tile(1.0 * multiplies, (count, 1)), covariance.diagonal() > 0
    if count < 2 or not varies.any():
        return shocks
    deviations, skewed = np.sqrt(covariance.diagonal()[varies]), multiplies[varies]
    wanted = covariance[np.ix_(varies, varies)] / np.outer(deviations, deviations)
    scores, asked, least = normal_scores(count, min(count - 1, len(wanted)), seed), wanted, np.inf
    for _ in range(_CORRECTIONS):  # skewing changes the correlations, so those asked for are corrected
        normal = _correlated(scores, asked)
        tried = normal * deviations
        tried[:, skewed] = _lognormal(normal[:, skewed], deviations[skewed])
        errors = wanted - np.corrcoef(tried.T)
        if (error := (errors**2).sum()) < least:
            shocks[:, varies], least = tried, error
        if np.abs(errors).max() < 1e-3:
            break
        asked = asked + errors / 2
    return shocks


def _correlated(scores: Floats, correlations: Floats) -> Floats:
    """Standardised columns from the leading principal components, of which there are as many as `scores` has."""
    sizes, directions = np.linalg.eigh(correlations)
    sizes, directions = sizes[-scores.shape[1] :], directions[:, -scores.shape[1] :]
    loadings = directions * np.sqrt(sizes.clip(0))
    if scores.shape[1] == len(correlations):  # the symmetric root keeps each column close to its own scores
        loadings = loadings @ directions.T
    else:
        loadings *= np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(len(sizes))])
    normal = scores @ loadings.T
    normal = np.where(normal.std(axis=0) > 1e-6, normal, scores[:, :1])  # a series that no component reaches
    return (normal - normal.mean(axis=0)) / normal.std(axis=0)


def _lognormal(normal: Floats, deviations: Floats) -> Floats:
    """So few values lack the lognormal's tail, so its width is adjusted until their own deviation is right."""
    wanted = np.log1p(deviations**2)
    widths, below_top = np.sqrt(wanted), normal - normal.max(axis=0)
    for _ in range(50):
        shocks = np.exp(widths * below_top)
        shocks /= shocks.mean(axis=0)
        corrections = np.sqrt(wanted / np.log1p(shocks.var(axis=0)).clip(1e-300))
        if np.abs(corrections - 1).max(initial=0) < 1e-4:
            break
        widths = np.minimum(widths * corrections, 5.0)
    return shocks
