"""Each measure by its definition, with general solvers and none of the product's code.

Each takes costs, probabilities and noise, and gives the risk and its gradient.
"""

import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import logsumexp, softmax


def mean(costs, p, noise):
    return p @ costs, p


def avar(weight, tail):
    def risk(costs, p, noise):
        caps = p / tail if tail else np.ones(len(p))
        worst = linprog(-costs, A_eq=[np.ones(len(p))], b_eq=[1], bounds=np.column_stack([0 * p, caps])).x
        weights = (1 - weight) * p + weight * worst
        return weights @ costs, weights

    return risk


def entropic(gamma):
    return lambda costs, p, noise: (logsumexp(gamma * costs, b=p) / gamma, softmax(gamma * costs + np.log(p)))


def chi2(radius):
    def risk(costs, p, noise):
        """The worst probabilities are a projection of p + t costs on the simplex."""

        def projection(t):
            point = p + t * (costs - costs.max()) / (np.ptp(costs) or 1.0)
            levels = (np.sort(point)[::-1].cumsum() - 1) / np.arange(1, len(p) + 1)
            return np.maximum(point - levels.max(), 0)

        def beyond(t):
            return np.linalg.norm(projection(t) - p) - radius

        weights = projection(1e12 if beyond(1e12) <= 0 else brentq(beyond, 0, 1e12, xtol=1e-14, maxiter=500))
        return weights @ costs, weights

    return risk


def wasserstein(radius):
    def risk(costs, p, noise):
        count, distances = len(p), np.linalg.norm(noise[:, None] - noise, axis=2)
        gains, sources = 1e3 * (costs - costs.max()) / (np.ptp(costs) or 1.0), np.kron(np.eye(count), np.ones(count))
        plan = linprog(-np.tile(gains, count), [distances.ravel()], [radius], sources, p).x
        weights = plan.reshape(count, count).sum(axis=0)
        return weights @ costs, weights

    return risk


def mixture(share, first, second):
    def risk(*outcomes):
        return tuple(share * a + (1 - share) * b for a, b in zip(first(*outcomes), second(*outcomes), strict=True))

    return risk


def semideviation(costs, p, noise):
    return p @ costs + 0.5 * p @ np.maximum(costs - p @ costs, 0), own_semideviation(costs, p, noise)[0]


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
    "0.3*worst+0.7*avar:0.5:0.2": mixture(0.3, avar(1, 0), avar(0.5, 0.2)),
    "0.5*entropic:2e+0 + 0.5*chi2:2": mixture(0.5, entropic(2), chi2(2)),
    own_semideviation: semideviation,
}
