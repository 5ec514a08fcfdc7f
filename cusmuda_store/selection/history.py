"""All the cuts and trial points of one node, and which of the cuts are selected."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.vectors import WIDE_SIZE
from cusmuda_store.errors import InputError
from cusmuda_store.selection import leaders, ranks, steps, user_rules
from cusmuda_store.selection.decisions import NO_SELECTION, SELECTOR_CHANGED, Decisions, joined
from cusmuda_store.selection.functions import RANKS
from cusmuda_store.selection.highest import rank
from cusmuda_store.selection.layout import BOOKMARK_POSITION, KEEPERS, LEFT_OUT, MARGIN, WRITTEN, Marks
from cusmuda_store.selection.selectors import Selector

Map = Callable[[Callable[[Any], Any], list[Any]], Iterable[Any]]
Snapshot = dict[str, np.ndarray]

# Work is counted in coefficients read. This much takes about 300 microseconds, from where threads pay.
_THREADED_WORK = 3_000_000
_MOST_PIECES = 16
# In fewer dimensions, handing a height from one thread to another costs as much as computing it.
_THREADED_DIMENSION = 16
_MEASURED_AT_ONCE = 1 << 17
_RESTORED_AT_ONCE = 256
_SNAPSHOT_FORMAT = 2
_UNMEASURED = np.zeros((0, 0))


class CutHistory:
    """Cuts in the minimising sense for `functions` functions that share their trial points: cut k is made at point k.

    The first `count` columns of these arrays are in use. `add` replaces the arrays when they are full.

    coefficients  [functions, 1 + dimension, capacity], the intercepts in row 0
    points        [dimension, capacity]
    selected      [functions, capacity], with `active` true entries
    iterations    [capacity], when each point came
    revised       [functions], whether the last `add` left an earlier cut with another status than it found
    """

    _highest: tuple[Marks, Floats]

    def __init__(self, selector: Selector, functions: int, dimension: int, tolerance: float, unit: float = 1.0) -> None:
        if not 0 <= tolerance < math.inf:
            raise InputError(f"the tie tolerance must be finite and at least 0, not {tolerance}")
        self.selector, self.functions, self.dimension, self.tolerance = selector, functions, dimension, float(tolerance)
        self._kernel: Callable[..., tuple[int, int, int]] = {"level": ranks, "user": user_rules}.get(
            selector.kind, leaders
        ).select
        self._variant = selector.depth if selector.kind == "level" else selector.kind == "lml1"
        self.unit = float(unit)
        self._clear()

    def add(self, iteration: int | Ints, points: Floats, cuts: Floats, threads: Map | None = None) -> None:
        """Append points [P, dimension] with their cuts [P, functions, 1 + dimension], and select cut by cut.

        `iteration` may be an ascending array [P], to replay many iterations in one call. `threads` is a
        `map`, used where the work is large enough. Neither it nor the split into calls changes any result.
        """
        start = self.count
        self._append(iteration, points, cuts)
        self._select(start, self.count, threads)

    def take_changes(self) -> Decisions:
        """Every change of status since the last call, for `net` to reduce. Call it between iterations."""
        parts = self._adopted
        if self.selector.kind == "none" and self._reported < self.count:
            cut = np.tile(np.arange(self._reported, self.count), self.functions)
            function = np.repeat(np.arange(self.functions), self.count - self._reported)
            taken, reason = np.ones(len(cut), bool), np.full(len(cut), NO_SELECTION)
            parts.append(Decisions(self.iterations[cut], function, cut, taken, cut, reason))
        elif len(events := _written(self._events)):
            function, cut, point, outcome = events.T.astype(np.int64, order="C")
            parts.append(Decisions(self.iterations[point], function, cut, outcome & 1 == 1, point, outcome >> 1))
        self._forget_decisions()
        return joined(parts)

    def highest(self) -> tuple[Marks, Floats]:
        """At each point, the `RANKS` highest cuts and their heights: [functions, count, ranks]. Older cuts win ties.

        Each call works only on the cuts that have come since the last.
        """
        known = self._highest[0].shape[1]
        room = (0, 0), (0, self.count - known), (0, 0)
        cuts, tops = self._highest = np.pad(self._highest[0], room), np.pad(self._highest[1], room)
        tops[:, known:] = -np.inf
        rank(self.coefficients, self.points, known, cuts, tops)
        return cuts[:, :, : self.count], tops[:, :, : self.count]

    def snapshot(self) -> Snapshot:
        """A copy of the selector's state, which spares `restore` the work for the cuts so far."""
        top_rows, mark_rows = self._rows(self.count)
        return {
            "signature": self._signature(),
            "tops": self._tops[:, :top_rows, : self.count].copy(),
            "marks": self._marks[:, :mark_rows, : self.count].copy(),
        }

    def restore(
        self,
        iterations: Ints,
        points: Floats,
        cuts: Floats,
        snapshot: Snapshot | None = None,
        threads: Map | None = None,
    ) -> None:
        """Replace the history by a recorded one, with no decisions pending.

        A snapshot must come from the same cuts. One of another selector or tolerance, or of more cuts, is ignored.
        """
        self._clear()
        self._append(iterations, points, cuts)
        for start in range(self._load(snapshot) if snapshot else 0, self.count, _RESTORED_AT_ONCE):
            self._select(start, min(start + _RESTORED_AT_ONCE, self.count), threads)
            self._events[0] = 0
        self._forget_decisions()
        self.revised[:] = False

    def adopt(self, iteration: int, logged: Flags) -> None:
        """After `restore`, make each difference from `logged` [functions, count] a decision of `iteration`."""
        if logged.shape != (self.functions, self.count):
            raise ValueError(f"expected statuses of shape {(self.functions, self.count)}, not {logged.shape}")
        function, cut = np.nonzero(self.selected[:, : self.count] != logged)
        when, reason = np.full(len(cut), iteration), np.full(len(cut), SELECTOR_CHANGED)
        self._adopted.append(Decisions(when, function, cut, self.selected[function, cut], cut, reason))

    def _clear(self) -> None:
        self.count = self.active = 0
        self.coefficients: Floats = np.zeros((self.functions, 1 + self.dimension, 0))
        self.points: Floats = np.zeros((self.dimension, 0))
        self.selected: Flags = np.zeros((self.functions, 0), bool)
        self.iterations: Ints = np.zeros(0, np.int64)
        self.revised: Flags = np.zeros(self.functions, bool)
        self._tops: Floats = np.zeros((self.functions, 0, 0))
        self._marks: Marks = np.zeros((self.functions, 0, 0), np.int32)
        self._highest = np.zeros((self.functions, 0, RANKS), np.int32), np.zeros((self.functions, 0, RANKS))
        self._reserve(2)
        self._forget_decisions()

    def _forget_decisions(self) -> None:
        self._events: Marks = np.zeros((1, 4), np.int32)
        self._adopted: list[Decisions] = []
        self._reported = self.count

    def _rows(self, cuts: int) -> tuple[int, int]:
        """How many rows of `tops` and `marks` the selector needs for so many cuts."""
        match self.selector.kind:
            case "none":
                return 0, 0
            case "level":
                return (1 + min(self.selector.depth, cuts),) * 2
            case "user":
                return 1 + MARGIN, 1 + BOOKMARK_POSITION
        return 1 + MARGIN, 1 + LEFT_OUT

    def _reserve(self, capacity: int) -> None:
        if capacity > 8:
            capacity += -capacity % 8  # every row then starts on a cache line
        top_rows, mark_rows = self._rows(capacity)
        self.coefficients = _enlarged(self.coefficients, (self.functions, 1 + self.dimension, capacity))
        self.points = _enlarged(self.points, (self.dimension, capacity))
        self.selected = _enlarged(self.selected, (self.functions, capacity))
        self.iterations = _enlarged(self.iterations, (capacity,))
        self._tops = _enlarged(self._tops, (self.functions, top_rows, capacity))
        self._marks = _enlarged(self._marks, (self.functions, mark_rows, capacity))

    def _append(self, iteration: int | Ints, points: Floats, cuts: Floats) -> None:
        start, added = self.count, len(points)
        stop = start + added
        if points.shape != (added, self.dimension) or cuts.shape != (added, self.functions, 1 + self.dimension):
            raise ValueError(
                f"points {points.shape} and cuts {cuts.shape} do not fit "
                f"{self.functions} functions of dimension {self.dimension}"
            )
        if stop > len(self.iterations):
            self._reserve(max(stop, start + start // 4))
        if added == 1 and type(iteration) is int:  # the usual call, at half the cost of slices
            self.coefficients[:, :, start] = cuts
            self.points[:, start] = points
            self.iterations[start] = iteration
        else:
            self.coefficients[:, :, start:stop] = cuts.transpose(1, 2, 0)
            self.points[:, start:stop] = points.T
            self.iterations[start:stop] = iteration
        self.count = stop

    def _select(self, start: int, stop: int, threads: Map | None) -> None:
        if self.selector.kind == "none":
            self.selected[:, start:stop] = True
            self.active += self.functions * (stop - start)
            return
        remaining = 0
        if threads is None or (work := self._work(start, stop)) < _THREADED_WORK:
            remaining = self.functions
        elif self.functions > 1:
            self._split_functions(start, stop, threads, 2 * work // _THREADED_WORK)
        elif self.dimension >= _THREADED_DIMENSION:
            self._split_heights(start, stop, threads)
        else:
            remaining = 1
        self._events, gain = self._advance(self._events, _UNMEASURED, 0, remaining, start, stop, start)
        self.active += gain

    def _work(self, start: int, stop: int) -> int:
        return self.functions * (stop * stop - start * start) * (self.dimension + 2)

    def _split_functions(self, start: int, stop: int, threads: Map, pieces: int) -> None:
        def advance(functions: tuple[int, int]) -> Marks:
            return _written(self._advance(np.zeros((1, 4), np.int32), _UNMEASURED, *functions, start, stop, -1)[0])

        for events in list(threads(advance, _ranges(self.functions, pieces))):
            end = self._events[0, WRITTEN] + 1
            if end + len(events) > len(self._events):
                self._events = _enlarged(self._events, (2 * (end + len(events)), 4))
            self._events[end : end + len(events)] = events
            self._events[0, WRITTEN] += len(events)

    def _split_heights(self, start: int, stop: int, threads: Map) -> None:
        batch = min(stop - start, max(1, _MEASURED_AT_ONCE // stop))
        measured = _zeros((2 * batch, stop + -stop % WIDE_SIZE), np.dtype(float))
        for begin in range(start, stop, batch):
            end = min(begin + batch, stop)
            parts = _ranges(math.ceil(end / WIDE_SIZE), 1 + 2 * self._work(begin, end) // _THREADED_WORK)
            tasks = [(measured, self.coefficients[0], self.points, begin, end, *part) for part in parts]
            list(threads(lambda task: steps.measure(*task), tasks))
            self._events, _ = self._advance(self._events, measured, 0, 1, begin, end, -1)

    def _advance(
        self, events: Marks, measured: Floats, first: int, last: int, start: int, stop: int, old: int
    ) -> tuple[Marks, int]:
        """Call the kernel until it is done, giving it what it lacks. Returns the events and the gain in `active`."""
        positions, resume = self.selector.positions, start
        while True:
            first, resume, answer = self._kernel(
                self.coefficients, self.points, self._tops, self._marks, self.selected, self.revised, self.tolerance,
                self.unit, events, measured, positions.table if positions else self._variant,
                first, last, resume, start, stop, old,
            )  # fmt: skip
            if first == last:
                return events, answer
            if answer and positions:
                positions.cover(answer + answer // 8)
            else:
                events = _enlarged(events, (2 * (int(events[0, WRITTEN]) + stop) + stop + 64, 4))

    def _signature(self) -> np.ndarray:
        text = f"{_SNAPSHOT_FORMAT} {self.selector.name} {self.tolerance!r} {self.dimension}"
        return np.frombuffer(text.encode(errors="replace"), np.uint8).copy()

    def _load(self, snapshot: Snapshot) -> int:
        """Take over a snapshot's state if it fits. Returns the number of cuts that it covers."""
        if self.selector.kind == "none" or not np.array_equal(snapshot.get("signature", ()), self._signature()):
            return 0
        tops, marks = snapshot["tops"], snapshot["marks"]
        count = marks.shape[-1]
        top_rows, mark_rows = self._rows(count)
        if (tops.shape, marks.shape) != ((self.functions, top_rows, count), (self.functions, mark_rows, count)):
            return 0
        # Compiled code indexes with the marks, and checks no bounds.
        if not 0 < count <= self.count or marks.min() < 0 or marks.max() > count:
            return 0
        self._tops[:, :top_rows, :count], self._marks[:, :mark_rows, :count] = tops, marks
        self.selected[:, :count] = marks[:, KEEPERS] > 0
        self.active = int(np.count_nonzero(self.selected))
        return count


def load_selector_kernel(selector: Selector) -> None:
    """Load the compiled code now, and not within a timed step."""
    if selector.reads_highest:
        CutHistory(selector, 1, 1, 0.0).highest()
    elif not selector.periodic:
        CutHistory(selector, 1, 1, 0.0).add(1, np.zeros((1, 1)), np.zeros((1, 1, 2)))


def _written(events: Marks) -> Marks:
    return events[1 : events[0, WRITTEN] + 1]


def _ranges(total: int, pieces: int) -> list[tuple[int, int]]:
    pieces = min(pieces, total, _MOST_PIECES)
    return list(pairwise(total * piece // pieces for piece in range(pieces + 1)))


def _zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros for vector loads: they start on a cache line, and a load at the last of them stays within the buffer."""
    raw = np.zeros((math.prod(shape) + WIDE_SIZE) * dtype.itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)


def _enlarged(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    larger = _zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger
