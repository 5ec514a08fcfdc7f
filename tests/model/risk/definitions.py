"""Each measure's value by its definition, with general solvers and none of the product's code."""

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import logsumexp


def mean(costs, p, noise):
    return p @ costs


def avar(weight, tail):
    def value(costs, p, noise):
        worst = min(z + p @ np.maximum(costs - z, 0) / tail for z in costs) if tail else costs.max()
        return (1 - weight) * p @ costs + weight * worst

    return value


def entropic(gamma):
    return lambda costs, p, noise: logsumexp(gamma * costs, b=p) / gamma


def chi2(radius):
    def value(costs, p, noise):
        """The worst probabilities are a projection of p + t costs on the simplex."""

        def projection(t):
            point = p + t * (costs - costs.max()) / (np.ptp(costs) or 1.0)
            levels = (np.sort(point)[::-1].cumsum() - 1) / np.arange(1, len(p) + 1)
            return np.maximum(point - levels.max(), 0)

        def beyond(t):
            return np.linalg.norm(projection(t) - p) - radius

        return projection(1e12 if beyond(1e12) <= 0 else brentq(beyond, 0, 1e12, xtol=1e-14, maxiter=500)) @ costs

    return value


def wasserstein(radius):
    def value(costs, p, noise):
        count, distances = len(p), np.linalg.norm(noise[:, None] - noise, axis=2)
        sources = np.kron(np.eye(count), np.ones(count))
        return -linprog(-np.tile(costs, count), [distances.ravel()], [radius], sources, p).fun

    return value


def mixture(*parts):
    return lambda *outcomes: sum(share * part(*outcomes) for share, part in parts)


def semideviation(costs, p, noise):
    return p @ costs + 0.5 * p @ np.maximum(costs - p @ costs, 0)


def own_semideviation(costs, probabilities, noise):
    """The same as a user would write it for the product."""
    above = 0.5 * (costs > probabilities @ costs)
    return probabilities * (1 + above - probabilities @ above), 0.0


MEASURES = {
    "expectation": mean,
    "avar:0.6:0.3": avar(0.6, 0.3),
    "worst": avar(1, 0),
    "entropic:0.7": entropic(0.7),
    "chi2:0.25": chi2(0.25),
    "wasserstein:0.3": wasserstein(0.3),
    "0.3*worst+0.7*avar:0.5:0.2": mixture((0.3, avar(1, 0)), (0.7, avar(0.5, 0.2))),
    "0.5*entropic:2e+0 + 0.5*chi2:2": mixture((0.5, entropic(2)), (0.5, chi2(2))),
    own_semideviation: semideviation,
}
