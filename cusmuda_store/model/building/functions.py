"""The convex and concave functions of a model. Each works entry by entry, and on plain numbers too."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.errors import InputError
from cusmuda_store.model.building.expressions import Expression, Operand
from cusmuda_store.model.building.noise import finite_array
from cusmuda_store.model.convex.curves import EXP, LOG


def maximum(first: Operand, second: Operand, *more: Operand) -> Any:
    """The largest of some expressions or numbers. It is convex.

    >>> from cusmuda_store import Model
    >>> maximum(Model().stage().control("load") - 5, 0)
    1*maximum(1*load + -5, 0)
    """
    return _largest("maximum", [first, second, *more], 1.0)


def minimum(first: Operand, second: Operand, *more: Operand) -> Any:
    """The least of some expressions or numbers. It is concave."""
    return _largest("minimum", [first, second, *more], -1.0)


def piecewise(value: Operand, points: ArrayLike, heights: ArrayLike) -> Any:
    """The function that takes these heights at these rising points, and is linear between and beyond them.

    Its slopes must rise throughout, or fall throughout.

    >>> float(piecewise(3, [0, 2, 4], [0, 10, 40]))
    25.0
    """
    xs, ys = finite_array(points, "the points of piecewise"), finite_array(heights, "the heights of piecewise")
    if xs.ndim != 1 or xs.shape != ys.shape or len(xs) < 2 or (np.diff(xs) <= 0).any():
        raise InputError("piecewise needs two or more points in rising order, and a height for each")
    slopes = np.diff(ys) / np.diff(xs)
    bends = np.where(np.isclose(slopes[1:], slopes[:-1], rtol=1e-12, atol=0), 0.0, np.sign(np.diff(slopes)))
    if bends.any() and np.ptp(bends) == 2:
        raise InputError(
            f"piecewise bends up at {xs[bends.argmax() + 1]:g} and down at {xs[bends.argmin() + 1]:g}, so it is "
            "neither convex nor concave; choose its piece with binary variables"
        )
    value = value if _expression_in([value]) is not None else np.asarray(value, float)
    pieces = [ys[k] + slopes[k] * (_own(value) - xs[k]) for k in np.flatnonzero(np.append(1.0, bends))]
    return _largest("piecewise", pieces, -1.0 if (bends < 0).any() else 1.0) if bends.any() else pieces[0]


def exp(value: Operand) -> Any:
    """The exponential function. It is convex."""
    return np.exp(value) if _expression_in([value]) is None else _own(value).curve("exp", EXP)


def log(value: Operand) -> Any:
    """The natural logarithm. It is concave, and keeps its argument from going below 0."""
    return np.log(value) if _expression_in([value]) is None else _own(value).curve("log", LOG)


def _largest(name: str, values: list[Operand], sign: float) -> Any:
    if (first := _expression_in(values)) is None:
        return reduce(np.maximum if sign > 0 else np.minimum, values)
    common = reduce(lambda so_far, value: so_far._aligned(value)[0], values, first.scope.own(0.0))
    return common.scope.apply(name, [common._aligned(value)[1] for value in values], sign)


def _expression_in(values: Any) -> Expression | None:
    for value in values:
        if hasattr(value, "outgoing"):
            value.outgoing.scope.own(value)  # which says what a state lacks
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
            value = _expression_in(value)
        if isinstance(value, Expression):
            return value
    return None


def _own(value: Operand) -> Any:
    """A list of expressions as one."""
    found = _expression_in([value])
    return value if found is None else found.scope.own(value)
