"""Users' own paths: a row for each path and stage, and a column for each random variable."""

import unicodedata

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.tables.node_columns import node_positions
from cusmuda_store.formats.text.columns import Columns
from cusmuda_store.model.paths import Paths, checked, noise_fault, steps_by_node, with_constants
from cusmuda_store.model.problem import Problem


def read_paths(table: Columns, problem: Problem, notes: list[str]) -> Paths:
    """Rows may come in any order. Stages that hold no choice of node or noise may be left out."""
    if not table.rows:
        raise InputError(f"{table.source}: holds no rows")
    variables = list(dict.fromkeys(name for node in problem.nodes for name in node.subproblem.random_variables))
    columns = {name: table.find(name) for name in variables if name in table.names}
    columns |= {name: table.find(name, taken=columns.values()) for name in variables if name not in columns}
    taken = set(columns.values())
    path, stage, node = (table.find(*names, taken=taken) for names in (["path", "scenario"], ["stage"], ["node"]))
    positions = node_positions(table, problem, taken)
    used = {path, stage, node, *taken}
    if unused := [repr(name) for column, name in enumerate(table.names) if name and column not in used]:
        notes.append(f"These columns name no random variable, and were not used: {', '.join(unused)}.")

    labels, numbers = (None, np.zeros(table.rows, np.int64)) if path is None else _labels(table, path)
    noise = _noise(table, problem, positions, {name: k for name, k in columns.items() if k is not None})
    stages = np.array(problem.stages)[positions]
    order = np.lexsort((stages, numbers))
    for repeat in np.flatnonzero((np.diff(numbers[order]) == 0) & (np.diff(stages[order]) == 0))[:1]:
        row, hint = order[repeat + 1], "; a column 'path' tells paths apart" if path is None else ""
        place = table.place(row, stage if stage is not None else node or 0)
        raise InputError(f"{place}: this path has a row for stage {stages[row]} already{hint}")
    with inside(table.source):
        return checked(problem, _with_certain_stages(problem, Paths(numbers, positions, noise, labels)))


def _labels(table: Columns, column: int) -> tuple[list[str], Ints]:
    """Labels that look the same are one path."""
    words, codes = table.words(column)
    places: dict[str, int] = {}
    tidy = (" ".join(unicodedata.normalize("NFC", word).split()) for word in words)
    numbers, labels = np.array([places.setdefault(word, len(places)) for word in tidy])[codes], list(places)
    if "" in labels:
        raise InputError(f"{table.place(int(np.argmax(numbers == labels.index(''))), column)}: the path has no name")
    return labels, numbers


def _noise(table: Columns, problem: Problem, positions: Ints, columns: dict[str, int]) -> Floats:
    """Each row's values in the order of its own node's random variables."""
    cells = np.column_stack([table.numbers(list(columns.values())), np.full(table.rows, np.nan)])
    places = {name: place for place, name in enumerate(columns)}
    noise = np.zeros((table.rows, max(node.support.shape[1] for node in problem.nodes)))
    for position, rows in steps_by_node(positions):
        node, names = problem.nodes[position], problem.nodes[position].subproblem.random_variables
        values = with_constants(node, cells[rows[:, None], np.array([places.get(name, -1) for name in names], int)])
        for column, name in enumerate(names):
            if name not in columns and np.isnan(values[0, column]):
                raise InputError(f"{table.source}: node {node.name!r} needs a column {name!r}, but {table.listing()}")
        if fault := noise_fault(node, values):
            row, column, cause = fault
            raise InputError(f"{table.place(rows[row], columns[names[column]])}: {cause}")
        noise[rows, : len(names)] = values
    return noise


def _with_certain_stages(problem: Problem, paths: Paths) -> Paths:
    """Sort the steps, and add each that is the only one possible: at the start, or after a step that is there."""
    stages, count = np.array(problem.stages), int(paths.path.max()) + 1
    given = np.zeros((count, stages[-1] + 1), bool)
    given[paths.path, stages[paths.position]] = True
    # The node that must come next, or -1. The last entry is the root's, where every path begins.
    onward = [
        [problem.index[name] for name in names] for names in (*(n.successors for n in problem.nodes), problem.first)
    ]
    certain = np.array([at[0] if len(at) == 1 and len(problem.nodes[at[0]].support) == 1 else -1 for at in onward])
    parts, fresh = [paths[:3]], (np.r_[np.arange(count), paths.path], np.r_[np.full(count, -1), paths.position])
    while True:
        numbers, positions = fresh[0], certain[fresh[1]]
        missing = (positions >= 0) & ~given[numbers, stages[positions]]
        if not missing.any():
            break
        fresh = numbers[missing], positions[missing]
        given[fresh[0], stages[fresh[1]]] = True
        noise = np.zeros((len(fresh[0]), paths.noise.shape[1]))
        for position, rows in steps_by_node(fresh[1]):
            noise[rows, : problem.nodes[position].support.shape[1]] = problem.nodes[position].support
        parts.append((*fresh, noise))
    numbers, positions, noise = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((positions, numbers))
    return Paths(numbers[order], positions[order], noise[order], paths.labels)
