"""Work out what lies behind an observed value: the shock behind an inflow, or the regime behind a price."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Node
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


def with_values_given(sub: Subproblem, given: Sequence[Link]) -> Subproblem:
    """The subproblem in which each link's equation says only that its variable equals a new, last random variable."""
    data, kept = sub.data.copy(), np.ones(len(sub.noise_entries), bool)
    sides = np.array([[start + link.row for start in sub.starts[4:6]] for link in given], np.int64).reshape(-1, 2)
    for link, own in zip(given, sides, strict=True):
        cells = _entries(sub, link.row)[:-1]
        data[cells], data[own] = sub.columns[cells - sub.starts[6]] < len(sub.variables), 0.0
        kept &= ~np.isin(sub.noise_entries, [*cells, *own])
    entries = np.append(sub.noise_entries[kept], sides)
    variables = np.append(sub.noise_variables[kept], len(sub.random_variables) + np.arange(len(given)).repeat(2))
    order = np.argsort(entries, kind="stable")
    return replace(
        sub,
        random_variables=(*sub.random_variables, *(link.variable for link in given)),
        data=data,
        noise_entries=entries[order],
        noise_variables=variables[order],
        noise_weights=np.append(sub.noise_weights[kept], np.ones(sides.size))[order],
    )


def distances_to(nodes: Sequence[Node], values: Mapping[str, Floats], count: int) -> Floats:
    """From each of `count` observations to each node's nearest realization, with variables in units of their spread.

    All are 0 where the observed variables do not tell the nodes apart.
    """
    names = [name for name in values if all(name in node.subproblem.random_variables for node in nodes)]
    supports = [node.support[:, [node.subproblem.random_variables.index(name) for name in names]] for node in nodes]
    means = np.array([node.probabilities @ support for node, support in zip(nodes, supports, strict=True)])
    if len(nodes) == 1 or not np.ptp(means, axis=0).any():
        return np.zeros((count, len(nodes)))
    spreads = np.vstack(supports).std(axis=0)
    given, spreads = np.column_stack([values[name] for name in names])[:, None], np.where(spreads > 0, spreads, np.inf)
    nearest = [np.nansum(((given - support) / spreads) ** 2, axis=2).min(axis=1) for support in supports]
    return np.column_stack(nearest) + 1e-9 * np.nansum(((given - means) / spreads) ** 2, axis=2)


def _entries(sub: Subproblem, row: int) -> np.ndarray:
    """Where the row's coefficients and its right-hand side are in the data."""
    return np.append(sub.starts[6] + np.arange(*np.searchsorted(sub.rows, [row, row + 1])), sub.starts[4] + row)
