"""Curves in the programs that HiGHS takes whole: an LP gains tangents until its solution lies on the curves.

With integers this is outer approximation (Duran and Grossmann 1986). A MILP over the tangents so far gives a bound and
a choice of integers, and the LP with that choice fixed gives a solution and more tangents.
"""

from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.highs.mixed import Found, MixedProgram, solve_mixed
from cusmuda_store.lp.highs.plain import Matrix, Options, Status, check, new_highs, pass_model
from cusmuda_store.model.convex import curves as formulas

_FIRST_SLOPES = np.exp2(np.arange(-24.0, 22.0, 3.0))  # as multiples of the typical one
_STEEPEST, _LARGEST_INTERCEPT = 2.0**22, 1e13
_MODERATE = 100.0  # a MILP gets a steeper tangent only where one binds
_TOLERANCE, _GAP, _MOST_ROUNDS = 1e-8, 1e-7, 100
_LP_OPTIONS: Options = {"solver": "simplex", "dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9}

_height, _slope, _intercept = (
    np.vectorize(formula, otypes=[float]) for formula in (formulas.height, formulas.slope, formulas.intercept)
)


class Tangents(NamedTuple):
    """Rows `height - slope * argument >= intercept`, in the program's units."""

    curves: Ints
    slopes: Floats
    intercepts: Floats

    def only(self, chosen: Any) -> "Tangents":
        return Tangents(*(part[chosen] for part in self))

    def joined(self, other: "Tangents") -> "Tangents":
        return Tangents(*(np.append(own, more) for own, more in zip(self, other, strict=True)))


class Curves(NamedTuple):
    """Those of a scaled program. `units` turn its columns into the model's, in which the typical slopes are given."""

    heights: Ints
    arguments: Ints
    exponents: Floats
    typical_slopes: Floats
    units: Floats

    def first_tangents(self) -> Tangents:
        """So far apart that they bound any LP whose optimum has slopes of a usual size."""
        every, each = np.arange(len(self.heights)), len(_FIRST_SLOPES)
        curves = np.repeat(np.append(every, every[(self.exponents > 1) & np.isfinite(self.exponents)]), each)
        signs = np.where((self.exponents[curves] < 1) | (np.arange(len(curves)) >= each * len(every)), -1.0, 1.0)
        return self._tangents(curves, signs * self.typical_slopes[curves] * np.resize(_FIRST_SLOPES, len(curves)))

    def violated_tangents(self, values: Floats) -> Tangents:
        steepest, points = _STEEPEST * self.typical_slopes, values[self.arguments]
        with np.errstate(all="ignore"):
            slopes = _slope(self.exponents, points * self.units[self.arguments]).clip(-steepest, steepest)
        found = self._tangents(np.arange(len(slopes)), slopes)
        heights = values[self.heights[found.curves]]
        return found.only(
            found.intercepts + found.slopes * points[found.curves] > heights + _TOLERANCE * (1 + abs(heights))
        )

    def _tangents(self, curves: Ints, slopes: Floats) -> Tangents:
        of_heights, of_arguments = self.units[self.heights[curves]], self.units[self.arguments[curves]]
        with np.errstate(all="ignore"):
            intercepts = _intercept(self.exponents[curves], slopes) / of_heights
        return Tangents(curves, slopes * of_arguments / of_heights, intercepts).only(
            abs(intercepts) < _LARGEST_INTERCEPT
        )

    def entries(self, tangents: Tangents) -> tuple[Ints, Floats]:
        """The two columns and the two values of each tangent's row."""
        columns = np.column_stack([self.heights[tangents.curves], self.arguments[tangents.curves]])
        return columns, np.column_stack([np.ones(len(columns)), -tangents.slopes])

    def raised(self, values: Floats, cost: Floats) -> Floats:
        """The solution with each height that has a cost on its curve, so that the cost is the true one."""
        values, priced = values.copy(), cost[self.heights] > 0
        with np.errstate(all="ignore"):
            heights = _height(self.exponents, values[self.arguments] * self.units[self.arguments])
        values[self.heights[priced]] = (heights / self.units[self.heights])[priced]
        return values


def solve_with_tangents(
    program: MixedProgram, curves: Curves, tangents: Tangents, control: Control
) -> tuple[Any, Status, Tangents, int]:
    """Solve the LP relaxation. Returns HiGHS, its status, the tangents that follow the program's rows, and the work."""
    highs, work = new_highs(_LP_OPTIONS), 0
    pass_model(highs, *_with_rows(program, curves, tangents)[:4])
    for _ in range(_MOST_ROUNDS):
        status, size = control.run_highs(highs), highs.getNumCol() + highs.getNumRow()
        work += (500 + 3 * max(highs.getInfo().simplex_iteration_count, 0)) * size
        if status != Status.kOptimal or not len(curves.heights):
            return highs, status, tangents, work
        new = curves.violated_tangents(np.array(highs.getSolution().col_value))
        if not (count := len(new.curves)):
            return highs, status, tangents, work
        (columns, values), tangents = curves.entries(new), tangents.joined(new)
        matrix = (2 * np.arange(count), columns.ravel(), values.ravel())
        check(highs.addRows(count, new.intercepts, np.full(count, np.inf), 2 * count, *matrix))
    return highs, control.run_highs(highs), tangents, work


def solve_curved(
    program: MixedProgram, curves: Curves, control: Control, options: Options, most_nodes: int | None = None
) -> Found:
    """Like `solve_mixed`. The bound is valid and the cost true, even if the rounds run out before they meet."""
    if not len(curves.heights):
        return solve_mixed(program, control, options, most_nodes)
    tangents, best, fixed, tried, work = curves.first_tangents(), Found(-np.inf), program.bounds, set[bytes](), 0
    bound, complete = -np.inf, False
    for _ in range(_MOST_ROUNDS):  # the first fixes nothing
        highs, status, held, spent = solve_with_tangents(program._replace(bounds=fixed), curves, tangents, control)
        work, needed = work + spent, np.ones(len(held.curves), bool)
        if status == Status.kOptimal:
            solution = highs.getSolution()
            needed = np.array(solution.row_dual)[program.sides.shape[1] :] != 0
            needed[: len(tangents.curves)] |= bool(tried) | (abs(tangents.slopes) < _MODERATE)
            values = curves.raised(np.clip(solution.col_value, *fixed), program.cost)
            if tried and (cost := float((program.cost * values).sum())) <= best.cost:
                best = Found(bound, cost, values)
        tangents = held.only(needed)
        if complete := best.cost - bound <= _GAP * max(abs(bound), 1.0) < np.inf:
            break
        found = solve_mixed(_with_rows(program, curves, tangents), control, options, most_nodes)
        bound, work = max(bound, found.bound), work + found.work
        if found.values is None or (choice := found.values[program.integers]).tobytes() in tried:
            complete = found.complete
            break
        tried.add(choice.tobytes())
        fixed = program.bounds.copy()
        fixed[:, program.integers] = choice
    return Found(min(bound, best.cost), best.cost, best.values, complete, work)


def _with_rows(program: MixedProgram, curves: Curves, tangents: Tangents) -> MixedProgram:
    (columns, values), rows = curves.entries(tangents), program.sides.shape[1] + np.arange(len(tangents.curves))
    matrix = (np.append(old, new) for old, new in zip(program.matrix, (rows.repeat(2), columns, values), strict=True))
    sides = np.hstack([program.sides, [tangents.intercepts, np.full(len(rows), np.inf)]])
    return program._replace(sides=sides, matrix=Matrix(*matrix))
