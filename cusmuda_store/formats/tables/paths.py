"""Users' own paths: a row for each path and stage, and a column for each random or observed variable."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.tables.history import History, read_history
from cusmuda_store.formats.tables.layouts import TIMES, so_many, some, without_unit
from cusmuda_store.formats.tables.node_columns import nodes_and_stages
from cusmuda_store.formats.tables.regimes import nearest_nodes
from cusmuda_store.formats.tables.stages import with_stages
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.model.observations import links
from cusmuda_store.model.paths import Paths, checked, noise_fault, steps_by_node, with_constants
from cusmuda_store.model.problem import Problem


def read_paths(source: Any, problem: Problem, notes: list[str]) -> Paths:
    """Rows may come in any order. Stages that hold no choice of node or noise may be left out."""
    subproblems = dict.fromkeys(node.subproblem for node in problem.nodes)
    variables = list(dict.fromkeys(name for sub in subproblems for name in sub.random_variables))
    observable = {link.variable: sub.random_variables[link.noise] for sub in subproblems for link in links(sub)}
    known = list(dict.fromkeys([*variables, *observable]))
    only = [name for name, noise in observable.items() if "_shock" in noise] if len(variables) == 1 else []
    history, table = _by_stage(
        read_history(source, known, "period"), problem, known, [*only, *variables][0] if len(variables) == 1 else None
    )
    found = {name: table.find(name) for name in known if name in table.names[2:]}
    found |= {name: table.find(name, taken=[0, 1, *found.values()]) for name in known if name not in found}
    columns = {name: k for name, k in found.items() if k is not None and found.get(observable.get(name, "")) is None}
    positions, stages = nodes_and_stages(table, problem, range(2, len(table.names)))
    if unused := [name for column, name in enumerate(table.names) if column > 1 and column not in columns.values()]:
        history = replace(history, left_out=[*history.left_out, f"{some(unused)}, which the problem does not need"])
    labels, numbers = history.paths, history.path
    values = dict(zip(columns, table.numbers(list(columns.values())).T, strict=True))
    if (positions < 0).any():
        notes.append("Rows that name no node were given the one of their stage whose noise is nearest.")
        positions = nearest_nodes(table, 0, problem, positions, stages, values)
    noise, order = _noise(table, problem, positions, columns, values), np.lexsort((stages, numbers))
    for repeat in np.flatnonzero((np.diff(numbers[order]) == 0) & (np.diff(stages[order]) == 0))[:1]:
        row, hint = order[repeat + 1], "; a column 'path' tells paths apart" if labels is None else ""
        raise InputError(f"{table.place(row, 0)}: this path has a row for stage {stages[row]} already{hint}")
    begins = f", with {history.periods.name(order[0])} as stage {stages[order[0]]}" * (history.periods.unit == "date")
    notes.append(history.reading(f"{so_many(numbers.max() + 1, 'path')} up to stage {stages.max():,}{begins}"))
    observed = tuple(name for name in values if name not in variables)
    paths = Paths(numbers, positions, np.column_stack([noise, *(values[name] for name in observed)]), labels)
    with inside(table.source):
        paths = (
            Paths._make((*(own[order] for own in paths[:3]), *paths[3:]))
            if problem.cyclic
            else _with_certain_stages(problem, paths)
        )
        for step in np.flatnonzero(paths.stages(problem) != stages[order])[:1] if problem.cyclic else ():
            raise InputError(f"{paths.name(step)} has no row for stage {paths.stages(problem)[step]}")
        return checked(problem, paths._replace(observed=observed))


def _by_stage(history: History, problem: Problem, known: list[str], only: str | None) -> tuple[History, Columns]:
    """A table of stages, nodes and variables. Numbers without a name are those of the `only` variable."""
    keys = history.layout.keys if history.layout else {}
    given = history.layout.table.listing() if history.layout else f"its variables are {some(history.variables)}"
    names = [only if label in (None, "value", "Value") else str(label) for label in history.variables]
    if None in names:
        raise InputError(
            f"{history.source}: say which of {some(known)} its numbers are, in a column 'variable' or as headings"
        )
    plainly = {loosely(name): name for name in known}
    names = [name if name in known else plainly.get(without_unit(str(name)), name) for name in names]
    is_wide = not history.layout or history.layout.across != "variable"
    is_timed = is_wide or history.periods.unit != "position" or bool(keys.keys() & TIMES)
    if not is_timed and "node" not in keys:
        raise InputError(f"{history.source}: needs a column 'stage', 'date' or 'node', but {given}")
    history, stages = with_stages(history, problem)
    if is_wide:
        history, stages = _without_empty_ends(history, stages)
    rows, nodes = history.rows, pa.nulls(len(stages), pa.string())
    if history.layout and "node" in keys:
        words, codes = history.layout.table.words(keys["node"])
        nodes = pa.array(words).take(codes[rows])

    def place(row: int, column: int) -> str:
        own = keys.get("node" if column or not is_timed else next((unit for unit in TIMES if unit in keys), ""))
        if history.layout and column < 2 and own is not None:
            return history.layout.table.place(int(rows[row]), own)
        return history.place(row, max(column - 2, 0))

    cells = [pa.array(stages), nodes, *map(pa.array, history.values.T)]
    return history, Columns(history.source, ["stage" if is_timed else "", "node", *names], cells, place, given=given)


def _without_empty_ends(history: History, stages: Ints) -> tuple[History, Ints]:
    """A path ends with its last number, and one without any is left out."""
    ends = np.zeros(history.path.max() + 1, np.int64)
    np.maximum.at(ends, history.path[history.filled], stages[history.filled])
    if not ends.any():
        raise InputError(f"{history.source}: holds no numbers")
    kept, names = stages <= ends[history.path], history.paths or [""]
    empty = [name for name, end in zip(names, ends, strict=True) if not end]
    history = history.take(kept, f"the empty paths {some(empty)}" if empty else "")
    paths = history.paths and [name for name, end in zip(names, ends, strict=True) if end]
    return replace(history, paths=paths, path=(ends > 0).cumsum()[history.path] - 1), stages[kept]


def _noise(
    table: Columns, problem: Problem, positions: Ints, columns: dict[str, int], values: dict[str, Floats]
) -> Floats:
    """Each row's values in the order of its own node's random variables. 0 holds the place of one that is implied."""
    noise, gaps = (
        np.zeros((table.rows, max(node.support.shape[1] for node in problem.nodes))),
        np.full(table.rows, np.nan),
    )
    for position, rows in steps_by_node(positions):
        node, names = problem.nodes[position], list(problem.nodes[position].subproblem.random_variables)
        own = with_constants(node, np.array([values.get(name, gaps)[rows] for name in names]).reshape(-1, len(rows)).T)
        for link in links(node.subproblem, values.keys() - set(names)):
            own[~np.isnan(values[link.variable][rows]), link.noise], names[link.noise] = 0.0, link.variable
        for column, name in enumerate(names):
            if name not in columns and np.isnan(own[0, column]):
                name = next(
                    (link.variable for link in links(node.subproblem) if link.noise == column and "_shock" in name),
                    name,
                )
                raise InputError(f"{table.source}: node {node.name!r} needs a column {name!r}, but {table.listing()}")
        if fault := noise_fault(node, own):
            row, column, cause = fault
            raise InputError(f"{table.place(rows[row], columns[names[column]])}: {cause}")
        noise[rows, : len(names)] = own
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
        noise = np.full((len(fresh[0]), paths.noise.shape[1]), np.nan)
        for position, rows in steps_by_node(fresh[1]):
            noise[rows, : problem.nodes[position].support.shape[1]] = problem.nodes[position].support
        parts.append((*fresh, noise))
    numbers, positions, noise = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((positions, numbers))
    return Paths(numbers[order], positions[order], noise[order], paths.labels)
