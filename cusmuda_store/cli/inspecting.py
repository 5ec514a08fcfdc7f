"""The commands that read and check a store."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import cusmuda_store as cs
from cusmuda_store.analysis.wording import watch_line
from cusmuda_store.cli import options as o
from cusmuda_store.cli.output import as_text, check_format, print_json, print_pairs, print_table, tell
from cusmuda_store.cli.solving import print_run
from cusmuda_store.errors import InputError

_LISTED: tuple[str, ...] = ("run", "state", "status", "problem", "cuts", "selector", "iterations", "bound", "estimate")
_LISTED += ("gap", "gap_kind", "estimate_iteration", "seconds")


def runs(store: o.Store = o.STORE, form: o.Format = "table", json: o.Json = False) -> None:
    """List the runs, and whether each is running, paused, crashed or finished."""
    table = cs.runs(store=store)
    if json or form != "table":
        print_table(table, "json" if json else form)
    elif len(table):
        print_table(table.select(_LISTED))
    else:
        tell(f"There are no runs in {store}.")


def show(name: o.RunName, store: o.Store = o.STORE, json: o.Json = False) -> None:
    """Print a run's status, bound and first-stage decision. It may still be solving."""
    run = cs.open_run(name, store=store)
    print_run(run, json)
    if not json and (message := run.summary()["message"]):
        tell(message)


def watch(
    name: o.RunName,
    every: Annotated[float, o.option("SECONDS", "How often to look for a new commit. Default: 1.")] = 1.0,
    store: o.Store = o.STORE,
    json: Annotated[bool, o.option(None, "Print a line of JSON for each commit.", "--json")] = False,
) -> None:
    """Follow a solve from another terminal: bound, gap, cuts kept and time by phase. Ctrl-C ends only the watching."""
    for figures in cs.watch(name, every=every, store=store):
        print_json(figures) if json else print(watch_line(figures))
        sys.stdout.flush()
    if not json:
        print()
        show(name, store)


def sql(
    query: Annotated[str | None, typer.Argument(help="The query, or - to read it from standard input.")] = None,
    file: Annotated[Path | None, typer.Option("--file", "-f", help="Read the query from this file.")] = None,
    views: Annotated[bool, typer.Option("--list", help="List the views and macros, with their columns.")] = False,
    run: Annotated[
        str | None, o.option("RUN", "Let the views hold this run alone, as for a selector.", "--run")
    ] = None,
    store: o.Store = o.STORE,
    form: o.Format = "table",
) -> None:
    """Query the runs with DuckDB. A query cannot change the store."""
    check_format(form)
    if sum((query is not None, file is not None, views)) > 1:
        raise InputError("give only one of a query, --file and --list")
    text = "" if views else _query_text(query, file)
    if text.strip() or query is not None or file is not None:
        print_table(cs.sql(text, store=store) if run is None else cs.open_run(run, store=store).sql(text), form)
    else:
        _list_views(store, form)


@o.taking(o.THREADS)
def verify(
    name: o.RunName,
    store: o.Store = o.STORE,
    json: o.Json = False,
    selector: o.OwnSelector = None,
    risk: Annotated[str | None, o.option("MEASURE", "The run's risk measure, if it is your own code.")] = None,
    sample: Annotated[int, o.option("N", "Solve N cuts and the best bound again with HiGHS.")] = 0,
    seed: Annotated[int, o.option("S", "Seeds the choice of those cuts. Default: 1.")] = 1,
    **options: Any,
) -> None:
    """Check a run's hashes, continuity and selection decisions, and name any damage. Nothing is changed."""
    result = cs.verify(name, store=store, selector=selector, risk=risk, sample=sample, seed=seed, **options)
    found = result.summary()
    if json:
        print_json(found)
    else:
        checked = f"{found['files']:,} files, {found['decisions']:,} decisions, {found['cuts_solved']:,} cuts solved"
        verdict = f"sound through iteration {found['iterations']}" if result.sound else "damaged"
        print_pairs([("run", found["run"]), ("checked", checked), ("verdict", verdict)])
        for note in result.notes:
            tell(note)
    result.raise_if_damaged()


def delete(name: o.RunName, store: o.Store = o.STORE) -> None:
    """Delete a run with its simulations, for good."""
    cs.delete(name, store=store)
    tell(f"Deleted run {name}")


def _query_text(query: str | None, file: Path | None) -> str:
    from cusmuda_store.formats.text.decoding import decode, read_text

    if file is not None:
        return read_text(file)
    if query == "-" or (query is None and sys.stdin is not None and not sys.stdin.isatty()):
        return decode(sys.stdin.buffer.read(), Path("standard input"))
    return as_text(query or "")


def _list_views(store: Path, form: str) -> None:
    import pyarrow as pa

    from cusmuda_store.store.sql.query import describe

    views = describe(store)
    if form != "table":
        rows = [
            {"view": v.name, "column": c.name, "type": c.type, "comment": c.comment} for v in views for c in v.columns
        ]
        print_table(pa.Table.from_pylist(rows), form)
        return
    for view in views:
        print(f"{view.name}({', '.join(view.parameters)})" if view.kind == "macro" else view.name)
        print(textwrap.fill(view.comment, 100, initial_indent="  ", subsequent_indent="  "))
        width = max((len(column.name) for column in view.columns), default=0)
        for column in view.columns:
            print(f"    {column.name:<{width}}  {column.type:<9}  {column.comment}".rstrip())
        print()
