"""The commands that use a run's policy."""

import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import cusmuda_store as cs
from cusmuda_store.cli import options as o
from cusmuda_store.cli.display import Display
from cusmuda_store.cli.output import as_text, check_format, print_json, print_pairs, print_table, printable, tell
from cusmuda_store.errors import InputError

At = Annotated[int | None, o.option("K", "Use the cuts as they were after iteration K. Default: the last commit.")]
Stages = Annotated[int | None, o.option("T", "End sampled paths after T stages, as a cycle needs.")]
Start = Annotated[str | None, o.option("STAGE", "Begin at this stage, date or node, from --state. Default: the first.")]
State = Annotated[list[str] | None, o.option("NAME=VALUE", "Start from this state. Repeat it for each.")]


def simulate(
    name: o.RunName,
    paths: Annotated[int | None, o.option("N", "Sample N paths. Default: 1000.")] = None,
    seed: Annotated[int | None, o.option("S", "Seeds the paths, which are the same for every run. Default: 1.")] = None,
    validation: Annotated[bool, typer.Option("--validation", help="Use the problem's validation scenarios.")] = False,
    scenarios: Annotated[Path | None, o.option("FILE", "Use your own paths, from CSV, Parquet or .xlsx.")] = None,
    stages: Stages = None,
    start: Start = None,
    state: State = None,
    at: At = None,
    tail: Annotated[float, o.option("SHARE", "The share of worst paths in the tail mean. Default: 0.05.")] = 0.05,
    exact: Annotated[bool, typer.Option("--exact", help="Also walk the whole tree, if it is small.")] = False,
    record: Annotated[str, o.option("all|states|none", "What to keep in the store. Default: all.")] = "all",
    output: Annotated[Path | None, o.option("FILE", "Also write StochOptFormat's result file.")] = None,
    threads: Annotated[int | None, o.option("P", "Default: all cores. The results are the same.")] = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
) -> None:
    """Follow the policy along many paths, and record what it does for SQL and the report."""
    from cusmuda_store.journal.warmup import announcing_compilation

    with announcing_compilation(tell):
        result = cs.simulate(
            name,
            paths,
            seed=seed,
            validation=validation,
            scenarios=scenarios,
            stages=stages,
            start=as_text(start),
            state=_assignments("--state", state) or None,
            at=at,
            tail=tail,
            exact=exact,
            record=cast(Any, record),
            output=output,
            threads=threads,
            store=store,
            watcher=Display(),
        )
    from cusmuda_store.policy.simulation.result import describe_simulation

    print_json(result.summary()) if json else print_pairs(describe_simulation(result))


@o.taking(o.THREADS)
def worth(
    name: o.RunName,
    paths: Annotated[int | None, o.option("N", "Sample N paths. Default: 100.")] = None,
    seed: Annotated[int | None, o.option("S", "Seeds the paths. Default: 1.")] = None,
    scenarios: Annotated[Path | None, o.option("FILE", "Use your own paths.")] = None,
    forecast: Annotated[
        Path | None, o.option("FILE", "Add a plan on your forecast: one path, or one for each.")
    ] = None,
    without: Annotated[list[str] | None, o.option("mean|foresight", "Leave this plan out.")] = None,
    keep_plan: Annotated[bool, typer.Option("--no-replan", help="Keep a plan for as long as it is feasible.")] = False,
    stages: Stages = None,
    start: Start = None,
    state: State = None,
    at: At = None,
    store: o.Store = o.STORE,
    form: o.Format = "table",
    json: o.Json = False,
    **options: Any,
) -> None:
    """Set the policy's cost beside planning on the mean and perfect foresight, on the same paths."""
    check_format(form)
    options |= {"forecast": forecast, "without": without or (), "replan": not keep_plan, "watcher": Display()}
    options |= {"stages": stages, "start": as_text(start), "state": _assignments("--state", state) or None}
    table = cs.worth(name, paths, seed=seed, scenarios=scenarios, at=at, store=store, **options)
    print_table(table, "json" if json else form)


def decide(
    name: o.RunName,
    node: Annotated[str | None, o.option("NAME", "Where to decide. Default: the first node.")] = None,
    stage: Annotated[int | None, o.option("T", "In place of --node. The noise tells a stage's regimes apart.")] = None,
    date: Annotated[str | None, o.option("YYYY-MM-DD", "In place of --stage, where stages have dates.")] = None,
    state: Annotated[list[str] | None, o.option("NAME=VALUE", "An incoming state. Repeat it for each.")] = None,
    noise: Annotated[list[str] | None, o.option("NAME=VALUE", "An observed random variable. Repeat it.")] = None,
    realization: Annotated[int | None, o.option("J", "Take the noise from the node's realization J.")] = None,
    at: At = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
) -> None:
    """Print the policy's decision at a state, its cost, and the marginal value of each state."""
    from cusmuda_store.journal.warmup import announcing_compilation

    values = _assignments("--state", state), _assignments("--noise", noise)
    with announcing_compilation(tell):
        decision = cs.decide(
            name, as_text(node), *values, stage=stage, date=date, realization=realization, at=at, store=store
        )
    from cusmuda_store.policy.decision import describe_decision

    print_json(decision.summary()) if json else print_pairs(describe_decision(decision))


def export(
    name: o.RunName,
    output: Annotated[Path | None, o.option("FILE", "Where to write. Default: standard output.")] = None,
    form: Annotated[
        str | None, o.option("csv|parquet|json", "json is SDDP.jl's cut file. Default: by FILE's ending.", "--format")
    ] = None,
    active: Annotated[bool, typer.Option("--active", help="Only the cuts that the selector keeps.")] = False,
    at: At = None,
    store: o.Store = o.STORE,
) -> None:
    """Write a run's cuts as CSV, Parquet or SDDP.jl's cut file. `solve --start-from` reads them."""
    if output is None and form == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; give --output FILE")
    shown = io.BytesIO() if output is None and sys.stdout.isatty() else None
    target = output or shown or sys.stdout.buffer
    table = cs.export(name, target, format=cast(Any, form), active=active, at=at, store=store)
    if shown:
        print("\n".join(map(printable, shown.getvalue().decode().rstrip("\n").split("\n"))))
    if output is not None:
        tell(f"Wrote {len(table):,} cuts to {output}")


def _assignments(flag: str, texts: list[str] | None) -> dict[str, float]:
    """A name may itself hold = or a comma, so only the last = counts."""
    values: dict[str, float] = {}
    for text in texts or ():
        name, equals, number = as_text(text).rpartition("=")
        try:
            value = float(number if equals else "")
        except ValueError:
            raise InputError(f"{flag} is {text!r}; it must be NAME=VALUE, with a decimal point in the value") from None
        if name in values:
            raise InputError(f"{flag} gives {name!r} twice")
        values[name] = value
    return values


COMMANDS: tuple[Callable[..., None], ...] = (simulate, worth, decide, export)
