"""Copies of nodes in one LP, each with its noise known. Paths, trees and the stationary LP are all built from it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.certificate import REACH
from cusmuda_store.lp.control import Control
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.model.subproblem import INFINITE, Parts, Subproblem

if TYPE_CHECKING:
    from cusmuda_store.lp.highs.curved import Curves
    from cusmuda_store.lp.highs.mixed import MixedProgram

_ROUNDING = 1e-10  # a reduced cost this far below its own terms, or the unit of cost, is rounding
_LEAST_WEIGHT = 1e-4  # rounding does not shrink with a copy's weight beyond this


class Block(NamedTuple):
    """The copies that share a subproblem. Each array has a row for each of them."""

    copies: Ints
    subproblem: Subproblem
    parts: Parts  # with costs to minimise, not weighted
    columns: Ints  # in the whole LP: the variables, then the incoming state
    rows: Ints


class Solved(NamedTuple):
    """In the model's units, as costs."""

    bound: float  # inf if the program is infeasible, and -inf if nothing is known
    primal: Floats | None = None  # the best solution that was found
    duals: Floats | None = None  # of an LP
    optimal: bool = False
    work: int = 0


class DualTerms(NamedTuple):
    """The terms of the bound that some multipliers give by weak duality. A poor one makes it weak, and never false."""

    heights: Floats  # of each copy's own rows, variables and constant, weighted
    slopes: list[Floats]  # of each copy in its incoming state, weighted
    columns: Floats  # of each column alone
    bound: float  # the sum of all terms, with those of any added rows


class LinkedLp:
    """Minimise the weighted costs of the copies.

    Copy i takes the outgoing state of copy `sources[i]`, or where that is negative, the columns of inlet
    `-1 - sources[i]`. An inlet is a state that no copy passes on, given by its lower and upper bounds. The columns are
    those of the inlets, of each copy in turn, and of `add_columns`.
    """

    def __init__(
        self,
        nodes: Sequence[PolicyNode],
        noises: Sequence[Floats],
        weights: Floats,
        sources: Sequence[int],
        inlets: Sequence[Floats],
    ) -> None:
        self.nodes, self.weights, ends = nodes, weights, np.cumsum([inlet.shape[1] for inlet in inlets])
        self.inlets = np.split(np.arange(ends[-1]), ends[:-1])
        sizes = [(len(node.subproblem.variables), len(node.subproblem.constraints)) for node in nodes]
        self.starts = np.cumsum([(ends[-1], 0), *sizes], axis=0)  # each copy's first column and row
        self.outgoing = [
            start + v.subproblem.outgoing_columns for start, v in zip(self.starts[:, 0], nodes, strict=False)
        ]
        self.incoming = [self.outgoing[source] if source >= 0 else self.inlets[-1 - source] for source in sources]
        width, height = self.starts[-1]
        self.cost, self.offset, self.bounds, self.sides = (
            np.zeros(width),
            0.0,
            np.zeros((2, width)),
            np.zeros((2, height)),
        )
        self.column_scales, self.row_scales, self._column_weights = np.ones(width), np.ones(height), np.ones(width)
        self.bounds[:, : ends[-1]] = np.hstack(inlets)
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._tangents: list[tuple[Ints, Ints]] = []  # their rows, and the copies that they belong to
        copies_of: dict[Subproblem, list[int]] = {}
        for copy, node in enumerate(nodes):
            copies_of.setdefault(node.subproblem, []).append(copy)
        self.blocks = [
            self._add_copies(np.array(own), np.array([noises[k] for k in own])) for own in copies_of.values()
        ]
        self.integers = np.concatenate(
            [block.columns[:, block.subproblem.integers] for block in self.blocks], axis=None
        )
        self.column_scales[self.integers] = 1.0

    def _add_copies(self, copies: Ints, noises: Floats) -> Block:
        node, weights = self.nodes[copies[0]], self.weights[copies, None]
        subproblem, start = node.subproblem, self.starts[copies]
        data = np.tile(subproblem.data, (len(copies), 1))
        terms = subproblem.noise_weights * noises[:, subproblem.noise_variables]
        np.add.at(data.T, subproblem.noise_entries, terms.T)
        data = np.where(np.abs(data) < INFINITE, data, np.copysign(np.inf, data))
        data[:, : subproblem.starts[2]] *= node.lp.sign
        parts = Parts(*(part.T for part in subproblem.split(data.T)))
        own, rows = start[:, :1] + np.arange(parts.lower.shape[1]), start[:, 1:] + np.arange(parts.row_lower.shape[1])
        columns = np.hstack([own, np.array([self.incoming[copy] for copy in copies], np.int64)])
        np.add.at(self.cost, columns, weights * parts.cost)
        self.offset += float((weights * parts.offset).sum())
        self.bounds[:, own], self.sides[:, rows] = (parts.lower, parts.upper), (parts.row_lower, parts.row_upper)
        self.column_scales[own], self.row_scales[rows] = node.lp.scales.columns, node.lp.scales.rows
        self._column_weights[own] = weights
        self.add_entries(rows[:, subproblem.rows], columns[:, subproblem.columns], parts.matrix)
        return Block(copies, subproblem, parts, columns, rows)

    def add_columns(self, lower: Floats, scale: float) -> Ints:
        """Columns without a cost or an upper bound."""
        self.bounds = np.hstack([self.bounds, [lower, np.full(len(lower), np.inf)]])
        self.cost = np.append(self.cost, np.zeros(len(lower)))
        self.column_scales = np.append(self.column_scales, np.full(len(lower), scale))
        self._column_weights = np.append(self._column_weights, np.ones(len(lower)))
        return np.arange(len(self.cost) - len(lower), len(self.cost))

    def add_rows(self, sides: Floats, scales: Floats | float) -> Ints:
        count, self.sides = sides.shape[1], np.hstack([self.sides, sides])
        self.row_scales = np.append(self.row_scales, np.broadcast_to(scales, count))
        return np.arange(len(self.row_scales) - count, len(self.row_scales))

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """The three are broadcast together. No place may be given twice."""
        self._entries.append(tuple(np.broadcast_arrays(rows, columns, values)))

    def entries(self) -> tuple[Ints, Ints, Floats]:
        rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*self._entries, strict=True))
        return rows[values != 0], columns[values != 0], values[values != 0]

    def variables(self, primal: Floats, copy: int) -> Floats:
        return primal[self.starts[copy, 0] : self.starts[copy + 1, 0]]

    def stage_costs(self, primal: Floats) -> Floats:
        """Of each copy, not weighted."""
        costs = np.zeros(len(self.nodes))
        for block in self.blocks:
            costs[block.copies] = (block.parts.cost * primal[block.columns]).sum(axis=1) + block.parts.offset[:, 0]
        return costs

    def solve(self, unit: float, control: Control, most_nodes: int | None = None) -> Solved:
        """Costs are scaled by `unit`. A MILP's search ends after `most_nodes`."""
        from cusmuda_store.lp.highs.curved import solve_curved  # most runs never need HiGHS

        if not len(self.integers):
            return self.solve_relaxation(unit, control)
        found = solve_curved(self._scaled(unit), self._curves(), control, {"mip_rel_gap": 1e-7}, most_nodes)
        primal = None if found.values is None else found.values * self.column_scales + 0.0
        optimal = primal is not None and found.complete
        return Solved(found.bound * unit + self.offset, primal, None, optimal, found.work)

    def solve_relaxation(self, unit: float, control: Control) -> Solved:
        """The tangents that curves need stay as rows. The solution has the true costs, and the bound is the LP's."""
        from cusmuda_store.lp.highs.curved import solve_with_tangents
        from cusmuda_store.lp.highs.plain import Status

        curves = self._curves()
        highs, status, tangents, work = solve_with_tangents(
            self._scaled(unit), curves, curves.first_tangents(), control
        )
        if status != Status.kOptimal:
            return Solved(np.inf if status == Status.kInfeasible else -np.inf, work=work)
        solution, (columns, values) = highs.getSolution(), curves.entries(tangents)
        rows = self.add_rows(np.array([tangents.intercepts, np.full(len(columns), np.inf)]), 1.0)
        self.add_entries(rows[:, None], columns, values / self.column_scales[columns])
        self._tangents.append((rows, np.searchsorted(self.starts[:, 0], columns[:, 0], side="right") - 1))
        primal, duals = solution.col_value * self.column_scales, solution.row_dual * self.row_scales * unit
        duals = np.where(np.isfinite(np.where(duals > 0, *self.sides)), duals, 0.0)
        true = curves.raised(np.array(solution.col_value), self.cost) * self.column_scales
        return Solved(float((self.cost * primal).sum()) + self.offset, true, duals, True, work)

    def _curves(self) -> "Curves":
        from cusmuda_store.lp.highs.curved import Curves

        parts = []
        for copies, sub, _, columns, _ in self.blocks:
            heights, arguments, scales = sub.curve_heights, sub.curve_arguments, self.nodes[copies[0]].lp.scales.columns
            own = (columns[:, heights], columns[:, arguments], sub.curve_exponents, scales[heights] / scales[arguments])
            parts.append(np.broadcast_arrays(*own))
        heights, arguments, exponents, slopes = (np.concatenate(part, axis=None) for part in zip(*parts, strict=True))
        return Curves(heights, arguments, exponents, slopes, self.column_scales)

    def _scaled(self, unit: float) -> "MixedProgram":
        from cusmuda_store.lp.highs.mixed import MixedProgram
        from cusmuda_store.lp.highs.plain import Matrix

        (rows, columns, values), across, down = self.entries(), self.column_scales, self.row_scales
        matrix = Matrix(rows, columns, values * down[rows] * across[columns])
        return MixedProgram(self.cost * across / unit, self.bounds / across, self.sides * down, matrix, self.integers)

    def dual_terms(self, primal: Floats, duals: Floats, unit: float) -> DualTerms:
        (rows, columns, values), width = self.entries(), len(self.cost)
        terms = values * duals[rows]
        reduced: Floats = self.cost - np.bincount(columns, terms, width).astype(float)
        sizes = np.abs(self.cost) + np.bincount(columns, np.abs(terms), width)
        sizes += unit * self._column_weights.clip(min=_LEAST_WEIGHT) / self.column_scales
        of_rows, of_columns = _least(duals, self.sides), _least(reduced, self.bounds)
        far = ~(np.abs(np.where(reduced > 0, *self.bounds) - primal) < REACH * self.column_scales)
        of_columns = np.where(far & (np.abs(reduced) <= _ROUNDING * sizes), reduced * primal, of_columns)
        heights, slopes = np.zeros(len(self.nodes)), dict[int, Floats]()
        for copies, subproblem, parts, columns, rows in self.blocks:
            n, in_b = len(subproblem.variables), subproblem.columns >= len(subproblem.variables)
            constants = self.weights[copies] * parts.offset[:, 0]
            heights[copies] = of_rows[rows].sum(axis=1) + of_columns[columns[:, :n]].sum(axis=1) + constants
            slope = self.weights[copies, None] * parts.cost[:, n:]
            products = parts.matrix[:, in_b] * duals[rows[:, subproblem.rows[in_b]]]
            np.subtract.at(slope.T, subproblem.columns[in_b] - n, products.T)
            slopes.update(zip(copies.tolist(), slope, strict=True))
        for rows, copies in self._tangents:
            np.add.at(heights, copies, of_rows[rows])
        bound = float(of_rows.sum() + of_columns.sum()) + self.offset
        return DualTerms(heights, [slopes[copy] for copy in range(len(heights))], of_columns, bound)


def _least(rates: Floats, limits: Floats) -> Floats:
    """The least product of each rate with a number between its two limits."""
    return rates * np.where(rates > 0, limits[0], np.where(rates < 0, limits[1], 0.0))


def subtree_cuts(lp: LinkedLp, sources: Sequence[int], terms: DualTerms) -> list[Floats | None]:
    """Where the copies form a tree: for each, a cut below the cost of its subtree. None if rounding forbids one."""
    heights = terms.heights.tolist()
    for copy, source in reversed(list(enumerate(sources))):
        if source >= 0:
            heights[source] += heights[copy]
    return [
        np.append(height, slope) / weight if height > -np.inf and weight > _LEAST_WEIGHT**2 else None
        for height, slope, weight in zip(heights, terms.slopes, lp.weights.tolist(), strict=True)
    ]
