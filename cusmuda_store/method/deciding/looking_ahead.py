"""The policy of an integer problem whose whole tree has been solved as one MILP.

Cuts are convex, and the cost-to-go of such a problem is not, so no cuts may lead to its optimum. Its policy decides by
the MILP of all that follows instead. On the states and noise of the whole tree's solution, that is known already.
"""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats
from cusmuda_store.lp.control import Control
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.linked import Solved
from cusmuda_store.method.plans.tree import Tree
from cusmuda_store.model.risk import Risk

_MOST_KEPT = 100_000


class Choice(NamedTuple):
    value: float  # inf if nothing that follows is feasible
    stage_cost: float = 0.0
    variables: Floats = np.zeros(0)
    work: int = 0


def solve_tree(tree: Tree, control: Control) -> Solved:
    return tree.solve(tree.unit, control, max(100, tuning.WHOLE_SEARCH // (len(tree.cost) + len(tree.row_scales))))


class WholeMilp:
    """It follows from the problem alone, so every process that needs it finds the same."""

    def __init__(self, graph: PolicyGraph) -> None:
        self.tree, self._control = Tree.of(graph), graph.control
        self.solved = solve_tree(self.tree, self._control)
        self._found: dict[bytes, Choice | None] = {}

    @cached_property
    def _planned(self) -> dict[bytes, Choice]:
        """Under risk an outcome may have no weight, and then its part of the solution need not be a good one."""
        if self.tree.averse or self.solved.primal is None:
            return {}
        tree, primal = self.tree, self.solved.primal
        choices = zip(tree.costs_from(primal).tolist(), tree.stage_costs(primal).tolist(), strict=True)
        return {
            _key(tree.nodes[copy], primal[tree.incoming[copy]], tree.noises[copy]): Choice(
                *costs, tree.variables(primal, copy)
            )
            for copy, costs in enumerate(choices)
            if tree.weights[copy] > 1e-6
        }

    def choice(self, node: PolicyNode, state: Floats, noise: Floats) -> Choice | None:
        """None if the search found no decision."""
        if (key := _key(node, state, noise)) in self._planned:
            return self._planned[key]
        if key in self._found:
            return self._found[key]
        tree = Tree([(node, noise)], np.ones(1), Risk(), state)
        bound, primal, _, _, work = solve_tree(tree, self._control)
        choice = Choice(np.inf, work=work) if bound == np.inf else None
        if primal is not None:
            choice = Choice(tree.costs_from(primal)[0], tree.stage_costs(primal)[0], tree.variables(primal, 0), work)
        if len(self._found) < _MOST_KEPT:
            self._found[key] = choice
        return choice


def _key(node: PolicyNode, state: Floats, noise: Floats) -> bytes:
    return np.r_[node.position, state + 0.0, noise + 0.0].tobytes()


_known: WeakKeyDictionary[PolicyGraph, WholeMilp] = WeakKeyDictionary()


def whole_milp(graph: PolicyGraph) -> WholeMilp:
    if graph not in _known:
        _known[graph] = WholeMilp(graph)
    return _known[graph]
