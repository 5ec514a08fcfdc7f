"""A user's own LP engine. It gets plain LPs, and its answers must pass the certificate like any other."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.lp.answers import SOLVES, STATUS, UNSOLVED, WORK
from cusmuda_store.lp.highs import steps
from cusmuda_store.lp.highs.model import cut_rows
from cusmuda_store.lp.instance import FREE, FUNCTION, HUGE, open_instance
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program


class PlainLp(NamedTuple):
    """Minimise `cost @ x` over `lower <= x <= upper` and `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Any  # a scipy.sparse.csr_array
    row_lower: Floats
    row_upper: Floats


class OwnEngine:
    """`solve(lp)` gives an optimal x and the rate at which the cost grows with each row's side, or else None."""

    def __init__(self, name: str, solve: Callable[[PlainLp], Any]) -> None:
        self.name, self.solve = name, solve

    def work(self, program: Program) -> int:
        return 2_000_000 + 5_000 * (program.width + program.rows)

    def solver(self, program: Program, pool: CutPool, support: Floats) -> "_OwnSolver":
        return _OwnSolver(self, program, pool)


class _OwnSolver:
    """Each LP starts with one cut of each function, and gains the most violated ones round by round."""

    def __init__(self, engine: OwnEngine, program: Program, pool: CutPool) -> None:
        slots = 20 * (len(program.functions) + len(program.outgoing))
        self._engine, self._program, self._control = engine, program, pool.control
        self._addressed = steps.AddressedExchange(program, pool, slots)
        self._lp = open_instance(self._addressed.exchange.instances, 0)

    def solve(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints) -> bool:
        certified = True
        for state, noise, row in tasks.tolist():
            self._control.check()
            counters[SOLVES], counters[WORK] = counters[SOLVES] + 1, counters[WORK] + self._engine.work(self._program)
            if not self._solve(states[state], noises[noise], answers[row]):
                answers[row, STATUS], certified = UNSOLVED, False
        return certified

    def forget(self) -> None:
        pass

    def _solve(self, state: Floats, noise: Floats, answer: Floats) -> bool:
        address, lp, program = self._addressed.address, self._lp, self._program
        lp.slots[:] = FREE
        steps.prepare(address, state, noise, HUGE)
        steps.hold_first_cuts(address)
        while True:
            slots = np.flatnonzero(lp.slots[:, FUNCTION] != FREE)
            if (solution := self._ask(self._plain_lp(slots))) is None:
                return False
            lp.primal[: program.width], self._addressed.exchange.duals[: program.rows + len(slots)] = solution
            if (count := steps.examine(address, slots)) <= 0:
                return count == 0 and steps.conclude(address, state, answer, 1.0)

    def _plain_lp(self, slots: Ints) -> PlainLp:
        from scipy.sparse import csr_array

        program, lp = self._program, self._lp
        starts, columns, values = cut_rows(program, lp, slots)
        entries = np.append(lp.data[program.a_at : program.b_at], values), np.append(program.a_columns, columns)
        starts = np.concatenate([program.a_starts[:-1], len(program.a_columns) + np.append(starts, len(values))])
        matrix = csr_array((*entries, starts), shape=(len(starts) - 1, program.width))
        own, rows = np.arange(program.width), program.width + np.append(np.arange(program.rows), program.rows + slots)
        return PlainLp(lp.data[own], lp.lower[own], lp.upper[own], matrix, lp.lower[rows], lp.upper[rows])

    def _ask(self, lp: PlainLp) -> tuple[Floats, Floats] | None:
        name, shapes = self._engine.name, [lp.cost.shape, lp.row_lower.shape]
        try:
            solution = self._engine.solve(lp)
            arrays = None if solution is None else [np.asarray(part, float) for part in solution]
        except Exception as error:
            raise InputError(f"the LP engine {name} raised {type(error).__name__}: {error}") from error
        if arrays is not None and [array.shape for array in arrays] != shapes:
            raise InputError(f"the LP engine {name} must return None, or the columns' values and the rows' multipliers")
        return (arrays[0], arrays[1]) if arrays and all(np.isfinite(array).all() for array in arrays) else None
