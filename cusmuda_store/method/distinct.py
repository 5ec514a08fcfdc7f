"""Paths often meet in one state, whose LPs need solving only once."""

import numpy as np

from cusmuda_store.arrays import Floats, Ints, plain
from cusmuda_store.compiled.jit import entry


def distinct(states: Floats) -> tuple[Floats, Ints]:
    """The distinct rows in the order of their first appearance, and each row's place among them."""
    firsts, places = np.empty(len(states), np.int64), np.empty(len(states), np.int64)
    count = _number(plain(states), np.zeros(2 << len(states).bit_length(), np.int64), firsts, places)
    return states if count == len(states) else states[firsts[:count]], places


@entry
def _number(states: Floats, table: Ints, firsts: Ints, places: Ints) -> int:
    """`table` is a hash table of rows, counted from 1."""
    count, mask = 0, len(table) - 1
    for row in range(len(states)):
        key = np.uint64(0)
        for value in states[row]:
            key = (key ^ (key >> np.uint64(29)) ^ np.float64(value).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(key >> np.uint64(32)) & mask
        while table[slot]:
            same = True
            for k in range(states.shape[1]):
                same &= states[row, k] == states[table[slot] - 1, k]
            if same:
                break
            slot = (slot + 1) & mask
        if not table[slot]:
            table[slot], firsts[count], places[row] = row + 1, row, count
            count += 1
        places[row] = places[table[slot] - 1]
    return count
