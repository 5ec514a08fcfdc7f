"""What every adapter gives: a linear program as arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.model.building.axes import Axes


class LinearProgram(NamedTuple):
    variables: list[str]
    constraints: list[str]
    sense: str
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Flags
    row_lower: Floats
    row_upper: Floats
    rows: Ints  # the matrix's entries
    columns: Ints
    values: Floats
    find: Callable[[Any], tuple[Ints, Axes] | None] = lambda _: None  # the columns of the library's own variable
