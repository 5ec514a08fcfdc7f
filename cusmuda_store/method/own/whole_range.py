"""Cuts all over the states' ranges, so that their values also hold where no sampled path goes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.auto.one_state import Range, kinks
from cusmuda_store.method.backward import BackwardPass
from cusmuda_store.method.distinct import distinct
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.risk.combined import Functions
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


def check_whole_range(graph: PolicyGraph) -> None:
    if graph.integer:
        raise InputError("--whole-range draws fractional states, and the problem has integer variables")
    if not any((box.low < box.high).any() for box in _boxes(graph).values()):
        raise InputError("--whole-range needs a state with a lower and an upper bound, and the problem has none")


def cut_whole_range(
    backward_pass: BackwardPass, usual: Mapping[PolicyNode, Floats], batches: int = _MOST_BATCHES
) -> None:
    """From the last stage back, until new points hardly raise the cuts. Unbounded states take their `usual` values."""
    graph, boxes = backward_pass.graph, _boxes(backward_pass.graph)
    random = Sampler(graph.settings.seed, TRAINING, backward_pass.iteration).generator()

    def settled(node: PolicyNode) -> bool:
        own = Functions(node.pool, node.first + np.arange(node.functions), np.full(node.functions, node.floor))
        others = usual.get(node, np.zeros(node.dimension) if node.last_point is None else node.last_point)
        points = _points(node, boxes[node], np.resize(others, (_BATCH, node.dimension)), random)
        before = own.highest(points).heights if own.bounded else -np.inf
        backward_pass.make_cuts(node, points)
        after = own.highest(points).heights
        return bool((after <= before + _SETTLED * np.abs(after).max()).all())

    for _ in range(_MOST_SWEEPS if graph.cyclic else 1):
        done = [
            any(settled(node) for _ in range(batches if node.lp.is_cheap and not graph.cyclic else 1))
            for node in reversed(graph.reachable)
            if node in boxes
        ]
        if all(done):
            return


def _points(node: PolicyNode, box: Box, usual: Floats, random: np.random.Generator) -> Floats:
    """A Latin hypercube whose outer points lie on the bounds. A single state also gets the points where cuts cross."""
    cells = random.permuted(np.tile(np.arange(_BATCH)[:, None], node.dimension), axis=0)
    shares = ((cells - 1 + random.random(cells.shape)) / (_BATCH - 2)).clip(0, 1)
    points = np.where(box.bounded, box.low + shares * (box.high - box.low), usual)
    if node.dimension == 1:
        points = np.vstack([points, kinks(node, Range(box.low[0], box.high[0]), _BATCH)])
    return distinct(points)[0]


def _boxes(graph: PolicyGraph) -> dict[PolicyNode, Box]:
    """Of the nodes that take cuts. A state is bounded if all their predecessors bound it."""
    ends: dict[PolicyNode, list[Floats]] = {}
    for node in graph.reachable:
        parts, columns = certain_parts(node.subproblem), node.subproblem.outgoing_columns
        own = np.array([parts.lower[columns], parts.upper[columns]])
        own[~(np.abs(own) <= _WIDEST * node.lp.scales.columns[columns])] = np.nan
        for child in node.branches.children:
            ends.setdefault(child, []).extend(own)
    ranges = {node: (np.min(rows, axis=0), np.max(rows, axis=0)) for node, rows in ends.items()}
    return {node: Box(low, high, low <= high) for node, (low, high) in ranges.items()}
