"""A path of nodes whose noise is known, solved as one LP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.method.plans.linked import LinkedLp, subtree_cuts


class Plan(NamedTuple):
    """An optimal plan, node by node. Values are costs, and each counts from its own node, without earlier discounts."""

    cost: float  # of the whole path
    variables: list[Floats]
    states: list[Floats]  # the incoming ones
    cuts: list[Floats | None]  # below the cost from that node on, at every incoming state; None if there is none


def solve_path(nodes: Sequence[PolicyNode], noises: Sequence[Floats], state: Floats) -> Plan | None:
    """Plan from `state` on, knowing each node's noise. None if there is no optimum."""
    weights: Floats = np.cumprod([1.0, *(node.branches.discount for node in nodes[:-1])], dtype=np.float64)
    sources, unit = range(-1, len(nodes) - 1), nodes[0].lp.scales.unit
    lp = LinkedLp(nodes, noises, weights, sources, [np.array([state, state])])
    _, primal, duals, _, _ = lp.solve(unit, nodes[0].pool.control)
    if primal is None:
        return None
    return Plan(
        float((lp.cost * primal).sum()) + lp.offset,
        [lp.variables(primal, step) for step in range(len(nodes))],
        [primal[columns] for columns in lp.incoming],
        [None] * len(nodes) if duals is None else subtree_cuts(lp, sources, lp.dual_terms(primal, duals, unit)),
    )
