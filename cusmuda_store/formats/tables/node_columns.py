"""Which node each row of a user's table belongs to."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.model.problem import Problem


def node_positions(table: Columns, problem: Problem, taken: Collection[int | None] = ()) -> Ints:
    """Each row's node: the one that it names, or else its stage's only one. `taken` columns mean something else."""
    stage, node = table.find("stage", taken=taken), table.find("node", taken=taken)
    if stage is None and node is None:
        raise InputError(f"{table.source}: needs a column 'stage' or 'node', but {table.listing()}")
    positions = np.full(table.rows, -1)
    if node is not None:
        positions = _named_nodes(table, node, problem, required=stage is None)
    if stage is None:
        return positions
    stages, widths, last = table.whole_numbers(stage, 1), Counter(problem.stages), max(problem.stages)
    for row in np.flatnonzero(stages > last)[:1]:
        raise InputError(f"{table.place(row, stage)}: the problem has the stages 1 to {last}, not {stages[row]}")
    firsts = np.searchsorted(problem.stages, stages)
    for row in np.flatnonzero((positions < 0) & np.isin(stages, [t for t in widths if widths[t] > 1]))[:1]:
        raise InputError(
            f"{table.place(row, stage)}: stage {stages[row]} has {widths[stages[row]]} nodes, such as "
            f"{problem.nodes[firsts[row]].name!r}; name one in a column 'node'"
        )
    positions = np.where(positions < 0, firsts, positions)
    for row in np.flatnonzero(np.array(problem.stages)[positions] != stages)[:1]:
        name = problem.nodes[positions[row]].name
        raise InputError(f"{table.place(row, stage)}: node {name!r} is in stage {problem.stages[positions[row]]}")
    return positions


def _named_nodes(table: Columns, column: int, problem: Problem, *, required: bool) -> Ints:
    """The nodes that a column names. Unless they are required, an empty cell gives -1."""
    names, codes = table.words(column)
    spellings = Counter(map(loosely, problem.index))
    known = {loosely(name): position for name, position in problem.index.items() if spellings[loosely(name)] == 1}
    positions = [problem.index.get(name, known.get(loosely(name), -1)) for name in names]
    for code, name in enumerate(names):
        if positions[code] < 0 and (name or required):
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)), column)}: the problem has no node {name!r}; "
                f"its nodes go from {problem.nodes[0].name!r} to {problem.nodes[-1].name!r}"
            )
    return np.array(positions, np.int64)[codes]
