import numpy as np
import pytest
from scipy import stats

import cusmuda_store as cs


@pytest.mark.parametrize(
    "distribution",
    [
        stats.bernoulli(0.33),
        stats.poisson(2),
        stats.binom(7, 0.9, loc=-3),
        stats.rv_discrete(values=([-0.5, 2.25, 9], [0.21, 0.5, 0.29])),
    ],
)
def test_a_discrete_distribution_gives_the_means_of_its_slices(distribution):
    atoms = getattr(distribution, "xk", np.arange(-3, 40))
    above = distribution.cdf(atoms)
    below, edges = above - distribution.pmf(atoms), np.linspace(0, 1, 21)[:, None]
    overlaps = (np.minimum(above, edges[1:]) - np.maximum(below, edges[:-1])).clip(0)
    values, (least, most) = cs.sample(distribution, 20), distribution.support()
    assert values == pytest.approx(20 * overlaps @ atoms, abs=1e-7) and least <= values.min() <= values.max() <= most
