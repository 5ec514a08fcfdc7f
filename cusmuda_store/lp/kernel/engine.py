"""The engine for small nodes, which keeps a dense tableau for each."""

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import STATUS, UNSOLVED
from cusmuda_store.lp.instance import FREE, allocate_instances
from cusmuda_store.lp.kernel.batches import AddressedWorkspace, Workspace, solve_batch
from cusmuda_store.lp.kernel.solve import slots_needed
from cusmuda_store.lp.kernel.tableau import allocate_tableaus
from cusmuda_store.lp.kernel.work_queue import new_queue
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program, random_parts


def cells(program: Program) -> int:
    return (program.rows + len(program.functions) + 2 * len(program.arguments) + 1) * program.width


class DenseSolver:
    """The kernel finds it at `address` when it runs a batch of several parts."""

    def __init__(self, program: Program, pool: CutPool, support: Floats) -> None:
        # Random costs or a random A spoil a basis for the other realizations, so each gets its own if they fit.
        separate = any(random_parts(program)) and len(support) * cells(program) <= tuning.SEPARATE_TABLEAU_CELLS
        sizes = (len(support) if separate else 1, slots_needed(program))
        memory = allocate_instances(program, *sizes), allocate_tableaus(program, *sizes)
        self._addressed = AddressedWorkspace(Workspace(program, *memory, support, pool.header))
        self.address, self._control = self._addressed.address, pool.control
        self._alone, self._stop = (new_queue(), np.array([[self.address]])), np.zeros(1, np.int64)

    def solve(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints) -> bool:
        certified = True
        while len(tasks) and not solve_batch(*self._alone, states, noises, tasks, answers, self._stop, counters):
            self._control.check()
            answers[tasks[self._stop[0], 2], STATUS], tasks, certified = UNSOLVED, tasks[self._stop[0] + 1 :], False
        return certified

    def forget(self) -> None:
        self._addressed.workspace.tableaus.indices.fill(0)  # a cold tableau is written afresh
        self._addressed.workspace.instances.slots.fill(FREE)


class DenseEngine:
    name = "dense"
    solver = DenseSolver

    def work(self, program: Program) -> int:
        pivots = 4 + 16 * len(program.arguments)
        pivots += max(program.rows // tuning.ROWS_A_PIVOT - 4, 0) // 4  # in a large tableau a pivot skips most rows
        pricing = 100 * len(program.terms) + 10_000 * len(program.arguments)
        return 500 + 10 * program.width + pivots * cells(program) // 8 + pricing
