"""Turn the answers of a node's LP relaxation into those of its MILP."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import BOXED, INFEASIBLE, OPTIMAL, SOLVES, WORK, Answers
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.method.failures import unsolved
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.integers.states import incoming_states
from cusmuda_store.model.subproblem import INFINITE
from cusmuda_store.workers.batches import BatchSolver

if TYPE_CHECKING:
    from cusmuda_store.lp.highs.milp import Solution

_WHOLE = _TIE = 1e-9


class MilpSolver:
    """It keeps each node's solutions for as long as the node's cuts stay the same."""

    keeps_ties = False  # whether the relaxation's outgoing state is kept wherever a MILP can do as well with it

    def __init__(self, graph: PolicyGraph, workers: BatchSolver) -> None:
        self.graph, self._workers = graph, workers
        self._solved: dict[int, tuple[int, dict[bytes, Solution]]] = {}

    def forget(self) -> None:
        self._solved.clear()

    def run(self, node: PolicyNode, solve: Callable[[NodeLp, Any], Any], items: Sequence[Any]) -> list[Any]:
        """Share some tasks among the workers. Each gives its result and the MILPs that it solved, which are counted."""
        results = self._workers.map(node.position, solve, items)
        self._workers.counters[SOLVES] += sum(len(solutions) for _, solutions in results)
        self._workers.counters[WORK] += sum(solution.work for _, solutions in results for solution in solutions)
        return [result for result, _ in results]

    def make_integer(self, node: PolicyNode, states: Floats, noises: Floats, tasks: Ints, table: Floats) -> bool:
        """Replace each fractional answer. Its slope and duals stay the relaxation's. True if all are feasible."""
        answers, subproblem = Answers(table, *node.lp.answer_sizes), node.subproblem
        values, largest = answers.primal[:, subproblem.integers], _largest_coefficients(node, noises)
        answers.primal[:, subproblem.integers] = values.round() + 0.0
        fractional = (np.abs(values - values.round()) * largest > _WHOLE).any(axis=1)
        fractional &= np.isin(answers.status, (OPTIMAL, BOXED))
        version, solved = self._solved.get(node.position, (-1, {}))
        if version != node.lp.pool.version or len(solved) > 100_000:
            self._solved[node.position] = node.lp.pool.version, (solved := {})
        keys = {
            row: (states[state].tobytes() + noises[noise].tobytes(), states[state], noises[noise])
            for state, noise, row in tasks[fractional[tasks[:, 2]]].tolist()
        }
        new = {
            key: (state, noise, answers._replace(table=table[row]))
            for row, (key, state, noise) in keys.items()
            if key not in solved
        }
        results = self.run(node, _solve, [(*task, self.keeps_ties) for task in new.values()])
        for key, result in zip(new, results, strict=True):
            if isinstance(result, str):
                raise unsolved(node, np.frombuffer(key)[: node.dimension], None, result)
            solved[key] = result
        for row, (key, *_) in keys.items():
            if (solution := solved[key]).bound == np.inf:
                table[row], answers.status[row] = 0.0, INFEASIBLE
            else:
                answers.value[row], answers.stage_cost[row] = solution.bound, solution.stage_cost
                answers.primal[row], answers.excess[row] = solution.variables, solution.cost - solution.bound
        answers.state[:] = answers.primal[:, subproblem.outgoing_columns]
        near = np.abs(answers.state - answers.state.round()) <= 1e-7
        np.copyto(answers.state, answers.state.round() + 0.0, where=near & self._whole_outgoing(node))
        return not (answers.status == INFEASIBLE).any()

    def _whole_outgoing(self, node: PolicyNode) -> np.ndarray | bool:
        return incoming_states(self.graph, node.branches.children[0]).whole if node.branches.children else False


def _largest_coefficients(node: PolicyNode, noises: Floats) -> Floats:
    """How far a scaled row can move for each unit that an integer is rounded by, or 1 if that is more."""
    subproblem, largest = node.subproblem, np.ones(len(node.subproblem.variables) + node.dimension)
    matrix = subproblem.realize(np.abs(noises).max(axis=0, initial=0.0).clip(max=INFINITE)).matrix
    np.maximum.at(largest, subproblem.columns, np.abs(matrix) * node.lp.scales.rows[subproblem.rows].clip(min=1.0))
    return largest[subproblem.integers]


def _solve(lp: NodeLp, task: tuple[Floats, Floats, Answers, bool]) -> tuple["Solution | str", list["Solution"]]:
    """The answer, or why there is none; and the MILPs that it took."""
    from cusmuda_store.lp.highs.milp import Domain, Milp  # most runs never need HiGHS

    state, noise, relaxed, keeps_ties = task
    milp, columns = Milp(lp, noise), lp.subproblem.outgoing_columns
    domain, per_unit = (
        Domain(state, state, np.zeros(0, np.int64)),
        milp.factors[columns] / lp.scales.columns[columns],
    )
    if relaxed.status == BOXED:
        reach = (2 * np.abs(relaxed.state).max() + 1) * per_unit
        milp.bounds[:, columns] = milp.bounds[:, columns].clip(-reach, reach)
    try:
        solution = milp.solve(domain)
        if not np.isfinite(solution.bound):
            return solution._replace(bound=np.inf), [solution]  # its relaxation is bounded
        # From another basis the relaxation might have been whole, and would then have been the answer.
        tie = relaxed.value + _TIE * (abs(solution.cost) + lp.scales.unit)
        moved = np.abs(solution.variables[columns] - relaxed.state) * per_unit
        if not (keeps_ties and solution.cost <= tie and (moved > 1e-7).any()):
            return solution, [solution]
        milp.bounds[:, columns] = relaxed.state * per_unit
        kept = milp.solve(domain)
    except SolveError as error:
        return str(error), []
    return kept if kept.cost <= tie else solution, [solution, kept]
