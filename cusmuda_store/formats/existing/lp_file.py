"""The LP format of CPLEX, as solvers and modelling libraries write it. What is not understood is refused."""

import math
import re
import warnings
from collections import defaultdict

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.formats.text.decoding import PathLike

_OBJECTIVE = re.compile(r"(?i)\s*(min|max)(imi[sz]e|imum)?(?![^\s:]):?")
_SECTIONS = {
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "bounds": "bounds?",
    "refused": r"semi-continuous|semis?|sos|pwl(obj)?|(general|lazy)\s+constraints|gencons|user\s+cuts",
    "integers": "generals?|gen|integers?",
    "binaries": "binary|binaries|bin",
    "end": "end",
}
_HEADER = "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
_LETTER = r"[^\s+\-<>=:*^\[\]]"
_TOKEN = re.compile(
    rf"(?im)^[ \t]*(?:{_HEADER})(?:[ \t]*:?[ \t]*$|(?=[ \t]+(?![\s:<>=]|free\b))(?(rows)|(?![ \t]+[-+])))"
    rf"|(?P<number>(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?(?!{_LETTER}))"
    r"|(?P<mark>->|[:*^/\[\]])|(?P<relation><=?|>=?|=[<>=]?)|(?P<sign>[-+])"
    rf"|(?P<name>{_LETTER}(\([^\s()]*\)|\[[^\s\]]*\]|{_LETTER})*)"
)
_SIDE = re.compile(r"(?im)\s*[-+]?\s*([\d.]+(e[-+]?\d+)?|inf(inity)?)[ \t]*$")
_MEANINGS = {
    "->": "indicator constraints",
    **dict.fromkeys("[^*", "quadratic terms outside the brackets of the objective"),
}


def read_lp(text: str, path: PathLike) -> LinearProgram:
    text = re.sub(r"(?s:\\\*.*?\*\\)|\\.*", lambda comment: "\n" * comment[0].count("\n"), text)
    if not (start := _OBJECTIVE.match(text)):
        raise InputError(f"{path}: this is no LP or MPS file: it must begin with Minimize or Maximize, or have ROWS")
    reader = _Reader(text, start.end(), path)
    reader.label()
    costs, offset = reader.terms(in_objective=True)
    while (section := reader.kind) and section != "end":
        if section not in _SECTIONS:
            raise reader.error("expected + or -, or a section such as Subject To")
        heading = reader.take(section).strip()
        while reader.kind and reader.kind not in _SECTIONS:
            if section == "refused":
                raise reader.error(f"the section {heading!r} is not supported; write it with rows and binary variables")
            if section == "rows":
                reader.row()
            elif section == "bounds":
                reader.bound()
            else:
                reader.declare(section)
    if not reader.kind:
        warnings.warn(f"{path} does not finish with End: check that it is whole", stacklevel=2)
    return reader.program(start[1].lower(), costs, offset)


class _Reader:
    def __init__(self, text: str, start: int, path: PathLike) -> None:
        self._text, self._path, self._tokens = text, path, _TOKEN.finditer(text, start)
        self._now, self._next, self._end = next(self._tokens, None), next(self._tokens, None), start
        self._columns: dict[str, int] = {}
        self._products: list[tuple[int, int, float]] = []
        self._rows: list[tuple[str, float, float, dict[int, float]]] = []
        self._bounds, self._declared = dict[int, tuple[float, float]](), set[tuple[str, int]]()

    @property
    def kind(self) -> str | None:
        return self._now.lastgroup if self._now else None

    def error(self, cause: str) -> InputError:
        found = self._now[0].strip() if self._now else "the end"
        cause = f"{_MEANINGS[found]} are not supported" if found in _MEANINGS else cause
        line = 1 + self._text.count("\n", 0, self._now.end() if self._now else len(self._text))
        return InputError(f"{self._path}, line {line}, at {found[:40]!r}: {cause}")

    def take(self, kind: str) -> str:
        if not self._now or self.kind != kind:
            raise self.error(f"expected a {kind}")
        token, self._now, self._next = self._now, self._next, next(self._tokens, None)
        self._end = token.end()
        return token[0]

    def label(self) -> str:
        if not self._is_label():
            return ""
        name, _ = self.take(self.kind or ""), self.take("mark")
        return name

    def terms(self, in_objective: bool = False) -> tuple[dict[int, float], float]:
        """A sum's coefficients by column, and its constant."""
        weights, constant, is_first = defaultdict[int, float](float), 0.0, True
        while self.kind == "sign" or (is_first and self.kind in ("number", "name", "mark")):
            value, is_first, has_number = self._sign(), False, self.kind == "number"
            if in_objective and self._takes("["):
                self._read_products(value)
                continue
            value *= float(self.take("number")) if has_number else 1.0
            if has_number and not self._takes("*") and (self.kind != "name" or self._is_label()):
                constant += value
                continue
            weights[self._column()] += value
        return weights, constant

    def _read_products(self, sign: float) -> None:
        """The rest of [ 2 x ^ 2 + 4 x * y ] / 2. Without the divisor, the terms count in full."""
        products: list[tuple[int, int, float]] = []
        while not self._takes("]"):
            if products and self.kind != "sign":
                raise self.error("expected + or -, or the ] that ends the quadratic terms")
            weight = self._sign() * (float(self.take("number")) if self.kind == "number" else 1.0)
            self._takes("*")
            first = self._column()
            if self._takes("*"):
                products.append((first, self._column(), weight))
            elif self._takes("^") and self._number() == 2:
                products.append((first, first, weight))
            else:
                raise self.error("a quadratic term must be like 3 x ^ 2 or 3 x * y")
        if (divisor := self._number() if self._takes("/") else 1.0) not in (1, 2):
            raise self.error("the quadratic terms before this can only be divided by 2")
        self._products += [(first, second, sign * weight / divisor) for first, second, weight in products]

    def _takes(self, mark: str) -> bool:
        return bool(self._now and self._now[0] == mark and self.take("mark"))

    def row(self) -> None:
        name, (weights, constant) = self.label(), self.terms()
        relation = self.take("relation")
        if not weights and not _SIDE.match(self._text, self._end):  # the number comes first, as in 2 <= x + y <= 5
            (weights, constant), sides = self.terms(), [(_mirrored(relation), constant)]
            sides += [(self.take("relation"), self._number())] if self.kind == "relation" else []
        else:
            sides = [(relation, self._number())]
        if self.kind not in (None, *_SECTIONS) and not self._is_label() and not self._begins_line():
            raise self.error("the right-hand side must be one number")
        lower, upper = self._limits(sides, -math.inf, math.inf)
        self._rows.append((name, lower - constant, upper - constant, weights))

    def bound(self) -> None:
        first = None if self.kind == "name" else self._number()
        sides = [] if first is None else [(_mirrored(self.take("relation")), first)]
        column = self._column()
        if self.kind == "name" and self._now and self._now[0].lower() == "free":
            self.take("name")
            sides = [(">", -math.inf), ("<", math.inf)]
        elif self.kind == "relation" or not sides:
            sides.append((self.take("relation"), self._number()))
        self._bounds[column] = self._limits(sides, *self._bounds.get(column, (0.0, math.inf)))

    def declare(self, section: str) -> None:
        self._declared.add((section, self._column()))

    def program(self, sense: str, costs: dict[int, float], offset: float) -> LinearProgram:
        columns = range(len(self._columns))
        if not columns:
            raise InputError(f"{self._path}: has no variables")
        binary, whole = (np.array([(own, k) in self._declared for k in columns]) for own in ("binaries", "integers"))
        lower, upper = np.array([self._bounds.get(k, (0.0, math.inf)) for k in columns]).T
        return LinearProgram(
            list(self._columns),
            [row[0] for row in self._rows],
            sense,
            np.array([costs.get(k, 0.0) for k in columns], float),
            offset,
            np.where(binary, lower.clip(min=0), lower),
            np.where(binary, upper.clip(max=1), upper),
            binary | whole,
            np.array([row[1] for row in self._rows], float),
            np.array([row[2] for row in self._rows], float),
            np.repeat(np.arange(len(self._rows)), [len(row[3]) for row in self._rows]),
            np.array([k for row in self._rows for k in row[3]], np.int64),
            np.array([value for row in self._rows for value in row[3].values()], float),
            products=self._products,
        )

    def _limits(self, sides: list[tuple[str, float]], lower: float, upper: float) -> tuple[float, float]:
        """`lower` and `upper`, but for what the relations say."""
        below, above = ([value for relation, value in sides if other not in relation] for other in "<>")
        if len(below) > 1 or len(above) > 1:
            raise self.error("the two relations before this must both be <= or both be >=")
        return (*below, lower)[0], (*above, upper)[0]

    def _column(self) -> int:
        return self._columns.setdefault(self.take("name"), len(self._columns))

    def _sign(self) -> float:
        sign = 1.0
        while self.kind == "sign":
            sign *= -1.0 if self.take("sign") == "-" else 1.0
        return sign

    def _number(self) -> float:
        return self._sign() * float(self.take("number"))

    def _is_label(self) -> bool:
        return self.kind in ("name", "number") and bool(self._next and self._next[0] == ":")

    def _begins_line(self) -> bool:
        return bool(self._now and "\n" in self._text[self._end : self._now.start()])


def _mirrored(relation: str) -> str:
    return relation.translate(str.maketrans("<>", "><"))
