"""Ties between decisions, broken by the cuts, the state and the noise alone.

Which of several optimal decisions an engine finds depends on its last basis. Their outgoing states look alike to the
cuts, and may differ in truth. So the policy's LPs have a tiny, fixed cost on the outgoing state, which leaves one of
them optimal. It prefers more of a state that has an upper bound, else less of one that has a lower bound, and else a
value nearer to 0. So it never makes an LP unbounded.

Where the whole problem's solution gives each node one state, it prefers the value nearest to that instead. The cuts
from that solution make its states optimal, so the policy then keeps to it, whatever cuts are added.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.lp.scaling import Scales
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.timing import has_one_plan
from cusmuda_store.model.editing import extended
from cusmuda_store.model.ranges.states import Ranges, state_ranges
from cusmuda_store.model.subproblem import Subproblem

_STRENGTH = 1e-7  # in scaled units: well above the engines' tolerances, and below the least cost
_FARTHEST_BOUND = 1e6  # in scaled units; a larger one stands for none


class TieBreak(NamedTuple):
    """A subproblem with the costs `rates . y + pulls . abs(y - z)` on its outgoing state y, which are to be minimised.

    z is 0, or else given by further random variables, one for each state.
    """

    subproblem: Subproblem
    scales: Scales
    rates: Floats
    pulls: Floats

    def cost(self, states: Floats, target: Floats | None) -> Floats:
        return (states * self.rates + np.abs(states if target is None else states - target) * self.pulls).sum(axis=-1)


class NodeLps(Sequence[NodeLp]):
    """Each node's LP, and then each node's LP with its ties broken. Those are made when they are first needed."""

    def __init__(self, graph: PolicyGraph) -> None:
        self._problem, self._nodes = graph.problem, graph.nodes
        self._lps: list[NodeLp | None] = [*(node.lp for node in graph.nodes), *[None] * len(graph.nodes)]
        self._tie_breaks: dict[tuple[Subproblem, float], TieBreak] = {}
        self.has_targets = has_one_plan(graph)
        self.planned: dict[str, Floats] = {}  # the state that enters each node in the whole problem's solution

    def __len__(self) -> int:
        return len(self._lps)

    def __getitem__(self, position: Any) -> Any:
        if self._lps[position] is None:
            node = self._nodes[position - len(self._nodes)]
            subproblem, scales, *_ = self.tie_break(node)
            support = np.pad(node.lp.support, ((0, 0), (0, len(subproblem.outgoing) * self.has_targets)))
            self._lps[position] = replace(node.lp, subproblem=subproblem, scales=scales, support=support)
        return self._lps[position]

    @cached_property
    def ranges(self) -> Ranges:
        return state_ranges(self._problem)

    def target(self, node: PolicyNode) -> Floats | None:
        """The z of a node that has successors."""
        if not self.has_targets:
            return None
        return self.planned.get(node.branches.children[0].name, np.zeros(len(node.subproblem.outgoing)))

    def tie_break(self, node: PolicyNode) -> TieBreak:
        if (key := (node.subproblem, node.lp.scales.unit)) not in self._tie_breaks:
            self._tie_breaks[key] = _tie_break(node.lp, {} if self.has_targets else self.ranges, self.has_targets)
        return self._tie_breaks[key]


_known: WeakKeyDictionary[PolicyGraph, NodeLps] = WeakKeyDictionary()


def node_lps(graph: PolicyGraph) -> NodeLps:
    if graph not in _known:
        _known[graph] = NodeLps(graph)
    return _known[graph]


def _tie_break(lp: NodeLp, ranges: Ranges, with_target: bool) -> TieBreak:
    subproblem, scales, columns = lp.subproblem, lp.scales, lp.subproblem.outgoing_columns
    units = scales.columns[columns]
    sizes = _strength(lp) * scales.unit / units * _unrelated_numbers(len(columns)) * ~_determined(subproblem)[columns]
    ends = np.array([ranges.get(state, (-np.inf, np.inf)) for state in subproblem.outgoing]).reshape(-1, 2).T
    has_lower, has_upper = np.abs(ends) <= _FARTHEST_BOUND * units
    rates, pulls = sizes * np.where(has_upper, -1.0, has_lower), sizes * ~(has_upper | has_lower)
    n, free = len(subproblem.variables), np.flatnonzero(pulls)
    rows = {
        f"size of {k}, {side}": ({columns[state]: side, n + k: 1.0}, 0.0, np.inf)
        for k, state in enumerate(free)
        for side in (-1.0, 1.0)
    }
    new = extended(subproblem, {f"size of {k}": (0.0, np.inf) for k in range(len(free))}, rows, ())
    np.add.at(new.data, columns, lp.sign * rates)
    new.data[n : n + len(free)] = lp.sign * pulls[free]
    if len(free):
        scales = Scales(
            np.append(scales.columns, units[free]), np.r_[scales.rows, 1 / units[free].repeat(2)], scales.unit
        )
    if with_target:
        first_side, first_noise = new.starts[4] + len(subproblem.constraints), len(new.random_variables)
        entries = np.append(new.noise_entries, first_side + np.arange(2 * len(free)))
        order = np.argsort(entries, kind="stable")
        new = replace(
            new,
            random_variables=new.random_variables + new.outgoing,
            noise_entries=entries[order],
            noise_variables=np.append(new.noise_variables, first_noise + free.repeat(2))[order],
            noise_weights=np.append(new.noise_weights, np.tile([-1.0, 1.0], len(free)))[order],
        )
    return TieBreak(new, scales, rates, pulls)


def _strength(lp: NodeLp) -> float:
    """A token cost, too small even for scaling, leaves the real ones so large that their rounding hides `_STRENGTH`."""
    costs = np.abs(lp.program.data[: lp.program.own])
    real = costs[costs > 10 * _STRENGTH]
    if not len(real) or len(real) == np.count_nonzero(costs):
        return _STRENGTH
    return max(_STRENGTH, min(1e-9 * float(np.median(real)), 1e-5 * float(real.min())))


def _unrelated_numbers(count: int) -> Floats:
    """Between 0.5 and 1.5, and such that no sum of a few of them equals another."""
    return 0.5 + np.random.default_rng(0).random(count)


def _determined(subproblem: Subproblem) -> Flags:
    """The columns that the incoming state and the noise fix, such as the lags of an autoregression."""
    parts = subproblem.realize(_unrelated_numbers(len(subproblem.random_variables)))
    known = np.append(parts.lower == parts.upper, np.ones(len(subproblem.incoming), bool))
    in_equation = (parts.row_lower == parts.row_upper)[subproblem.rows] & (parts.matrix != 0)
    while True:
        unknown = in_equation & ~known[subproblem.columns]
        alone = unknown & (np.bincount(subproblem.rows, unknown)[subproblem.rows] == 1)
        if not alone.any():
            return known
        known[subproblem.columns[alone]] = True
