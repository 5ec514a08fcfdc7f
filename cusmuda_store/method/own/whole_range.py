"""Cuts all over the states' ranges, so that their values also hold where no sampled path goes."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.auto.one_state import kinks
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.forward import Departure
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.sampling import TRAINING, Sampler
from cusmuda_store.model.subproblem import certain_parts

_BATCH, _MOST_BATCHES = 32, 8  # points at a time, and times a node in one iteration
_MOST_SWEEPS = 64  # of a cycle, each with one batch a node
_SETTLED = 1e-4  # the rise of a node's cuts at new points, over their size
_WIDEST = 1e6  # in scaled units; a wider range is a big number that stands for no bound


class Box(NamedTuple):
    """The bounds on a node's incoming states."""

    low: Floats
    high: Floats
    bounded: Flags


class WholeRange:
    def __init__(self, graph: PolicyGraph) -> None:
        if graph.integer:
            raise InputError("--whole-range draws fractional states, and the problem has integer variables")
        self.graph, self.boxes = graph, _boxes(graph)
        if not self.boxes:
            raise InputError("--whole-range needs a state with a lower and an upper bound, and the problem has none")

    def make_cuts(self, backward_pass: BackwardPass, departures: list[Departure]) -> None:
        """In iterations 1, 2, 4, 8 and so on, from the last stage back, until new points hardly raise the cuts.

        A state without bounds keeps a value that the iteration's paths gave it.
        """
        graph, iteration, visited = self.graph, backward_pass.iteration, dict[PolicyNode, Floats]()
        if iteration.bit_count() > 1:
            return
        random = Sampler(graph.settings.seed, TRAINING, iteration).generator()
        for branches, states in departures:
            visited |= dict.fromkeys(branches.children, states)

        def settled(node: PolicyNode) -> bool:
            usual = visited.get(node, [np.zeros(node.dimension) if node.last_point is None else node.last_point])
            points = _points(node, self.boxes[node], np.resize(usual, (_BATCH, node.dimension)), random)
            before = np.array([node.heights(point) for point in points])
            backward_pass.make_cuts(node, points)
            after = np.array([node.heights(point) for point in points])
            return bool((after <= before + _SETTLED * np.abs(after[after > -np.inf]).max(initial=0.0)).all())

        for _ in range(_MOST_SWEEPS if graph.cyclic else 1):
            done = [
                any(settled(node) for _ in range(_MOST_BATCHES if node.lp.uses_kernel and not graph.cyclic else 1))
                for node in reversed(graph.reachable)
                if node in self.boxes
            ]
            if all(done):
                return


def _points(node: PolicyNode, box: Box, usual: Floats, random: np.random.Generator) -> Floats:
    """A Latin hypercube whose outer points lie on the bounds. A single state also gets the points where cuts cross."""
    cells = random.permuted(np.tile(np.arange(_BATCH)[:, None], node.dimension), axis=0)
    shares = ((cells - 1 + random.random(cells.shape)) / (_BATCH - 2)).clip(0, 1)
    points = np.where(box.bounded, box.low + shares * (box.high - box.low), usual)
    return np.vstack([points, kinks(node, box.low[0], box.high[0], _BATCH)]) if node.dimension == 1 else points


def _boxes(graph: PolicyGraph) -> dict[PolicyNode, Box]:
    """Of the nodes with a state that all their predecessors bound."""
    ends: dict[PolicyNode, list[Floats]] = {}
    for node in graph.reachable:
        parts, columns = certain_parts(node.subproblem), node.subproblem.outgoing_columns
        own = np.array([parts.lower[columns], parts.upper[columns]])
        own[~(np.abs(own) <= _WIDEST * node.lp.scales.columns[columns])] = np.nan
        for child in node.branches.children:
            ends.setdefault(child, []).extend(own)
    ranges = {node: (np.min(rows, axis=0), np.max(rows, axis=0)) for node, rows in ends.items()}
    return {node: Box(low, high, low <= high) for node, (low, high) in ranges.items() if (low < high).any()}
