"""An iteration with the trial points that a user asks for: along a sampler's paths, or over whole ranges."""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.events import Emit
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.iteration import Iteration
from cusmuda_store.method.own.sampler import departures_along, training_paths
from cusmuda_store.method.own.whole_range import check_whole_range, cut_whole_range
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.risk.total import LEFT

_FAR = 1e5  # in scaled units


def with_own_points(usual: Iteration) -> Iteration:
    graph = usual.graph
    if graph.settings.whole_range:
        check_whole_range(graph)
    return _OwnPoints(usual) if graph.settings.sampler or graph.settings.whole_range or graph.risks.total else usual


class _OwnPoints(Iteration):
    """A sampler's paths take the place of the paper's. `--method auto` keeps its own too, so that the gap closes."""

    def __init__(self, usual: Iteration) -> None:
        self.graph, self._usual, self._own = usual.graph, usual, list[Departure]()

    def restart(self) -> None:
        self._usual.restart()

    def begin(self, number: int, emit: Emit) -> None:
        self._usual.begin(number, emit)

    def forward(self, number: int, solver: GraphSolver, still: int) -> list[Departure]:
        paths = training_paths(self.graph, number)
        self._own = departures_along(solver, paths) if paths else []
        return [] if paths and self.graph.settings.method == "paper" else self._usual.forward(number, solver, still)

    def backward(self, backward_pass: BackwardPass, trial_points: list[Departure]) -> float | None:
        graph, number = self.graph, backward_pass.iteration
        visited = {child: states for branches, states in self._own + trial_points for child in branches.children}
        if number == 1 and graph.risks.total and graph.settings.method == "auto" and not graph.integer:
            cut_whole_range(backward_pass, _far_from_the_threshold(graph, visited), batches=1)
        if graph.settings.whole_range and number.bit_count() == 1:
            cut_whole_range(backward_pass, visited)
        backward_pass.run(self._own)
        return self._usual.backward(backward_pass, trial_points)


def _far_from_the_threshold(graph: PolicyGraph, visited: dict[PolicyNode, Floats]) -> dict[PolicyNode, Floats]:
    """Far to either side, total-avar values the future as the mean does. Cuts there give it a risk-neutral start."""
    far = {}
    for node in graph.reachable:
        if node.takes_cuts:
            scale = node.lp.scales.columns[node.subproblem.variables.index(LEFT)]
            far[node] = np.resize(visited.get(node, np.zeros(node.dimension)), (2, node.dimension))
            far[node][:, node.subproblem.incoming.index(LEFT)] = -_FAR * scale, _FAR * scale
    return far
