"""HiGHS on a whole program at once, for the LPs and MILPs that are built afresh each time."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError

Status = highspy.HighsModelStatus
Options = dict[str, bool | int | float | str]


class Matrix(NamedTuple):
    """Entries in any order, none of them twice."""

    rows: Ints
    columns: Ints
    values: Floats


def entries_of(dense: Floats) -> Matrix:
    rows, columns = dense.nonzero()
    return Matrix(rows, columns, dense[rows, columns])


def new_highs(options: Options) -> Any:
    """Silent, and on one thread, so that its answers repeat."""
    highs: Any = highspy.Highs()  # its type stubs lack the batch methods
    for option, value in {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(option, value)
    return highs


def pass_model(highs: Any, cost: Floats, bounds: Any, sides: Any, matrix: Matrix, integers: Any = ()) -> None:
    """Minimise `cost`. `bounds` and `sides` are pairs of a lower and an upper vector."""
    order, height = np.argsort(matrix.rows, kind="stable"), len(sides[0])
    starts = np.searchsorted(matrix.rows[order], np.arange(height + 1)).astype(np.int32)
    kinds = np.zeros(len(cost), np.int32)
    kinds[np.asarray(integers, np.int64)] = int(highspy.HighsVarType.kInteger)
    form = (int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0)
    entries = (starts, matrix.columns[order].astype(np.int32), matrix.values[order])
    check(highs.passModel(len(cost), height, len(order), *form, cost, *bounds, *sides, *entries, kinds))


def check(status: highspy.HighsStatus) -> None:
    """HiGHS reports errors only as return values."""
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS refused the LP's data, which have grown too large")
