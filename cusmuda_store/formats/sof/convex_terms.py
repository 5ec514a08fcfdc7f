"""The quadratic and nonlinear functions of MathOptFormat, as curves. Only convex ones are taken."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.json_document import Object, expect, member, whole_number
from cusmuda_store.model.convex.curves import EXP, LOG
from cusmuda_store.model.convex.quadratic import NotConvex, product_remedy, sum_of_squares
from cusmuda_store.model.draft import Number, Random, SubproblemDraft, add, times
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.subproblem import Subproblem

_ABS = 1.0  # in place of an exponent
_DEEPEST, _MOST_VISITS = 100, 100  # the second counts for each node of a function, which others may share


@dataclass
class Sum:
    """A function that is linear once the noise is known, but for its `products` and `curves`."""

    constant: Number = 0.0
    terms: list[tuple[str, Number]] = field(default_factory=list)
    products: list[tuple[str, str, float]] = field(default_factory=list)
    curves: tuple[tuple[float, "Sum", bool, float], ...] = ()  # exponent, argument, whether it is >= 0, and weight

    def plus(self, factor: float, other: "Sum") -> "Sum":
        return Sum(
            add(self.constant, times(other.constant, factor)),
            self.terms + [(name, times(coefficient, factor)) for name, coefficient in other.terms],
            [*self.products, *((a, b, weight * factor) for a, b, weight in other.products)],
            (*self.curves, *((*curve[:3], curve[3] * factor) for curve in other.curves)),
        )

    @property
    def is_linear(self) -> bool:
        return not (self.products or self.curves)

    @property
    def number(self) -> float | None:
        return self.constant if self.is_linear and not self.terms and not isinstance(self.constant, Random) else None


def nonlinear_sum(function: Object, variable: Callable[[str], Sum]) -> Sum:
    """A weighted sum of linear terms, and of abs, exp, log, sqrt and powers of linear ones."""
    nodes, visits = member(function, "node_list", list, []), 0

    def value(node: Any, depth: int) -> Sum:
        nonlocal visits
        if isinstance(node, str):
            return variable(node)
        if not isinstance(node, dict):
            return Sum(expect(node, float, "a node of a nonlinear function"))
        if (kind := member(node, "type", str)) in ("real", "variable"):
            return value(member(node, "value", float) if kind == "real" else member(node, "name", str), depth)
        visits += kind == "node"
        if depth > _DEEPEST or visits > _MOST_VISITS * len(nodes):
            raise InputError("the nonlinear function is nested too deeply")
        if kind != "node":
            return _applied(kind, [value(each, depth + 1) for each in member(node, "args", list)])
        if not 1 <= (index := whole_number(node, "index")) <= len(nodes):
            raise InputError(f"the nonlinear function has no node {index}")
        return value(nodes[index - 1], depth + 1)

    if "root" not in function:
        raise InputError("the nonlinear function has no 'root'")
    return value(function["root"], 0)


def _applied(operator: str, arguments: list[Sum]) -> Sum:
    numbers, total = [each.number for each in arguments], Sum()
    if operator in ("+", "-"):
        for place, each in enumerate(arguments):
            total = total.plus(-1.0 if operator == "-" and (place or len(arguments) == 1) else 1.0, each)
        return total
    if operator == "*" and numbers.count(None) <= 1:
        factor = math.prod(number for number in numbers if number is not None)
        return total.plus(factor, arguments[numbers.index(None)] if None in numbers else Sum(1.0))
    if operator == "/" and len(numbers) == 2 and numbers[1]:
        return total.plus(1 / numbers[1], arguments[0])
    exponent = {"abs": _ABS, "exp": EXP, "log": LOG, "sqrt": 0.5}.get(operator) if len(arguments) == 1 else None
    if operator == "^" and len(numbers) == 2 and (exponent := numbers[1]) is not None:
        if exponent in (0, 1):
            return arguments[0] if exponent else Sum(1.0)
        base, curves = arguments[0], arguments[0].curves
        if (
            1 < exponent <= 100
            and len(curves) == 1
            and curves[0][::3] == (_ABS, 1.0)
            and replace(base, curves=()).number == 0
        ):
            return Sum(curves=((exponent, curves[0][1], False, 1.0),))
        if abs(exponent) > 100 or (exponent > 1 and exponent % 2 == 1):
            raise InputError(f"the power {exponent:g} is too high, or not convex below 0; take the power of abs(...)")
    if exponent is None or not arguments[0].is_linear:
        raise InputError(
            f"this use of {operator!r} cannot be shown to be convex; a nonlinear function must be a weighted sum of "
            "linear terms, and of abs, exp, log, sqrt and powers of linear ones"
        )
    limited = exponent < 1 or (exponent < EXP and exponent % 1 != 0)
    return Sum(curves=((exponent, arguments[0], limited, -1.0 if 0 <= exponent < 1 else 1.0),))


class ConvexTerms:
    """Gives a draft a variable for each convex term. The two functions add a term or a product to a sum."""

    def __init__(
        self,
        draft: SubproblemDraft,
        declared: Container[str],
        add_term: Callable[[Sum, str, float], None],
        add_product: Callable[[Sum, str, str, float], None],
    ) -> None:
        self.draft, self.declared, self.add_term, self.add_product = draft, declared, add_term, add_product
        self.curves, self.count = list[tuple[str, str, float]](), 0

    def linear(self, function: Sum, direction: float) -> Sum:
        """`direction` is 1 where the function may be convex, -1 where it may be concave, and else 0."""
        function = self._factored(function, direction) if function.products else function
        terms = list(function.terms)
        for exponent, argument, limited, weight in (curve for curve in function.curves if curve[3]):
            if not direction * weight > 0:
                name = {_ABS: "abs", EXP: "exp", LOG: "log"}.get(exponent, f"the power {exponent:g}")
                raise InputError(
                    f"{name} makes the problem nonconvex; a convex function may only be a cost, or lie on the lesser "
                    "side of one inequality, and a concave one the reverse"
                )
            terms.append((self._height(exponent, argument, limited), weight))
        return Sum(function.constant, terms)

    def with_curves(self, subproblem: Subproblem) -> Subproblem:
        if not self.curves:
            return subproblem
        column, (heights, arguments, exponents) = (
            {n: k for k, n in enumerate(subproblem.variables)},
            zip(*self.curves, strict=True),
        )
        return replace(
            subproblem,
            curve_heights=np.array([column[name] for name in heights], np.int64),
            curve_arguments=np.array([column[name] for name in arguments], np.int64),
            curve_exponents=np.array(exponents, float),
        )

    def _factored(self, function: Sum, direction: float) -> Sum:
        """The terms that could complete a square take part. The factor None stands for 1."""
        random = set(self.draft.random_variables)
        squared = random | {name for product in function.products for name in product[:2]}
        products: list[tuple[str | None, str | None, float]] = list(function.products)
        for name, number in [(None, function.constant), *(term for term in function.terms if term[0] in squared)]:
            constant, weights = number if isinstance(number, Random) else (number, {})
            products += [(name, None, constant), *((name, noise, weight) for noise, weight in weights.items())]
        try:
            if not direction:
                raise NotConvex(*products[0][:2])
            squares, rest = sum_of_squares(
                ((a, b, direction * weight) for a, b, weight in products),
                lambda factor: factor is not None and factor not in random,
            )
        except NotConvex as error:
            a, b = error.args
            raise InputError(f"the term {a!r} * {b!r} makes the problem nonconvex: {product_remedy(a == b)}") from None
        result = Sum(0.0, [term for term in function.terms if term[0] not in squared])
        for a, b, weight in rest:
            self._add(result, [a, b], direction * weight)
        curves = [(2.0, Sum(), False, direction * weight) for weight, _ in squares]
        for (_, argument, _, _), (_, form) in zip(curves, squares, strict=True):
            for factor, value in form.items():
                self._add(argument, [factor], value)
        return replace(result, curves=(*function.curves, *curves))

    def _add(self, total: Sum, factors: list[str | None], weight: float) -> None:
        names = [factor for factor in factors if factor is not None]
        if len(names) == 2:
            self.add_product(total, names[0], names[1], weight)
        elif names:
            self.add_term(total, names[0], weight)
        else:
            total.constant = add(total.constant, weight)

    def _height(self, exponent: float, argument: Sum, limited: bool) -> str:
        height = self._variable("height", -math.inf if 0 <= exponent < 1 else 0.0)
        if exponent == _ABS:
            for sign in (1.0, -1.0):
                self._row(Sum(0.0, [(height, 1.0)]).plus(sign, argument), equal=False)
            return height
        name, weight = argument.terms[0] if len(argument.terms) == 1 else ("", 0.0)
        if limited or weight != 1.0 or argument.constant != 0.0 or name not in self.draft.bounds:
            name = self._variable("argument", 0.0 if limited else -math.inf)
            self._row(Sum(0.0, [(name, 1.0)]).plus(-1.0, argument), equal=True)
        self.curves.append((height, name, exponent))
        return height

    def _variable(self, kind: str, lower: float) -> str:
        self.count += kind == "height"
        self.draft.add_variable(name := unused_name(f"convex:{kind}[{self.count}]", self.declared), lower)
        return name

    def _row(self, row: Sum, equal: bool) -> None:
        side = times(row.constant, -1.0)
        self.draft.add_constraint("convex:row", row.terms, side, side if equal else math.inf)
