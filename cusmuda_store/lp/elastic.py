"""The LP that measures how far another is from feasible. Its cuts are the feasibility cuts."""

from dataclasses import replace

import numpy as np

from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.subproblem import Subproblem, part_starts


def elastic(subproblem: Subproblem, scales: Scales) -> tuple[Subproblem, Scales]:
    """Every row gains a surplus and a shortfall, and their scaled sum is the only cost."""
    n, m, d = len(subproblem.variables), len(subproblem.constraints), len(subproblem.incoming)
    parts = subproblem.split(subproblem.data)
    rows = np.concatenate([subproblem.rows, np.tile(np.arange(m), 2)])
    columns = np.concatenate([subproblem.columns + 2 * m * (subproblem.columns >= n), n + np.arange(2 * m)])
    order = np.lexsort((columns, rows))
    matrix = np.concatenate([parts.matrix, np.ones(m), -np.ones(m)])[order]
    cost = [np.zeros(n), scales.rows, scales.rows, np.zeros(d + 1)]
    bounds = [parts.lower, np.zeros(2 * m), parts.upper, np.full(2 * m, np.inf), parts.row_lower, parts.row_upper]

    starts = part_starts(n + 2 * m, d, m, len(rows))
    kept = subproblem.noise_entries >= subproblem.starts[2]
    sizes = (n, n, m, m)
    moved = [start + np.arange(size) for start, size in zip(starts[2:6], sizes, strict=True)]
    new_entry = np.concatenate([*moved, starts[6] + np.argsort(order)])
    relaxed = replace(
        subproblem,
        variables=subproblem.variables + ("",) * (2 * m),
        rows=rows[order],
        columns=columns[order],
        data=np.concatenate([*cost, *bounds, matrix]),
        noise_entries=new_entry[subproblem.noise_entries[kept] - subproblem.starts[2]],
        noise_variables=subproblem.noise_variables[kept],
        noise_weights=subproblem.noise_weights[kept],
        integers=subproblem.integers[:0],
    )
    return relaxed, Scales(np.concatenate([scales.columns, 1 / scales.rows, 1 / scales.rows]), scales.rows, 1.0)
