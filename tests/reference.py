"""Make docs/reference.md from the docstrings, the commands' help and the comments in schemas/.

python -m tests.reference
"""

import ast
import inspect
import re
import tempfile
from itertools import pairwise

import typer

import cusmuda_store as cs
from cusmuda_store.cli.app import app
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.fitting.autoregression import Autoregression
from cusmuda_store.model.fitting.lattice import Lattice
from cusmuda_store.model.fitting.prices import Prices
from cusmuda_store.store.sql.query import describe
from tests.shared import ROOT

PAGE = ROOT / "docs" / "reference.md"
RETURNED = {"Stage": Stage, "Autoregression": Autoregression, "Lattice": Lattice, "Prices": Prices}


def call(name, item):
    if not inspect.isfunction(item):
        return name
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def prose(item):
    return " ".join((inspect.getdoc(item) or "").partition(">>>")[0].split())


def fields_of(kind):
    """The name, type and meaning of each public field. The meaning is the comment after it, or the docstring below."""
    for owner in reversed([owner for owner in kind.__mro__ if owner.__module__.startswith("cusmuda_store")]):
        source = inspect.getsource(owner)
        for field, below in pairwise([*ast.parse(source).body[0].body, None]):
            if isinstance(field, ast.AnnAssign) and field.target.id[0] != "_":
                comment = source.splitlines()[field.end_lineno - 1].partition("  # ")[2]
                text = below.value.value if isinstance(below, ast.Expr) else comment
                yield field.target.id, ast.unparse(field.annotation), " ".join(text.split())


def table(heading, rows):
    lines = [(heading, "Type", "Meaning"), ("---",) * 3]
    lines += [(f"`{name}`", f"`{plain_type(kind)}`", meaning) for name, kind, meaning in rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def plain_type(text):
    return text.replace("Floats", "array of float").replace("Sense", "str")


def member(key, item):
    """A method with its arguments, or a property with its type."""
    getter = getattr(item, "fget", None) or getattr(item, "func", None)
    kind = inspect.signature(getter).return_annotation if getter else None
    kind = re.sub(r"(\w+\.)+", "", kind if isinstance(kind, str) else inspect.formatannotation(kind))
    return f"- `{key}: {kind}` {prose(item)}" if getter else f"- `{call(key, item)}` {prose(item)}"


def names():
    yield "## Python\n\nThese are the names in `cusmuda_store`, and the kinds of object that they return."
    for name, item in ({name: getattr(cs, name) for name in cs.__all__} | RETURNED).items():
        yield f"### {name}\n\n" + (f"`{call(name, item)}`\n\n" if inspect.isfunction(item) else "") + prose(item)
        own = vars(item) if inspect.isclass(item) else {}
        if inspect.isclass(item) and (fields := list(fields_of(item))):
            yield table("Field", fields)
        if members := {key: each for key, each in own.items() if key[0] != "_" and hasattr(each, "__get__")}:
            yield "\n".join(member(key, each).rstrip() for key, each in members.items())


def commands():
    yield "## Commands"
    options = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [p for p in command.params if p.opts[0].startswith("-")]
        words = [p.metavar or p.name.upper() for p in command.params if p not in flags]
        yield f"### cusmuda {name}\n\n`{' '.join(['cusmuda', name, *words])}`\n\n{command.help}"
        lines, shared = [], []
        for flag in flags:
            known = options.setdefault((flag.opts[0], flag.help), name) != name
            usage = f"`{flag.opts[0]}{f' {flag.metavar}' if flag.metavar and not known else ''}`"
            shared.append(usage) if known else lines.append(f"- {usage} {flag.help}")
        yield "\n".join([*lines, *([f"- As above: {', '.join(shared)}"] if shared else [])])


def views():
    yield "## SQL\n\n`cusmuda sql --list` prints this part too."
    with tempfile.TemporaryDirectory() as store:
        for view in describe(store):
            name = f"{view.name}({', '.join(view.parameters)})" if view.kind == "macro" else view.name
            yield f"### {view.name}\n\n`{name}`: {view.comment}"
            if view.columns:
                yield table("Column", [(column.name, column.type, column.comment) for column in view.columns])


def reference():
    head = (
        "# Reference\n\nEvery public name, command and view. `python -m tests.reference` makes this page from the code."
    )
    return "\n\n".join([head, *names(), *commands(), *views()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
