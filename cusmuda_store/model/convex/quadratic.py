"""Write a convex quadratic form as a weighted sum of squares, by a sparse Cholesky factorization."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from math import sqrt
from typing import Generic, NamedTuple, TypeVar

Factor = TypeVar("Factor", bound=Hashable)

_PIVOTS = [10.0**-digits for digits in range(1, 11)]  # the least share of its first size that a pivot has kept
_ROUNDING = 1e-9


class NotConvex(Exception):
    """`args` are the two factors of a product that stands in the way."""


class Squares(NamedTuple, Generic[Factor]):
    squares: list[tuple[float, dict[Factor, float]]]  # each a positive weight, and the linear form that is squared
    rest: list[tuple[Factor, Factor, float]]  # products with at most one variable


def sum_of_squares(
    products: Iterable[tuple[Factor, Factor, float]], is_variable: Callable[[Factor], bool]
) -> Squares[Factor]:
    """A factor that is no variable is a noise, or stands for 1.

    Such a factor goes into the squares if that leaves less of its own square. Tangents then approximate the small
    (x - 1000)**2, and not the large x**2 from which the rest takes nearly all away.

    >>> sum_of_squares([("x", "x", 2.0), ("x", 1, -12.0), (1, 1, 19.0)], lambda factor: factor != 1)
    Squares(squares=[(2.0, {'x': 1.0, 1: -3.0})], rest=[(1, 1, 1.0)])
    """
    products = list(products)
    own, kept = _symmetric(products), list[tuple[Factor, Factor, float]]()
    left, squares = _eliminated(products, is_variable)
    if outside := {f for f in own if not is_variable(f) and left[f].get(f, 0.0) < -abs(own[f].get(f, 0.0))}:
        kept = [product for product in products if not outside.isdisjoint(product[:2])]
        left, squares = _eliminated([product for product in products if outside.isdisjoint(product[:2])], is_variable)
    order = {factor: place for place, factor in enumerate(left)}
    half = [(a, b, value) for a in left for b, value in left[a].items() if order[a] <= order[b]]
    for a, b, value in half:
        size = sqrt(abs(own[a].get(a, 0.0) * own[b].get(b, 0.0)))
        if is_variable(a) and is_variable(b):
            if abs(value) > _ROUNDING * size:
                raise NotConvex(*_culprit(own, a, b, is_variable))
        elif abs(value) > 1e-14 * size:
            kept.append((a, b, value if a == b else 2 * value))
    return Squares(squares, kept)


def _symmetric(products: list[tuple[Factor, Factor, float]]) -> dict[Factor, dict[Factor, float]]:
    matrix: dict[Factor, dict[Factor, float]] = defaultdict(dict)
    for a, b, value in products:
        matrix[a][b] = matrix[a].get(b, 0.0) + value / 2
        matrix[b][a] = matrix[b].get(a, 0.0) + value / 2
    return matrix


def _eliminated(
    products: list[tuple[Factor, Factor, float]], is_variable: Callable[[Factor], bool]
) -> tuple[dict[Factor, dict[Factor, float]], list[tuple[float, dict[Factor, float]]]]:
    """What is left of the form once every square has been taken out, and those squares."""
    matrix, squares = _symmetric(products), []
    sizes = {factor: abs(row.get(factor, 0.0)) for factor, row in matrix.items() if is_variable(factor)}
    for least in _PIVOTS:
        for pivot, size in sizes.items():
            if pivot in matrix and (weight := matrix[pivot].get(pivot, 0.0)) > least * size:
                row = matrix.pop(pivot)
                form = {pivot: 1.0} | {factor: value / weight for factor, value in row.items() if value}
                for factor in (factor for factor in row if factor != pivot):
                    other, multiple = matrix[factor], row[factor]
                    for column, value in form.items():
                        other[column] = other.get(column, 0.0) - multiple * value
                    del other[pivot]
                squares.append((weight, form))
    return matrix, squares


def _culprit(
    matrix: dict[Factor, dict[Factor, float]], a: Factor, b: Factor, is_variable: Callable[[Factor], bool]
) -> tuple[Factor, Factor]:
    """A product that the user wrote, near the one that elimination left."""
    if a != b and matrix[a].get(b):
        return a, b
    others = [factor for factor in matrix[a] if factor != a and is_variable(factor)]
    if matrix[a].get(a, 0.0) < 0 or not others:
        return a, a
    return a, max(others, key=lambda factor: abs(matrix[a][factor]))


def product_remedy(square: bool) -> str:
    if square:
        return "a square may only be a cost, or lie on the lesser side of an inequality"
    return (
        "a product of variables must be part of a convex quadratic form. If one of them is a price with memory, "
        "give the price regimes instead, as cs.fit_lattice does"
    )
