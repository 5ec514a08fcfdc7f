"""A linear program from an LP file, which HiGHS reads, or an MPS file, which is read as an SMPS core."""

import math
import os
import tempfile
from pathlib import Path

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.formats.smps.core import Core
from cusmuda_store.formats.smps.entries import Entry, core_value
from cusmuda_store.formats.smps.lines import parse
from cusmuda_store.formats.text.decoding import PathLike, read_text


def read_program(path: PathLike) -> LinearProgram:
    text = read_text(path)
    sections = {line.strip().upper() for line in text.splitlines()}
    return _mps(parse(text, path, Core), path) if {"ROWS", "COLUMNS"} <= sections else _lp(text, path)


def _mps(core: Core, path: PathLike) -> LinearProgram:
    if core.semicontinuous:
        raise InputError(
            f"{path}: column {core.semicontinuous[0]!r} is semi-continuous; write it with a binary variable"
        )
    rows = [row for row, kind in core.row_types.items() if kind != "N"]
    cost, lower, upper = (
        np.array([core_value(core, Entry(kind, "", name)) for name in core.columns])
        for kind in ("cost", "lower", "upper")
    )
    sides = []
    for row in rows:
        rhs, width, kind = (
            core_value(core, Entry("rhs", row)),
            core_value(core, Entry("range", row)),
            core.row_types[row],
        )
        sides.append((rhs - abs(width), rhs) if kind == "L" or (kind == "E" and width < 0) else (rhs, rhs + abs(width)))
    entries = [(k, core.columns[name], value) for k, row in enumerate(rows) for name, value in core.terms[row].items()]
    at_rows, columns, values = np.array(entries).reshape(-1, 3).T
    integer, offset = np.array([name in core.integers for name in core.columns]), -core.rhs.get(core.objective, 0.0)
    matrix = (*np.array(sides).reshape(-1, 2).T, at_rows.astype(np.int64), columns.astype(np.int64), values)
    return LinearProgram(list(core.columns), rows, core.sense, cost, offset, lower, upper, integer, *matrix)


def _lp(text: str, path: PathLike) -> LinearProgram:
    import highspy

    highs = highspy.Highs()
    for option, value in {"output_flag": False, "small_matrix_value": 1e-12, "large_matrix_value": math.inf}.items():
        highs.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:  # HiGHS reads only plain UTF-8, and not every path
        Path(folder, "stage.lp").write_text(text, encoding="utf-8")
        status = highs.readModel(os.path.join(folder, "stage.lp"))
    lp, kinds = highs.getLp(), [int(kind) for kind in highs.getLp().integrality_]
    if status == highspy.HighsStatus.kError or not lp.num_col_:
        raise InputError(f"{path}: this is no LP or MPS file that can be read")
    if highs.getHessianNumNz() or max(kinds, default=0) > 1:
        raise InputError(f"{path}: it has quadratic terms or semi-continuous variables, and must be linear")
    matrix, sense = lp.a_matrix_, "max" if lp.sense_ == highspy.ObjSense.kMaximize else "min"
    return LinearProgram(
        list(lp.col_names_),
        list(lp.row_names_),
        sense,
        np.array(lp.col_cost_),
        lp.offset_,
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        np.array(kinds or [0] * lp.num_col_) == 1,
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        np.array(matrix.index_, np.int64),
        np.repeat(np.arange(lp.num_col_), np.diff(matrix.start_)),
        np.array(matrix.value_),
    )
