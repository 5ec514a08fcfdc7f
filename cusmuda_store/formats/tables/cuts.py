"""Cuts as a table for spreadsheets and data frames: a row for each cut, and a column for each state."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.tables.node_columns import node_positions
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.formats.text.spreadsheets import as_text_cell
from cusmuda_store.model.cuts import CutList, CutSet
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.model.problem import Problem

SLOPE = "slope_"
_KEPT = ("iteration", "stage", "node", "realization", "cut", "kind", "imported", "intercept")


def cut_table(cuts: pa.Table, problem: Problem, risk: str) -> pa.Table:
    """Rows of `cuts` in the graph's order, with their slopes spread out. A state that a node lacks is null."""
    names = cuts["node"].combine_chunks().dictionary_encode()
    positions = np.array([problem.index[name] for name in names.dictionary.to_pylist()], np.int64)[names.indices]
    order = np.lexsort((cuts["realization"].to_numpy(), cuts["cut"].to_numpy(), positions))
    cuts, positions = cuts.take(order), positions[order]
    later = [node for node, stage in zip(problem.nodes, problem.stages, strict=True) if stage > 1 or problem.cyclic]
    states = {name: k for k, name in enumerate(dict.fromkeys(s for node in later for s in node.subproblem.incoming))}
    slopes = np.full((len(states), len(cuts)), np.nan)
    for position, rows in steps_by_node(positions):
        own = [states[name] for name in problem.nodes[position].subproblem.incoming]
        values = cuts["slope"].slice(rows[0], len(rows)).combine_chunks().flatten().to_numpy()
        slopes[own, rows[0] : rows[-1] + 1] = values.reshape(len(rows), len(own)).T
    columns = {"sense": pa.repeat(problem.sense, len(cuts)), "risk": pa.repeat(risk, len(cuts))}
    columns |= {name: cuts[name] for name in _KEPT}
    return pa.table(columns | {SLOPE + name: pa.array(slopes[k], from_pandas=True) for name, k in states.items()})


def write_csv(table: pa.Table, file: BinaryIO) -> None:
    """Numbers read back bit for bit, and no name can become a formula."""
    names = table["node"].combine_chunks().dictionary_encode()
    harmless = pa.array(map(as_text_cell, names.dictionary.to_pylist()), pa.string()).take(names.indices)
    pyarrow.csv.write_csv(table.set_column(table.column_names.index("node"), "node", harmless), file)


def read_cut_table(table: Columns, problem: Problem) -> CutSet:
    """Only `node` or `stage`, `intercept` and the slopes are needed."""
    intercept = table.find("intercept")
    if intercept is None:
        raise InputError(f"{table.source}: a table of cuts needs a column 'intercept', but {table.listing()}")
    positions, realization, number = node_positions(table, problem), table.find("realization"), table.find("cut")
    realizations = np.zeros(table.rows, np.int64) if realization is None else table.whole_numbers(realization, 0)
    numbers = np.arange(table.rows) if number is None else table.whole_numbers(number, 0)
    feasibility, nodes = _feasibility(table), {}
    for node, rows, coefficients in _coefficients(table, problem, positions, intercept):
        states = problem.nodes[problem.index[node]].subproblem.incoming
        nodes[node] = CutList(states, realizations[rows], numbers[rows], feasibility[rows], coefficients)
    return CutSet(nodes, _constant(table, "sense"), _constant(table, "risk"))


def read_table_future(table: Columns, stage: str) -> tuple[list[tuple[float, CutList]], str | None]:
    """The cost-to-go of a stage, and the sense. A table has no probabilities, so it must be a single function."""
    stages, intercept, node, realization = map(table.find, ("stage", "intercept", "node", "realization"))
    if stages is None or intercept is None or not stage.isdecimal():
        raise InputError(
            f"{table.source}: an end value needs the columns 'stage' and 'intercept', and a stage's number"
        )
    rows = np.flatnonzero(table.whole_numbers(stages, 1) == int(stage) + 1)
    keys = [table.words(column)[1][rows] for column in (node, realization) if column is not None]
    if not len(rows) or any(np.ptp(key) for key in keys):
        cause = (
            "has several functions, whose weights only the run or its JSON cut file has" if len(rows) else "has no cuts"
        )
        raise InputError(f"{table.source}: stage {int(stage) + 1} {cause}")
    columns = [intercept, *(k for k, name in enumerate(table.names) if loosely(name).startswith(SLOPE))]
    states, cells = tuple(table.names[k][len(SLOPE) :] for k in columns[1:]), table.numbers(columns)[rows]
    for row, place in np.argwhere(np.isnan(cells) & ((np.arange(len(columns)) == 0) | ~np.isnan(cells).all(axis=0)))[
        :1
    ]:
        raise InputError(f"{table.place(rows[row], columns[place])}: a number is missing")
    return [(1.0, CutList(states, 0 * rows, rows, _feasibility(table)[rows], np.nan_to_num(cells)))], _constant(
        table, "sense"
    )


def _coefficients(
    table: Columns, problem: Problem, positions: Ints, intercept: int
) -> Iterator[tuple[str, Ints, Floats]]:
    columns = [intercept, *(k for k, name in enumerate(table.names) if loosely(name).startswith(SLOPE))]
    cells, places = table.numbers(columns), dict[str, int]()
    for position, rows in steps_by_node(positions):
        node = problem.nodes[position]
        for name in set(node.subproblem.incoming) - places.keys():
            if (column := table.find(SLOPE + name)) is None:
                raise InputError(
                    f"{table.source}: node {node.name!r} needs a column {SLOPE + name!r}, but {table.listing()}"
                )
            places[name] = columns.index(column)
        own, block = np.zeros(len(columns), bool), cells[rows]
        order = [0, *(places[name] for name in node.subproblem.incoming)]
        own[order] = True
        for row, place in np.argwhere(np.where(own, np.isnan(block), np.abs(block) > 0))[:1]:
            cause = "a number is missing" if own[place] else f"node {node.name!r} has no such state"
            raise InputError(f"{table.place(rows[row], columns[place])}: {cause}")
        yield node.name, rows, block[:, order]


def _feasibility(table: Columns) -> Flags:
    column = table.find("kind")
    if column is None:
        return np.zeros(table.rows, bool)
    kinds, codes = table.words(column)
    for code, kind in enumerate(kinds):
        if loosely(kind) not in ("optimality", "feasibility"):
            place = table.place(int(np.argmax(codes == code)), column)
            raise InputError(f"{place}: the kind is {kind!r}; it must be optimality or feasibility")
    return np.array([loosely(kind) == "feasibility" for kind in kinds], bool)[codes]


def _constant(table: Columns, name: str) -> str | None:
    column = table.find(name)
    words = [] if column is None else sorted({loosely(word) for word in table.words(column)[0]} - {""})
    if len(words) > 1:
        raise InputError(f"{table.source}: the column {name!r} holds both {words[0]!r} and {words[1]!r}")
    return words[0] if words else None
