"""A node's LP, and the solver that takes batches of it. A solver's answers depend on its own past alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import (
    COUNTERS,
    FALLBACKS,
    INFEASIBLE,
    INTERCEPT,
    OPTIMAL,
    SLOPE,
    SOLVES,
    STATUS,
    VALUE,
    WORK,
)
from cusmuda_store.lp.elastic import elastic
from cusmuda_store.lp.instance import FREE, allocate_instances
from cusmuda_store.lp.kernel.batches import AddressedWorkspace, Workspace, solve_batch
from cusmuda_store.lp.kernel.solve import slots_needed
from cusmuda_store.lp.kernel.tableau import allocate_tableaus
from cusmuda_store.lp.kernel.work_queue import new_queue
from cusmuda_store.lp.perturbation import perturbed
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future, Program, build_program, random_parts
from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.risk import Risk
from cusmuda_store.model.subproblem import Subproblem

if TYPE_CHECKING:
    from cusmuda_store.lp.highs.engine import HighsEngine

KERNEL_CELLS = 1_000_000
"""The largest tableau that the kernel takes. `benchmarks/engines.py` finds HiGHS level with it a little above."""
GRAPH_CELLS = 125_000_000
"""For one tableau at each node of a graph: 1 GB."""
_SMALL_CELLS = 20_000  # a HiGHS model takes no less memory than this
FIRST_BOX = 1e4
_TABLEAU_BUDGET = 500_000  # cells that a solver may spend on giving each realization its own basis
_MARGINAL = 1e-7  # a relative violation this small comes from the tolerances of the stage before


def kernel_limit(engine: str, nodes: int) -> int:
    """The largest tableau that the kernel takes in a graph of so many nodes."""
    return min(KERNEL_CELLS, max(GRAPH_CELLS // nodes, _SMALL_CELLS)) if engine == "auto" else 0


class UnsolvedLp(SolveError):
    """The LP of this row of answers defeated every engine."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.message, self.row = message, row


@dataclass(frozen=True, eq=False)
class NodeLp:
    """All that defines a node's LPs, but for the state and the noise."""

    subproblem: Subproblem
    sign: float
    scales: Scales
    future: Future
    risk: Risk
    pool: CutPool
    support: Floats  # (realizations, random variables)
    kernel_cells: int  # from `kernel_limit`

    @cached_property
    def program(self) -> Program:
        return build_program(self.subproblem, self.sign, self.scales, self.future, self.risk)

    @cached_property
    def cells(self) -> int:
        program = self.program
        return (program.rows + len(program.functions) + 2 * len(program.arguments) + 1) * program.width

    @cached_property
    def uses_kernel(self) -> bool:
        return self.cells <= self.kernel_cells

    @cached_property
    def typical_work(self) -> int:
        """A guess at the work of one solve, from sizes alone."""
        if self.uses_kernel:
            refining = len(self.program.arguments) * (10_000 + 2 * self.cells)
            return 500 + 10 * self.program.width + self.cells // 2 + 100 * len(self.program.terms) + refining
        return (100_000 + 500 * (self.program.width + self.program.rows)) * (20 if len(self.program.arguments) else 1)

    @cached_property
    def solver_bytes(self) -> int:
        """A guess at the memory of one `NodeSolver`."""
        if self.uses_kernel:
            return 8 * self.tableaus * (self.cells + len(self.program.data) + 20 * self.program.width)
        return 300_000 + 1000 * (self.program.width + self.program.rows)

    @cached_property
    def violation(self) -> "NodeLp":
        """The LP of the least violation of the rows, under the same feasibility cuts."""
        subproblem, scales = elastic(self.subproblem, self.scales)
        future = Future(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), self.future.feasibility)
        return NodeLp(subproblem, 1.0, scales, future, Risk(), self.pool, self.support[:1], self.kernel_cells)

    @cached_property
    def perturbed(self) -> "NodeLp":
        subproblem = perturbed(self.subproblem, self.scales)
        return replace(self, subproblem=subproblem, support=np.zeros((1, len(subproblem.random_variables))))

    @cached_property
    def tableaus(self) -> int:
        """Random costs or a random A spoil a basis for the other realizations, so each gets its own if they fit."""
        separate = any(random_parts(self.program)) and len(self.support) * self.cells <= _TABLEAU_BUDGET
        return len(self.support) if separate else 1

    @cached_property
    def answer_sizes(self) -> tuple[int, int, int]:
        """The numbers of incoming states, outgoing states and variables."""
        return len(self.subproblem.incoming), len(self.subproblem.outgoing), len(self.subproblem.variables)

    def answer_width(self, details: bool = False) -> int:
        incoming, outgoing, variables = self.answer_sizes
        return SLOPE + incoming + outgoing + (variables + len(self.subproblem.constraints) if details else 0)


class NodeSolver:
    """One node's warm bases. The kernel finds them at `address` when it runs a batch of several parts."""

    def __init__(self, node: NodeLp, is_elastic: bool = False) -> None:
        self.node, self.is_elastic = node, is_elastic
        if node.uses_kernel:
            program, sizes = node.program, (node.tableaus, slots_needed(node.program))
            memory = allocate_instances(program, *sizes), allocate_tableaus(program, *sizes)
            self._addressed = AddressedWorkspace(Workspace(program, *memory, node.support, node.pool.header))
            self.address = self._addressed.address
            self._alone, self._stop = (new_queue(), np.array([[self.address]])), np.zeros(1, np.int64)

    def forget(self) -> None:
        """Become as good as new, without the cost of new memory."""
        for name in ("_highs", "_elastic"):
            vars(self).pop(name, None)
        if self.node.uses_kernel:  # a cold tableau is written afresh
            self._addressed.workspace.tableaus.indices.fill(0)
            self._addressed.workspace.instances.slots.fill(FREE)

    def solve(
        self,
        states: Floats,
        noises: Floats,
        tasks: Ints,
        answers: Floats,
        counters: Ints,
        box: float = FIRST_BOX,
        *,
        stopped: bool = False,
    ) -> bool:
        """Do `tasks`, rows of indices into (states, noises, answers), in turn. True if every LP had an optimum.

        `stopped` says that the kernel has just failed at the first of them.
        """
        uses_kernel, optimal = self.node.uses_kernel, True
        while len(tasks):
            if uses_kernel and not stopped:
                if solve_batch(*self._alone, states, noises, tasks, answers, self._stop, counters):
                    break
                tasks = tasks[self._stop[0] :]
            self.node.pool.control.check()
            counters[FALLBACKS if uses_kernel else SOLVES] += 1
            state, noise, row = tasks[0].tolist()
            try:
                self._solve_with_highs(states[state], noises[noise], answers[row], counters, box)
            except SolveError as error:
                raise UnsolvedLp(error.args[0], row) from None
            optimal, tasks, stopped = optimal and answers[row, STATUS] == OPTIMAL, tasks[1:], False
        return optimal

    @cached_property
    def _highs(self) -> "HighsEngine":
        from cusmuda_store.lp.highs.engine import HighsEngine  # most runs never need it

        return HighsEngine(self.node.program, self.node.pool)

    @cached_property
    def _elastic(self) -> "NodeSolver":
        return NodeSolver(self.node.violation, is_elastic=True)

    def _solve_with_highs(self, state: Floats, noise: Floats, answer: Floats, counters: Ints, box: float) -> None:
        answer[:] = 0.0
        self._highs.solve(state, noise, answer, counters, box)
        if answer[STATUS] != INFEASIBLE or self.is_elastic:
            return
        violation = self._least_violation(state, noise, counters)
        slope = violation[SLOPE : SLOPE + len(state)]
        if violation[VALUE] > _MARGINAL * (1 + np.abs(slope * state).sum()):
            answer[:] = 0.0
            answer[STATUS], answer[VALUE] = INFEASIBLE, violation[VALUE]
            answer[INTERCEPT : SLOPE + len(state)] = violation[INTERCEPT : SLOPE + len(state)]
            return
        for margin in (1e-9, 1e-7):
            self._highs.solve(state, noise, answer, counters, box, slack=max(violation[VALUE], 0.0) + margin)
            if answer[STATUS] != INFEASIBLE:
                return
        raise SolveError("HiGHS finds the LP infeasible, yet its rows can be met to within rounding")

    def _least_violation(self, state: Floats, noise: Floats, counters: Ints) -> Floats:
        answers, spent = np.zeros((1, self.node.answer_width())), np.zeros(COUNTERS, dtype=np.int64)
        if not self._elastic.solve(state[None], noise[None], np.zeros((1, 3), dtype=np.int64), answers, spent):
            answers[:] = 0.0  # the bounds and feasibility cuts conflict whatever the state: the cut is 1 <= 0
            answers[0, VALUE] = answers[0, INTERCEPT] = 1.0
        counters[WORK] += spent[WORK]
        return answers[0]
