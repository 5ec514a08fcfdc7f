"""The commands that start, stop and go on with runs."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cusmuda_store as cs
from cusmuda_store.cli import options as o
from cusmuda_store.cli.display import Display
from cusmuda_store.cli.output import print_json, print_pairs, tell
from cusmuda_store.errors import CusmudaError, Interrupted, SolveError, Terminated

if TYPE_CHECKING:
    from cusmuda_store.api.run import Run

_SIZES = ("stages", "realizations", "assets", "reservoirs", "fee", "max_share", "data", "data_kind", "data_seed")


def _size(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="The problem", show_default=False)


def solve(
    context: typer.Context,
    paths: o.ProblemPaths,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    cuts: o.Cuts = None,
    selector: o.Selector = None,
    tie_tolerance: o.TieTolerance = None,
    forward: o.Forward = None,
    seed: o.Seed = None,
    risk: o.Risk = None,
    engine: o.Engine = None,
    sync_every: o.SyncEvery = None,
    start_from: o.StartFrom = None,
    iterations: o.Iterations = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    simulations: o.Simulations = None,
    alpha: o.Alpha = None,
    check_every: o.CheckEvery = None,
    relax: o.Relax = False,
    sample: o.Sample = None,
    threads: o.Threads = None,
    mpi: o.Mpi = False,
) -> None:
    """Solve a problem in StochOptFormat, SMPS or MSPFormat. With no limit named, it stops by itself."""
    _report(cs.solve, paths, context)


def example(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="inventory|portfolio|hydro", help="Which problem.")],
    stages: Annotated[int | None, _size("The paper's T.")] = None,
    realizations: Annotated[int | None, _size("The paper's M: realizations a stage.")] = None,
    assets: Annotated[int | None, _size("portfolio: the paper's n.")] = None,
    fee: Annotated[float | None, _size("portfolio: one fee in place of the paper's.")] = None,
    max_share: Annotated[float | None, _size("portfolio: the paper's u.")] = None,
    data: Annotated[Path | None, _size("portfolio: a CSV of real prices or returns.")] = None,
    data_kind: Annotated[str | None, _size("What --data holds: prices, returns or gross.")] = None,
    reservoirs: Annotated[int | None, _size("hydro: the number of reservoirs.")] = None,
    data_seed: Annotated[int, _size("Seeds the problem's data.")] = 0,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write StochOptFormat, and do not solve.")] = None,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    cuts: o.Cuts = None,
    selector: o.Selector = None,
    tie_tolerance: o.TieTolerance = None,
    forward: o.Forward = None,
    seed: o.Seed = None,
    risk: o.Risk = None,
    engine: o.Engine = None,
    sync_every: o.SyncEvery = None,
    start_from: o.StartFrom = None,
    iterations: o.Iterations = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    simulations: o.Simulations = None,
    alpha: o.Alpha = None,
    check_every: o.CheckEvery = None,
    threads: o.Threads = None,
    mpi: o.Mpi = False,
) -> None:
    """Solve a built-in problem of any size, or write it to a file."""
    problem = cs.example(name, **{size: context.params[size] for size in _SIZES})
    if output is None:
        _report(cs.solve, problem, context)
        return
    cs.write_problem(problem, output)
    tell("\n".join([f"Wrote {output}", *problem.notes]))


def resume(
    context: typer.Context,
    name: o.RunName,
    store: o.Store = o.STORE,
    json: o.Json = False,
    selector: Annotated[str | None, typer.Option(metavar="X", help="The run's selector, if your own code.")] = None,
    iterations: o.Iterations = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    simulations: o.Simulations = None,
    alpha: o.Alpha = None,
    check_every: o.CheckEvery = None,
    threads: o.Threads = None,
    mpi: o.Mpi = False,
) -> None:
    """Go on with a paused or crashed run, or extend a finished one. New limits replace all the old ones."""
    _report(cs.resume, name, context)


def fork(
    context: typer.Context,
    name: o.RunName,
    at: Annotated[int | None, typer.Option(metavar="K", help="Branch after iteration K. Default: the last.")] = None,
    selector: Annotated[str | None, typer.Option(metavar="X", help=f"{o.SELECTORS}. Default: the same.")] = None,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    iterations: o.Iterations = None,
    time_limit: o.TimeLimit = None,
    gap: o.Gap = None,
    simulations: o.Simulations = None,
    alpha: o.Alpha = None,
    check_every: o.CheckEvery = None,
    threads: o.Threads = None,
    mpi: o.Mpi = False,
) -> None:
    """Branch a run and solve on, on the same scenarios. Unlike in a replay, a new selector changes later cuts."""
    _report(cs.fork, name, context)


def pause(
    name: o.RunName,
    store: o.Store = o.STORE,
    wait: Annotated[bool, typer.Option(help="Return only when the run has stopped.")] = True,
) -> None:
    """Ask a running solve to stop at its next commit."""
    before = cs.open_run(name, store=store).status
    run = cs.pause(name, store=store, wait=wait)
    if before != "running":
        tell(f"The run is not running: its status is {before}.")
    elif run.status == "running":
        tell("The run has been asked to pause.")
    if run.status in ("paused", "crashed"):
        _tell_how_to_resume(run)


def print_run(run: "Run", as_json: bool) -> None:
    from cusmuda_store.api.wording import describe

    print_json(run.summary()) if as_json else print_pairs(describe(run.summary()))


def _report(command: Callable[..., "Run"], subject: Any, context: typer.Context) -> None:
    """Call a solving function with the command's own options, which have the same names, and print how it ends."""
    own = ("paths", "name", "json", "output", *_SIZES)
    options = {name: value for name, value in context.params.items() if name not in own}
    as_json, status = context.params["json"], 0
    if options["mpi"]:
        from cusmuda_store.workers.world import World

        if World().rank:  # rank 0 speaks for all, and gives the job its exit status
            with suppress(CusmudaError, KeyboardInterrupt, Terminated):
                command(subject, **options)
            return
    try:
        with Display() as display:
            run = command(subject, watcher=display, **options)
    except (Interrupted, Terminated) as stop:
        run, status = stop.run, 130 if isinstance(stop, Interrupted) else 0
    except SolveError as error:
        if as_json and error.run is not None:
            print_run(error.run, as_json)
        raise
    print_run(run, as_json)
    if run.status in ("paused", "crashed"):
        _tell_how_to_resume(run)
    raise typer.Exit(status)


def _tell_how_to_resume(run: "Run") -> None:
    from cusmuda_store.store.commands import resume_command

    tell(f"Stopped after iteration {run.iterations}. To go on:\n  {resume_command(run.folder)}")
