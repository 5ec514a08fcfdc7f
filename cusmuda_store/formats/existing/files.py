"""A linear program from an LP file or from an MPS file, which is read as an SMPS core."""

import warnings

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.lp_file import read_lp
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.formats.smps.core import Core, read_core
from cusmuda_store.formats.smps.entries import Entry, core_value
from cusmuda_store.formats.smps.lines import pairs, shown
from cusmuda_store.formats.text.decoding import PathLike, read_text
from cusmuda_store.model.problem import Sense


class _QuadraticCore(Core):
    """Its objective may have x'Qx / 2 too. QMATRIX lists all of Q, and the other two sections one half of it."""

    sections = (*Core.sections, "QUADOBJ", "QSECTION", "QMATRIX")

    def __init__(self, sense: Sense) -> None:
        super().__init__(sense)
        self.products: dict[tuple[int, int], float] = {}
        self._quadratic_rows: list[str] = []

    def begin(self, section: str, words: list[str]) -> None:
        super().begin(section, words)
        self._quadratic_rows += words[:1] if section == "QSECTION" else []

    def read(self, fields: list[str]) -> None:
        if not self._section.startswith("Q"):
            super().read(fields)
            return
        self.check_column(fields[0])
        for other, value in pairs(fields[1:]):
            self.check_column(other)
            i, j = self.columns[fields[0]], self.columns[other]
            if (i, j) in self.products or ((j, i) in self.products and self._section != "QMATRIX"):
                raise InputError(
                    f"the product of {shown(fields[0])} and {shown(other)} is given twice; QMATRIX takes both halves"
                )
            self.products[i, j] = value / 2 if i == j or self._section == "QMATRIX" else value

    def end(self) -> None:
        super().end()
        for row in set(self._quadratic_rows) - {self.objective}:
            raise InputError(f"QSECTION names the row {shown(row)}, but only the objective may have quadratic terms")


def read_program(path: PathLike) -> LinearProgram:
    text = read_text(path)
    sections = {line.strip().upper() for line in text.splitlines()}
    return _mps(read_core(text, path, _QuadraticCore), path) if {"ROWS", "COLUMNS"} <= sections else read_lp(text, path)


def _mps(core: Core, path: PathLike) -> LinearProgram:
    assert isinstance(core, _QuadraticCore)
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
    program = LinearProgram(list(core.columns), rows, core.sense, cost, offset, lower, upper, integer, *matrix)
    return program._replace(products=[(i, j, weight) for (i, j), weight in core.products.items()])
