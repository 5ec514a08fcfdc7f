"""Pass one node's recorded cuts through a selector again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.journal.recorded import NodeCuts, NodeHistory
from cusmuda_store.selection.decisions import NO_DECISIONS, Decisions
from cusmuda_store.selection.history import CutHistory, Run
from cusmuda_store.selection.selectors import Selector

_POINTS_AT_ONCE = 512  # bounds the memory for changes that an iteration undoes, and the wait after Ctrl-C


class Era(NamedTuple):
    """The iterations that one selector decides. Only a fork that changed its selector has more than one."""

    first: int
    last: int
    selector: Selector


class ReplayedNode(NamedTuple):
    position: int
    cuts: NodeCuts
    history: NodeHistory
    decisions: Decisions

    @property
    def multicut(self) -> bool:
        return bool(self.cuts.realizations.any())

    @property
    def fixed_cuts(self) -> NodeCuts:
        """Those that no selector sees: feasibility cuts and imported ones."""
        return some_of(self.cuts, ~self.cuts.selectable)


def some_of(cuts: NodeCuts, rows: Flags) -> NodeCuts:
    return NodeCuts._make(column[rows] for column in cuts)


def select_again(recorded: NodeHistory, eras: Sequence[Era], tolerance: float, run: Run | None = None) -> Decisions:
    """The decisions that a solve would have logged, had it made these cuts under these selectors."""
    iterations, _, points, cuts = recorded
    parts, start, history = [NO_DECISIONS], 0, None
    for era in eras:
        earlier, history = history, CutHistory(era.selector, cuts.shape[1], points.shape[1], tolerance)
        if earlier is not None and start:
            history.restore(iterations[:start], points[:start], cuts[:start], run=run)
            history.adopt(era.first, earlier.selected[:, :start])
        for batch in _whole_iterations(iterations, start, era.last):
            history.add(iterations[batch], points[batch], cuts[batch], run)
            parts.append(history.take_decisions())
        parts.append(history.take_decisions())  # a change of selector at a node that got no cut afterwards
        start = history.count
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


def _whole_iterations(iterations: Ints, start: int, last: int) -> Iterator[slice]:
    end = int(np.searchsorted(iterations, last, "right"))
    while start < end:
        stop = int(np.searchsorted(iterations, iterations[min(start + _POINTS_AT_ONCE, end) - 1], "right"))
        yield slice(start, stop)
        start = stop
