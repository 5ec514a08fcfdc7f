"""A subproblem with more variables, constraints or states."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cusmuda_store.model.subproblem import Subproblem, part_starts


def extended(
    old: Subproblem,
    variables: Mapping[str, tuple[float, float]],
    constraints: Mapping[str, tuple[Mapping[int, float], float, float]],
    incoming: Sequence[str],
) -> Subproblem:
    """Append variables with their bounds, constraints with their terms by column and their sides, and unused states."""
    n, m, added = len(old.variables), len(old.constraints), len(variables)
    bounds = np.array(list(variables.values()), float).reshape(-1, 2).T
    sides = np.array([own[1:] for own in constraints.values()], float).reshape(-1, 2).T
    terms = [(m + row, *term) for row, own in enumerate(constraints.values()) for term in sorted(own[0].items())]
    rows, columns, values = np.array(terms, float).reshape(-1, 3).T
    parts = old.split(old.data)
    data = (
        *(parts.cost[:n], np.zeros(added), parts.cost[n:], np.zeros(len(incoming)), parts.offset),
        *(parts.lower, bounds[0], parts.upper, bounds[1]),
        *(parts.row_lower, sides[0], parts.row_upper, sides[1], parts.matrix, values),
    )
    starts = part_starts(n + added, len(old.incoming) + len(incoming), m + len(constraints), len(old.rows) + len(terms))
    part = np.searchsorted(old.starts, old.noise_entries, side="right") - 1
    shift = np.subtract(starts, old.starts)[part] + added * ((part == 0) & (old.noise_entries >= n))
    return replace(
        old,
        variables=(*old.variables, *variables),
        constraints=(*old.constraints, *constraints),
        incoming=(*old.incoming, *incoming),
        incoming_variables=(*old.incoming_variables, *(f"{name}_in" for name in incoming)),
        rows=np.concatenate([old.rows, rows.astype(np.int64)]),
        columns=np.concatenate([old.columns + added * (old.columns >= n), columns.astype(np.int64)]),
        data=np.concatenate(data),
        noise_entries=old.noise_entries + shift,
    )
