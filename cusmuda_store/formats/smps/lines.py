"""What the three files share: comments, section headers, numbers, and fields in free or fixed form."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from typing import Protocol, TypeVar

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import PathLike

_TITLES = ("NAME", "TIME", "STOCH")
_REFUSED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple-recourse penalties",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "piecewise linear-quadratic penalties",
    "NODES": "trees or networks given by nodes",
    "ARCS": "networks given by arcs",
    "DISTRIB": "named distributions",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "CSECTION": "cones",
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "QUADS"), "quadratic terms"),
}
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}")
_NUMBER = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([ed][-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)


class Parser(Protocol):
    """Takes a file's records in turn, and raises InputError at one that it cannot use."""

    title: str
    notes: list[str]

    @property
    def sections(self) -> Collection[str]: ...

    def begin(self, section: str, words: list[str]) -> None: ...

    def read(self, fields: list[str]) -> None: ...

    def end(self) -> None: ...


P = TypeVar("P", bound=Parser)


def parse(text: str, path: PathLike, new_parser: Callable[[], P]) -> P:
    """Read a file in free form or, failing that, in fixed form, where names may hold spaces.

    If both fail, the attempt that came further says why.
    """
    failures: list[tuple[float, str]] = []
    for split in (str.split, _fixed_fields):
        parser, place = new_parser(), 0.0
        try:
            for place in _feed(parser, text, split):  # noqa: B007
                pass
            place = math.inf
            parser.end()
            return parser
        except InputError as error:
            failures.append((place, f"{path}, line {place}: {error}" if 0 < place < math.inf else f"{path}: {error}"))
    raise InputError(max(failures, key=lambda failure: failure[0])[1])


def _feed(parser: Parser, text: str, split: Callable[[str], list[str]]) -> Iterator[int]:
    """Hand the records to the parser, and yield each one's line number just before."""
    section, headers = "", {*parser.sections, *_REFUSED, "ENDATA"}
    for place, line in enumerate(text.split("\n"), start=1):
        words = line.split()
        if not words or line[0] in "*#" or not words[0].strip("*"):
            continue
        yield place
        word, flush = words[0].upper(), not line[0].isspace()
        if word in headers and _is_header(word, words, flush):
            if word not in (*parser.sections, "ENDATA"):
                raise InputError(f"{_REFUSED[word]} (section {word}) are not supported")
            if section != "ENDATA" and word != "ENDATA":
                parser.begin(word, words[1:])
            section = "ENDATA" if section == "ENDATA" else word
        elif section == "ENDATA":
            continue
        elif not section and word in _TITLES:
            parser.title = words[1] if len(words) > 1 else ""
        elif not section or (flush and len(words) == 1 and section not in ("OBJSENSE", "OBJNAME", "PERIODS")):
            raise InputError(f"expected one of the sections {', '.join(parser.sections)}, but found {shown(words[0])}")
        else:
            fields = words if split is str.split else split(line)
            if fields := fields[: fields.index("$")] if "$" in fields else fields:
                parser.read(fields)
    if not section:
        raise InputError("the file is empty, or ends before its first section")
    if section != "ENDATA":
        parser.notes.append("A file does not end with ENDATA: check that it is whole.")


def _is_header(word: str, words: list[str], flush: bool) -> bool:
    """Headers may be indented and data may not be, and a column or vector may be named like a section."""
    if len(words) == 1 or word == "PERIODS" or (flush and len(words) == 2):
        return True
    if word in _REFUSED:
        return flush and not (len(words) in (3, 5) and is_number(words[2]) and word != "CSECTION")
    return not any(is_number(other) for other in words[1:]) and (len(words) == 2 or word not in ("RHS", "RANGES"))


def _fixed_fields(line: str) -> list[str]:
    match = _FIXED.match(line.ljust(72))
    fields = [field.strip() for field in match.groups() if field.strip()] if match else line.split()
    comment = next((place for place, field in enumerate(fields) if place >= 2 and field[0] == "$"), len(fields))
    return fields[:comment]


def is_number(field: str) -> bool:
    return len(field) < 400 and _NUMBER.fullmatch(field) is not None


def number(field: str) -> float:
    """A number as Fortran or C writes it."""
    if is_number(field):
        return float(field.replace("D", "e").replace("d", "e"))
    hint = "; write it with a decimal point" if is_number(field.replace(",", ".")) else ""
    raise InputError(f"{shown(field)} is not a number{hint}")


def pairs(fields: list[str]) -> list[tuple[str, float]]:
    """The rows and values that fill the rest of a line."""
    if not fields or len(fields) % 2:
        raise InputError(f"expected a row and a value, once or twice, but found {shown(' '.join(fields))}")
    return [(fields[place], number(fields[place + 1])) for place in range(0, len(fields), 2)]


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
