"""An event-sourced solver for multistage stochastic linear programs.

The names here are the public interface. Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from cusmuda_store.api.analysing import compare as compare
    from cusmuda_store.api.analysing import compare_methods as compare_methods
    from cusmuda_store.api.analysing import replay as replay
    from cusmuda_store.api.analysing import report as report
    from cusmuda_store.api.exchange import export as export
    from cusmuda_store.api.inspecting import pause as pause
    from cusmuda_store.api.inspecting import runs as runs
    from cusmuda_store.api.inspecting import sql as sql
    from cusmuda_store.api.policies import Policy as Policy
    from cusmuda_store.api.policies import decide as decide
    from cusmuda_store.api.policies import simulate as simulate
    from cusmuda_store.api.problems import example as example
    from cusmuda_store.api.problems import write_problem as write_problem
    from cusmuda_store.api.run import Run as Run
    from cusmuda_store.api.run import open_run as open_run
    from cusmuda_store.api.run import show as show
    from cusmuda_store.api.solving import fork as fork
    from cusmuda_store.api.solving import resume as resume
    from cusmuda_store.api.solving import solve as solve
    from cusmuda_store.api.verifying import Verification as Verification
    from cusmuda_store.api.verifying import verify as verify
    from cusmuda_store.errors import CusmudaError as CusmudaError
    from cusmuda_store.errors import InfeasibleError as InfeasibleError
    from cusmuda_store.errors import InputError as InputError
    from cusmuda_store.errors import SolveError as SolveError
    from cusmuda_store.errors import StoreError as StoreError
    from cusmuda_store.errors import UnboundedError as UnboundedError
    from cusmuda_store.formats.reading import check as check
    from cusmuda_store.formats.reading import read_problem as read_problem
    from cusmuda_store.journal.progress import Progress as Progress
    from cusmuda_store.journal.progress import Watcher as Watcher
    from cusmuda_store.model.building.builder import Model as Model
    from cusmuda_store.model.building.matrices import from_arrays as from_arrays
    from cusmuda_store.model.examples.hydro import hydro_thermal as hydro_thermal
    from cusmuda_store.model.examples.paper import inventory as inventory
    from cusmuda_store.model.examples.paper import portfolio as portfolio
    from cusmuda_store.model.problem import Problem as Problem
    from cusmuda_store.policy.decision import Decision as Decision
    from cusmuda_store.policy.simulation.result import Simulation as Simulation

_EXPORTS = {
    "api.analysing": ("compare", "compare_methods", "replay", "report"),
    "api.exchange": ("export",),
    "policy.decision": ("Decision",),
    "api.policies": ("Policy", "decide", "simulate"),
    "policy.simulation.result": ("Simulation",),
    "api.verifying": ("Verification", "verify"),
    "api.inspecting": ("pause", "runs", "sql"),
    "api.problems": ("example", "write_problem"),
    "api.run": ("Run", "open_run", "show"),
    "api.solving": ("fork", "resume", "solve"),
    "errors": ("CusmudaError", "InfeasibleError", "InputError", "SolveError", "StoreError", "UnboundedError"),
    "formats.reading": ("check", "read_problem"),
    "model.building.builder": ("Model",),
    "model.examples.paper": ("inventory", "portfolio"),
    "model.examples.hydro": ("hydro_thermal",),
    "model.building.matrices": ("from_arrays",),
    "model.problem": ("Problem",),
    "journal.progress": ("Progress", "Watcher"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
