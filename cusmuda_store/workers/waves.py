"""Plan the batches of a node whose bases are data. A *wave* is a set of parts whose first bases are all known.

Many realizations at one state take two waves: the most central one goes first, and the others start from its basis.
Once the states have settled, a realization's own last basis may be the better start. That is tried now and then.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.lp.answers import COLD_WORK
from cusmuda_store.lp.sparse.parts import NO_BASIS, SOURCE, SPENT, TARGET, with_bases
from cusmuda_store.workers.ordering import distances_from_centre


class Wave(NamedTuple):
    tasks: Ints  # with their sources and targets, and afterwards the work that each took
    parts: Ints  # (parts, 2): the first task and the end
    sources: Indices
    targets: Indices  # filled by the run

    def share(self, rank: int, ranks: int) -> "Wave":
        """The parts of one of so many ranks, with only the bases that they need, and answers in the tasks' order."""
        tasks, sizes = self.tasks[self._rows(rank, ranks)], np.diff(self.parts[rank::ranks])[:, 0]
        loads, keeps, ends = tasks[:, SOURCE] != NO_BASIS, tasks[:, TARGET] != NO_BASIS, np.cumsum(sizes)
        sources, tasks[loads, SOURCE] = np.unique(tasks[loads, SOURCE], return_inverse=True)
        tasks[:, 2], tasks[keeps, TARGET] = np.arange(len(tasks)), np.arange(keeps.sum())
        return Wave(
            tasks, np.column_stack([ends - sizes, ends]), self.sources[sources], self.targets[: keeps.sum()].copy()
        )

    def take_in(self, done: "Wave", rank: int, ranks: int) -> Ints:
        """Fill in what that share has found. Returns where its answers belong."""
        rows = self._rows(rank, ranks)
        targets, self.tasks[rows, SPENT] = self.tasks[rows, TARGET], done.tasks[:, SPENT]
        self.targets[targets[targets != NO_BASIS]] = done.targets
        return self.tasks[rows, 2]

    def _rows(self, rank: int, ranks: int) -> Ints:
        return np.flatnonzero(np.arange(len(self.parts)).repeat(np.diff(self.parts)[:, 0]) % ranks == rank)


Run = Callable[[Wave], None]


def part_count(tasks: int, work: int, least_work: int) -> int:
    """For so many tasks of this work each. It knows nothing of the workers."""
    ample = max(tuning.AMPLE_PARTS, tasks * work // tuning.AMPLE_PART_WORK)
    return max(1, min(tasks, tasks * work // least_work, ample))


class NodeBases:
    """The last bases of a node's parts and, if `keeps_own`, of each of its realizations."""

    def __init__(self, support: Floats, length: int, work: int, keeps_own: bool, counters: Ints) -> None:
        self._work, self._counters, self._distances = work, counters, distances_from_centre(support)
        self._last = np.zeros((1, length), np.uint32)
        self._own = np.zeros((len(support) if keeps_own and len(support) > 1 else 0, length), np.uint32)
        self._full_batches, self._from_own = 0, False

    def solve(self, tasks: Ints, own_noises: bool, run: Run) -> None:
        """`own_noises` says that the tasks' noises are the node's realizations."""
        tasks, count = with_bases(tasks), part_count(len(tasks), self._work, tuning.LEAST_WAVE_PART_WORK)
        if own_noises and self._from_own:
            return self._solve_from_own(tasks, count, run)
        firsts = np.flatnonzero(np.diff(tasks[:, 0], prepend=-1))
        if own_noises and (np.diff(firsts, append=len(tasks)) == len(self._distances)).all() and len(firsts) < count:
            return self._solve_from_centres(tasks.reshape(len(firsts), -1, tasks.shape[1]), count, run)
        self._solve_in_turn(tasks, count, run)

    def _solve_in_turn(self, tasks: Ints, count: int, run: Run) -> Indices:
        """Each part goes on from the basis that its like has left. Returns the parts' last bases."""
        parts = _even_parts(len(tasks), count)
        tasks[parts[:, 0], SOURCE], tasks[parts[:, 1] - 1, TARGET] = (
            np.arange(count) % len(self._last),
            np.arange(count),
        )
        run(wave := Wave(tasks, parts, self._last, np.zeros((count, self._last.shape[1]), np.uint32)))
        self._last = np.concatenate([wave.targets[: tuning.KEPT_BASES], self._last[count:]])
        return wave.targets

    def _solve_from_centres(self, groups: Ints, count: int, run: Run) -> None:
        """`groups` has the tasks of each state."""
        states, central = len(groups), self._distances[groups[:, :, 1]].argmin(axis=1)
        is_centre = np.arange(groups.shape[1]) == central[:, None]
        sources, tasks = self._solve_in_turn(groups[is_centre], states, run), groups[~is_centre]
        others, self._full_batches = len(tasks) // states, self._full_batches + 1
        starts = (
            np.arange(states)[:, None] * others + _even_parts(others, max(1, min(others // 2, count // states)))[:, 0]
        ).ravel()
        tasks[starts, SOURCE] = starts // others
        kept, tried = tasks[len(tasks) - others * bool(len(self._own)) :], np.zeros(0, np.int64)
        kept[:, TARGET] = np.arange(len(kept))
        if len(kept) and self._full_batches > 1 and self._full_batches.bit_count() == 1:
            tried = np.arange(len(tasks) - 1 - others // 10, len(tasks))
            tasks[tried, SOURCE], sources = (
                states + np.arange(len(tried)),
                np.vstack([sources, self._own[tasks[tried, 1]]]),
            )
        parts = np.column_stack([starts, np.append(starts[1:], len(tasks))])
        run(wave := Wave(tasks, parts, sources, np.zeros((len(kept), sources.shape[1]), np.uint32)))
        if self._full_batches == 1:  # a restart would lose the bases that this work has found
            self._counters[COLD_WORK] += kept[:, SPENT].sum()
        if len(kept):
            self._own[kept[:, 1]], self._own[groups[-1, central[-1], 1]] = wave.targets, sources[states - 1]
        self._from_own = len(tried) > 0 and tasks[tried, SPENT].mean() < 0.8 * tasks[:, SPENT].mean()

    def _solve_from_own(self, tasks: Ints, count: int, run: Run) -> None:
        tasks = tasks[np.argsort(tasks[:, 1], kind="stable")]
        noises, firsts, places = np.unique(tasks[:, 1], return_index=True, return_inverse=True)
        parts = _even_parts(len(tasks), count)
        loading = np.union1d(firsts, parts[:, 0])
        tasks[loading, SOURCE], tasks[np.append(firsts[1:], len(tasks)) - 1, TARGET] = places[loading], places[firsts]
        run(wave := Wave(tasks, parts, self._own[noises], np.zeros((len(noises), self._own.shape[1]), np.uint32)))
        self._own[noises] = wave.targets


def _even_parts(tasks: int, count: int) -> Ints:
    ends = tasks * np.arange(count + 1) // count
    return np.column_stack([ends[:-1], ends[1:]])
