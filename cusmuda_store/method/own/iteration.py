"""An iteration with the trial points that a user asks for: along a sampler's paths, or over the whole range."""

from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.events import Emit
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.iteration import Iteration
from cusmuda_store.method.own.sampler import departures_along, training_paths
from cusmuda_store.method.own.whole_range import WholeRange
from cusmuda_store.method.solver import GraphSolver


def with_own_points(usual: Iteration) -> Iteration:
    settings = usual.graph.settings
    return _OwnPoints(usual) if settings.sampler or settings.whole_range else usual


class _OwnPoints(Iteration):
    """A sampler's paths take the place of the paper's. `--method auto` keeps its own too, so that the gap closes."""

    def __init__(self, usual: Iteration) -> None:
        self.graph, self._usual, self._own = usual.graph, usual, list[Departure]()
        self._range = WholeRange(self.graph) if self.graph.settings.whole_range else None

    def begin(self, number: int, emit: Emit) -> None:
        self._usual.begin(number, emit)

    def forward(self, number: int, solver: GraphSolver, still: int) -> list[Departure]:
        paths = training_paths(self.graph, number)
        self._own = departures_along(solver, paths) if paths else []
        return [] if paths and self.graph.settings.method == "paper" else self._usual.forward(number, solver, still)

    def backward(self, backward_pass: BackwardPass, trial_points: list[Departure]) -> float | None:
        if self._range:
            self._range.make_cuts(backward_pass, self._own + trial_points)
        backward_pass.run(self._own)
        return self._usual.backward(backward_pass, trial_points)
