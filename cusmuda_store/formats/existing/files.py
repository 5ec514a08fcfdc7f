"""A linear program from an LP file or from an MPS file, which is read as an SMPS core."""

import warnings

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.lp_file import read_lp
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.formats.smps.core import Core, read_core
from cusmuda_store.formats.smps.entries import Entry, core_value
from cusmuda_store.formats.text.decoding import PathLike, read_text


def read_program(path: PathLike) -> LinearProgram:
    text = read_text(path)
    sections = {line.strip().upper() for line in text.splitlines()}
    return _mps(read_core(text, path), path) if {"ROWS", "COLUMNS"} <= sections else read_lp(text, path)


def _mps(core: Core, path: PathLike) -> LinearProgram:
    if core.semicontinuous:
        raise InputError(
            f"{path}: column {core.semicontinuous[0]!r} is semi-continuous; write it with a binary variable"
        )
    for note in core.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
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
