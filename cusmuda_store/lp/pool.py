"""The active cuts that LPs price, laid out for speed. A pool's content is a function of the active set alone."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.addresses import Layout
from cusmuda_store.compiled.jit import entry, inner
from cusmuda_store.compiled.vectors import VECTOR_SIZE, aligned_zeros, padded
from cusmuda_store.lp.control import Control


class Cuts(NamedTuple):
    """The distinct active cuts of several functions of one state, oldest first."""

    coefficients: Floats  # (functions, 1 + d, capacity): intercepts, then slopes; -inf pads the last vector
    numbers: Ints  # (functions, capacity): each cut's number in the log
    counts: Ints  # (functions,)
    bindings: Ints  # (functions, numbers, 2): in how many LPs each cut was binding, and in which iteration last
    flags: Ints  # `Control.flags`


_CUTS = Layout(Cuts, coefficients=3, numbers=2, bindings=3)
_write_cuts, read_cuts = _CUTS.write, _CUTS.read
VERSION, CUTS_AT = 0, 1  # entries of `CutPool.header`: the number of changes so far, and the address of the `Cuts`


class CutPool:
    """The cuts of all the nodes that share a predecessor. Of cuts that agree to 11 digits it holds the oldest."""

    cuts: Cuts

    def __init__(self, functions: int, dimension: int, control: Control | None = None) -> None:
        self.dimension, self.control = dimension, control or Control()
        self.header = np.zeros(2 + _CUTS.words, np.int64)
        self.permanent = np.zeros(functions, dtype=np.int64)  # how many leading cuts no selector may drop
        self.countable = 0  # the numbers below this have room for their binding counts
        self._allocate(np.zeros(functions, dtype=np.int64), np.zeros((functions, 0, 2), np.int64), VECTOR_SIZE)

    @property
    def version(self) -> int:
        return int(self.header[VERSION])

    def clear(self) -> None:
        self.cuts.counts[:] = self.permanent[:] = self._seen[:] = 0
        self.header[VERSION] += 1

    def insert(self, functions: Ints, numbers: Ints, cuts: Floats, permanent: bool = False) -> None:
        """Append `cuts` (rows of intercept and slope), each newer than all that its function has."""
        while not _insert(self.cuts, self._seen, functions, numbers, cuts):
            self._grow()
        if permanent:
            self.permanent[functions] = self.cuts.counts[functions]
        self.header[VERSION] += 1

    def follow(self, first: int, cuts: Floats, selected: Flags, numbers: Ints, new: range, revised: Flags) -> None:
        """Catch up with the selection for the functions from `first` on.

        `cuts` (functions, 1 + d, any) and `selected` hold their whole history. Those in `new` are unseen, and
        `revised` marks the functions in which an older one has left or returned.
        """
        arrays = (self.permanent, first, cuts, selected, numbers, new.start, new.stop)
        while not _follow(self.cuts, self._seen, *arrays, revised):
            self._grow()
        self.header[VERSION] += 1

    def make_countable(self, number: int) -> None:
        """Make room for the binding counts of the cuts up to this number."""
        if number >= self.countable:
            old, self.countable = self.cuts.bindings, number + number // 2 + 64
            self.cuts = self.cuts._replace(bindings=np.zeros((len(old), self.countable, 2), np.int64))
            self.cuts.bindings[:, : old.shape[1]] = old
            _write(self.header, self.cuts)

    def bindings_after(self, iteration: int) -> tuple[Ints, ...]:
        """The function, number, count and last iteration of each cut that was binding after this one."""
        functions, numbers = (self.cuts.bindings[:, :, 1] > iteration).nonzero()
        return functions, numbers, *self.cuts.bindings[functions, numbers].T

    def take_bindings(self) -> tuple[Ints, ...]:
        """The same for all cuts, whose counts then start again from 0."""
        found = self.bindings_after(0)
        self.cuts.bindings[:] = 0
        return found

    def add_bindings(self, functions: Ints, numbers: Ints, counts: Ints, iterations: Ints) -> None:
        """Add what a copy of this pool has counted."""
        self.make_countable(int(numbers.max(initial=0)))
        self.cuts.bindings[functions, numbers, 0] += counts
        np.maximum.at(self.cuts.bindings[:, :, 1], (functions, numbers), iterations)

    def _allocate(self, counts: Ints, bindings: Ints, capacity: int) -> None:
        functions = len(counts)
        coefficients = aligned_zeros(functions, 1 + self.dimension, capacity)
        self.cuts = Cuts(coefficients, np.zeros((functions, capacity), np.int64), counts, bindings, self.control.flags)
        _write(self.header, self.cuts)
        self._seen = np.zeros((functions, 1 << (capacity * 3 // 2).bit_length()), dtype=np.int64)

    def _grow(self) -> None:
        old, size = self.cuts, self.cuts.numbers.shape[1]
        self._allocate(old.counts, old.bindings, padded(3 * size // 2) | VECTOR_SIZE)  # 2**n would share cache sets
        used = old.counts > 0  # pages that are never written take no memory
        self.cuts.coefficients[used, :, :size] = old.coefficients[used]
        self.cuts.numbers[:, :size] = old.numbers
        _index(self.cuts, self._seen)


@entry
def _write(header: Ints, cuts: Cuts) -> None:
    header[CUTS_AT] = _write_cuts(header[CUTS_AT + 1 :], cuts)


@inner
def place_of(cuts: Cuts, function: int, number: int) -> int:
    """Where the cut of this number lies, or -1 if it is not active."""
    low, high = 0, cuts.counts[function]
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if cuts.numbers[function, middle] < number else (low, middle)
    return low if low < cuts.counts[function] and cuts.numbers[function, low] == number else -1


@inner
def _is_new(seen: Ints, cut: Floats) -> bool:
    """Enter a fingerprint of the cut's leading 36 bits into the hash table `seen`. False if it was there."""
    key = np.uint64(0)
    for coefficient in cut:
        leading = (np.float64(coefficient + 0.0).view(np.uint64) + np.uint64(1 << 15)) >> np.uint64(16)
        key = (key ^ (key >> np.uint64(29)) ^ leading) * np.uint64(0x9E3779B97F4A7C15)
    mark, mask = np.int64(key | np.uint64(1)), len(seen) - 1
    place = np.int64(key >> np.uint64(32)) & mask
    while seen[place] != 0:
        if seen[place] == mark:
            return False
        place = (place + 1) & mask
    seen[place] = mark
    return True


@inner
def _truncate(pool: Cuts, seen: Ints, function: int, count: int) -> None:
    pool.counts[function] = count
    for place in range(seen.shape[1]):
        seen[function, place] = 0
    for place in range(count):
        _is_new(seen[function], pool.coefficients[function, :, place])


@inner
def _append(pool: Cuts, seen: Ints, function: int, number: int, cut: Floats) -> bool:
    """False if the pool is full. Appending a cut twice is harmless, so callers grow the pool and start over."""
    place = pool.counts[function]
    if place == pool.numbers.shape[1]:
        return False
    if _is_new(seen[function], cut):
        for k in range(len(cut)):
            pool.coefficients[function, k, place] = cut[k]
        pool.numbers[function, place] = number
        pool.counts[function] += 1
    return True


@inner
def _pad(pool: Cuts, function: int) -> None:
    count = pool.counts[function]
    for place in range(count, count + -count % VECTOR_SIZE):
        pool.coefficients[function, 0, place] = -np.inf


@entry
def _index(pool: Cuts, seen: Ints) -> None:
    for function in range(len(pool.counts)):
        _truncate(pool, seen, function, pool.counts[function])


@entry
def _insert(pool: Cuts, seen: Ints, functions: Ints, numbers: Ints, cuts: Floats) -> bool:
    for row in range(len(functions)):
        if not _append(pool, seen, functions[row], numbers[row], cuts[row]):
            return False
        _pad(pool, functions[row])
    return True


@entry
def _follow(
    pool: Cuts,
    seen: Ints,
    permanent: Ints,
    first: int,
    cuts: Floats,
    selected: Flags,
    numbers: Ints,
    start: int,
    stop: int,
    revised: Flags,
) -> bool:
    for own in range(len(cuts)):
        function = first + own
        if revised[own]:
            _truncate(pool, seen, function, permanent[function])
        for cut in range(0 if revised[own] else start, stop):
            if selected[own, cut] and not _append(pool, seen, function, numbers[cut], cuts[own, :, cut]):
                return False
        _pad(pool, function)
    return True
