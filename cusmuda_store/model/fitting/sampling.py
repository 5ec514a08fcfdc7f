"""A few equally likely values that stand for a distribution better than plain Monte Carlo does."""

from numbers import Integral
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError

MOST_VALUES = 100_000


def sample(distribution: Any, count: int, *, seed: int = 0) -> Floats:
    """`count` equally likely values of a frozen SciPy distribution, for `Stage.noise`.

    Each is the mean of one of `count` slices of equal probability, so the mean is exact. A slice that holds several
    values of a discrete distribution gives one between them. A list of independent distributions, or a multivariate
    normal one, gives a row for each realization, paired as in a Latin hypercube.

    >>> from scipy.stats import uniform
    >>> sample(uniform(0, 8), 4).round(6).tolist()
    [1.0, 3.0, 5.0, 7.0]
    """
    check_count("count", count)
    if hasattr(distribution, "cov") and hasattr(distribution, "mean"):
        return distribution.mean + normal_scores(count, len(distribution.mean), seed) @ root_of(distribution.cov)
    if not isinstance(distribution, list | tuple):
        return _slice_means(distribution, count)
    ranks = normal_scores(count, len(distribution), seed).argsort(axis=0).argsort(axis=0)
    return np.column_stack([_slice_means(each, count)[own] for each, own in zip(distribution, ranks.T, strict=True)])


def check_count(name: str, count: object, most: int = MOST_VALUES) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= most:
        raise InputError(f"{name} is {count!r}; it must be a whole number from 1 to {most:,}")


def normal_scores(count: int, dimension: int, seed: Any) -> Floats:
    """A Latin hypercube of standard normals, with the mean 0 and, if there are enough rows, no correlation."""
    from scipy.special import ndtri

    scores = (
        np.random.default_rng(seed).permuted(np.tile(ndtri((np.arange(count) + 0.5) / count), (dimension, 1)), axis=1).T
    )
    if count <= dimension:
        return scores / (scores.std() or 1.0)
    return scores @ np.linalg.pinv(root_of(scores.T @ scores / count), 1e-6)


def root_of(covariance: Floats) -> Floats:
    """The symmetric square root of the nearest matrix that is a covariance."""
    sizes, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(sizes.clip(0)) @ directions.T


def _slice_means(distribution: Any, count: int) -> Floats:
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    try:
        mean = float(distribution.mean()) if quantile else np.nan
    except (TypeError, ValueError):
        mean = np.nan
    if quantile is None or not np.isfinite(mean):
        raise InputError(f"sample needs a SciPy distribution with its parameters and a mean, not {distribution!r}")
    points, weights = np.polynomial.legendre.leggauss(max(8, min(256, 100_000 // count)))
    quantiles = quantile((np.arange(count)[:, None] + (points + 1) / 2) / count)
    values = quantiles @ weights / 2
    if hasattr(distribution, "pmf") and distribution.pmf(quantile(0.5)) > 0:  # quadrature is poor at jumps
        tails = np.logspace(-12, -2, 200)
        atoms = np.union1d(quantiles, quantile(np.r_[tails, 1 - tails]))
        shares = np.r_[0, distribution.cdf(atoms[:-1]), 1]
        integral = np.interp(np.linspace(0, 1, count + 1), shares, np.r_[0, np.cumsum(atoms * np.diff(shares))])
        edges = atoms[np.searchsorted(shares[1:-1], np.linspace(0, 1, count + 1))]
        values = (count * np.diff(integral)).clip(edges[:-1], edges[1:])
    missing = count * mean - values.sum()  # it lies far out in a tail
    if abs(missing) > 1e-12 * np.abs(values).sum():
        values[-1 if missing > 0 else 0] += missing
    return values.clip(*distribution.support()) if hasattr(distribution, "support") else values
