"""A path of nodes whose noise is known, solved as one LP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.certificate import REACH
from cusmuda_store.lp.control import Control
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.model.subproblem import INFINITE, Parts, Subproblem

_ROUNDING = 1e-10  # a reduced cost this far below its own terms, or the unit of cost, is rounding
_OPTIONS: dict[str, bool | int | float | str] = {
    "solver": "simplex",
    "dual_feasibility_tolerance": 1e-10,
    "primal_feasibility_tolerance": 1e-9,
}


class Plan(NamedTuple):
    """An optimal plan, node by node. Values are costs, and each counts from its own node, without earlier discounts."""

    cost: float  # of the whole path
    variables: list[Floats]
    states: list[Floats]  # the incoming ones
    cuts: list[Floats | None]  # below the cost from that node on, at every incoming state; None if rounding forbids


class _Block(NamedTuple):
    """The nodes that share a subproblem. Each array has a row for each of them."""

    steps: Ints
    subproblem: Subproblem
    parts: Parts  # with costs to minimise, discounted to the first node
    columns: Ints  # in the whole LP: the variables, then the incoming state
    rows: Ints


class _PathLp:
    """Its first columns are fixed at the initial state."""

    def __init__(self, nodes: Sequence[PolicyNode], noises: Sequence[Floats], state: Floats, weights: Floats) -> None:
        sizes = np.array([(len(node.subproblem.variables), len(node.subproblem.constraints)) for node in nodes])
        self.starts = np.vstack([[0, 0], sizes]).cumsum(axis=0) + np.array([len(state), 0])
        leaving = [
            start + node.subproblem.outgoing_columns for start, node in zip(self.starts[:-1, 0], nodes, strict=True)
        ]
        self.incoming = [np.arange(len(state)), *leaving[:-1]]
        steps_of: dict[Subproblem, list[int]] = {}
        for step, node in enumerate(nodes):
            steps_of.setdefault(node.subproblem, []).append(step)
        width, height = self.starts[-1]
        self.cost, self.bounds, self.sides = np.zeros(width), np.zeros((2, width)), np.zeros((2, height))
        self.column_scales, self.row_scales, self.blocks = np.ones(width), np.ones(height), list[_Block]()
        self.bounds[:, : len(state)] = state
        self.integers = np.concatenate(
            [start + v.subproblem.integers for start, v in zip(self.starts[:-1, 0], nodes, strict=True)]
        )
        for subproblem, steps in steps_of.items():
            lp, (n, m), start = nodes[steps[0]].lp, sizes[steps[0]], self.starts[steps]
            data, terms = np.tile(subproblem.data, (len(steps), 1)), np.array([noises[step] for step in steps])
            np.add.at(
                data.T, subproblem.noise_entries, (subproblem.noise_weights * terms[:, subproblem.noise_variables]).T
            )
            data = np.where(np.abs(data) < INFINITE, data, np.copysign(np.inf, data))
            data[:, : subproblem.starts[2]] *= lp.sign * weights[steps, None]
            parts = Parts(*(part.T for part in subproblem.split(data.T)))
            own, rows = start[:, :1] + np.arange(n), start[:, 1:] + np.arange(m)
            columns = np.hstack([own, np.array([self.incoming[step] for step in steps], np.int64)])
            np.add.at(self.cost, columns, parts.cost)
            self.bounds[:, own], self.sides[:, rows] = (parts.lower, parts.upper), (parts.row_lower, parts.row_upper)
            self.column_scales[own], self.row_scales[rows] = lp.scales.columns, lp.scales.rows
            self.blocks.append(_Block(np.array(steps), subproblem, parts, columns, rows))
        self.column_scales[self.integers] = 1.0
        entries = [
            (b.rows[:, b.subproblem.rows], b.columns[:, b.subproblem.columns], b.parts.matrix) for b in self.blocks
        ]
        self.rows, self.columns, self.values = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))

    def solve(self, unit: float, control: Control) -> tuple[Floats, Floats] | None:
        """The variables and the rows' multipliers."""
        from cusmuda_store.lp.highs.plain import Matrix, Status, new_highs, pass_model  # most runs never need HiGHS

        highs, values = (
            new_highs({"mip_rel_gap": 1e-7} if len(self.integers) else _OPTIONS),
            self.values * self.row_scales[self.rows],
        )
        matrix = Matrix(self.rows, self.columns, values * self.column_scales[self.columns])
        vectors = self.cost * self.column_scales / unit, self.bounds / self.column_scales, self.sides * self.row_scales
        pass_model(highs, *vectors, matrix, self.integers)
        if control.run_highs(highs) != Status.kOptimal:
            return None
        solution = highs.getSolution()
        duals = np.zeros(len(self.row_scales)) if len(self.integers) else solution.row_dual * self.row_scales * unit
        return solution.col_value * self.column_scales, duals

    def cuts(self, primal: Floats, duals: Floats, weights: Floats, unit: float) -> list[Floats | None]:
        """By weak duality alone, so that a poor multiplier gives a weak cut and never a false one."""
        duals = np.where(np.isfinite(np.where(duals > 0, *self.sides)), duals, 0.0)
        terms, width = self.values * duals[self.rows], len(self.cost)
        reduced: Floats = self.cost - np.bincount(self.columns, terms, width).astype(float)
        sizes = np.abs(self.cost) + np.bincount(self.columns, np.abs(terms), width) + unit / self.column_scales
        of_rows, of_columns = _least(duals, self.sides), _least(reduced, self.bounds)
        far = ~(np.abs(np.where(reduced > 0, *self.bounds) - primal) < REACH * self.column_scales)
        of_columns = np.where(far & (np.abs(reduced) <= _ROUNDING * sizes), reduced * primal, of_columns)
        heights, slopes = np.zeros(len(weights)), dict[int, Floats]()
        for steps, subproblem, parts, columns, rows in self.blocks:
            n, in_b = len(subproblem.variables), subproblem.columns >= len(subproblem.variables)
            heights[steps] = of_rows[rows].sum(axis=1) + of_columns[columns[:, :n]].sum(axis=1) + parts.offset[:, 0]
            slope, products = parts.cost[:, n:].copy(), parts.matrix[:, in_b] * duals[rows[:, subproblem.rows[in_b]]]
            np.subtract.at(slope.T, subproblem.columns[in_b] - n, products.T)
            slopes.update(zip(steps.tolist(), slope, strict=True))
        intercepts = heights[::-1].cumsum()[::-1]
        return [
            np.append(intercept, slopes[step]) / weight if intercept > -np.inf and weight > 0 else None
            for step, (intercept, weight) in enumerate(zip(intercepts.tolist(), weights.tolist(), strict=True))
        ]


def _least(rates: Floats, limits: Floats) -> Floats:
    """The least product of each rate with a number between its two limits."""
    return rates * np.where(rates > 0, limits[0], np.where(rates < 0, limits[1], 0.0))


def solve_path(nodes: Sequence[PolicyNode], noises: Sequence[Floats], state: Floats) -> Plan | None:
    """Plan from `state` on, knowing each node's noise. None if there is no optimum."""
    weights: Floats = np.cumprod([1.0, *(node.branches.discount for node in nodes[:-1])], dtype=np.float64)
    lp = _PathLp(nodes, noises, state, weights)
    if (solved := lp.solve(nodes[0].lp.scales.unit, nodes[0].pool.control)) is None:
        return None
    primal, duals = solved
    cost = float((lp.cost * primal).sum() + sum(block.parts.offset.sum() for block in lp.blocks))
    variables = np.split(primal, lp.starts[:-1, 0])[1:]
    return Plan(
        cost,
        variables,
        [primal[columns] for columns in lp.incoming],
        lp.cuts(primal, duals, weights, nodes[0].lp.scales.unit),
    )
