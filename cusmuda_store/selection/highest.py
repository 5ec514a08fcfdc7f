"""The few highest cuts at each trial point, for selectors that would otherwise need every height."""

from cusmuda_store.arrays import Floats
from cusmuda_store.compiled.jit import entry
from cusmuda_store.compiled.vectors import WIDE_SIZE, above, element, low_bits, lowest_bit
from cusmuda_store.selection.layout import Marks
from cusmuda_store.selection.steps import heights


@entry
def rank(coefficients: Floats, points: Floats, start: int, cuts: Marks, tops: Floats) -> None:
    """Bring in the cuts and points from `start` on. `cuts` and their heights `tops` are [functions, points, ranks].

    New points begin with heights of -inf. Cuts come oldest first, so of equal heights the older ranks first.
    """
    functions, stop, ranks = tops.shape
    for f in range(functions):
        for point in range(stop):
            own, top = cuts[f, point], tops[f, point]
            for first in range(start if point < start else 0, stop, WIDE_SIZE):
                values = heights(coefficients[f], points, first, point, True)
                higher = above(values, top[ranks - 1]) & low_bits(stop - first)
                while higher:
                    j, place = lowest_bit(higher), ranks - 1
                    height = element(values, j)
                    while place and height > top[place - 1]:
                        own[place], top[place] = own[place - 1], top[place - 1]
                        place -= 1
                    own[place], top[place] = first + j, height
                    higher &= above(values, top[ranks - 1]) & (-2 << j)
