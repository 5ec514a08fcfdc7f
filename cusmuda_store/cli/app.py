"""The list of commands, and how they end."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from cusmuda_store import __version__
from cusmuda_store.cli import analysing, inspecting, policies, problems, solving
from cusmuda_store.cli.output import tell
from cusmuda_store.errors import CusmudaError

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Solve": (solving.solve, solving.example, solving.pause, solving.resume, solving.fork),
    "Problem files": (problems.check, problems.convert, problems.write_lp),
    "Look at runs": (
        inspecting.runs,
        inspecting.show,
        inspecting.watch,
        inspecting.sql,
        inspecting.verify,
        inspecting.delete,
    ),
    "Study cut selection": (analysing.replay, analysing.compare, analysing.compare_methods, analysing.report),
    "Use the policy": policies.COMMANDS,
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cusmuda-store {__version__}")
        raise typer.Exit


@app.callback()
def _cusmuda(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Solve multistage stochastic linear programs by SDDP, and keep every cut in a log that SQL can read."""


def main() -> None:
    if sys.stderr is None:  # closed; this also keeps a file of the log from taking its number
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # we call no BLAS, and its idle threads spin
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps up to 100 MB that it has freed
    # Searching numba's many objects for cycles, while it loads and again at exit, takes a third of a small solve.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="cusmuda")
    except CusmudaError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("there is not enough memory. What a run had committed is safe.", 1)
    except OSError as error:
        _fail(str(error), 1)


def _fail(message: str, status: int) -> NoReturn:
    tell(f"error: {message}")
    sys.exit(status)
