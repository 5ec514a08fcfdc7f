"""Sparse vectors that can grow, such as the rows of a matrix. All that share an arena are freed together."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.compiled.jit import inner, outlined
from cusmuda_store.compiled.vectors import (
    WIDE_SIZE,
    above,
    absolute,
    any_bit,
    load_wide,
    lowest_bit,
    repeat_wide,
    store,
)

USED, CAPACITY, OVERFLOWED = range(3)


class Arena(NamedTuple):
    """Once it has overflowed, entries are lost and its lists are void."""

    indices: Indices
    values: Floats
    header: Ints


class Lists(NamedTuple):
    """List k has the arena's entries from `starts[k]` to `ends[k]`, and room up to `limits[k]`."""

    starts: Ints
    ends: Ints
    limits: Ints
    arena: Arena


def allocate_arena(capacity: int) -> Arena:
    return Arena(np.zeros(capacity, np.uint32), np.zeros(capacity), np.array([0, capacity, 0]))


def allocate_lists(count: int, arena: Arena) -> Lists:
    starts, ends, limits = np.zeros((3, count), np.int64)
    return Lists(starts, ends, limits, arena)


@inner
def entries(lists: Lists, k: int) -> range:
    return range(lists.starts[k], lists.ends[k])


@inner
def length(lists: Lists, k: int) -> int:
    return lists.ends[k] - lists.starts[k]


@inner
def reserve(lists: Lists, k: int, room: int) -> bool:
    """Make list k an empty one with so much room. False if the arena lacks that."""
    header = lists.arena.header
    start, fits = header[USED], header[USED] + room <= header[CAPACITY]
    lists.starts[k] = lists.ends[k] = start
    lists.limits[k] = header[USED] = start + room * fits
    header[OVERFLOWED] |= not fits
    return fits


@inner
def put(lists: Lists, k: int, index: int, value: float) -> None:
    """Append to a list that is known to have room."""
    end = lists.ends[k]
    lists.arena.indices[end], lists.arena.values[end], lists.ends[k] = index, value, end + 1


@inner
def trim(lists: Lists, k: int) -> None:
    """Give back the spare room of the list that was reserved last."""
    lists.limits[k] = lists.arena.header[USED] = lists.ends[k]


@outlined
def _enlarge(lists: Lists, k: int) -> bool:
    start, end = lists.starts[k], lists.ends[k]
    if not reserve(lists, k, 2 * (end - start) + 4):
        return False
    for entry in range(start, end):
        put(lists, k, lists.arena.indices[entry], lists.arena.values[entry])
    return True


@inner
def append(lists: Lists, k: int, index: int, value: float) -> None:
    if lists.ends[k] < lists.limits[k] or _enlarge(lists, k):
        put(lists, k, index, value)


@inner
def remove(lists: Lists, k: int, index: int) -> float:
    """Returns the entry's value. The last entry takes its place."""
    indices, values = lists.arena.indices, lists.arena.values
    for entry in entries(lists, k):
        if indices[entry] == index:
            value, last = values[entry], lists.ends[k] - 1
            indices[entry], values[entry], lists.ends[k] = indices[last], values[last], last
            return value
    return 0.0


@outlined
def transpose(source: Lists, count: int, target: Lists, target_count: int) -> None:
    for k in range(target_count):
        target.limits[k] = 0
    for k in range(count):
        for entry in entries(source, k):
            target.limits[source.arena.indices[entry]] += 1
    for k in range(target_count):
        reserve(target, k, target.limits[k])
    for k in range(0 if target.arena.header[OVERFLOWED] else count):
        for entry in entries(source, k):
            put(target, source.arena.indices[entry], k, source.arena.values[entry])


@inner
def nonzeros(vector: Floats, start: int) -> int:
    """The mask of those among a wide vector's numbers."""
    numbers = load_wide(vector, start)
    return above(absolute(numbers), 0.0) if any_bit(numbers) else 0


@inner
def clear(vector: Floats, size: int) -> None:
    for start in range(0, size, WIDE_SIZE):
        store(vector, start, repeat_wide(0.0))


@outlined
def gather(lists: Lists, k: int, vector: Floats, size: int) -> None:
    """Make list k the nonzeros of a dense vector."""
    for start in range(0, size if reserve(lists, k, size) else 0, WIDE_SIZE):
        mask = nonzeros(vector, start)
        while mask:
            index = start + lowest_bit(mask)
            put(lists, k, index, vector[index])
            mask &= mask - 1
    trim(lists, k)
