"""A HiGHS model that is kept equal to an `Instance`."""

import highspy
import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.highs.plain import Options, Status, check, new_highs
from cusmuda_store.lp.highs.steps import COLUMNS_MOVED, ROWS_MOVED, Exchange
from cusmuda_store.lp.instance import COSTS_CHANGED, FUNCTION, MATRIX_CHANGED, Instance
from cusmuda_store.lp.program import CURVE, Program

_OPTIONS: Options = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex: a warm solve has too few pivots to repay exact weights
    "simplex_scale_strategy": 0,  # the program is scaled already
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


def cut_rows(program: Program, lp: Instance, slots: Ints) -> tuple[Ints, Ints, Floats]:
    """The held cuts and tangents as sparse rows: their starts, columns and values."""
    values = np.empty((len(slots), lp.slopes.shape[1] + 1))
    columns = np.zeros(values.shape, np.int64)
    columns[:, : len(program.outgoing)] = program.outgoing
    functions, columns[:, -1] = program.functions[lp.slots[slots, FUNCTION]].T
    values[:, :-1], values[:, -1] = -lp.slopes[slots], columns[:, -1] >= 0
    if len(program.arguments):
        tangents = functions <= CURVE
        columns[tangents, 0], values[tangents, 1:-1] = program.arguments[CURVE - functions[tangents]], 0.0
        values[~tangents, len(program.outgoing) : -1] = 0.0
    elif not len(program.outgoing):
        values[:, 0] = 0.0
    rows, places = values.nonzero()
    return rows.searchsorted(np.arange(len(slots))), columns[rows, places], values[rows, places]


class HighsModel:
    """The program's rows, then one row for each of `slots`."""

    def __init__(self, exchange: Exchange, lp: Instance, control: Control, **options: bool | int | float | str) -> None:
        self.program = program = exchange.program
        self.lp, self._duals, self._control = lp, exchange.duals, control
        self.slots, self._interior = np.zeros(0, dtype=np.int64), options.get("solver") == "ipm"
        limit = 10_000 + 200 * (program.width + program.rows + len(lp.slots))
        limits = {"simplex_iteration_limit": min(limit, 2**31 - 1), "ipm_iteration_limit": 500}
        self.highs = new_highs({**_OPTIONS, **limits, **options})
        moving = program.moving.astype(np.int32)
        split, rows = int((moving < program.width).sum()), moving - np.int32(program.width)
        self._moving_columns = (split, moving[:split], *exchange.moving_bounds[:, :split])
        self._moving_rows = (len(moving) - split, rows[split:], *exchange.moving_bounds[:, split:])
        self._columns = np.arange(program.width, dtype=np.int32)

    def load(self, slots: Ints) -> None:
        """Pass the whole LP, which also forgets the basis."""
        program, lp = self.program, self.lp
        columns, rows = slice(program.width), slice(program.width, program.width + program.rows)
        sizes = (program.width, program.rows, len(program.a_columns))
        bounds = (lp.lower[columns], lp.upper[columns], lp.lower[rows], lp.upper[rows])
        starts, indices = program.a_starts.astype(np.int32), program.a_columns.astype(np.int32)
        matrix = (starts, indices, lp.data[program.a_at : program.b_at])
        form = (int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0)
        continuous = np.zeros(program.width, dtype=np.int32)
        check(self.highs.passModel(*sizes, *form, lp.data[columns], *bounds, *matrix, continuous))
        self.slots = np.zeros(0, dtype=np.int64)
        self.add_cuts(slots)

    def update(self, changes: int) -> None:
        """Pass what `prepare` has changed, and keep the basis."""
        if changes & MATRIX_CHANGED:
            basis = self.highs.getBasis()
            self.load(self.slots)
            if basis.valid:
                self.highs.setBasis(basis)
            return
        if changes & COSTS_CHANGED:
            check(self.highs.changeColsCost(len(self._columns), self._columns, self.lp.data[: len(self._columns)]))
        if changes & COLUMNS_MOVED:
            check(self.highs.changeColsBounds(*self._moving_columns))
        if changes & ROWS_MOVED:
            check(self.highs.changeRowsBounds(*self._moving_rows))

    def update_columns(self, columns: np.ndarray) -> None:
        if len(columns):
            check(self.highs.changeColsBounds(len(columns), columns, self.lp.lower[columns], self.lp.upper[columns]))

    def add_cuts(self, slots: Ints) -> None:
        if not len(slots):
            return
        program, lp = self.program, self.lp
        matrix, variables = cut_rows(program, lp, slots), program.width + program.rows + slots
        check(self.highs.addRows(len(slots), lp.lower[variables], lp.upper[variables], len(matrix[1]), *matrix))
        self.slots = np.concatenate([self.slots, slots])

    def delete_cuts(self, positions: Ints) -> None:
        """`positions` count among the cut rows, and must ascend."""
        check(self.highs.deleteRows(len(positions), (self.program.rows + positions).astype(np.int32)))
        self.slots = np.delete(self.slots, positions)

    def run(self) -> tuple[Status, int]:
        """The status, and the number of pivots."""
        if self._interior:  # HiGHS writes outside its memory if this method meets what a simplex run has left
            self.load(self.slots)
        return self._control.run_highs(self.highs), max(int(self.highs.getInfoValue("simplex_iteration_count")[1]), 0)

    def read_solution(self) -> None:
        solution = self.highs.getSolution()
        self.lp.primal[: self.program.width] = solution.col_value
        self._duals[: self.program.rows + len(self.slots)] = solution.row_dual
