"""First cuts for a graph with cycles, from the LP in which each node meets only the mean of its incoming states.

By convexity that is a relaxation. Its multipliers give each node an affine function that one backward step cannot
lower, and which therefore lies below the node's value, under risk too.
"""

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError, SolveError
from cusmuda_store.method.events import CutsMade, Emit
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.means import convex_in_noise, mean_noise
from cusmuda_store.model.subproblem import INFINITE

_MARGIN = 1e-7  # relative; it covers the tolerances of the solve


def emit_stationary_cuts(graph: PolicyGraph, emit: Emit) -> None:
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    nodes = graph.nodes
    edges = [(v.position, w.position, p) for v in nodes for w, p in zip(*_edges(v), strict=True)]
    parents, children, probabilities = map(np.array, zip(*edges, strict=True))
    staying = eye_array(len(nodes), format="csc") - coo_array((probabilities, (parents, children)), (len(nodes),) * 2)
    first = np.zeros(len(nodes))
    first[[node.position for node in graph.root.children]] = graph.root.probabilities
    visits = np.atleast_1d(spsolve(staying.T.tocsc(), first))
    plans = _Flows(graph, first, visits).solve()

    def corrected(node: PolicyNode) -> Floats:
        """Each outcome's cost, and the change in what follows as its outgoing state differs from the mean."""
        own, total = plans[node], plans[node].costs.copy()
        for child, probability in zip(*_edges(node), strict=True):
            total += probability * ((own.leaving - plans[child].state) * plans[child].slope).sum(axis=1)
        return total - _MARGIN * np.abs(own.costs).max()

    costs = {node: corrected(node) for node in plans}
    means = np.array([(costs[v] * plans[v].shares).sum() if v in plans else 0.0 for v in nodes])
    ahead = np.atleast_1d(spsolve(staying.tocsc(), means)) - means
    for node, plan in plans.items():
        intercepts = costs[node] + ahead[node.position] - (plan.slopes * plan.state).sum(axis=1)
        cuts = np.column_stack([intercepts, plan.slopes])
        cuts = cuts if node.multicut else (plan.shares[:, None] * cuts).sum(axis=0, keepdims=True)
        if node.takes_cuts:
            emit(CutsMade(1, node, plan.state[None], cuts[None]))


def _edges(node: PolicyNode) -> tuple[list[PolicyNode], list[float]]:
    return node.branches.children, node.branches.probabilities.tolist()


class _NodePlan:
    """A node's share of the LP: a block for each realization, or one for their mean. Arrays have a row a block."""

    state: Floats
    leaving: Floats
    costs: Floats
    slopes: Floats
    slope: Floats  # their mean

    def __init__(self, node: PolicyNode, column: int, row: int) -> None:
        one, sub = not node.multicut and convex_in_noise(node), node.subproblem
        self.node, self.shares = node, np.ones(1) if one else node.probabilities
        data = np.array([np.concatenate(sub.realize(noise)) for noise in ([mean_noise(node)] if one else node.support)])
        self.parts = sub.split(np.where(np.abs(data) < INFINITE, data, np.copysign(np.inf, data)).T)
        count, n, m, d = len(self.shares), len(sub.variables), len(sub.constraints), node.dimension
        self.incoming, self.own = column + np.arange(d), column + d + np.arange(count * n).reshape(count, n)
        self.links, self.rows = row + np.arange(d), row + d + np.arange(count * m).reshape(count, m)
        self.columns = np.hstack([self.own, np.tile(self.incoming, (count, 1))])
        self.ends = column + d + count * n, row + d + count * m

    def read(self, primal: Floats, duals: Floats, visits: float) -> None:
        sub, cost, n = self.node.subproblem, self.node.lp.sign * self.parts.cost.T, len(self.node.subproblem.variables)
        self.state, self.leaving = primal[self.incoming], primal[self.own[:, sub.outgoing_columns]]
        self.costs = (cost * primal[self.columns]).sum(axis=1) + self.node.lp.sign * self.parts.offset[0]
        in_b, self.slopes = sub.columns >= n, cost[:, n:].copy()
        pulls = self.parts.matrix[in_b] * (duals[self.rows[:, sub.rows[in_b]]] / (visits * self.shares[:, None])).T
        np.subtract.at(self.slopes.T, sub.columns[in_b] - n, pulls)
        self.slope = (self.shares[:, None] * self.slopes).sum(axis=0)


class _Flows:
    """`visits` counts each node's visits, discounted. Its mean state is that of all the flows into it."""

    def __init__(self, graph: PolicyGraph, first: Floats, visits: Floats) -> None:
        self.graph, self.visits, self.plans, ends = graph, visits, dict[PolicyNode, _NodePlan](), (0, 0)
        for node in graph.reachable:
            self.plans[node] = _NodePlan(node, *ends)
            ends = self.plans[node].ends
        self.cost, self.sides, entries = np.zeros(ends[0]), np.zeros((2, ends[1])), list[tuple[np.ndarray, ...]]()
        self.bounds = np.tile([[-np.inf], [np.inf]], ends[0])
        self.column_scales, self.row_scales = np.ones(ends[0]), np.ones(ends[1])
        for node, plan in self.plans.items():
            sub, parts, weights = node.subproblem, plan.parts, visits[node.position] * plan.shares[:, None]
            np.add.at(self.cost, plan.columns, node.lp.sign * weights * parts.cost.T)
            self.bounds[:, plan.own] = parts.lower.T, parts.upper.T
            self.sides[:, plan.rows] = parts.row_lower.T, parts.row_upper.T
            if first[node.position]:
                self.sides[:, plan.links] = first[node.position] / visits[node.position] * graph.initial_state
            self.column_scales[plan.own], self.row_scales[plan.rows] = node.lp.scales.columns, node.lp.scales.rows
            entries.append((plan.rows[:, sub.rows], plan.columns[:, sub.columns], parts.matrix.T))
            entries.append((plan.links, plan.incoming, np.ones(node.dimension)))
            for child, probability in zip(*_edges(node), strict=True):
                into, units = self.plans[child], node.lp.scales.columns[sub.outgoing_columns]
                self.column_scales[into.incoming], self.row_scales[into.links] = units, 1 / units
                flows = -probability * weights / visits[child.position]
                entries.append(np.broadcast_arrays(into.links, plan.own[:, sub.outgoing_columns], flows))
        self.entries = [np.concatenate(part, axis=None) for part in zip(*entries, strict=True)]

    def solve(self) -> dict[PolicyNode, _NodePlan]:
        from cusmuda_store.lp.highs.plain import Matrix, Status, new_highs, pass_model  # most runs never need HiGHS

        (rows, columns, values), across, down = self.entries, self.column_scales, self.row_scales
        unit = self.graph.nodes[0].lp.scales.unit * np.median(self.visits[self.visits > 0]) / 64
        highs = new_highs({"solver": "simplex", "dual_feasibility_tolerance": 1e-9})
        matrix = Matrix(rows, columns, values * down[rows] * across[columns])
        pass_model(highs, self.cost * across / unit, self.bounds / across, self.sides * down, matrix)
        if (status := self.graph.control.run_highs(highs)) == Status.kInfeasible:
            raise InfeasibleError(
                "The problem is infeasible: no states can be kept up round its cycle, even on average."
            )
        if status != Status.kOptimal:
            raise SolveError(
                "The cost-to-go round the cycle has no bound that can be shown: on average, the objective improves "
                "without limit. Put bounds on the states and on whatever earns a reward."
            )
        solution = highs.getSolution()
        primal, duals = solution.col_value * across, solution.row_dual * down * unit
        for node, plan in self.plans.items():
            plan.read(primal, duals, self.visits[node.position])
        return self.plans
