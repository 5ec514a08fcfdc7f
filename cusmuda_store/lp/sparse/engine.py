"""The sparse engine behind the interface of all engines."""

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.lp.answers import OPTIMAL, STATUS
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program
from cusmuda_store.lp.sparse.parts import SOURCE, TARGET, SparseLp, Workspaces, with_bases
from cusmuda_store.lp.sparse.presolve import Reduction, presolve


class SparseSolver(SparseLp):
    """It runs each batch as one part, from the basis that the batch before has left."""

    _basis: Indices | None = None

    def solve(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints) -> bool:
        self._basis = np.zeros((1, self.basis_length), np.uint32) if self._basis is None else self._basis
        tasks, part = with_bases(tasks), np.array([[0, len(tasks)]])
        tasks[:1, SOURCE] = tasks[-1:, TARGET] = 0
        self.run(part, np.zeros(1, np.int64), states, noises, tasks, self._basis, self._basis, answers, counters)
        return bool((answers[tasks[:, 2], STATUS] == OPTIMAL).all())

    def forget(self) -> None:
        self._basis = None


class SparseEngine:
    """Its nodes share their workspaces, and those that share a matrix also its presolve."""

    name = "sparse"

    def __init__(self) -> None:
        self._workspaces = Workspaces()
        self._reductions: dict[int, tuple[Program, Reduction]] = {}

    def reduction(self, program: Program) -> Reduction:
        key = id(program.a_columns)  # the program is kept, so that no other array can take this address
        if key not in self._reductions:
            self._reductions[key] = program, presolve(program)
        return self._reductions[key][1]

    def work(self, program: Program) -> int:
        reduction = self.reduction(program)
        rows = reduction.row_count + len(program.functions)
        pivots = max(2, (rows + reduction.moved_count) // tuning.ROWS_A_PIVOT) + 16 * len(program.arguments)
        entries = len(reduction.entries) + len(program.functions) * (reduction.moved_count + 1)
        return tuning.SPARSE_OVERHEAD + 10 * len(program.data) + pivots * (600 + entries + 3 * rows)

    def solver(self, program: Program, pool: CutPool, support: Floats) -> SparseSolver:
        return SparseSolver(program, self.reduction(program), pool, self._workspaces)
