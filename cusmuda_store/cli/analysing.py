"""The commands that study cut selection."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cusmuda_store as cs
from cusmuda_store.analysis.wording import REPLAY_OR_FORK, blocks, drop_lines
from cusmuda_store.cli import options as o
from cusmuda_store.cli.display import Display
from cusmuda_store.cli.output import as_text, check_format, print_aligned, print_table, tell
from cusmuda_store.cli.solving import print_run
from cusmuda_store.errors import Interrupted, Terminated

if TYPE_CHECKING:
    import pyarrow as pa

_VALUE = "Value function"
RunNames = Annotated[list[str], typer.Argument(metavar="RUN...", help="Runs' names, or the paths of their folders.")]
Bounds = Annotated[bool, o.option(None, "Also give each replayed set's bound, and its shortfall.", "--bounds")]
Paths = Annotated[int | None, o.option("N", "Judge each run's policy by its cost on the same N sampled paths.")]


@o.taking(o.SELECTING, o.THREADS)
def replay(
    name: o.RunName,
    selector: Annotated[str | None, o.option("X", f"{o.SELECTORS}. Default: the run's own.")] = None,
    tie_tolerance: Annotated[float | None, o.option("EPS", "Cuts this close are tied. Default: the run's own.")] = None,
    bounds: Bounds = False,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    **options: Any,
) -> None:
    """Pass a run's cuts through another selector, with no LP solved. The cuts stay fixed; a fork lets them change."""
    options |= {"tie_tolerance": tie_tolerance, "bounds": bounds}
    print_run(cs.replay(name, selector=selector, run=run, store=store, watcher=Display(), **options), json)


@o.taking(o.SELECTING, o.THREADS)
def compare(
    names: RunNames,
    selectors: Annotated[str | None, o.option("A,B,C", "First replay each run under these selectors.")] = None,
    bounds: Bounds = False,
    paths: Paths = None,
    seed: Annotated[int | None, o.option("S", "Seeds those paths. Default: 1.")] = None,
    store: o.Store = o.STORE,
    form: o.Format = "table",
    json: o.Json = False,
    **options: Any,
) -> None:
    """Set runs side by side: bound, time by phase, share of cuts selected, churn, overlap and the policy's cost."""
    check_format(form)
    options |= {"paths": paths, "seed": seed}
    chosen = () if selectors is None else selectors
    table = cs.compare(names, selectors=chosen, bounds=bounds, store=store, watcher=Display(), **options)
    _print_comparison(table, "json" if json else form)


@o.taking(
    o.METHOD,
    o.STOPPING,
    o.READING,
    o.THREADS,
    without=("cuts", "selector", "start_from", "shift", "end_value", "end_node", "overwrite"),
)
def compare_methods(
    paths: o.ProblemPaths,
    run: Annotated[str | None, o.option("NAME", "What the six runs' names begin with.")] = None,
    store: o.Store = o.STORE,
    form: o.Format = "table",
    json: o.Json = False,
    **options: Any,
) -> None:
    """Solve a problem by the paper's six methods, on the same scenarios, and compare them."""
    check_format(form)
    try:
        with Display() as display:
            table = cs.compare_methods(paths, run=run, store=store, watcher=display, **options)
    except (Interrupted, Terminated) as stop:
        tell(f"Run {stop.run.name} is paused, and can be resumed. The methods after it have not begun.")
        raise typer.Exit(130 if isinstance(stop, Interrupted) else 0) from None
    _print_comparison(table, "json" if json else form)


def report(
    names: RunNames,
    output: Annotated[Path | None, o.option("FILE", "HTML, a .pdf of all figures, or a .png or .svg.")] = None,
    figures: Annotated[Path | None, o.option("DIR", "Save each figure here, as PNG and as SVG.")] = None,
    form: Annotated[str | None, o.option("png|svg|pdf", "Or only in this format.", "--format")] = None,
    worth: Annotated[int | None, o.option("N", "Compare with the mean plan on N paths. Default: by size.")] = None,
    stage: Annotated[int | None, o.option("T", "Draw this stage's. Default: a varied one.", panel=_VALUE)] = None,
    node: Annotated[str | None, o.option("NAME", "Or this node's.", panel=_VALUE)] = None,
    state: Annotated[str | None, o.option("NAME", "The state along which to draw it.", panel=_VALUE)] = None,
    realization: Annotated[int | None, o.option("J", "With multicut. Default: 1.", panel=_VALUE)] = None,
    paths: Paths = None,
    store: o.Store = o.STORE,
) -> None:
    """Write one HTML file: the decision, its worth and risk, each state's value, and how the solver did."""
    choice: dict[str, Any] = {
        "stage": stage,
        "node": as_text(node),
        "state": as_text(state),
        "realization": realization,
        "format": form,
        "worth": worth,
    }
    written = cs.report(names, output=output, figures=figures, paths=paths, store=store, **choice)
    if output is not None:
        tell(f"Wrote {output}")
    if figures is not None:
        tell(f"Wrote {len(written) - (output is not None)} files to {figures}")


def _print_comparison(table: "pa.Table", form: str) -> None:
    rows = table.to_pylist()
    if form != "table":
        print_table(table, form)
    else:
        for number, block in enumerate(blocks(rows)):
            print(f"\n{block.title}" if number else block.title)
            labels, numeric = zip(*((field.label, bool(field.number)) for field in block.fields), strict=True)
            print_aligned([labels, *block.rows], numeric)
        if lines := drop_lines(rows):
            print("\nMean drop of the value function at the trial points")
            print_aligned(lines, [True] * len(lines[0]))
    if any(row["kind"] == "replay" for row in rows):
        tell(f"\n{REPLAY_OR_FORK}")
        if "policy_cost" not in table.column_names:
            tell("A bound shows only the first stage. --paths N shows what each policy costs.")
