"""A mixed-integer program, solved so that a large coefficient cannot turn HiGHS's tolerance into a false solution.

HiGHS takes y = 1e-9 for 0, so x <= 1e9 y would let x be 1 for nothing. Such coefficients are first tightened. Then a
solution counts only if rounding it moves no row, or once its integers are fixed and the rest is solved again.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.highs.plain import Matrix, Options, Status, new_highs, pass_model
from cusmuda_store.model.ranges.propagation import Constraints, implied_bounds, least_terms

_OPTIONS: Options = {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}
_BIG = 1e4
_UNMOVED = 1e-8  # in scaled units, like the engines' tolerance on rows
_MOST_BRANCHES = 1000
_FEASIBLE = 2  # HiGHS's status of a primal solution


class MixedProgram(NamedTuple):
    """Minimise `cost`. Bounds and sides have a row of lower and a row of upper ends."""

    cost: Floats
    bounds: Floats
    sides: Floats
    matrix: Matrix
    integers: Ints


class Found(NamedTuple):
    bound: float  # proven; inf if the program is infeasible, and -inf if it may be unbounded
    cost: float = np.inf  # of the best solution
    values: Floats | None = None
    complete: bool = True  # whether the search came to its end
    work: int = 0


def solve_mixed(program: MixedProgram, control: Control, options: Options, most_nodes: int | None = None) -> Found:
    """Where a solution does not survive its rounding, branch on the integer that was most to blame."""
    program, integers = tightened(program), program.integers
    options = _OPTIONS | options | ({} if most_nodes is None else {"mip_max_nodes": most_nodes})
    largest = np.zeros(len(program.cost))
    np.maximum.at(largest, program.matrix.columns, np.abs(program.matrix.values))
    best, ends, work, pending = Found(np.inf), list[Found](), 0, [program.bounds]
    while pending:
        bounds = pending.pop()
        found = candidate = _run(program._replace(bounds=bounds), control, options)
        work, branches = work + found.work, False
        if found.values is not None:
            whole = found.values[integers].round() + 0.0
            moves = np.abs(found.values[integers] - whole) * largest[integers]
            if moves.max(initial=0.0) > _UNMOVED:
                fixed = bounds.copy()
                fixed[:, integers] = whole
                candidate = _run(program._replace(bounds=fixed, integers=integers[:0]), control, options)
                work += candidate.work
                branches = min(best.cost, candidate.cost) - found.cost > 1e-9 * max(abs(found.cost), 1.0)
            if candidate.values is not None and candidate.cost < best.cost:
                best, candidate.values[integers] = candidate, whole
        if branches and len(ends) + len(pending) < _MOST_BRANCHES:
            pending += _around(bounds, integers[moves.argmax()], whole[moves.argmax()])
        else:
            ends.append(found._replace(complete=found.complete and not branches))
    values = None if best.values is None else best.values.clip(*program.bounds)
    return Found(min(end.bound for end in ends), best.cost, values, all(end.complete for end in ends), work)


def _around(bounds: Floats, column: int, value: float) -> list[Floats]:
    """The bounds with an integer below, above and at a value."""
    (lower, upper), parts = bounds[:, column], []
    for ends in ((lower, value - 1), (value + 1, upper), (value, value)):
        if ends[0] <= ends[1]:
            parts.append(bounds.copy())
            parts[-1][:, column] = ends
    return parts


def _run(program: MixedProgram, control: Control, options: Options) -> Found:
    """Anything but an optimum is confirmed without presolve, which also tells infeasible from unbounded."""
    work = 0
    for presolve in ("on", "off"):
        highs = new_highs({**options, "presolve": presolve})
        pass_model(highs, *program)
        status, info = control.run_highs(highs), highs.getInfo()
        size = len(program.cost) + program.sides.shape[1]
        work += 2_000_000 + (500 + 20 * max(info.simplex_iteration_count, 0)) * size
        if status in (Status.kOptimal, Status.kSolutionLimit):
            if info.primal_solution_status != _FEASIBLE and status != Status.kOptimal:
                return Found(info.mip_dual_bound, complete=False, work=work)
            cost, values = info.objective_function_value, np.array(highs.getSolution().col_value)
            bound = min(info.mip_dual_bound, cost) if len(program.integers) else cost
            return Found(bound, cost, values, status == Status.kOptimal, work)
    if status not in (Status.kInfeasible, Status.kUnbounded, Status.kUnboundedOrInfeasible):
        raise SolveError(f"HiGHS's MILP solver ended with {highs.modelStatusToString(status)!r}")
    return Found(np.inf if status == Status.kInfeasible else -np.inf, work=work)


def tightened(program: MixedProgram) -> MixedProgram:
    """The same solutions, with each big coefficient of a switch no larger than the rest of its row can need."""
    (rows, columns, values), (lower, upper) = program.matrix, program.bounds
    switch = np.zeros(len(program.cost), bool)
    switch[program.integers] = lower[program.integers] == 0
    big = np.flatnonzero((np.abs(values) > _BIG) & switch[columns] & (np.isinf(program.sides).sum(axis=0) == 1)[rows])
    if not len(big):
        return program
    big = big[np.unique(rows[big], return_index=True)[1]]  # one a row
    implied = implied_bounds(Constraints(rows, columns, np.array([values, values]), program.sides, program.bounds))
    signs = np.where(np.isinf(program.sides[0]), 1.0, -1.0)  # they turn each row into one with an upper side
    others = signs[rows] * values
    others[big] = 0.0
    rest = -np.bincount(rows, least_terms(-np.array([others, others]), implied[:, columns]))[rows[big]]
    values, sides, bounds = values.copy(), program.sides.copy(), program.bounds.copy()
    for entry, row, most in zip(big.tolist(), rows[big].tolist(), rest.tolist(), strict=True):
        sign, end = signs[row], int(signs[row] > 0)
        rate, side = sign * values[entry], sign * sides[end, row]
        if rate < 0 and most + rate < side:  # from 1 on, the switch lifts the row
            values[entry] = sign * min(side - most, 0.0)
        elif rate > 0 and upper[columns[entry]] == 1 and side - rate < most < side:  # it does so at 0
            values[entry], sides[end, row] = sign * (rate - side + most), sign * most
    used = columns[np.isin(rows, rows[big]) & ~np.isin(columns, program.integers)]
    bounds[:, used] = implied[:, used]
    bounds[:, program.integers] = np.ceil(implied[0, program.integers]), np.floor(implied[1, program.integers])
    if (bounds[0] > bounds[1]).any():
        return program
    return program._replace(bounds=bounds + 0.0, sides=sides, matrix=Matrix(rows, columns, values))
