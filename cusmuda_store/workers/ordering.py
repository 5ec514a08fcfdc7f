"""An order of a node's realizations in which neighbours are alike, so that a warm start needs few pivots."""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.model.subproblem import INFINITE

_LARGEST_SEARCH = 20_000_000


def distances_from_centre(support: Floats) -> Floats:
    return np.abs(_centred(support)).sum(axis=1)


def _centred(support: Floats) -> Floats:
    """Large variables count more than small ones, but not in proportion."""
    values = np.where(np.abs(support) < INFINITE, support, 0.0)
    return (values - values.mean(axis=0)) / np.maximum(np.abs(values).max(axis=0), 1e-300) ** 0.5


def nearest_order(support: Floats) -> Ints:
    """From the realization farthest out, always on to the nearest one. A long list stays in its own order."""
    count, variables = support.shape
    if count < 3 or count * count * max(variables, 4) > _LARGEST_SEARCH:
        return np.arange(count)
    values = np.where(np.abs(support) < INFINITE, support, 0.0)
    if variables == 1:
        return np.argsort(values[:, 0], kind="stable")
    values = _centred(support)
    order, visited = [int(np.abs(values).sum(axis=1).argmax())], np.zeros(count)
    for _ in range(count - 1):
        visited[order[-1]] = np.inf
        order.append(int((np.abs(values - values[order[-1]]).sum(axis=1) + visited).argmin()))
    return np.array(order)
