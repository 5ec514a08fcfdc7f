"""A queue on which compiled threads hand out the parts of a batch.

A batch lasts under a millisecond. Waking a sleeping thread and passing it the GIL would cost a fifth of that, so
helpers stay in compiled code between batches, and give way to any other thread while they wait.
"""

import ctypes
import sys
from typing import Any

import llvmlite.binding
import numpy as np
from numba import int64, types

from cusmuda_store.arrays import Ints
from cusmuda_store.compiled.jit import inner
from cusmuda_store.compiled.vectors import instruction

UNCLAIMED, UNFINISHED, DISMISSED, BATCH_AT = 0, 1, 2, 8  # a queue's entries; the batch itself comes last
_PATIENCE = 5_000  # fruitless looks, a few milliseconds, after which a helper goes to sleep

if sys.platform == "win32":
    _system = ctypes.windll.kernel32.SwitchToThread
else:
    _system = ctypes.CDLL(None).sched_yield
llvmlite.binding.add_symbol("cusmuda_give_way", ctypes.cast(_system, ctypes.c_void_p).value)
_give_way = types.ExternalFunction("cusmuda_give_way", types.int32())


def new_queue() -> Ints:
    return np.zeros(BATCH_AT + 72, np.int64)


def _store(builder: Any, data: Any, index: Any, value: Any) -> None:
    builder.store_atomic(value, builder.gep(data, [index]), "seq_cst", 8)


atomic_add = instruction(
    lambda _, array, index, amount: int64(array, int64, int64),
    lambda code, data, index, amount: code.atomic_rmw("add", code.gep(data, [index]), amount, "seq_cst"),
)
"""It returns the value before."""
atomic_read = instruction(
    lambda _, array, index: int64(array, int64),
    lambda code, data, index: code.load_atomic(code.gep(data, [index]), "seq_cst", 8),
)
atomic_write = instruction(lambda _, array, index, value: types.void(array, int64, int64), _store)


@inner
def offer(queue: Ints, parts: int) -> None:
    """Open the parts of the batch that has just been written into the queue."""
    atomic_write(queue, UNFINISHED, parts)
    atomic_write(queue, UNCLAIMED, parts)


@inner
def claim(queue: Ints, leads: bool) -> int:
    """The next part to run. For the leader, -1 once all are finished; for a helper, once none is to be expected."""
    looks = 0
    while True:
        if atomic_read(queue, UNCLAIMED) > 0:
            part = atomic_add(queue, UNCLAIMED, -1) - 1
            if part >= 0:
                return part
        if leads and atomic_read(queue, UNFINISHED) == 0:
            return -1
        if not leads and (looks > _PATIENCE or atomic_read(queue, DISMISSED)):
            return -1
        looks += 1
        _give_way()


@inner
def finish(queue: Ints) -> None:
    atomic_add(queue, UNFINISHED, -1)
