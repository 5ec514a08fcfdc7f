"""An iteration of the paper's method: a forward pass, a backward pass, and the bound."""

from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.bound import bound
from cusmuda_store.method.events import Emit
from cusmuda_store.method.forward import Departure, ForwardPass
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.plans.stationary import emit_stationary_cuts
from cusmuda_store.method.solver import GraphSolver


class Iteration:
    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self.forward_pass = graph, ForwardPass(graph, graph.settings.forward)

    def restart(self) -> None:
        """Forget whatever does not follow from the log."""

    def begin(self, number: int, emit: Emit) -> None:
        """A cycle has no last stage to start from, so each of its nodes needs a first cut."""
        self.graph.iteration = number
        if self.graph.cyclic and number == 1:
            emit_stationary_cuts(self.graph, emit)

    def forward(self, number: int, solver: GraphSolver, still: int) -> list[Departure]:
        """The trial points. The bound has stood `still` for so many iterations."""
        return self.sampled_paths(number).run(number, solver)

    def sampled_paths(self, number: int) -> ForwardPass:
        if (count := self.graph.settings.paths_in(number)) != self.forward_pass.count:
            self.forward_pass = ForwardPass(self.graph, count)
        return self.forward_pass

    def backward(self, backward_pass: BackwardPass, trial_points: list[Departure]) -> float | None:
        """Make the cuts, and return the bound."""
        backward_pass.run(trial_points)
        return bound(self.graph, backward_pass.solve_for_bounds)
