"""Cuts as a table for spreadsheets and data frames: a row for each cut, and a column for each state."""

import json
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.tables.node_columns import node_positions
from cusmuda_store.formats.text.columns import Columns, loosely
from cusmuda_store.formats.text.extents import extents_object, read_extents
from cusmuda_store.formats.text.json_document import Object, expect, member, whole_number
from cusmuda_store.formats.text.spreadsheets import as_text_cell
from cusmuda_store.model.bits import is_bit
from cusmuda_store.model.cuts import CutList, CutSet, Extent, Future, future_of
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk import Risk, parse_risk

SLOPE = "slope_"
_LONGEST_REPEATED = 200  # a longer `meaning` stands only in its node's first row
_KEPT = ("iteration", "stage", "node", "realization", "cut", "kind", "imported", "intercept")


def cut_table(cuts: pa.Table, problem: Problem, about: CutSet) -> pa.Table:
    """Rows of `cuts` in the graph's order, with their slopes spread out. A state that a node lacks is null.

    `about` gives their risk measure, floors and extents.
    """
    names = cuts["node"].combine_chunks().dictionary_encode()
    positions = np.array([problem.index[name] for name in names.dictionary.to_pylist()], np.int64)[names.indices]
    order = np.lexsort((cuts["realization"].to_numpy(), cuts["cut"].to_numpy(), positions))
    cuts, positions = cuts.take(order), positions[order]
    later = [node for node, stage in zip(problem.nodes, problem.stages, strict=True) if stage > 1 or problem.cyclic]
    states = {name: k for k, name in enumerate(dict.fromkeys(s for node in later for s in node.subproblem.incoming))}
    slopes = np.full((len(states), len(cuts)), np.nan)
    meanings, codes = _meanings(problem, about), positions.copy()
    for position, rows in steps_by_node(positions):
        if len(meanings[position]) > _LONGEST_REPEATED:
            codes[rows[1:]] = len(meanings)
        own = [states[name] for name in problem.nodes[position].subproblem.incoming]
        values = cuts["slope"].slice(rows[0], len(rows)).combine_chunks().flatten().to_numpy()
        slopes[own, rows[0] : rows[-1] + 1] = values.reshape(len(rows), len(own)).T
    columns = {"sense": pa.repeat(problem.sense, len(cuts)), "risk": pa.repeat(about.risk, len(cuts))}
    columns["meaning"] = pa.array([*meanings, None], pa.string()).take(codes)
    columns |= {name: cuts[name] for name in _KEPT}
    return pa.table(columns | {SLOPE + name: pa.array(slopes[k], from_pandas=True) for name, k in states.items()})


def _meanings(problem: Problem, about: CutSet) -> list[str]:
    """For each node, as JSON, what a cost-to-go needs besides its cuts."""
    found: list[Object] = [{"stage": stage, "from": {}} for stage in problem.stages]
    for node, own in zip(problem.nodes, found, strict=True):
        for name, probability in node.successors.items():
            found[problem.index[name]]["from"][node.name] = [probability, len(node.successors)]
        if np.ptp(node.probabilities):
            own["probabilities"] = node.probabilities.tolist()
        own |= {"realizations": len(node.probabilities), "floor": about.floors.get(node.name)}
        if extents := {state: about.extents[state] for state in node.subproblem.incoming if state in about.extents}:
            own["extents"] = extents_object(extents)
    return [json.dumps(own, separators=(",", ":")) for own in found]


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
    for node, states, rows, coefficients in _coefficients(table, problem, positions, intercept):
        nodes[node] = CutList(states, realizations[rows], numbers[rows], feasibility[rows], coefficients)
    extents = _extents(table, _read_meanings(table))
    return CutSet(nodes, _constant(table, "sense"), _constant(table, "risk"), extents=extents)


def _read_meanings(table: Columns) -> dict[str, Object]:
    """By node. A table that was not exported here has none."""
    node, column, meanings = table.find("node"), table.find("meaning"), dict[str, Object]()
    if node is None or column is None:
        return meanings
    (names, nodes), (texts, codes) = table.words(node), table.words(column)
    for row in np.unique(nodes * len(texts) + codes, return_index=True)[1].tolist():
        if text := texts[codes[row]].strip():
            with inside(table.place(row, column)):
                try:
                    meanings[names[nodes[row]]] = expect(json.loads(text, parse_int=float), dict, "a meaning")
                except (ValueError, RecursionError):
                    raise InputError("this is not what `export` wrote; export again, or delete the column") from None
    return meanings


def _extents(table: Columns, meanings: dict[str, Object]) -> dict[str, Extent]:
    with inside(f"{table.source}, column 'meaning'"):
        return {state: extent for own in meanings.values() for state, extent in read_extents(own).items()}


def read_table_future(table: Columns, where: str) -> Future:
    """The cost-to-go of a node, or of a stage that has only one."""
    if not (meanings := _read_meanings(table)):
        return _plain_future(table, where)
    with inside(f"{table.source}, column 'meaning'"):
        successors = _successors(meanings, where)
        floors = {name: member(own, "floor", float) for name, own in meanings.items() if own.get("floor") is not None}
        stage = max(min(whole_number(meanings[name], "stage") for name in successors), 1)
    names, codes = table.words(table.find("node") or 0)
    nodes = {name: _cuts_in(table, np.flatnonzero(codes == names.index(name))) for name in successors}
    cuts = CutSet(nodes, _constant(table, "sense"), floors=floors, extents=_extents(table, meanings))
    with inside(table.source):
        return future_of(cuts, successors, parse_risk(_constant(table, "risk") or "expectation").at(stage))


def _successors(meanings: dict[str, Object], where: str) -> dict[str, tuple[float, Floats]]:
    """The probability of each, and those of its realizations."""
    parents = {name: member(own, "from", dict) for name, own in meanings.items()}
    if not any(where in own for own in parents.values()):
        later = (name for name, own in meanings.items() if str(whole_number(own, "stage") - 1) == where)
        if len(found := {parent for name in later for parent in parents[name]}) != 1:
            known = dict.fromkeys(parent for own in parents.values() for parent in own)
            raise InputError(f"--end-node is {where!r}; choose among {', '.join(map(repr, list(known)[:12]))}")
        (where,) = found
    successors, expected = {}, 0.0
    for name in (name for name, own in parents.items() if where in own):
        count = min(max(whole_number(meanings[name], "realizations"), 1), 10**6)
        edge, listed = (
            member(parents[name], where, list),
            member(meanings[name], "probabilities", list, [1 / count] * count),
        )
        numbers = np.array([expect(number, float, "a probability") for number in (*edge, *listed)])
        if len(edge) != 2 or not (numbers > 0).all():
            raise InputError(f"node {name!r} has no usable probabilities")
        successors[name], expected = (numbers[0], numbers[2:]), numbers[1]
    if len(successors) != expected:
        raise InputError(f"node {where!r} has {expected:g} successors, and the table has cuts on {len(successors)}")
    return successors


def _plain_future(table: Columns, stage: str) -> Future:
    """A table without `meaning` has no probabilities, so the next stage must be a single function."""
    stages, node, realization = map(table.find, ("stage", "node", "realization"))
    if stages is None or not stage.isdecimal():
        raise InputError(f"{table.source}: an end value needs the column 'stage', and a stage's number")
    rows = np.flatnonzero(table.whole_numbers(stages, 1) == int(stage) + 1)
    keys = [table.words(column)[1][rows] for column in (node, realization) if column is not None]
    if not len(rows) or any(np.ptp(key) for key in keys):
        cause = "has several functions, whose weights only a newly exported file has" if len(rows) else "has no cuts"
        raise InputError(f"{table.source}: stage {int(stage) + 1} {cause}")
    note = "The table of cuts states no discount, so the end value counts in full."
    return Future([_cuts_in(table, rows)], [None], np.ones((1, 1)), Risk(), _constant(table, "sense"), {}, (note,))


def _cuts_in(table: Columns, rows: Ints) -> CutList:
    """Over the states whose columns these rows fill."""
    intercept, realization = table.find("intercept"), table.find("realization")
    if intercept is None:
        raise InputError(f"{table.source}: a table of cuts needs a column 'intercept', but {table.listing()}")
    table = table.take(rows)
    columns = [intercept, *(k for k, name in enumerate(table.names) if loosely(name).startswith(SLOPE))]
    cells = table.numbers(columns)
    filled = np.append(True, ~np.isnan(cells[:, 1:]).all(axis=0))
    for row, place in np.argwhere(np.isnan(cells) & filled)[:1]:
        raise InputError(f"{table.place(row, columns[place])}: a number is missing")
    states = tuple(table.names[k][len(SLOPE) :] for k in np.array(columns)[filled][1:])
    realizations = 0 * rows if realization is None else table.whole_numbers(realization, 0)
    return CutList(states, realizations, rows, _feasibility(table), cells[:, filled])


def _coefficients(
    table: Columns, problem: Problem, positions: Ints, intercept: int
) -> Iterator[tuple[str, tuple[str, ...], Ints, Floats]]:
    """The bits of an integer state are those of the table, since its source may have had others."""
    columns = [intercept, *(k for k, name in enumerate(table.names) if loosely(name).startswith(SLOPE))]
    cells, names = table.numbers(columns), [table.names[k][len(SLOPE) :] for k in columns]
    places = {name: place for place, name in enumerate(names) if place and is_bit(name)}
    bits = dict(places)
    for position, rows in steps_by_node(positions):
        node = problem.nodes[position]
        states = tuple(name for name in node.subproblem.incoming if not is_bit(name))
        states += tuple(name for name, place in bits.items() if not np.isnan(cells[rows, place]).all())
        for name in set(states) - places.keys():
            if (column := table.find(SLOPE + name)) is None:
                raise InputError(
                    f"{table.source}: node {node.name!r} needs a column {SLOPE + name!r}, but {table.listing()}"
                )
            places[name] = columns.index(column)
        own, block = np.zeros(len(columns), bool), cells[rows]
        order = [0, *(places[name] for name in states)]
        own[order] = True
        for row, place in np.argwhere(np.where(own, np.isnan(block), np.abs(block) > 0))[:1]:
            cause = "a number is missing" if own[place] else f"node {node.name!r} has no such state"
            raise InputError(f"{table.place(rows[row], columns[place])}: {cause}")
        yield node.name, states, rows, block[:, order]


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
