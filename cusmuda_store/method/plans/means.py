"""A node's mean noise, and whether the value there lies below the mean value (Jensen's inequality)."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.model.subproblem import INFINITE


def mean_noise(node: PolicyNode) -> Floats:
    if node.realizations == 1:
        return node.support[0]
    # A bound that some realization lifts altogether has no finite mean.
    largest = node.support[np.abs(node.support).argmax(axis=0), np.arange(node.support.shape[1])]
    return np.where(np.abs(largest) < INFINITE, (node.probabilities[:, None] * node.support).sum(axis=0), largest)


def convex_in_noise(node: PolicyNode) -> bool:
    """Whether the noise leaves the costs and the coefficients of the node's own variables alone."""
    subproblem, n = node.subproblem, len(node.subproblem.variables)
    entries = subproblem.noise_entries[np.ptp(node.support, axis=0)[subproblem.noise_variables] > 0]
    in_matrix = entries[entries >= subproblem.starts[6]] - subproblem.starts[6]
    return not (entries < n).any() and not (subproblem.columns[in_matrix] < n).any()
