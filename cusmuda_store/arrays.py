"""Names for the array types that the package passes around."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.uint32]  # unsigned, which spares compiled code the test for a negative index
Flags: TypeAlias = NDArray[np.bool_]

signed = cast(Callable[[Any], int], np.int64)
"""An index for compiled code to compute with, where `int` would leave it unsigned."""

Array = TypeVar("Array", bound=np.ndarray)


def plain(array: Array) -> Array:
    """The array, or a copy if it is strided or read-only. The kernel is compiled for plain arrays alone."""
    return array if array.flags.carray else array.copy()
