"""The sizes and the seed that a built-in problem is generated from."""

import math
from numbers import Integral

import numpy as np

from cusmuda_store.errors import InputError

MOST_RANDOM_NUMBERS = 2 * 10**7
LARGEST_SIZE, MOST_STATES, MOST_STATES_IN_ALL = 10**5, 10**4, 10**5


def check_sizes(**sizes: int) -> None:
    for name, size in sizes.items():
        if not isinstance(size, Integral) or not 1 <= int(size) <= LARGEST_SIZE:
            raise InputError(f"the number of {name} is {size!r}; it must be a whole number from 1 to {LARGEST_SIZE:,}")
    states = int(sizes.get("assets") or sizes.get("reservoirs", 0))
    if states > MOST_STATES or states * int(sizes["stages"]) > MOST_STATES_IN_ALL:
        raise InputError(
            f"the limits are {MOST_STATES:,} assets or reservoirs, and {MOST_STATES_IN_ALL:,} summed over the stages"
        )
    if (count := math.prod(map(int, sizes.values()))) > MOST_RANDOM_NUMBERS:
        raise InputError(f"these sizes need {count:,} random numbers; the limit is {MOST_RANDOM_NUMBERS:,}")


def generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"the seed is {seed!r}; it must be a whole number from 0 up")
    return np.random.default_rng(int(seed))
