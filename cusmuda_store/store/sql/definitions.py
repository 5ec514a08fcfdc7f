"""Read the commented SQL of `schemas/`, the one definition of every table, view and macro.

Files load in the order of their names. A statement begins with CREATE at the start of a line and ends with a
semicolon at the end of one. The comment lines just above it describe it, and a comment after a column describes that.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

_STATEMENT = re.compile(
    r"(?P<comment>(?:^--.*\n)*)"
    r"(?P<sql>^CREATE (?:OR REPLACE )?(?P<kind>TABLE|VIEW|MACRO) (?P<name>[\w.]+)"
    r"(?:.*\n)*?(?:(?!--).)*;)[ \t]*(?:--.*)?$",
    re.MULTILINE,
)
_COLUMN_COMMENT = re.compile(r'(\w+)"?,?[ \t]+-- (.*)$', re.MULTILINE)
_TABLE_COLUMN = re.compile(r'^ +"?(\w+)"? +([A-Z]+(?:\[\])?)( NOT NULL)?,? *(?:-- (.*))?$')
_LISTS_DEFINITIONS = re.compile(r"\b(show|describe|pragma|information_schema|duckdb_|pg_|sqlite_)", re.IGNORECASE)


class Column(NamedTuple):
    name: str
    type: str
    nullable: bool = True
    comment: str = ""


class Definition(NamedTuple):
    name: str
    kind: str  # TABLE, VIEW or MACRO
    comment: str
    sql: str
    file: str = ""  # the name of the file that holds it

    @property
    def is_public(self) -> bool:
        return not self.name.startswith(("stored.", "_"))

    def columns(self) -> list[Column]:
        """A table's columns, which stand one on a line."""
        lines = [line for line in self.sql.splitlines()[1:-1] if line.strip() and not line.strip().startswith("--")]
        columns = []
        for line in lines:
            if not (match := _TABLE_COLUMN.match(line)):
                raise ValueError(f"cannot read this column of table {self.name}: {line!r}")
            columns.append(Column(match[1], match[2], not match[3], match[4] or ""))
        return columns

    def parameters(self) -> tuple[str, ...]:
        """A macro's parameters, as they are written."""
        match = re.match(r"[^(]*\((.*?)\)\s+AS\b", self.sql, re.DOTALL) if self.kind == "MACRO" else None
        return tuple(part.strip() for part in match[1].split(",") if part.strip()) if match else ()

    def column_comments(self) -> dict[str, str]:
        if self.kind == "TABLE":
            return {column.name: column.comment for column in self.columns()}
        return dict(_COLUMN_COMMENT.findall(self.sql))


def parse(text: str, file: str = "") -> list[Definition]:
    return [
        Definition(match["name"], match["kind"], _prose(match["comment"]), match["sql"], file)
        for match in _STATEMENT.finditer(text)
    ]


@cache
def definitions() -> dict[str, Definition]:
    package = Path(__file__).resolve().parents[2]
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    paths = sorted(folder.glob("[!.]*.sql"), key=lambda path: path.name)
    return {each.name: each for path in paths for each in parse(path.read_text(encoding="utf-8"), path.name)}


def needed_by(sql: str) -> list[Definition]:
    """The definitions that a query names, and those that they name, in order. All, if it may ask what there is."""
    words, needed = _words(sql), []
    for definition in reversed(definitions().values()):  # each refers to earlier ones alone
        if definition.name.removeprefix("stored.") in words:
            needed.append(definition)
            words |= _words(re.sub("--.*", "", definition.sql)) if definition.kind != "TABLE" else set()
    return needed[::-1] if needed and not _LISTS_DEFINITIONS.search(sql) else list(definitions().values())


def _words(sql: str) -> set[str]:
    return set(re.findall(r"\w+", sql.lower(), re.ASCII))


def tables_in(prefix: str) -> tuple[str, ...]:
    """The tables that are defined in the files whose names begin so."""
    return tuple(name for name, each in definitions().items() if each.kind == "TABLE" and each.file.startswith(prefix))


def _prose(comment: str) -> str:
    return " ".join(line.removeprefix("--").strip() for line in comment.splitlines())
