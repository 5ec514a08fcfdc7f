"""Work out a noise from the observed value of a variable that it determines, as a shock does an inflow."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.subproblem import Subproblem


class Link(NamedTuple):
    """An equation with one of the node's own variables, one random variable, and otherwise only incoming states."""

    variable: str
    row: int
    noise: int


def links(sub: Subproblem, names: Collection[str] | None = None) -> list[Link]:
    """For each of these variables, or of all, that has such an equation."""
    n, parts, found = len(sub.variables), sub.split(sub.data), dict[str, Link]()
    alone = (np.bincount(sub.rows, sub.columns < n, len(sub.constraints)) == 1) & (parts.row_lower == parts.row_upper)
    for place in np.flatnonzero(alone[sub.rows] & (sub.columns < n)).tolist():
        name, row = sub.variables[sub.columns[place]], int(sub.rows[place])
        if names is None or name in names:
            noises = np.unique(sub.noise_variables[np.isin(sub.noise_entries, _entries(sub, row))])
            if len(noises) == 1:
                found.setdefault(name, Link(name, row, int(noises[0])))
    return list(found.values())


def implied_noise(sub: Subproblem, link: Link, observed: Floats, incoming: Floats) -> Floats:
    """The noise under which the variable takes each observed value. Where it has no effect, 0."""
    entries, n = _entries(sub, link.row), len(sub.variables)
    columns = sub.columns[entries[:-1] - sub.starts[6]]
    factors = np.column_stack([*(observed if k < n else incoming[:, k - n] for k in columns), -np.ones(len(observed))])
    weights = (sub.noise_weights * (sub.noise_entries == entries[:, None])).sum(axis=1)
    fixed, rate = (factors * sub.data[entries]).sum(axis=1), (factors * weights).sum(axis=1)
    return np.divide(-fixed, rate, out=np.zeros(len(rate)), where=rate != 0)


def _entries(sub: Subproblem, row: int) -> np.ndarray:
    """Where the row's coefficients and its right-hand side are in the data."""
    return np.append(sub.starts[6] + np.arange(*np.searchsorted(sub.rows, [row, row + 1])), sub.starts[4] + row)
