"""Check that the log's decisions are those that its selectors take on its cuts and points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.journal.recorded import NodeRecord
from cusmuda_store.journal.rows import SelectionRows
from cusmuda_store.model.problem import Problem
from cusmuda_store.store.log import RunLog

_KEY = 4  # columns: iteration, node, realization and cut


class Fault(NamedTuple):
    iteration: int
    table: str
    cause: str


def wrong_decision(problem: Problem, selector: str, due: SelectionRows, logged: SelectionRows) -> Fault | None:
    """The first row in which the logged decisions differ from those that are due."""
    ours, theirs = _sorted(due), _sorted(logged)
    common = min(len(ours), len(theirs))
    place = int(np.append((ours[:common] != theirs[:common]).any(axis=1), True).argmax())
    if place == len(ours) == len(theirs):
        return None
    iteration, node, *cut = min(rows[place, :_KEY].tolist() for rows in (ours, theirs) if place < len(rows))
    return Fault(iteration, "selections", f"differs from {selector} on {cut_name(problem.nodes[node].name, *cut)}")


def _sorted(rows: SelectionRows) -> Ints:
    return np.column_stack(rows).astype(np.int64, copy=False)[np.lexsort(rows[:_KEY][::-1])]


def cut_name(node: str, realization: int, cut: int) -> str:
    return f"cut {cut} of node {node!r}" + (f", realization {realization}" if realization else "")


def wrong_count(log: RunLog, records: Sequence[NodeRecord], through: int) -> Fault | None:
    """The first iteration whose count of cuts is not the log's. This finds a cut that has gone without a trace."""
    table = log.read("iterations", through=through, columns=["iteration", "cuts"]).drop_null()
    iterations, counts = table["iteration"].to_numpy(), table["cuts"].to_numpy()
    made = np.concatenate([np.zeros(0, int), *(record.cuts.iterations for record in records)])
    found = np.cumsum(np.bincount(made, minlength=through + 1))[iterations]
    for row in np.flatnonzero(found != counts)[:1]:
        return Fault(int(iterations[row]), "cuts", f"brings the cuts to {found[row]}, where the run made {counts[row]}")
    return None
