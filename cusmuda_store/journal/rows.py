"""Gather the log's rows node by node as arrays, and hand them over as one Arrow table."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.decisions import REASONS

KINDS = ("optimality", "feasibility")
ALL_REASONS = (*REASONS, "feasibility", "imported")
NO_POINT = 0
_WORDS = {"kind": KINDS, "reason": ALL_REASONS}


class Rows:
    """Columns are arrays, or one value for all of a node's rows. A matrix becomes a column of lists.

    `kind` and `reason` are positions in `KINDS` and `ALL_REASONS`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._parts: list[dict[str, np.ndarray]] = []

    def add(self, position: int, iteration: np.ndarray, **columns: np.ndarray | int) -> None:
        columns |= {"iteration": iteration, "node": position, "stage": self.problem.stages[position]}
        count = len(iteration)
        self._parts.append(
            {name: value if isinstance(value, np.ndarray) else np.full(count, value) for name, value in columns.items()}
        )

    def take(self, through: int) -> pa.Table:
        """The rows up to an iteration. Those of a later one, which was cut short, are dropped."""
        parts, self._parts = self._parts, []
        if not parts:
            return pa.table({})
        table = pa.table({name: self._column(name, [part[name] for part in parts]) for name in parts[0]})
        iterations = table["iteration"].to_numpy()
        return table if iterations.max(initial=0) <= through else table.filter(iterations <= through)

    def _column(self, name: str, pieces: list[np.ndarray]) -> pa.Array:
        if pieces[0].ndim == 2:
            return _lists(pieces)
        values = np.concatenate(pieces, dtype=np.int32 if pieces[0].dtype.kind == "i" else None, casting="same_kind")
        if name == "node":
            return pa.DictionaryArray.from_arrays(values, list(self.problem.index))
        if name in _WORDS:
            return pa.DictionaryArray.from_arrays(values, list(_WORDS[name]))
        return pa.array(values, mask=values == NO_POINT) if name == "point" and not values.all() else pa.array(values)


def _lists(matrices: Sequence[Floats]) -> pa.Array:
    lengths = np.repeat([matrix.shape[1] for matrix in matrices], [len(matrix) for matrix in matrices])
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, np.concatenate([matrix.ravel() for matrix in matrices]))
