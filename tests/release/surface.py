"""Describe what a program can rely on, as a list of short statements. Only public names are used to find out."""

import contextlib
import dataclasses
import hashlib
import inspect
import io
import json
import sys

import typer

import cusmuda_store as cs
from cusmuda_store.cli import main
from cusmuda_store.cli.app import app


def command(*words):
    """What a command prints on standard output."""
    saved, sys.argv = sys.argv, ["cusmuda", *map(str, words)]
    try:
        with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
            main()
    finally:
        sys.argv = saved
    return output.getvalue()


def arguments(name, function):
    for place, (argument, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{name} takes any number of arguments"
        elif parameter.kind is parameter.VAR_KEYWORD:
            for options in getattr(parameter.annotation, "__args__", ()):
                yield from (f"{name} takes {key}=" for key in options.__annotations__)
        elif argument != "self":
            yield f"{name} takes {argument}="
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{name} takes {argument} in place {place}"
            if parameter.default is parameter.empty:
                yield f"{name} needs {argument}"


def members(name, kind, instance=None):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*dir(instance or kind), *fields}:
        if not member.startswith("_") and not hasattr(Exception, member):
            yield f"{name} has {member}"
            if inspect.isfunction(function := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", function)


def python_names(store):
    for name in cs.__all__:
        yield f"cusmuda_store has {name}"
        if inspect.isclass(value := getattr(cs, name)):
            yield from members(name, value)
        else:
            yield from arguments(name, value)
    for name in ("Model", "Policy", "Run"):
        yield from arguments(name, getattr(cs, name))
    stage = cs.Model().stage()
    instances = {"Stage": stage, "State": stage.state("x", initial=0), "Run": cs.open_run("paused", store=store)}
    instances["Policy"] = cs.Policy(instances["Run"])
    for name, instance in instances.items():
        yield from members(name, type(instance), instance)


def flags():
    for name, each in typer.main.get_command(app).commands.items():
        yield f"cusmuda has {name}"
        for parameter in each.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                if flag.startswith("-"):
                    yield f"cusmuda {name} takes {flag}{'' if parameter.is_flag else ' VALUE'}"
                    yield from [f"cusmuda {name} needs {flag}"] * parameter.required


def json_fields(store):
    cs.write_problem(cs.inventory(2, 2), problem := store.parent / "problem.sof.json")
    commands = [("show", "paused"), ("runs",), ("verify", "paused"), ("compare", "paused", "fork")]
    commands += [("simulate", "paused", "--paths", 2, "--record", "none"), ("decide", "paused")]
    for words in [*((*words, "--store", store) for words in commands), ("check", problem)]:
        document = json.loads(command(*words, "--json"))
        for key in document[0] if isinstance(document, list) else document:
            yield f"cusmuda {words[0]} --json gives {key}"
        if words[0] == "show":
            yield from (f"cusmuda show --json gives settings.{key}" for key in document["settings"])


def view_columns(store):
    """For each view or macro, the names and types of its columns."""
    views = {}
    for row in json.loads(command("sql", "--list", "--format", "json", "--store", store)):
        views.setdefault(row["view"], {})[row["column"]] = row["type"]
    return views


def surface(store):
    columns = (
        f"{view} gives {name} {kind}" for view, each in view_columns(store).items() for name, kind in each.items()
    )
    return sorted({*python_names(store), *flags(), *json_fields(store), *columns})


def digest_of_rows(store, source, columns):
    """The number of rows and a hash of them. Sums may differ in their last digits between machines."""
    names = ", ".join(f'"{name}"' for name in columns)
    rows = cs.sql(f"SELECT {names} FROM {source}", store=store).to_pylist()
    text = json.dumps(rows, default=str)
    rounded = json.loads(text, parse_float=lambda number: f"{round(float(number), 9) + 0.0:.9g}")
    return [len(rows), hashlib.sha256("".join(sorted(map(json.dumps, rounded))).encode()).hexdigest()[:16]]
