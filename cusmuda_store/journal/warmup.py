"""Load the compiled code before a run's clock starts. Its first use on a machine compiles it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from cusmuda_store.journal.state import RunState
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.forward import ForwardPass
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.model.problem import Node, Problem, assemble
from cusmuda_store.selection.selectors import Selector, parse_selector
from cusmuda_store.workers.threads import ThreadPool

_loaded: set[tuple[str, str]] = set()


def load_kernels(selector: Selector, engine: str) -> None:
    """Run one iteration of a toy problem, which calls all that a real one calls."""
    if (selector.kind, engine) not in _loaded:
        graph, thread_pool = PolicyGraph(_toy(), Settings(engine=engine, forward=2)), ThreadPool()
        run_state = RunState(graph, selector, thread_pool)
        solver = GraphSolver(graph, thread_pool)
        BackwardPass(1, solver, run_state.apply).run(ForwardPass(graph, 2).run(1, solver))
        run_state.take_tables(1)
        graph.pools[-1].insert(np.zeros(9, np.int64), np.arange(2, 11), np.arange(18.0).reshape(9, 2))
        _loaded.add((selector.kind, engine))


def compile_kernels() -> None:
    """Fill the disk cache for the built-in selectors and all engines, say before many runs start at once."""
    for name, engine in (("level1", "dense"), ("lml1", "highs"), ("level:2", "sparse")):
        load_kernels(parse_selector(name), engine)


@contextmanager
def announcing_compilation(note: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if numba has to compile."""

    class Listener(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                note("Compiling the solver's kernels for this machine. This happens once, and takes up to a minute.")

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def _toy() -> Problem:
    draft = SubproblemDraft({"x": "x_in"})
    draft.add_variable("x", 0.0, 2.0)
    draft.add_cost("x", 1.0)
    draft.add_constraint("keep", [("x", 1.0), ("x_in", -1.0)], 0.0, 1.0)
    stage = (draft.finish({"x": "x"}), np.ones(1), np.zeros((1, 0)))
    return assemble("toy", "min", {"x": 1.0}, {"1": 1.0}, [Node("1", *stage, {"2": 1.0}), Node("2", *stage)])
