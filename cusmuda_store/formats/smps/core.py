"""The core file: a linear program in MPS form."""

import math
import re

from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.lines import is_number, number, pairs, parse, shown
from cusmuda_store.formats.text.decoding import PathLike
from cusmuda_store.model.problem import Sense

VALUED_BOUNDS = {
    "UP": ("upper",),
    "UI": ("upper",),
    "SC": ("upper",),
    "LO": ("lower",),
    "LI": ("lower",),
    "FX": ("lower", "upper"),
}
PLAIN_BOUNDS = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}


def read_core(text: str, path: PathLike, kind: "type[Core] | None" = None) -> "Core":
    """PuLP says only in a comment that it maximises."""
    return parse(text, path, lambda: (kind or Core)("max" if re.search(r"(?im)^\*\s*SENSE\s*:\s*max", text) else "min"))


class Core:
    """The program, filled in as its file is parsed. Rows and columns keep the file's order."""

    sections: tuple[str, ...] = ("OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")

    def __init__(self, sense: Sense) -> None:
        self.title = self.objective = self._section = ""
        self.notes: list[str] = []
        self.sense = sense
        self.row_types: dict[str, str] = {}
        self.terms: dict[str, dict[str, float]] = {}  # by row, the objective among them
        self.columns: dict[str, int] = {}
        self.rhs: dict[str, float] = {}
        self.ranges: dict[str, float] = {}
        self.bounds: dict[str, dict[str, float]] = {"lower": {}, "upper": {}}
        self.integers: dict[str, None] = {}
        self.semicontinuous: list[str] = []
        # By section and name: values by row, or by bound type and column.
        self.vectors: dict[str, dict[str, dict[tuple[str, str], float]]] = {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
        self._within_markers = False

    def begin(self, section: str, words: list[str]) -> None:
        self._section = section
        if words and section in ("OBJSENSE", "OBJNAME"):
            self.read(words)

    def read(self, fields: list[str]) -> None:
        match self._section:
            case "COLUMNS":
                self._read_column(fields)
            case "ROWS":
                self._read_row(fields)
            case "RHS" | "RANGES":
                self._read_vector(fields)
            case "BOUNDS":
                self._read_bound(fields)
            case "OBJNAME":
                self.objective = " ".join(fields)
            case _:
                word = " ".join(fields).upper()
                if word not in ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE"):
                    raise InputError(f"OBJSENSE is {shown(word)}; it must be MIN or MAX")
                self.sense = "max" if word.startswith("MAX") else "min"

    def end(self) -> None:
        if not self.columns:
            raise InputError("the core file has no columns")
        free_rows = [row for row, kind in self.row_types.items() if kind == "N"]
        if self.objective and self.objective not in free_rows:
            raise InputError(f"OBJNAME names {shown(self.objective)}, which is no row of type N")
        if not free_rows:
            raise InputError("the core file has no objective: no row is of type N")
        self.objective = self.objective or free_rows[0]
        if len(free_rows) > 1:
            self.notes.append(f"The objective is {self.objective!r}; the other rows of type N are left out.")
        self.rhs = {row: value for (_, row), value in self._values_in_use("RHS").items()}
        self.ranges = {row: value for (_, row), value in self._values_in_use("RANGES").items()}
        self._set_bounds(self._values_in_use("BOUNDS"))

    def _values_in_use(self, section: str) -> dict[tuple[str, str], float]:
        """Vectors that give the same number are alternatives, and the first counts. Others add to each other."""
        vectors = self.vectors[section]
        values = {key: value for vector in vectors.values() for key, value in vector.items()}
        if len(values) < sum(map(len, vectors.values())):
            first = next(iter(vectors))
            self.notes.append(f"Of the alternative {section} vectors, only the first, {first!r}, is used.")
            return vectors[first]
        if len(vectors) > 1:
            self.notes.append(f"The {len(vectors)} {section} vectors do not overlap, and all are used.")
        return values

    def _set_bounds(self, values: dict[tuple[str, str], float]) -> None:
        lower, upper = self.bounds["lower"], self.bounds["upper"]
        for (kind, column), value in values.items():
            for side, bound in (PLAIN_BOUNDS.get(kind) or dict.fromkeys(VALUED_BOUNDS[kind], value)).items():
                self.bounds[side][column] = bound
            if kind in ("BV", "UI", "LI", "SC"):
                self.integers[column] = None
        for column in (column for kind, column in values if kind == "BV"):
            lower[column], upper[column] = max(lower[column], 0.0), min(upper[column], 1.0)
        if freed := [column for column, bound in upper.items() if bound < 0 and column not in lower]:
            lower.update(dict.fromkeys(freed, -math.inf))
            self.notes.append(f"Columns with only a negative upper bound, such as {freed[0]!r}, have no lower bound.")
        if binary := [column for column in self.integers if column not in lower and column not in upper]:
            upper.update(dict.fromkeys(binary, 1.0))
            self.notes.append(f"Integer columns without bounds, such as {binary[0]!r}, lie between 0 and 1.")
        self.semicontinuous = [column for kind, column in values if kind == "SC"]
        for column in self.semicontinuous:
            # A semi-continuous column is 0 or within its bounds, so its relaxation spans both.
            lower[column], upper[column] = min(lower.get(column, 0.0), 0.0), max(upper[column] or math.inf, 0.0)

    def check_row(self, row: str) -> None:
        if row not in self.row_types:
            raise InputError(f"{shown(row)} is no row of the core file")

    def check_column(self, column: str) -> None:
        if column not in self.columns:
            raise InputError(f"{shown(column)} is no column of the core file")

    def _read_row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise InputError(f"expected a type (N, L, G or E) and a row's name, but found {shown(' '.join(fields))}")
        if fields[1] in self.row_types:
            raise InputError(f"row {shown(fields[1])} is declared twice")
        self.row_types[fields[1]], self.terms[fields[1]] = fields[0].upper(), {}

    def _read_column(self, fields: list[str]) -> None:
        if len(fields) > 1 and fields[-2].strip("'\"").upper() == "MARKER" and not is_number(fields[-1]):
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise InputError(f"the marker {shown(marker)} is not supported")
            self._within_markers = marker == "INTORG"
            return
        column = fields[0]
        self.columns.setdefault(column, len(self.columns))
        if self._within_markers:
            self.integers[column] = None
        for row, value in pairs(fields[1:]):
            self.check_row(row)
            if column in self.terms[row]:
                raise InputError(f"column {shown(column)} has a second value in row {shown(row)}")
            self.terms[row][column] = value

    def _read_vector(self, fields: list[str]) -> None:
        named = len(fields) % 2
        vector = self.vectors[self._section].setdefault(fields[0] if named else "", {})
        for row, value in pairs(fields[named:]):
            self.check_row(row)
            if vector.setdefault(("", row), value) != value:
                raise InputError(f"row {shown(row)} has a second value in {self._section}")

    def _read_bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in VALUED_BOUNDS and len(rest) in (2, 3):
            value, names = number(rest[-1]), rest[:-1]
        elif kind in PLAIN_BOUNDS and len(rest) in (1, 2, 3):
            spare_value = len(rest) == 3 or (len(rest) == 2 and rest[1] not in self.columns and is_number(rest[1]))
            value, names = 0.0, rest[:-1] if spare_value else rest
        else:
            kinds = ", ".join([*VALUED_BOUNDS, *PLAIN_BOUNDS])
            raise InputError(f"expected a type ({kinds}), a name, a column and a value: {shown(' '.join(fields))}")
        self.check_column(names[-1])
        vector = self.vectors["BOUNDS"].setdefault(names[0] if len(names) == 2 else "", {})
        vector.pop((kind, names[-1]), None)  # the last line wins, so a repeat goes to the end
        vector[kind, names[-1]] = value
