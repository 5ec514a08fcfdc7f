"""Which node each row of a user's table belongs to."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.model.paths import first_stage
from cusmuda_store.model.problem import Problem


def nodes_and_stages(table: Columns, problem: Problem, taken: Collection[int | None] = ()) -> tuple[Ints, Ints]:
    """Each row's node, or -1 where it names none and its stage has several. `taken` columns mean something else.

    With cycles a stage is a step of a path, and may have any node.
    """
    stage, node = table.find("stage", taken=taken), table.find("node", taken=taken)
    if stage is None and (node is None or problem.cyclic):
        wanted = "'stage'" if problem.cyclic else "'stage' or 'node'"
        raise InputError(f"{table.source}: needs a column {wanted}, but {table.listing()}")
    positions = np.full(table.rows, -1) if node is None else _named_nodes(table, node, problem, required=stage is None)
    if stage is None:
        return positions, np.array(problem.stages)[positions]
    stages = table.whole_numbers(stage, 1)
    last = first_stage(problem) - 1 + table.rows if problem.cyclic else max(problem.stages)
    for row in np.flatnonzero(stages > last)[:1]:
        raise InputError(f"{table.place(row, stage)}: the problem has the stages 1 to {last}, not {stages[row]}")
    if problem.cyclic:
        return positions, stages
    firsts, ends = (np.searchsorted(problem.stages, stages, side) for side in ("left", "right"))
    positions = np.where((positions < 0) & (ends - firsts == 1), firsts, positions)
    for row in np.flatnonzero((positions >= 0) & (np.array(problem.stages)[positions] != stages))[:1]:
        name = problem.nodes[positions[row]].name
        raise InputError(f"{table.place(row, stage)}: node {name!r} is in stage {problem.stages[positions[row]]}")
    return positions, stages


def node_positions(table: Columns, problem: Problem) -> Ints:
    """Each row's node: the one that it names, or else its stage's only one."""
    if problem.cyclic and (node := table.find("node")) is not None:
        return _named_nodes(table, node, problem, required=True)
    positions, stages = nodes_and_stages(table, problem)
    for row in np.flatnonzero(positions < 0)[:1]:
        place = table.place(row, table.find("stage") or 0)
        raise InputError(f"{place}: stage {stages[row]} has several nodes; name one in a column 'node'")
    return positions


def _named_nodes(table: Columns, column: int, problem: Problem, *, required: bool) -> Ints:
    """The nodes that a column names. Unless they are required, an empty cell gives -1."""
    names, codes = table.words(column)
    spellings = Counter(map(loosely, problem.index))
    known = {loosely(name): position for name, position in problem.index.items() if spellings[loosely(name)] == 1}
    tidy = (loosely(re.sub(r"(?<=[0-9])[.,]0+$", "", name)) for name in names)  # a spreadsheet writes node 2 as 2.0
    positions = [
        problem.index.get(name, known.get(loosely(name), known.get(whole, -1)))
        for name, whole in zip(names, tidy, strict=True)
    ]
    for code, name in enumerate(names):
        if positions[code] < 0 and (name or required):
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)), column)}: the problem has no node {name!r}; "
                f"its nodes go from {problem.nodes[0].name!r} to {problem.nodes[-1].name!r}"
            )
    return np.array(positions, np.int64)[codes]
