"""The rows of the log's tables as columns of arrays. schemas/10_log.sql explains the columns.

`node` is a node's position. `kind`, `family` and `reason` are places in `KINDS`, `FAMILIES` and `REASONS`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.method.events import FAMILIES, CutsMade, WeightsFound
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.decisions import REASONS
from cusmuda_store.store.files.tables import list_column

KINDS = ("optimality", "feasibility")
NO_POINT = 0

Rows = TypeVar("Rows", bound=tuple[Any, ...])


class PointRows(NamedTuple):
    iteration: Ints
    node: Ints
    point: Ints
    state: pa.Array


class CutRows(NamedTuple):
    iteration: Ints
    node: Ints
    realization: Ints
    cut: Ints
    kind: Ints
    imported: Flags
    intercept: Floats
    slope: pa.Array
    family: Ints


class SelectionRows(NamedTuple):
    iteration: Ints
    node: Ints
    realization: Ints
    cut: Ints
    selected: Flags
    point: Ints
    reason: Ints


class BindingRows(NamedTuple):
    iteration: Ints
    node: Ints
    realization: Ints
    cut: Ints
    count: Ints  # type: ignore[assignment]
    last_iteration: Ints


NO_SELECTIONS = SelectionRows(*(np.zeros(0, bool if name == "selected" else int) for name in SelectionRows._fields))


class NewCuts:
    """Keeps the events of optimality cuts until a commit, which turns those of all nodes into rows at once."""

    def __init__(self) -> None:
        self._sizes: list[tuple[int, ...]] = []
        self._points: list[bytes] = []
        self._cuts: list[bytes] = []

    def add(self, event: CutsMade, first_number: int) -> None:
        iteration, node, points, cuts, family = event
        self._sizes.append((iteration, node.position, node.multicut, first_number, family, *cuts.shape))
        self._points.append(points.tobytes())
        self._cuts.append(cuts.tobytes())

    def rows(self, sign: float) -> tuple[PointRows, CutRows]:
        """The cuts come out in the problem's own sense."""
        sizes = np.array(self._sizes, np.int64).reshape(-1, 8)
        iteration, node, multicut, first, family, count, functions, width = sizes.T
        event, place = _expand(count)
        states = _lists(width[event] - 1, np.frombuffer(b"".join(self._points)))
        points = PointRows(iteration[event], node[event], first[event] + place, states)
        point, function = _expand(functions[event])
        event, values = event[point], sign * np.frombuffer(b"".join(self._cuts)) + 0.0
        starts = np.cumsum(width[event]) - width[event]
        key = (iteration[event], node[event], function + multicut[event], points.point[point])
        slopes = _lists(width[event] - 1, np.delete(values, starts))
        return points, CutRows(
            *key, np.zeros_like(event), np.zeros(len(event), bool), values[starts], slopes, family[event]
        )


def weights_table(events: Sequence[WeightsFound]) -> pa.Table:
    event = np.repeat(np.arange(len(events)), [len(each.penalties) for each in events])
    keys = {
        "iteration": pa.array([each.iteration for each in events], pa.int32()),
        "stage": pa.array([each.ranking.node.stage for each in events], pa.int32()),
        "node": pa.array([each.ranking.node.name for each in events]),
        "outcomes": pa.array([each.ranking.outcomes for each in events]),
    }
    weights = pa.concat_arrays([list_column(each.weights) for each in events])
    penalties = np.concatenate([each.penalties for each in events])
    return pa.table({name: key.take(event) for name, key in keys.items()} | {"weights": weights, "penalty": penalties})


def joined(parts: Sequence[Rows]) -> Rows:
    """Several sets of rows of one table as one."""
    if len(parts) == 1:
        return parts[0]
    columns = zip(*parts, strict=True)
    return type(parts[0])(*(pa.concat_arrays(c) if isinstance(c[0], pa.Array) else np.concatenate(c) for c in columns))


def some_of(rows: Rows, which: Flags | Ints | slice) -> Rows:
    return type(rows)(*(column[which] for column in rows))


def first_of_each(rows: SelectionRows) -> SelectionRows:
    """Of several decisions on one cut in one iteration, the first."""
    order = np.lexsort(rows[:4][::-1])
    keys, first = np.array(rows[:4])[:, order], np.ones(len(order), bool)
    first[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    return some_of(rows, order[first])


def as_table(problem: Problem, rows: Any) -> pa.Table:
    """The table that the store takes, from any named tuple of columns that has a `node`."""
    words = {"node": list(problem.index), "kind": list(KINDS), "family": list(FAMILIES), "reason": list(REASONS)}
    columns = {"stage": np.array(problem.stages, np.int32)[rows.node]}
    for name, values in rows._asdict().items():
        if isinstance(values, np.ndarray) and values.dtype.kind == "i" and name != "count":
            values = values.astype(np.int32)
        if name in words:
            values = pa.DictionaryArray.from_arrays(values, words[name], mask=values < 0 if name == "family" else None)
        columns[name] = pa.array(values, mask=values == NO_POINT) if name == "point" and not values.all() else values
    return pa.table(columns)


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes, each member's group and its place there."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def _lists(lengths: Ints, values: Floats) -> pa.Array:
    return pa.ListArray.from_arrays(np.append(0, np.cumsum(lengths)).astype(np.int32), values)
