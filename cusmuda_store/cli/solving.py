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
from cusmuda_store.cli.problems import write_and_tell
from cusmuda_store.cli.startup import skip_unused_imports
from cusmuda_store.errors import CusmudaError, Interrupted, SolveError, Terminated

if TYPE_CHECKING:
    from cusmuda_store.api.run import Run

_SIZES = o.group(
    "The problem",
    stages=(int, "T", "The number of stages."),
    realizations=(int, "M", "Realizations a stage."),
    assets=(int, "N", "portfolio: the number of assets."),
    fee=(float, "FEE", "portfolio: one fee in place of the paper's."),
    max_share=(float, "U", "portfolio: the largest share of one asset."),
    data=(Path, "FILE", "portfolio: a CSV of real prices or returns."),
    data_kind=(str, "KIND", "What --data holds: prices, returns or gross."),
    reservoirs=(int, "N", "hydro: the number of reservoirs."),
    data_seed=(int, "S", "Seeds the problem's data. Default: 0."),
)


@o.taking(o.METHOD, o.SELECTING, o.STOPPING, o.READING, o.THREADS, o.MPI)
def solve(
    paths: o.ProblemPaths, run: o.NewRun = None, store: o.Store = o.STORE, json: o.Json = False, **options: Any
) -> None:
    """Solve a problem in StochOptFormat, SMPS or MSPFormat. With no limit named, it stops by itself."""
    skip_unused_imports()
    _run_and_print(cs.solve, paths, json, run=run, store=store, **options)


@o.taking(_SIZES, o.METHOD, o.SELECTING, o.STOPPING, o.THREADS, o.MPI)
def example(
    name: Annotated[str, typer.Argument(metavar="inventory|portfolio|hydro", help="Which problem.")],
    output: Annotated[Path | None, o.option("FILE", "Write StochOptFormat, and do not solve.")] = None,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    **options: Any,
) -> None:
    """Solve a built-in problem of any size, or write it to a file."""
    skip_unused_imports()
    problem = cs.example(name, **{size: value for size in _SIZES if (value := options.pop(size)) is not None})
    if output is None:
        _run_and_print(cs.solve, problem, json, run=run, store=store, **options)
    else:
        write_and_tell(problem, output)


@o.taking(o.AGAIN, o.STOPPING, o.THREADS, o.MPI)
def resume(
    name: o.RunName, store: o.Store = o.STORE, json: o.Json = False, selector: o.OwnSelector = None, **options: Any
) -> None:
    """Go on with a paused or crashed run, or extend a finished one. New limits replace all the old ones."""
    _run_and_print(cs.resume, name, json, store=store, selector=selector, **options)


@o.taking(o.SELECTING, o.AGAIN, o.STOPPING, o.THREADS, o.MPI)
def fork(
    name: o.RunName,
    at: Annotated[int | None, o.option("K", "Branch after iteration K. Default: the last.")] = None,
    selector: Annotated[str | None, o.option("X", f"{o.SELECTORS}. Default: the same.")] = None,
    run: o.NewRun = None,
    store: o.Store = o.STORE,
    json: o.Json = False,
    **options: Any,
) -> None:
    """Branch a run and solve on, on the same scenarios. Unlike in a replay, a new selector changes later cuts."""
    _run_and_print(cs.fork, name, json, at=at, selector=selector, run=run, store=store, **options)


def pause(
    name: o.RunName,
    store: o.Store = o.STORE,
    wait: Annotated[bool, typer.Option(help="Return only when the run has stopped.")] = True,
) -> None:
    """Ask a running solve to stop at its last whole iteration."""
    before = cs.open_run(name, store=store).status
    run = cs.pause(name, store=store, wait=wait)
    if before != "running":
        tell(f"The run is not running: its status is {before}.")
    elif run.status == "running":
        tell("The run has been asked to pause.")
    if run.status in ("paused", "crashed"):
        _tell_how_to_resume(run)


def print_run(run: "Run", as_json: bool, brief: bool = False) -> None:
    from cusmuda_store.analysis.summary import describe, describe_strategy

    summary = run.summary()
    if as_json:
        print_json(summary)
        return
    print_pairs(describe(summary))
    if not brief and summary["strategy"]:
        print("\nStrategy")
        print_pairs(describe_strategy(summary))


def _run_and_print(command: Callable[..., "Run"], subject: Any, as_json: bool, **options: Any) -> None:
    """Call a solving function, and print how its run ends."""
    status = 0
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
    print_run(run, as_json, brief=True)
    if run.status in ("paused", "crashed"):
        _tell_how_to_resume(run)
    raise typer.Exit(status)


def _tell_how_to_resume(run: "Run") -> None:
    from cusmuda_store.store.commands import resume_command

    tell(f"Stopped after iteration {run.iterations}. To go on:\n  {resume_command(run.folder)}")
