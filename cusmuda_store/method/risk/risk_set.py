"""The weights that a risk measure has given so far, each with its penalty. They stand for it as cuts do for a value.

They are logged, so a policy needs the log alone, whoever wrote the measure.
"""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.model.risk import Risk


class RiskSet(Risk):
    """The largest of `weights . costs - penalty` over its rows, which is at most `source`. Row 0 is the mean."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, source: Risk, probabilities: Floats) -> None:
        self.source, self.probabilities = source, probabilities / probabilities.sum()
        self.load(np.zeros(0, np.int64), np.zeros((0, len(probabilities))), np.zeros(0))

    def load(self, iterations: Ints, weights: Floats, penalties: Floats) -> None:
        """Hold these rows of the log, and no others."""
        self._iterations, self._count = np.append(0, iterations), 1 + len(iterations)
        self._weights, self._penalties = np.vstack([self.probabilities, weights]), np.append(0.0, penalties)

    def go_to(self, iteration: int) -> None:
        """Use only the loaded rows up to this iteration."""
        self._count = int(np.searchsorted(self._iterations, iteration, "right"))

    def add(self, weights: Floats, penalties: Floats) -> None:
        start, self._count = self._count, self._count + len(weights)
        if self._count > len(self._weights):
            self._weights = np.resize(self._weights, (2 * self._count, len(self.probabilities)))
            self._penalties = np.resize(self._penalties, 2 * self._count)
        self._weights[start : self._count], self._penalties[start : self._count] = weights, penalties

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        weights, penalties = self._weights[: self._count], self._penalties[: self._count]
        best = (np.einsum("nk,rk->nr", costs, weights) - penalties).argmax(axis=1)  # BLAS has no fixed order of sums
        return weights[best], penalties[best]

    def missing(self, costs: Floats) -> tuple[Floats, Floats]:
        """The distinct weights and penalties of `source` that would raise the risk of these rows of costs."""
        weights, penalties = self.source.weigh(costs, self.probabilities)
        rise = (weights * costs).sum(axis=1) - penalties - self.measure(costs, self.probabilities)
        rows = np.unique(np.column_stack([weights, penalties])[rise > 1e-10 * np.abs(costs).max(axis=1)], axis=0)
        return rows[:, :-1], rows[:, -1]
