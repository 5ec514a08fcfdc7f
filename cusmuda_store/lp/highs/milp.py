"""A node's mixed-integer program. Each solve takes a fresh model with all the cuts, so it depends on no other."""

from typing import NamedTuple

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.highs.curved import Curves, solve_curved
from cusmuda_store.lp.highs.mixed import MixedProgram
from cusmuda_store.lp.highs.plain import Matrix, Options
from cusmuda_store.lp.program import CURVE
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.model.subproblem import INFINITE

_OPTIONS: Options = {
    "mip_heuristic_run_feasibility_jump": False,  # on a small program it takes longer than all the rest
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}


class Domain(NamedTuple):
    """The incoming states that a solve may choose among."""

    lower: Floats
    upper: Floats
    integers: Ints


class Solution(NamedTuple):
    """Costs are in the model's units."""

    bound: float  # proven, and so fit for a cut; inf if the program is infeasible, and -inf if unbounded
    cost: float = np.nan  # of the best solution that was found
    stage_cost: float = np.nan
    variables: Floats = np.zeros(0)
    incoming: Floats = np.zeros(0)
    work: int = 0


class Milp:
    """One realization. Its columns are the program's, with the integers unscaled, and then the incoming state."""

    def __init__(self, lp: NodeLp, noise: Floats) -> None:
        self.lp, program = lp, lp.program
        width, rows, data = program.width, program.rows, program.data.copy()
        draws = np.where(np.abs(noise) < INFINITE, noise, np.copysign(np.inf, noise))
        np.add.at(data, program.noise_places[:, 0], program.noise_weights * draws[program.noise_places[:, 1]])
        self.factors = np.ones(width + len(lp.subproblem.incoming))  # from the program's columns to these
        self.factors[lp.subproblem.integers] = program.scales[lp.subproblem.integers]
        self.cost = np.append(data[:width], data[program.state_cost_at : program.a_at - 1]) / self.factors
        self.offset = data[program.a_at - 1]
        limits = data[program.lower_at : program.state_cost_at].reshape(2, -1)
        self.bounds, sides = limits[:, :width] * self.factors[:width], limits[:, width:]
        in_a = np.repeat(np.arange(rows), np.diff(program.a_starts).astype(np.int64))
        in_b = program.b_places.astype(np.int64)
        entries = [(in_a, program.a_columns.astype(np.int64), data[program.a_at : program.b_at])]
        entries.append((in_b[:, 0], width + in_b[:, 1], data[program.b_at :]))
        for function, theta in program.functions[program.functions[:, 0] > CURVE].tolist():
            cuts = lp.pool.cuts.coefficients[function, :, : lp.pool.cuts.counts[function]].T
            cuts = cuts[np.lexsort(cuts.T)]  # so that ties do not depend on the order in which they came
            if theta >= 0 and not len(cuts) and self.bounds[0, theta] == -np.inf:
                self.bounds[:, theta] = 0.0  # as in the LP, a future that nothing bounds yet is ignored
            cuts, own = cuts / (program.unit if theta >= 0 else 1.0), sides.shape[1] + np.arange(len(cuts))
            outgoing = lp.subproblem.outgoing_columns
            values = -cuts[:, 1:] * program.scales[outgoing]
            entries.append((own.repeat(len(outgoing)), np.tile(outgoing, len(cuts)), values.ravel()))
            if theta >= 0:
                entries.append((own, np.full(len(cuts), theta), np.ones(len(cuts))))
            sides = np.hstack([sides, [cuts[:, 0], np.full(len(cuts), np.inf)]])
        at_rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        self.sides, self.matrix = sides, Matrix(at_rows, columns, values / self.factors[columns])
        heights, arguments = lp.subproblem.curve_heights, lp.subproblem.curve_arguments
        slopes, units = (
            program.scales[heights] / program.scales[arguments],
            program.scales[:width] / self.factors[:width],
        )
        self.curves = Curves(heights, arguments, program.exponents, slopes, units)

    def solve(self, domain: Domain, prices: Floats | None = None) -> Solution:
        """The least cost, less `prices` times the incoming state. With prices only the bound is sure to be there."""
        program, width, own = self.lp.program, self.lp.program.width, self.lp.program.own
        cost, integers = self.cost.copy(), np.append(self.lp.subproblem.integers, width + domain.integers)
        bounds, most_nodes = np.hstack([self.bounds, domain[:2]]), None
        if prices is not None:
            cost[width:] -= prices / program.unit
            if np.isinf(np.hstack([bounds[:, integers], domain[:2]])).any():  # the search might never end
                most_nodes = tuning.MOST_NODES_WITHOUT_BOUNDS
        mixed = MixedProgram(cost, bounds, self.sides, self.matrix, integers)
        bound, best, values, _, work = solve_curved(mixed, self.curves, self.lp.pool.control, _OPTIONS, most_nodes)
        if values is None:
            if prices is None and np.isfinite(bound):
                raise SolveError("no solution of HiGHS's MILP solver holds once its integers are rounded")
            return Solution((bound + self.offset) * program.unit, work=work)
        stage_cost = (self.cost[:own] * values[:own]).sum() + (self.cost[width:] * values[width:]).sum()
        bound, best, stage_cost = ((value + self.offset) * program.unit for value in (bound, best, stage_cost))
        variables = values[:own] / self.factors[:own] * program.scales[:own]
        return Solution(bound, best, stage_cost, variables + 0.0, values[width:], work)
