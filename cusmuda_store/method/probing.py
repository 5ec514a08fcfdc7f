"""Get bounds from an LP that its cuts do not bound yet, since no floor on the cost-to-go is given or guessed.

A value is no bound while a successor has no cut, or while the cuts leave the LP unbounded. The LP's own solution,
within a box if need be, then shows where cuts are missing. A probe is a forward and a backward pass from there.

On a cycle a far state may only lack its cuts, so no box shows unboundedness. There the first cuts bound every LP, and
one that the selector has dropped is made again at the far state, where it is the highest.
"""

from collections.abc import Callable

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.answers import BOXED, INFEASIBLE, UNBOUNDED, Answers
from cusmuda_store.lp.solver import FIRST_BOX
from cusmuda_store.method.events import CutsMade, Emit
from cusmuda_store.method.failures import FailedLp, unbounded
from cusmuda_store.method.forward import Departure, walk
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.plans.stationary import stationary_cuts
from cusmuda_store.method.risk.weightless import ignores, no_weight_error
from cusmuda_store.method.sampling import PROBING, Sampler
from cusmuda_store.method.solver import GraphSolver

_WIDEST_BOX = 1e10
_PATIENCE = 12  # fruitless probes in the widest box before the problem is called unbounded
_DEEPEST_PROBE = 150


class Probing:
    def __init__(
        self, iteration: int, solver: GraphSolver, backward: Callable[[list[Departure], bool], None], emit: Emit
    ) -> None:
        self.iteration, self.solver, self.backward, self.emit = iteration, solver, backward, emit
        self._probes = self._depth = 0

    def solve_for_bounds(self, node: PolicyNode, states: Floats, relaxed: bool = False) -> tuple[Answers, bool]:
        """Solve every realization at each state, if `relaxed` without integrality. True if every value is a bound."""
        box, fruitless, last_value = FIRST_BOX, 0, np.nan
        while True:
            answers, optimal = self.solver.solve_all(node, states, box, relaxed)
            if optimal and node.gives_bounds:
                return answers, True
            for state, realization in np.argwhere(answers.status == UNBOUNDED)[:1]:
                raise unbounded(FailedLp(node, states[state], int(realization)))
            doubtful = answers.status == BOXED if node.gives_bounds else answers.status != INFEASIBLE
            doubtful &= (answers.status != INFEASIBLE).all(axis=1, keepdims=True)
            if not doubtful.any() or not self._may_probe():
                return answers, False
            state, realization = np.argwhere(doubtful)[0]
            value = answers.value[state, realization]
            if self.solver.graph.cyclic:
                if not self._restore_first_cuts(node, answers.state[state, realization].copy()):
                    if box == _WIDEST_BOX:
                        return answers, False
                    box = min(100 * box, _WIDEST_BOX)
                continue
            if answers.status[state, realization] == BOXED and node.gives_bounds:
                if abs(value - last_value) <= 1e-9 * abs(value):
                    box, fruitless = min(100 * box, _WIDEST_BOX), fruitless + (box == _WIDEST_BOX)
                if fruitless > _PATIENCE:
                    if node.branches.children and ignores(node.risk, doubtful[state], node.probabilities):
                        raise no_weight_error(node, int(realization))
                    raise unbounded(FailedLp(node, states[state], int(realization)))
            last_value = value
            self._probe(node, np.tile(answers.state[state, realization], (1 + 2 * fruitless, 1)))

    def _restore_first_cuts(self, node: PolicyNode, state: Floats) -> bool:
        """True if a successor's first cuts were higher at the state than those that it has."""
        first_cuts, restored = stationary_cuts(self.solver.graph), False
        self._probes += 1
        for child in (child for child in node.branches.children if child.position in first_cuts):
            cuts = first_cuts[child.position].cuts
            heights = cuts[:, 0] + (cuts[:, 1:] * state).sum(axis=1)
            if (heights - 1e-9 * np.abs(heights) > child.heights(state)).any():
                self.emit(CutsMade(self.iteration, child, state[None], cuts[None]))
                restored = True
        return restored

    def _may_probe(self) -> bool:
        """An iteration must end, so that the run can be committed and paused. The next goes on from its cuts."""
        return self._probes < 1000 + 4 * len(self.solver.graph.nodes) and self._depth < _DEEPEST_PROBE

    def _probe(self, node: PolicyNode, states: Floats) -> None:
        self._probes += 1
        self._depth += 1
        sampler = Sampler(self.solver.graph.settings.seed, PROBING + self._probes, self.iteration)
        onward = walk(self.solver, sampler, node.branches, node.stage, states)
        self.backward([(node.branches, states[:1]), *onward], not node.gives_bounds)
        self._depth -= 1
