"""First cuts for a graph with cycles, from the LP in which each node meets only the mean of its incoming states.

Its multipliers give each node an affine function L that one backward step cannot lower. After k steps, L is then at
most any policy's cost plus the discounted L at the state that it has reached. That last term must not stay positive.
So where a state may grow as fast as the discount shrinks, L may not rise with it: in the LP, some of it may be lost.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError, SolveError
from cusmuda_store.method.events import CutsMade, Emit
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.linked import LinkedLp
from cusmuda_store.method.plans.means import convex_in_noise, mean_noise
from cusmuda_store.model.ranges.growth import Direction, fast_directions
from cusmuda_store.model.ranges.states import Ranges, implied_ranges


class FirstCuts(NamedTuple):
    state: Floats  # the node's mean incoming state
    cuts: Floats  # (functions, 1 + d)


_known: WeakKeyDictionary[PolicyGraph, dict[int, FirstCuts]] = WeakKeyDictionary()


def emit_stationary_cuts(graph: PolicyGraph, emit: Emit) -> None:
    for position, (state, cuts) in stationary_cuts(graph).items():
        emit(CutsMade(1, graph.nodes[position], state[None], cuts[None]))


def stationary_cuts(graph: PolicyGraph) -> dict[int, FirstCuts]:
    """By position, for the nodes that take cuts. Under them no node's LP is unbounded."""
    if graph not in _known:
        _known[graph] = _first_cuts(graph)
    return _known[graph]


def _first_cuts(graph: PolicyGraph) -> dict[int, FirstCuts]:
    flows, ranges = _Flows(graph), implied_ranges(graph.problem)
    fast = fast_directions(graph.problem, ranges, flows.visits)
    lp = flows.lp(ranges, fast)
    unit = graph.nodes[0].lp.scales.unit
    bound, primal, duals, _, _ = lp.solve_relaxation(
        unit * np.median(flows.visits[flows.visits > 0]) / 64, graph.control
    )
    if bound == np.inf:
        raise InfeasibleError("The problem is infeasible: no states can be kept up round its cycle, even on average.")
    if primal is not None and duals is not None and (found := flows.cuts(lp, primal, duals, unit)):
        return found
    if all(node.floor > -np.inf for node in graph.reachable):
        return {}
    growing = f" State {min(fast)[0]!r} may grow faster than the discount shrinks it." if fast else ""
    raise SolveError(
        "The cost-to-go round the cycle has no bound that can be shown: on average, the objective improves "
        f"without limit.{growing} Put bounds on the states and on whatever earns a reward."
    )


class _Flows:
    """`visits` counts each node's visits, discounted. A node has a copy for each realization, or one for their mean."""

    def __init__(self, graph: PolicyGraph) -> None:
        from scipy.sparse import coo_array, eye_array
        from scipy.sparse.linalg import spsolve

        self.graph, size, self.first = graph, len(graph.nodes), np.zeros(len(graph.nodes))
        edges = [(v.position, graph[name].position, p) for v in graph.nodes for name, p in v.successors.items()]
        parents, children, probabilities = map(np.array, zip(*edges, strict=True))
        self.staying = eye_array(size, format="csc") - coo_array((probabilities, (parents, children)), (size, size))
        self.first[[node.position for node in graph.root.children]] = graph.root.probabilities
        self.visits = np.atleast_1d(spsolve(self.staying.T.tocsc(), self.first))
        self.copies: dict[PolicyNode, range] = {}

    def lp(self, ranges: Ranges, fast: set[Direction]) -> LinkedLp:
        """Each node has an inlet, which some rows link to the mean of all the states that flow into the node."""
        nodes = list[PolicyNode]()
        noises, weights, sources, inlets, sides = [], [], [], [], []
        for inlet, node in enumerate(self.graph.reachable):
            one = not node.multicut and convex_in_noise(node)
            self.copies[node] = range(len(nodes), len(nodes) + (count := 1 if one else node.realizations))
            nodes += [node] * count
            sources += [-1 - inlet] * count
            noises += [mean_noise(node)] if one else list(node.support)
            weights.append(self.visits[node.position] * (np.ones(1) if one else node.probabilities))
            bounds, own_sides = self._inlet(node, ranges, fast)
            inlets.append(bounds)
            sides.append(own_sides)
        lp = LinkedLp(nodes, noises, np.concatenate(weights), sources, inlets)
        rows = lp.add_rows(np.hstack(sides), 1.0)  # in the order of the inlets' columns
        lp.add_entries(rows, np.arange(len(rows)), 1.0)
        inlet_of = dict(zip(self.copies, lp.inlets, strict=True))
        for node, copies in self.copies.items():
            units = node.lp.scales.columns[node.subproblem.outgoing_columns]
            for child, probability in zip(node.branches.children, node.branches.probabilities, strict=True):
                lp.column_scales[inlet_of[child]], lp.row_scales[rows[inlet_of[child]]] = units, 1 / units
                shares = probability * lp.weights[copies, None] / self.visits[child.position]
                lp.add_entries(rows[inlet_of[child]], [lp.outgoing[copy] for copy in copies], -shares)
        return lp

    def _inlet(self, node: PolicyNode, ranges: Ranges, fast: set[Direction]) -> tuple[Floats, Floats]:
        """The bounds of a node's mean incoming state, and the sides of its links."""
        states, share = node.subproblem.incoming, self.first[node.position] / self.visits[node.position]
        start = self.graph.initial_state[0] if share else np.zeros(len(states))
        ends = np.array([ranges.get(state, (-np.inf, np.inf)) for state in states]).reshape(-1, 2).T
        if share:
            ends = np.array([np.minimum(ends[0], start), np.maximum(ends[1], start)])
        lost = np.array([[(state, side) in fast for state in states] for side in (1, 0)], bool) & node.takes_cuts
        free = np.array([[-np.inf], [np.inf]])
        return np.where(lost.any(axis=0), ends, free), np.where(lost, free, share * start)

    def cuts(self, lp: LinkedLp, primal: Floats, duals: Floats, unit: float) -> dict[int, FirstCuts]:
        """One backward step from L, whose slopes are the links' multipliers. Nothing if rounding forbids them."""
        from scipy.sparse.linalg import spsolve

        terms, own, found = lp.dual_terms(primal, duals, unit), np.zeros(len(self.visits)), {}
        for (node, copies), inlet in zip(self.copies.items(), lp.inlets, strict=True):
            own[node.position] = (terms.heights[copies].sum() + terms.columns[inlet].sum()) / self.visits[node.position]
        if not np.isfinite(own).all():
            return {}
        ahead = np.atleast_1d(spsolve(self.staying.tocsc(), own)) - own  # of L's intercepts
        for (node, copies), inlet in zip(self.copies.items(), lp.inlets, strict=True):
            cuts = np.column_stack([terms.heights[copies], [terms.slopes[copy] for copy in copies]])
            if node.multicut:
                cuts /= lp.weights[copies, None]
            else:
                cuts = cuts.sum(axis=0, keepdims=True) / self.visits[node.position]
            cuts[:, 0] += ahead[node.position]
            if node.takes_cuts:
                found[node.position] = FirstCuts(primal[inlet], cuts)
        return found
