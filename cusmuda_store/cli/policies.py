"""The commands that use a run's policy."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import cusmuda_store as cs
from cusmuda_store.cli import options as o
from cusmuda_store.cli.display import Display
from cusmuda_store.cli.output import print_json, print_pairs, tell
from cusmuda_store.errors import InputError

if TYPE_CHECKING:
    from cusmuda_store.api.policies import Decision
    from cusmuda_store.api.simulating import Simulation

_MOST_ZEROS = 12  # in a longer list of values, zeros are counted and not shown


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


At = Annotated[int | None, _option("K", "Use the cuts as they were after iteration K. Default: the last commit.")]


def simulate(
    name: o.RunName,
    paths: Annotated[int | None, _option("N", "Sample N paths. Default: 1000.")] = None,
    seed: Annotated[int | None, _option("S", "Seeds the paths, which are the same for every run. Default: 1.")] = None,
    validation: Annotated[bool, typer.Option("--validation", help="Use the problem's validation scenarios.")] = False,
    scenarios: Annotated[Path | None, _option("FILE", "Use your own paths, from CSV or Parquet.")] = None,
    at: At = None,
    tail: Annotated[float, _option("SHARE", "The share of worst paths in the tail mean. Default: 0.05.")] = 0.05,
    exact: Annotated[bool, typer.Option("--exact", help="Also walk the whole tree, if it is small.")] = False,
    record: Annotated[str, _option("all|states|none", "What to keep in the store. Default: all.")] = "all",
    output: Annotated[Path | None, _option("FILE", "Also write StochOptFormat's result file.")] = None,
    threads: Annotated[int | None, _option("P", "Default: all cores. The results are the same.")] = None,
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
            at=at,
            tail=tail,
            exact=exact,
            record=cast(Any, record),
            output=output,
            threads=threads,
            store=store,
            watcher=Display(),
        )
    print_json(result.summary()) if json else print_pairs(_simulation_lines(result))


def decide(
    name: o.RunName,
    node: Annotated[str | None, _option("NAME", "Where to decide. Default: the first node.")] = None,
    stage: Annotated[int | None, _option("T", "In place of --node, where the stage has one node.")] = None,
    state: Annotated[list[str] | None, _option("NAME=VALUE", "An incoming state. Repeat it for each.")] = None,
    noise: Annotated[list[str] | None, _option("NAME=VALUE", "An observed random variable. Repeat it.")] = None,
    realization: Annotated[int | None, _option("J", "Take the noise from the node's realization J.")] = None,
    at: At = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
) -> None:
    """Print the policy's decision at a state, its cost, and the marginal value of each state."""
    from cusmuda_store.journal.warmup import announcing_compilation

    values = _assignments("--state", state), _assignments("--noise", noise)
    with announcing_compilation(tell):
        decision = cs.decide(name, node, *values, stage=stage, realization=realization, at=at, store=store)
    print_json(decision.summary()) if json else print_pairs(_decision_lines(decision))


def export(
    name: o.RunName,
    output: Annotated[Path | None, _option("FILE", "Where to write. Default: standard output.")] = None,
    form: Annotated[
        str | None, _option("csv|parquet|json", "json is SDDP.jl's cut file. Default: by FILE's ending.", "--format")
    ] = None,
    active: Annotated[bool, typer.Option("--active", help="Only the cuts that the selector keeps.")] = False,
    at: At = None,
    store: o.Store = o.STORE,
) -> None:
    """Write a run's cuts as CSV, Parquet or SDDP.jl's cut file. `solve --start-from` reads them."""
    if output is None and form == "parquet" and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; give --output FILE")
    table = cs.export(name, output or sys.stdout.buffer, format=cast(Any, form), active=active, at=at, store=store)
    if output is not None:
        tell(f"Wrote {len(table):,} cuts to {output}")


def _assignments(flag: str, texts: list[str] | None) -> dict[str, float]:
    """A name may itself hold = or a comma, so only the last = counts."""
    values: dict[str, float] = {}
    for text in texts or ():
        name, equals, number = text.rpartition("=")
        try:
            value = float(number if equals else "")
        except ValueError:
            raise InputError(f"{flag} is {text!r}; it must be NAME=VALUE, with a decimal point in the value") from None
        if name in values:
            raise InputError(f"{flag} gives {name!r} twice")
        values[name] = value
    return values


def _simulation_lines(result: "Simulation") -> list[tuple[str, str]]:
    origin = {"sampled": f"sampled with seed {result.seed}", "validation": "validation scenarios"}
    lines = [
        ("run", f"{result.run} after iteration {result.iteration}"),
        ("paths", f"{result.paths:,} {origin.get(result.source, f'from {result.file}')}"),
    ]
    if result.infeasible_paths:
        lines.append(("infeasible", f"{result.infeasible_paths:,}"))
    if result.mean is not None:
        mean = f"{result.mean:.7g}"
        if result.standard_error is not None:
            mean += f" (95% confidence: {result.mean_low:.7g} to {result.mean_high:.7g})"
        shares = {"5%": result.p05, "25%": result.p25, "50%": result.p50, "75%": result.p75, "95%": result.p95}
        lines += [
            ("mean", mean),
            ("range", f"{result.minimum:.7g} to {result.maximum:.7g}"),
            ("quantiles", ", ".join(f"{share}: {value:.7g}" for share, value in shares.items())),
            ("tail mean", f"{result.tail_mean:.7g} over the worst {100 * result.tail:g}%"),
        ]
    if result.exact_cost is not None:
        lines.append(("exact", f"{result.exact_cost:.10g} over the whole tree, under {result.risk}"))
    if result.bound is not None:
        lines.append((f"{'lower' if result.sense == 'min' else 'upper'} bound", f"{result.bound:.10g}"))
    if result.simulation is not None:
        lines.append(
            ("recorded", f"as simulation {result.simulation}: see the views simulation_values and simulation_fans")
        )
    return lines + [("note", note) for note in result.notes]


def _decision_lines(decision: "Decision") -> list[tuple[str, str]]:
    future = "as the cuts have it" + ("" if decision.risk == "expectation" else f", under {decision.risk}")
    return [
        ("run", f"{decision.run} after iteration {decision.iteration}"),
        ("node", f"{decision.node} (stage {decision.stage})"),
        *_value_lines("incoming state", decision.incoming),
        *_value_lines("noise", decision.noise),
        *_value_lines("decision", decision.variables),
        ("stage cost", f"{decision.stage_cost:.10g}"),
        ("cost-to-go", f"{decision.cost_to_go:.10g} ({future})"),
        ("value", f"{decision.value:.10g}"),
        *_value_lines("marginal value", decision.marginal_values),
        *(("note", note) for note in decision.notes),
    ]


def _value_lines(label: str, values: Mapping[str, float]) -> list[tuple[str, str]]:
    texts = [f"{name} = {value:.10g}" for name, value in values.items() if value or len(values) <= _MOST_ZEROS]
    if len(texts) < len(values):
        texts.append(f"({len(values) - len(texts):,} {'others ' if texts else ''}are 0)")
    return [("" if line else label, text) for line, text in enumerate(texts)]


COMMANDS: tuple[Callable[..., None], ...] = (simulate, decide, export)
