"""The options that several commands share, each defined once. The Python functions check their values."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

Command = TypeVar("Command", bound=Callable[..., None])
Group = Mapping[str, inspect.Parameter]


def option(metavar: str | None, text: str, *flags: str, panel: str | None = None) -> Any:
    """An option for use in `Annotated`. Its flag is the parameter's name unless `flags` are given."""
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def group(panel: str, **options: tuple[type, str | None, str]) -> Group:
    """Options that stand together in the help. Each is a Python keyword, with its type, metavar and text."""
    return {
        name: inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if kind is bool else None,
            annotation=Annotated[kind | None, option(metavar, text, "--" + name.replace("_", "-"), panel=panel)],
        )
        for name, (kind, metavar, text) in options.items()
    }


def taking(*groups: Group, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command the options of these groups, which reach it as its `**options`."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [parameter for each in groups for name, parameter in each.items() if name not in without]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        return command

    return decorate


STORE = Path("runs")
SELECTORS = "none, level1, lml1, level:H, useful, recent:K, budget:N, FILE.sql or module:object"

RunName = Annotated[str, typer.Argument(metavar="RUN", help="A run's name, or the path of its folder.")]
ProblemPaths = Annotated[
    list[Path], typer.Argument(metavar="PATH", help="A problem's file or files, or a folder that holds one.")
]
Store = Annotated[Path, option("DIR", "The folder of runs. Default: runs.", "--store")]
NewRun = Annotated[str | None, option("NAME", "The new run's name. Default: one that is free.", "--run")]
Json = Annotated[bool, option(None, "Print the result as JSON.", "--json")]
Format = Annotated[str, option("table|csv|json", "How to print the rows. Default: table.", "--format")]
OwnSelector = Annotated[str | None, option("X", "The run's selector, if it is your own code.", "--selector")]

READING = group(
    "Reading",
    relax=(bool, None, "Drop integrality, and solve the LP relaxation."),
    sense=(str, "min|max", "Minimise or maximise the objective, whatever the file says or omits."),
    sample=(int, "M", "Draw M realizations where a stage has more."),
)
METHOD = group(
    "Method",
    method=(str, "auto|paper", "auto (the default) adds better trial points. paper: exactly as printed."),
    cuts=(str, "single|multi", "SDDP (the default) or MuDA."),
    selector=(str, "X", f"{SELECTORS}. Default: level1, or lml1 in large trees of several states."),
    tie_tolerance=(float, "EPS", "Cuts this close are tied. Default: 1e-6."),
    forward=(int, "N", "Forward paths an iteration. Default: 1, or growing to 8 where `show` says so."),
    seed=(int, "S", "Seeds the scenarios. Default: 1."),
    risk=(
        str,
        "MEASURE",
        "expectation (the default), avar:WEIGHT:TAIL, worst, entropic:GAMMA, chi2:RADIUS, wasserstein:RADIUS, "
        "0.5*worst+0.5*expectation or FILE.py:object. From a stage on: 1=worst,7=expectation. "
        "Of the total cost: total-avar:WEIGHT:TAIL.",
    ),
    sampler=(str, "FILE", "Also train along the paths of a table, or those of your own FILE.py:object."),
    whole_range=(bool, None, "Also make cuts all over the range of each bounded state."),
    engine=(str, "NAME", "auto (the one of least expected work), dense, sparse, highs, or your own FILE.py:object."),
    sync_every=(int, "K", "Rebuild the active sets from the log every K iterations."),
    start_from=(str, "FILE|RUN", "Begin with the cuts of a cut file or another run."),
    shift=(int, "K", "Move those cuts on by K stages: the source's stage K + 1 is this problem's first."),
    end_value=(str, "FILE|RUN", "Give the last stage the cost-to-go of a stage in a cut file or another run."),
    end_node=(str, "NODE|T", "That stage's number, or its node's name."),
    overwrite=(bool, None, "Replace a run of the same name."),
)
AGAIN = group(
    "Method",
    risk=(str, "MEASURE", "The run's risk measure, if it is your own code."),
    sampler=(str, "FILE", "The run's sampler, if it has one."),
    engine=(str, "FILE", "The run's LP engine, if it is your own code."),
)
SELECTING = group(
    "Method", select_every=(int, "K", "Run useful, recent, a query or a function every K iterations. Default: 10.")
)
STOPPING = group(
    "Stopping",
    iterations=(int, "K", "Stop when the run has done K in all."),
    time_limit=(float, "SECONDS", "Stop after this long from now."),
    gap=(float, "EPS", "Stop at this relative gap. Default: 0.01, or 1e-5 for a small tree."),
    estimate=(str, "KIND", "The evidence for the gap: auto (the default), exact, sampled, totals or upper."),
    simulations=(int, "S", "Evaluate the policy on S sampled paths."),
    alpha=(float, "A", "The test's level. Default: 0.025."),
    check_every=(int, "K", "Evaluate the policy every K iterations."),
    stopping_rule=(str, "FILE.py:X", "Stop when your own function of the run's history says so."),
)
THREADS = group("Workers", threads=(int, "P", "Default: all cores. The results are the same."))
MPI = group("Workers", mpi=(bool, None, "Share the work among the ranks that mpiexec started."))
