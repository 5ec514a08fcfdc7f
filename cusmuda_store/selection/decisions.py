"""What selection reports: one row for each new cut, and one for each change that lasts to an iteration's end."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Ints

REASONS: tuple[str, ...] = (
    "no selection",
    "highest",
    "tied",
    "among highest",
    "kept elsewhere",
    "dominated",
    "passed over",
    "overtaken",
    "returned",
    "tie grew",
    "selector changed",
    "feasibility",
    "imported",
    "periodic",
)
(
    NO_SELECTION,  # new and taken: every cut is
    HIGHEST,  # new and taken: it leads at its own point
    TIED,  # new and taken: it ties at its own point
    AMONG_HIGHEST,  # new and taken: one of the H highest at its own point
    KEPT_ELSEWHERE,  # new and taken, for an earlier point alone
    DOMINATED,  # new and left out: lower than others at its own point, and wanted nowhere else
    PASSED_OVER,  # new and left out: it ties at its own point, but the selector prefers others
    OVERTAKEN,  # dropped: the cut of a new point beat it at the last points that kept it
    RETURNED,  # back: a new point keeps it
    TIE_GREW,  # back: a new cut joined its tie, and the selector takes its position in the larger tie
    SELECTOR_CHANGED,  # either way: a fork's new selector disagrees with the log
    FEASIBILITY,  # new and taken for good, like the next: no selector sees it
    IMPORTED,
    PERIODIC,  # either way: a selector that judges all cuts every few iterations has done so
) = range(len(REASONS))


class Decisions(NamedTuple):
    """Changes of the cuts' status, as columns of equal length. Cut k is the one that was made at point k.

    `point` is the trial point whose arrival, with its cut, caused the row; for a change of selector, the cut's own.
    """

    iteration: Ints
    function: Ints
    cut: Ints
    selected: Flags
    point: Ints
    reason: Ints


NO_DECISIONS = Decisions(*(np.empty(0, bool if name == "selected" else np.int64) for name in Decisions._fields))


def joined(parts: list[Decisions]) -> Decisions:
    return parts[0] if len(parts) == 1 else Decisions(*map(np.concatenate, zip(NO_DECISIONS, *parts, strict=True)))


def net(parts: list[Decisions]) -> Decisions:
    """Reduce every change of status, in order of time for each cut, to what stands at the end of each iteration."""
    rows = joined(parts)
    if not len(rows.cut):
        return rows
    order = np.lexsort((rows.cut, rows.function, rows.iteration))
    # Under a user's selector a cut can leave one point and join another in the same step, which is no change.
    steps = np.array([rows.function[order], rows.cut[order], rows.point[order], rows.iteration[order]])
    undone = (steps[:, 1:] == steps[:, :-1]).all(axis=0)
    if undone.any():
        order = order[~(np.append(undone, False) | np.append(False, undone))]
    keys = np.array([rows.iteration[order], rows.function[order], rows.cut[order]])
    edges = np.ones(len(order) + 1, bool)
    edges[1:-1] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    first, last = order[edges[:-1]], order[edges[1:]]
    is_new = (rows.point[first] == rows.cut[first]) & (rows.reason[first] != SELECTOR_CHANGED)
    # Changes alternate, so the status has moved exactly when the last goes the way of the first.
    standing = last[is_new | (rows.selected[first] == rows.selected[last])]
    return Decisions(*(column[standing] for column in rows))
