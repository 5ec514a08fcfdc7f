"""Keep a copy of a cut pool in another process, by sending only what has changed.

Both sides hold the pool as rows (function, number, intercept, slope), sorted by the first two. A patch has the same
form, and a row of it whose intercept is NaN removes a cut.
"""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import VECTOR_SIZE
from cusmuda_store.lp.pool import VERSION, CutPool

_FUNCTION, _NUMBER, _INTERCEPT = range(3)


class PoolReplica:
    """What both processes know of one pool."""

    def __init__(self, pool: CutPool) -> None:
        self._pool, self._version = pool, -1
        self._rows = np.zeros((0, _INTERCEPT + 1 + pool.dimension))
        self._count = 0  # of the rows in use

    def changes(self) -> bytearray | None:
        """On the original's side: the patch since the last call, or None if the pool was not touched."""
        if self._version == self._pool.version:
            return None
        cuts, old, self._version = self._pool.cuts, self._rows[: self._count], self._pool.version
        self._rows = np.empty((cuts.numbers.size, old.shape[1]))
        patch = np.empty((len(old) + len(self._rows), old.shape[1]))
        self._count, length = _make_patch(cuts.coefficients, cuts.numbers, cuts.counts, old, self._rows, patch)
        return bytearray(patch[:length])

    def apply(self, changes: bytearray) -> None:
        """On the copy's side, where the pool serves for pricing alone."""
        pool, old = self._pool, self._rows[: self._count]
        patch = np.frombuffer(changes).reshape(-1, old.shape[1])
        self._rows = np.empty((len(old) + len(patch), old.shape[1]))
        cuts = pool.cuts
        self._count, fits = _apply_patch(cuts.coefficients, cuts.numbers, cuts.counts, old, self._rows, patch)
        pool.header[VERSION] += 1
        pool.make_countable(int(patch[:, _NUMBER].max(initial=0)))
        if not fits:
            rows = self._rows[: self._count]
            functions, numbers = rows[:, :_INTERCEPT].T.astype(np.int64, order="C")
            pool.clear()
            pool.insert(functions, numbers, rows[:, _INTERCEPT:].copy())


@entry
def _make_patch(
    coefficients: Floats, numbers: Ints, counts: Ints, old: Floats, new: Floats, patch: Floats
) -> tuple[int, int]:
    """Write the pool into `new`, and the patch that leads there from `old`. Returns their lengths."""
    row = 0
    for function in range(len(counts)):
        for place in range(counts[function]):
            new[row, _FUNCTION], new[row, _NUMBER] = function, numbers[function, place]
            for k in range(coefficients.shape[1]):
                new[row, _INTERCEPT + k] = coefficients[function, k, place]
            row += 1
    return row, _compare(old, new[:row], patch)


@entry
def _apply_patch(
    coefficients: Floats, numbers: Ints, counts: Ints, old: Floats, new: Floats, patch: Floats
) -> tuple[int, bool]:
    """Write the patched rows into `new` and the pool. Returns how many they are, and whether the pool had room."""
    length, row = _merge(old, patch, new), 0
    for function in range(len(counts)):
        place = 0
        while row < length and new[row, _FUNCTION] == function:
            if place == numbers.shape[1]:
                return length, False
            numbers[function, place] = new[row, _NUMBER]
            for k in range(coefficients.shape[1]):
                coefficients[function, k, place] = new[row, _INTERCEPT + k]
            place, row = place + 1, row + 1
        counts[function] = place
        for padding in range(place, place + -place % VECTOR_SIZE):
            coefficients[function, 0, padding] = -np.inf
    return length, True


@inner
def _compare(old: Floats, new: Floats, patch: Floats) -> int:
    """Write the patch from `old` to `new`, and return its length."""
    i = j = length = 0
    while i < len(old) or j < len(new):
        order = _order(old, i, new, j)
        if order < 0:
            _copy(old, i, patch, length)
            patch[length, _INTERCEPT] = np.nan
            length += 1
        elif order > 0 or _differ(old, i, new, j):  # a resume may put the log's cut in place of one it computed
            _copy(new, j, patch, length)
            length += 1
        i, j = i + (order <= 0), j + (order >= 0)
    return length


@inner
def _merge(old: Floats, patch: Floats, new: Floats) -> int:
    """Write `old` as the patch leaves it, and return its length."""
    i = j = length = 0
    while i < len(old) or j < len(patch):
        order = _order(old, i, patch, j)
        if order < 0:
            _copy(old, i, new, length)
            length += 1
        elif not np.isnan(patch[j, _INTERCEPT]):
            _copy(patch, j, new, length)
            length += 1
        i, j = i + (order <= 0), j + (order >= 0)
    return length


@inner
def _order(left: Floats, i: int, right: Floats, j: int) -> float:
    """Negative if row i comes before row j, and 0 if they name the same cut. A row past the end comes last."""
    if i == len(left) or j == len(right):
        return 1.0 if i == len(left) else -1.0
    if left[i, _FUNCTION] != right[j, _FUNCTION]:
        return left[i, _FUNCTION] - right[j, _FUNCTION]
    return left[i, _NUMBER] - right[j, _NUMBER]


@inner
def _differ(left: Floats, i: int, right: Floats, j: int) -> bool:
    different = False
    for k in range(_INTERCEPT, left.shape[1]):
        different |= left[i, k] != right[j, k]
    return different


@inner
def _copy(source: Floats, i: int, target: Floats, j: int) -> None:
    for k in range(source.shape[1]):
        target[j, k] = source[i, k]
