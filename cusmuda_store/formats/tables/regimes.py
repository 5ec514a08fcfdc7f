"""Find the node of a row that names none: among those of its stage, the one whose noise is nearest to the row's."""

from collections.abc import Mapping

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.columns import Columns
from cusmuda_store.model.observations import distances_to
from cusmuda_store.model.paths import first_stage, steps_by_node
from cusmuda_store.model.problem import Problem


def nearest_nodes(
    table: Columns, column: int, problem: Problem, positions: Ints, stages: Ints, values: Mapping[str, Floats]
) -> Ints:
    """Fill in the positions that are -1. `column` holds the stages, which with cycles count a path's steps."""
    positions, rows = positions.copy(), np.flatnonzero(positions < 0)
    reached, step = list(problem.first), first_stage(problem)
    for stage, own in steps_by_node(stages[rows]):
        while problem.cyclic and step < stage:
            onward = (name for before in reached for name in problem.nodes[problem.index[before]].successors)
            reached, step = list(dict.fromkeys(onward)), step + 1
        among = np.arange(*np.searchsorted(problem.stages, [stage, stage + 1]))
        among = np.array([problem.index[name] for name in reached], int) if problem.cyclic else among
        if not len(among):
            raise InputError(f"{table.place(rows[own[0]], column)}: no path of the problem reaches stage {stage}")
        observed = {name: given[rows[own]] for name, given in values.items()}
        distances = distances_to([problem.nodes[position] for position in among], observed, len(own))
        for row in rows[own[np.ptp(distances, axis=1) == 0]][: int(len(among) > 1 and not distances.any())]:
            raise InputError(
                f"{table.place(row, column)}: stage {stage} has {len(among)} nodes, such as "
                f"{problem.nodes[among[0]].name!r}, and no value here tells them apart; name one in a column 'node'"
            )
        positions[rows[own]] = among[distances.argmin(axis=1)]
    return positions
