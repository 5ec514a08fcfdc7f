"""One theta for the risk of several functions, where the measure has no rows of its own.

At any state, the functions' highest cuts and the worst weights of a risk set combine into a cut on that theta. A batch
is solved in rounds: combine cuts at the states that its LPs chose, and solve again those that these cut off. The
engines see only a pool of cuts. It is filled afresh for each batch, so it holds nothing that the log does not imply.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import BOXED, OPTIMAL, Answers
from cusmuda_store.lp.control import ITERATION
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future
from cusmuda_store.method.risk.risk_set import RiskSet

_NUMBERS_AT_ONCE, _TASKS_AT_ONCE = 2_000_000, 256
_MOST_ROUNDS = 500  # they end by themselves, and an LP that is left early still gives a bound
_TOLERANCE = 1e-9
_REMEMBERED = 24  # states, and two more for each dimension
_FIRST_NUMBER = -(2**52)  # no logged cut has a negative number, so none is counted as binding


class Highest(NamedTuple):
    """Each function's highest cut at some states, shaped (states, functions). With no cut and no floor it is 0."""

    heights: Floats
    cuts: Floats  # with a last axis for the intercept and the slope
    numbers: Ints  # 0 for none


class Functions:
    """Some functions of a pool, each with its floor."""

    def __init__(self, pool: CutPool, places: Ints, floors: Floats) -> None:
        self.pool, self.places, self.floors = pool, places, floors

    @property
    def bounded(self) -> bool:
        return bool(((self.pool.cuts.counts[self.places] > 0) | (self.floors > -np.inf)).all())

    @property
    def size(self) -> int:
        """The numbers that one state is priced against."""
        return int(self.pool.cuts.counts[self.places].sum()) * (1 + self.pool.dimension)

    def highest(self, states: Floats) -> Highest:
        held, counts = self.pool.cuts, self.pool.cuts.counts[self.places]
        block, functions = held.coefficients[self.places, :, : max(counts.max(), 1)], np.arange(len(counts))
        block[:, 0][np.arange(block.shape[2]) >= counts[:, None]] = -np.inf
        points, size = np.column_stack([np.ones(len(states)), states]), max(1, _NUMBERS_AT_ONCE // block[:, 0].size)
        pieces = (points[start : start + size] for start in range(0, len(points), size))
        best = np.vstack([np.einsum("nd,fdc->nfc", piece, block).argmax(axis=2) for piece in pieces])
        cuts = block[functions, :, best]
        heights = (cuts * points[:, None]).sum(axis=2)
        floored = heights <= self.floors
        heights = np.where(floored, np.nan_to_num(self.floors, neginf=0.0), heights)
        cuts[floored] = 0.0
        cuts[floored, 0] = heights[floored]
        return Highest(heights, cuts, np.where(floored, 0, held.numbers[self.places, best]))


class CombinedCuts:
    """What a node's LP holds in place of `future`: the functions of `self.future`, in a `pool` of their own."""

    def __init__(self, source: CutPool, future: Future, risk_set: RiskSet) -> None:
        self.functions, self.risk_set = Functions(source, future.functions, future.floors), risk_set
        self._feasibility, guards = future.feasibility, 1 + np.arange(len(future.feasibility))
        self.pool = CutPool(1 + len(guards), source.dimension, source.control)
        floor = future.floors.min(keepdims=True)
        self.future = Future(np.zeros(1, np.int64), future.weights.sum(keepdims=True), floor, guards)

    def at(self, states: Floats) -> tuple[Floats, Ints]:
        """The highest combined cut at each state, and the numbers of the cuts that have weight in it."""
        heights, cuts, numbers = self.functions.highest(states)
        weights, penalties = self.risk_set.weigh(heights, self.risk_set.probabilities)
        combined = (weights[:, :, None] * cuts).sum(axis=1)
        combined[:, 0] -= penalties
        return combined, numbers * (weights > 0)

    def reset(self) -> None:
        """Leave the pool with the successors' feasibility cuts alone."""
        held = self.functions.pool.cuts
        self.pool.clear()
        for own, function in enumerate(self._feasibility.tolist(), start=1):
            if count := held.counts[function]:
                cuts = held.coefficients[function, :, :count].T.copy()
                self.pool.insert(np.full(count, own), held.numbers[function, :count].copy(), cuts)

    def count_binding(self, numbers: Ints) -> None:
        source = self.functions.pool
        if iteration := source.control.flags[ITERATION]:
            pairs = np.column_stack([self.functions.places[numbers.nonzero()[1]], numbers[numbers > 0]])
            pairs, counts = np.unique(pairs, axis=0, return_counts=True)
            source.add_bindings(pairs[:, 0], pairs[:, 1], counts, np.full(len(counts), iteration))


class Rounds:
    """One solver's rounds at one node. Like a warm basis, the states at which it last needed cuts speed it up."""

    def __init__(self, combined: CombinedCuts, unit: float) -> None:
        self.combined, self.unit, self._work = combined, unit, 0
        self._number = _FIRST_NUMBER
        self.forget()

    def forget(self) -> None:
        self._states = np.zeros((1, self.combined.pool.dimension))

    def take_work(self) -> int:
        work, self._work = self._work, 0
        return work

    def solve(self, solve: Callable[[Ints], tuple[Answers, bool]], tasks: Ints) -> tuple[Answers, bool]:
        """`solve` answers some tasks under the pool as it stands."""
        starts = range(0, max(len(tasks), 1), _TASKS_AT_ONCE)
        parts = [self._solve(solve, tasks[start : start + _TASKS_AT_ONCE]) for start in starts]
        answers = parts[0]._replace(table=np.vstack([part.table for part in parts])[tasks[:, 2].argsort()])
        return answers, bool((answers.status == OPTIMAL).all())

    def _solve(self, solve: Callable[[Ints], tuple[Answers, bool]], tasks: Ints) -> Answers:
        def answer(rows: Ints) -> Answers:
            return solve(np.column_stack([tasks[rows, :2], np.arange(len(rows))]))[0]

        self.combined.reset()
        held, rows = self._hold(self._cuts_at(self._states)[0]), np.arange(len(tasks))
        answers = answer(rows)
        for _ in range(_MOST_ROUNDS):
            rows = rows[(answers.status[rows] == OPTIMAL) | (answers.status[rows] == BOXED)]
            if not len(rows):
                break
            points = np.column_stack([np.ones(len(rows)), answers.state[rows]])
            cuts, numbers = self._cuts_at(points[:, 1:])
            heights, known = (cuts * points).sum(axis=1), np.einsum("nd,cd->nc", points, held).max(axis=1)
            cut_off = heights - known > _TOLERANCE * (np.abs(heights) + 1e-2 * self.unit)
            self.combined.count_binding(numbers[~cut_off])
            if not len(rows := rows[cut_off]):
                break
            cuts, firsts = np.unique(cuts[cut_off], axis=0, return_index=True)
            held = np.vstack([held, self._hold(cuts)])
            most = _REMEMBERED + 2 * self._states.shape[1]
            self._states = np.vstack([self._states, points[cut_off][firsts, 1:]])[-most:]
            answers.table[rows] = answer(rows).table
        return answers

    def _cuts_at(self, states: Floats) -> tuple[Floats, Ints]:
        self._work += 200_000 + len(states) * self.combined.functions.size
        return self.combined.at(states)

    def _hold(self, cuts: Floats) -> Floats:
        """Each cut has a new number, by which the warm bases tell it from those that they hold."""
        self.combined.pool.insert(np.zeros(len(cuts), np.int64), self._number + np.arange(len(cuts)), cuts)
        self._number += len(cuts)
        return cuts
