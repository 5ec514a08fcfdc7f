"""Are the log's selection decisions those that its selectors take on its cuts and points?"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.journal.recorded import NodeCuts, NodeHistory, read_histories
from cusmuda_store.journal.rows import ALL_REASONS, NO_POINT
from cusmuda_store.selection.history import CutHistory
from cusmuda_store.selection.selectors import Selector
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

ITERATION, REALIZATION, CUT, SELECTED, POINT, REASON = range(6)
_AT_ONCE = 1024  # points, whose passing changes of status are held in memory


class NodeLog(NamedTuple):
    """All that the log says of one node."""

    cuts: NodeCuts
    history: NodeHistory
    decisions: Ints  # a row each, with the columns named above, in order of time

    def decisions_between(self, since: int, last: int) -> Ints:
        """Those after iteration `since`, or from the very start if that is 0."""
        start, stop = np.searchsorted(self.decisions[:, ITERATION], [since or -1, last], "right")
        return self.decisions[start:stop]

    def active_at(self, iteration: int) -> Flags:
        """Which of `cuts` are selected after an iteration."""
        decisions = self.decisions_between(0, iteration)
        width = self.cuts.realizations.max() + 1
        keys = self.cuts.numbers * width + self.cuts.realizations
        places, last = np.unique(
            np.searchsorted(keys, decisions[::-1, CUT] * width + decisions[::-1, REALIZATION]), return_index=True
        )
        active = np.zeros(len(keys), bool)
        active[places] = decisions[::-1, SELECTED][last]
        return active


class Fault(NamedTuple):
    iteration: int
    table: str
    cause: str


def read_nodes(log: RunLog, through: int) -> dict[int, NodeLog]:
    """By position, the nodes that have cuts."""
    table, index = log.read("selections", through=through), log.problem().index
    columns = [table[name] for name in ("iteration", "realization", "cut", "selected")]
    columns.append(table["point"].fill_null(NO_POINT))
    reasons = codes(table["reason"].fill_null(""), {reason: code for code, reason in enumerate(ALL_REASONS)})
    rows, positions = (
        np.column_stack([*(column.to_numpy() for column in columns), reasons]),
        codes(table["node"], index),
    )
    order = np.lexsort((rows[:, CUT], rows[:, REALIZATION], rows[:, ITERATION], positions))
    rows, starts = rows[order], np.searchsorted(positions[order], np.arange(len(index) + 1))
    return {
        position: NodeLog(cuts, history, rows[starts[position] : starts[position + 1]])
        for position, cuts, history in read_histories(log, through)
    }


def codes(column: pa.ChunkedArray, code_of: Mapping[str, int]) -> Ints:
    """Each word's code, or -1."""
    words = column.dictionary_encode().combine_chunks()
    known = np.array([code_of.get(word, -1) for word in words.dictionary.to_pylist()], np.int64)
    return known[words.indices.to_numpy()]


def wrong_decision(
    node: NodeLog, name: str, selector: Selector, tolerance: float, since: int, last: int, thread_pool: ThreadPool
) -> Fault | None:
    """The first fault among a node's decisions of the iterations since + 1 to `last`, which `selector` took."""
    cuts, logged = node.cuts, node.decisions_between(since, last)
    kept = ~cuts.selectable & (cuts.iterations > (since or -1)) & (cuts.iterations <= last)
    point = np.where(cuts.imported, NO_POINT, cuts.numbers)
    reason = np.where(cuts.imported, ALL_REASONS.index("imported"), ALL_REASONS.index("feasibility"))
    permanent = np.column_stack([cuts.iterations, cuts.realizations, cuts.numbers, kept, point, reason])[kept]
    due = np.concatenate([permanent, *_decide(node, selector, tolerance, since, last, thread_pool)])
    due = due[np.lexsort((due[:, CUT], due[:, REALIZATION], due[:, ITERATION]))]
    common = min(len(due), len(logged))
    place = int(np.append((due[:common] != logged[:common]).any(axis=1), True).argmax())
    if place == len(due) == len(logged):
        return None
    iteration, realization, cut = min(rows[place, :SELECTED].tolist() for rows in (due, logged) if place < len(rows))
    return Fault(iteration, "selections", f"differs from {selector.name} on {cut_name(name, realization, cut)}")


def cut_name(node: str, realization: int, cut: int) -> str:
    return f"cut {cut} of node {node!r}" + (f", realization {realization}" if realization else "")


def _decide(
    node: NodeLog, selector: Selector, tolerance: float, since: int, last: int, thread_pool: ThreadPool
) -> Iterator[Ints]:
    iterations, numbers, points, cuts = node.history
    start, stop = np.searchsorted(iterations, [since, last], "right")
    if not stop:
        return
    history = CutHistory(selector, cuts.shape[1], points.shape[1], tolerance)
    if start:
        history.restore(iterations[:start], points[:start], cuts[:start], run=thread_pool.map)
        before = node.active_at(since)[node.cuts.selectable].reshape(len(numbers), -1)
        history.adopt(since + 1, before[:start].T)
    multicut = node.cuts.realizations[node.cuts.selectable][0] > 0
    while True:
        end = np.searchsorted(iterations, iterations[min(start + _AT_ONCE, stop) - 1], "right")
        history.add(iterations[start:end], points[start:end], cuts[start:end], thread_pool.map)
        new = history.take_decisions()
        yield np.column_stack(
            [new.iteration, new.function + multicut, numbers[new.cut], new.selected, numbers[new.point], new.reason]
        )
        if (start := end) == stop:
            return


def wrong_count(log: RunLog, nodes: Mapping[int, NodeLog], through: int) -> Fault | None:
    """The first iteration whose count of cuts is not the log's. This finds a cut that has gone without a trace."""
    table = log.read("iterations", through=through, columns=["iteration", "cuts"]).drop_null()
    made = np.zeros(through + 1, np.int64)
    for node in nodes.values():
        made += np.bincount(node.cuts.iterations, minlength=through + 1)
    iterations, counts = table["iteration"].to_numpy(), table["cuts"].to_numpy()
    found = np.cumsum(made)[iterations]
    for row in np.flatnonzero(found != counts)[:1]:
        return Fault(int(iterations[row]), "cuts", f"brings the cuts to {found[row]}, where the run made {counts[row]}")
    return None
