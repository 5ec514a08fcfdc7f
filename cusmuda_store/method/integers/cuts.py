"""Cuts for a node with integer variables (Zou, Ahmed and Sun 2019), from the cheapest family to the costliest.

For any prices p, the least cost less p . z over all incoming states z is the intercept of a valid cut with the slope
p. A strengthened Benders cut takes the LP's slope for p, and a Lagrangian cut the best p for its trial point.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import INFEASIBLE, Answers
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.method.events import BENDERS, LAGRANGIAN, STRENGTHENED
from cusmuda_store.method.failures import FailedLp
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.integers.states import States, has_exact_cuts, incoming_states
from cusmuda_store.method.plans.timing import whole_iteration
from cusmuda_store.method.solver import GraphSolver

if TYPE_CHECKING:
    from cusmuda_store.lp.highs.milp import Milp, Solution

_CLOSE = 1e-8  # relative
_MOST_ROUNDS = 20


def cut_families(solver: GraphSolver, node: PolicyNode, point: Floats, lp: Answers) -> Iterator[tuple[int, Answers]]:
    """Each family's cut for every realization. `lp` holds the relaxation's answers at the point."""
    yield BENDERS, lp
    states, exact = incoming_states(solver.graph, node), has_exact_cuts(solver.graph, node)
    if (point % 1)[states.whole].any() or (point < states.lower).any() or (point > states.upper).any():
        return
    milp = solver.solve_all(node, point[None])[0]
    if (milp.status == INFEASIBLE).any():
        if exact or whole_iteration(solver.graph) is None:  # a whole MILP avoids such a state by itself
            yield LAGRANGIAN, _excluding(node, point, states, exact, milp)
        return
    values, heights = milp.value[0], node.heights(point)
    margins = _CLOSE * np.maximum(np.abs(values), 1e-3 * node.lp.scales.unit)
    short = np.flatnonzero(lp.value[0] < values - margins).tolist()
    lacking = values - heights if node.multicut else node.risk.measure(values, node.probabilities) - heights
    if not short or (lacking <= margins.max()).all():
        return
    duals = [_Dual(node.support[j], point, states, lp.cut[0, j], values[j]) for j in short]

    def answers() -> Answers:
        found = lp._replace(table=lp.table.copy())
        found.cut[0, short], found.value[0, short] = [dual.cut for dual in duals], [dual.height for dual in duals]
        return found

    duals = solver.milps.run(node, _strengthened, duals)
    yield STRENGTHENED, answers()
    duals = [dual.lifted() for dual in duals] if exact else solver.milps.run(node, _ascended, duals)
    yield LAGRANGIAN, answers()


def _nearness(point: Floats, states: States) -> Floats:
    """An affine function that is 1 at the point, and at most 0 at every other value of the binary states."""
    slope = np.where(states.binary, np.where(point > states.lower, 1.0, -1.0), 0.0)
    return np.append(1 - (slope * point).sum(), slope)


def _excluding(node: PolicyNode, point: Floats, states: States, exact: bool, milp: Answers) -> Answers:
    """Feasibility cuts that rule out this state alone."""
    if not exact:
        failed = FailedLp(node, point, int(np.argmax(milp.status[0] == INFEASIBLE)))
        raise SolveError(
            f"There is no integer solution at {failed}, though the LP relaxation has one. No cut can rule that out "
            "unless all states are bounded integers. Give the constraints a slack with a penalty.",
            [failed],
        )
    milp.cut[0], milp.value[0] = _nearness(point, states), 1.0
    return milp


class _Dual:
    """The Lagrangian dual of one realization at a point, whose `value` there is known. `cut` is its best so far."""

    def __init__(self, noise: Floats, point: Floats, states: States, cut: Floats, value: float) -> None:
        self.noise, self.point, self.states, self.cut, self.value = noise, point, states, cut.copy(), value
        self._seen = [np.append(value, 0 * point)]  # the costs of known solutions, and their states less the point

    @property
    def height(self) -> float:
        return float(self.cut[0] + (self.cut[1:] * self.point).sum())

    def lifted(self) -> "_Dual":
        """At binary states the dual has a solution in closed form."""
        self.cut += max(self.value - self.height, 0.0) * _nearness(self.point, self.states)
        return self

    def try_prices(self, milp: "Milp", prices: Floats) -> "Solution":
        from cusmuda_store.lp.highs.milp import Domain

        solution = milp.solve(Domain(self.states.lower, self.states.upper, np.flatnonzero(self.states.whole)), prices)
        if np.isfinite(solution.cost):
            cost = solution.cost + (prices * solution.incoming).sum()
            self._seen.append(np.append(cost, solution.incoming - self.point))
        if np.inf > solution.bound + (prices * self.point).sum() > self.height:
            self.cut = np.append(solution.bound, prices)
        return solution

    def best_prices(self, size: float, control: Control) -> tuple[Floats, float]:
        """The LP's columns are the gain over the present height, and each price's rise and fall."""
        from cusmuda_store.lp.highs.plain import Status, entries_of, new_highs, pass_model

        seen, prices, d = np.array(self._seen), self.cut[1:], len(self.point)
        reach = np.abs(seen[:, 1:]).max(axis=0).clip(1e-9)
        steps, highs = seen[:, 1:] / reach, new_highs({"presolve": "off"})
        room = (seen[:, 0] - (seen[:, 1:] * prices).sum(axis=1) - self.height) / size
        matrix = np.column_stack([np.ones(len(seen)), steps, -steps])
        bounds = np.append(-np.inf, np.zeros(2 * d)), np.full(1 + 2 * d, np.inf)
        entries = entries_of(matrix)
        pass_model(highs, np.append(-1.0, np.full(2 * d, 1e-3)), bounds, (np.full(len(seen), -np.inf), room), entries)
        if control.run_highs(highs) != Status.kOptimal:
            return prices, self.height
        gain, *moves = size * np.array(highs.getSolution().col_value)
        return prices + np.subtract(moves[:d], moves[d:]) / reach, self.height + gain


def _strengthened(lp: NodeLp, dual: _Dual) -> tuple[_Dual, list["Solution"]]:
    from cusmuda_store.lp.highs.milp import Milp  # most runs never need HiGHS

    return dual, [dual.try_prices(Milp(lp, dual.noise), dual.cut[1:].copy())]


def _ascended(lp: NodeLp, dual: _Dual) -> tuple[_Dual, list["Solution"]]:
    """Kelley's cutting planes. Among the prices that look best, take those nearest to the best so far."""
    from cusmuda_store.lp.highs.milp import Milp

    milp, solutions, size = Milp(lp, dual.noise), list["Solution"](), max(abs(dual.value), 1e-3 * lp.scales.unit)
    while len(solutions) < _MOST_ROUNDS:
        prices, hope = dual.best_prices(size, lp.pool.control)
        if hope - dual.height <= 1e-5 * size:
            break
        solutions.append(dual.try_prices(milp, prices))
        while solutions[-1].bound == -np.inf and len(solutions) < _MOST_ROUNDS:
            solutions.append(dual.try_prices(milp, prices := (prices + dual.cut[1:]) / 2))
    return dual, solutions
