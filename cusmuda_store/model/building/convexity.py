"""Turn a stage's functions and products into variables, constraints and curves, and refuse what is not convex.

A convex function becomes a variable that lies above it. That is exact where a higher value can only do harm: as a
cost, on the lesser side of an inequality, and within a rising function that is itself so placed. Such a place has the
direction 1. One that suits a concave function has the direction -1, and one that suits neither has 0.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cache
from typing import NoReturn

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.assembly import Bounded
from cusmuda_store.model.building.expressions import (
    DECISION,
    DERIVED,
    ENTRY,
    NOISE,
    VARIABLE,
    Applied,
    Expression,
    Scope,
)
from cusmuda_store.model.convex.curves import EXP
from cusmuda_store.model.convex.quadratic import NotConvex, product_remedy, sum_of_squares
from cusmuda_store.model.names import take_name
from cusmuda_store.model.subproblem import INFINITE, Subproblem

Factor = tuple[int, int]  # a variable times a noise; -1 stands for none
Place = Callable[[int], str]  # says where an entry of an array stands


class LinearStage:
    """A stage's parts with only linear terms left. `support` gives the realizations of all its regimes."""

    def __init__(
        self,
        scope: Scope,
        variables: Sequence[Bounded],
        constraints: Sequence[Bounded],
        objective: Expression,
        sign: float,
        support: Callable[[], Floats],
    ) -> None:
        self.scope, self._support = copy(scope), cache(support)
        for name in ("variables", "kinds", "fixed", "applied"):  # the stage may be changed, and built again
            setattr(self.scope, name, copy(getattr(scope, name)))
        self.variables, self._taken, self._counts = list(variables), {*scope.variables, *scope.noises}, Counter[str]()
        self._nonnegative = _nonnegative_variables(scope, variables)
        self._places: dict[int, str] = {}  # of the derived variables that are in use
        self._stand_ins: dict[int, tuple[int, float]] = {}  # the variable that replaces each, and its factor
        self._curves: list[tuple[int, int, float]] = []
        objective = self._checked(objective, np.array([sign]), lambda _: "the objective")
        self.constraints = [self._checked_constraints(block, number) for number, block in enumerate(constraints, 1)]
        for applied in reversed(scope.applied):  # so that all uses of a function are known when its turn comes
            self._add_function(applied)
        for applied in self.scope.applied[len(scope.applied) :]:
            self._add_function(applied)
        self.objective = self._replaced(objective)
        self.constraints = [block._replace(body=self._replaced(block.body)) for block in self.constraints]

    def with_curves(self, subproblem: Subproblem) -> Subproblem:
        """Complete the subproblem that was assembled from these parts."""
        columns = np.cumsum(np.array(self.scope.kinds) == DECISION) - 1
        heights, arguments, exponents = np.array(self._curves, float).reshape(-1, 3).T
        return replace(
            subproblem,
            curve_heights=columns[heights.astype(np.int64)],
            curve_arguments=columns[arguments.astype(np.int64)],
            curve_exponents=exponents.copy(),
        )

    def _checked_constraints(self, block: Bounded, number: int) -> Bounded:
        lower, upper = (np.abs(_constants(side)) < INFINITE for side in (block.lower, block.upper))

        def place(entry: int) -> str:
            return f"constraint {block.names[entry] or number!r}"

        return block._replace(body=self._checked(block.body, 1.0 * upper - lower, place, unlimited=~(lower | upper)))

    def _checked(
        self, body: Expression, directions: Floats, place: Place, unlimited: Flags | None = None
    ) -> Expression:
        """The expression with squares for its products. Notes which functions it uses."""
        derived = body.keys[VARIABLE] >= 0
        derived[derived] = [self.scope.kinds[variable] == DERIVED for variable in body.keys[VARIABLE, derived].tolist()]
        if not derived.any():
            return body
        entries, kept = defaultdict(list), _terms(body, ~derived)
        for (entry, variable, noise), value in _terms(body, derived):
            if unlimited is None or not unlimited[entry]:
                entries[entry].append((variable, noise, value))
        for entry, terms in entries.items():
            weights = _weights(terms)
            direction, misplaced = directions[entry], self._misplaced(weights, directions[entry])
            if any(map(self._is_quadratic, misplaced)):
                for (variable, noise), value in self._take_quadratic(weights, misplaced, direction, place(entry)):
                    if variable >= 0 and self.scope.kinds[variable] == DERIVED:
                        weights[variable] = {noise: value}
                    else:
                        kept.append(((entry, variable, noise), value))
                misplaced = self._misplaced(weights, direction)
            for variable in misplaced:
                self._refuse(variable, weights[variable], direction, place(entry))
            for variable, own in weights.items():
                self._places.setdefault(variable, place(entry))
                kept += [((entry, variable, noise), value) for noise, value in own.items()]
        return _from_terms(self.scope, body.axes, kept)

    def _extremes(self, weight: dict[int, float]) -> tuple[float, float]:
        """Of a sum of noises, over all realizations."""
        values = sum(value * (self._support()[:, noise] if noise >= 0 else 1.0) for noise, value in weight.items())
        return float(np.min(values)), float(np.max(values))

    def _misplaced(self, weights: dict[int, dict[int, float]], direction: float) -> list[int]:
        return [
            variable
            for variable, weight in weights.items()
            for side in [direction * self.scope.function_of(variable).curvature]
            if side == 0 or min(side * extreme for extreme in self._extremes(weight)) < 0
        ]

    def _is_quadratic(self, variable: int) -> bool:
        applied = self.scope.function_of(variable)
        return applied.curvature == 0 or (applied.exponent == 2 and not applied.arguments[0].has_functions())

    def _take_quadratic(
        self, weights: dict[int, dict[int, float]], misplaced: list[int], direction: float, place: str
    ) -> list[tuple[Factor, float]]:
        """Remove the products from `weights`, and give terms for them. Squares join them only if they must."""
        chosen = {own: weights.pop(own) for own in misplaced if self._is_quadratic(own)}
        with suppress(InputError):
            return list(self._as_squares(chosen, direction, place))
        chosen |= {own: weights.pop(own) for own in list(weights) if self._is_quadratic(own)}
        return list(self._as_squares(chosen, direction, place))

    def _as_squares(
        self, weights: dict[int, dict[int, float]], direction: float, place: str
    ) -> Iterator[tuple[Factor, float]]:
        """Factor the sum of some products, once for each noise that multiplies them."""
        for noise, products in self._expanded(weights).items():
            least, most = self._extremes({noise: 1.0})
            side = direction * (1.0 if least >= 0 else -1.0 if most <= 0 else 0.0)
            try:
                for a, b, _ in products if side == 0 else ():
                    if _is_variable(a) and _is_variable(b):
                        raise NotConvex(a, b)
                side = side or 1.0
                squares, rest = sum_of_squares(((a, b, side * value) for a, b, value in products), _is_variable)
            except NotConvex as error:
                self._refuse_product(error.args, noise, least < 0 < most, place)
            for weight, form in squares:
                argument = _from_terms(self.scope, (), [((0, *factor), value) for factor, value in form.items()])
                square = self.scope.apply("power", [argument], 1.0, 2.0)
                yield (int(square.keys[VARIABLE, 0]), noise), side * weight
            for a, b, value in rest:
                first, second, third = (_from_terms(self.scope, (), [((0, *f), 1.0)]) for f in (a, b, (-1, noise)))
                product = first * second * third
                yield tuple(product.keys[VARIABLE:, 0].tolist()), side * value

    def _expanded(self, weights: dict[int, dict[int, float]]) -> dict[int, list[tuple[Factor, Factor, float]]]:
        """The products of single terms, by the noise that multiplies them."""
        products = []
        for variable, weight in weights.items():
            applied = self.scope.function_of(variable)
            first, second = (_terms(applied.argument(k, variable)) for k in (0, -1))
            products += [
                (noise, (a[1], a[2]), (b[1], b[2]), value * of_a * of_b)
                for noise, value in weight.items()
                for a, of_a in first
                for b, of_b in second
            ]
        squared, by_noise = {(noise, a) for noise, a, b, _ in products if a == b}, defaultdict(list)
        for noise, a, b, value in products:
            for own, other in ((a, b), (b, a)):  # in price * x * x, the price is a weight and no part of a factor
                if noise < 0 <= min(*own, other[0]) and (noise, own) not in squared:
                    noise, a, b = own[1], (own[0], -1), other
            by_noise[noise].append((a, b, value))
        return by_noise

    def _add_function(self, applied: Applied) -> None:
        """Give each entry that is in use its variable, and its constraints or its curve."""
        used = [own for own in range(applied.first, applied.first + applied.arguments[0].size) if own in self._places]
        if not used:
            return
        entries, axes, exponent = np.array(used) - applied.first, (range(len(used)),), applied.exponent
        arguments = [Expression(self.scope, own.axes, own.keys, own.values) for own in applied.arguments]
        arguments = [own.gathered(entries, axes) for own in arguments]
        nonnegative = [own in self._nonnegative or (exponent or 0) > 1 for own in used]
        heights = self._new_variables(applied.name, np.where(nonnegative, 0.0, -np.inf), applied.curvature)
        numbers = heights.keys[VARIABLE].tolist()
        self._stand_ins.update((own, (new, applied.curvature)) for own, new in zip(used, numbers, strict=True))

        def place(entry: int) -> str:
            return f"{self._text(used[entry])} of {self._places[used[entry]]}"

        if exponent is None:
            for argument in arguments:
                own = self._checked(argument, np.full(len(used), applied.curvature), place)
                self._add_constraints(heights - applied.curvature * own, np.inf)
            return
        (argument,), positive = arguments, _is_nonnegative(arguments[0], self._nonnegative)
        if exponent > 1 and exponent % 2 == 1 and not positive.all():
            raise InputError(
                f"{place(int(positive.argmin()))} is not convex below 0; "
                "bound its variables with lower=0, or take the power of abs(...)"
            )
        # A power above 1 rises only above 0. The curves of the exponents below 1 all fall.
        directions = positive.astype(float) if 1 < exponent < EXP else np.full(len(used), np.sign(exponent - 1))
        limited = exponent < 1 or (exponent < EXP and exponent % 1 != 0)
        columns = self._argument_variables(self._checked(argument, directions, place), limited)
        self._curves += [(height, column, exponent) for height, column in zip(numbers, columns, strict=True)]

    def _argument_variables(self, argument: Expression, nonnegative: bool) -> list[int]:
        """A variable for each entry: the entry itself if it is a plain one."""
        plain = argument.keys[VARIABLE].tolist()
        if (
            np.array_equal(argument.keys[ENTRY], np.arange(argument.size))
            and (argument.values == 1).all()
            and (argument.keys[NOISE] < 0).all()
            and all(own >= 0 and self.scope.kinds[own] == DECISION for own in plain)
            and (not nonnegative or self._nonnegative.issuperset(plain))
        ):
            return plain
        copies = self._new_variables("argument", np.full(argument.size, 0.0 if nonnegative else -np.inf))
        self._add_constraints(copies - argument, 0.0)
        return copies.keys[VARIABLE].tolist()

    def _names(self, kind: str, count: int) -> list[str]:
        self._counts[kind] += count
        numbers = range(self._counts[kind] - count + 1, self._counts[kind] + 1)
        return [take_name(f"convex:{kind}[{number}]", self._taken) for number in numbers]

    def _new_variables(self, kind: str, lower: Floats, curvature: float = 1.0) -> Expression:
        """Those of a concave function hold minus its value, so its `lower` bounds do not apply."""
        names, axes = self._names(kind if curvature > 0 else f"minus_{kind}", len(lower)), (range(len(lower)),)
        low, high = (self.scope.own(side).over(axes) for side in (lower if curvature > 0 else -np.inf, np.inf))
        self.variables.append(Bounded(names, self.scope.new(names, axes, DECISION), low, high))
        return self.variables[-1].body

    def _add_constraints(self, body: Expression, upper: float) -> None:
        low, high = (self.scope.own(side).over(body.axes) for side in (0.0, upper))
        self.constraints.append(Bounded(self._names("row", body.size), body, low, high))

    def _replaced(self, body: Expression) -> Expression:
        keys, values = body.keys.copy(), body.values.copy()
        for term, variable in enumerate(keys[VARIABLE].tolist()):
            if variable in self._stand_ins:
                keys[VARIABLE, term], factor = self._stand_ins[variable]
                values[term] *= factor
        return Expression(self.scope, body.axes, keys, values)

    def _text(self, variable: int, noise: int = -1) -> str:
        text = repr(_from_terms(self.scope, (), [((0, variable, noise), 1.0)]))
        text = re.sub(r"(?<![\w.+])(?<!e-)1\*(?!\*)", "", text).replace("+ -", "- ")
        return text if len(text) < 100 else f"{text[:90]}..."

    def _refuse(self, variable: int, weight: dict[int, float], direction: float, place: str) -> NoReturn:
        applied, (least, most) = self.scope.function_of(variable), self._extremes(weight)
        shape, side = ("convex", "lesser") if applied.curvature > 0 else ("concave", "greater")
        cause = f"its weight ranges from {least:g} to {most:g}" if least < 0 < most else f"it is {shape}"
        remedy = f"it may only be {'a cost' if applied.curvature > 0 else 'a reward'}, or lie on the {side} side of "
        remedy += "one inequality" if direction == 0 else "an inequality"
        if not applied.has_variables():
            remedy = "work the function out on the noise's values, and declare the results with joint_noise"
        elif applied.exponent is None:
            remedy += "; elsewhere, choose its piece with binary variables"
        raise InputError(f"{self._text(variable)} in {place} makes the problem nonconvex: {cause}, and {remedy}")

    def _refuse_product(self, pair: Sequence[Factor], noise: int, changes_sign: bool, place: str) -> NoReturn:
        a, b = pair
        term = " * ".join(self._text(*factor) for factor in ((-1, noise), a, b) if max(factor) >= 0)
        remedy = f"{self.scope.noises[noise]} takes both signs" if changes_sign else product_remedy(a == b)
        raise InputError(f"the term {term} in {place} makes the problem nonconvex: {remedy}")


def _is_variable(factor: Factor) -> bool:
    return factor[0] >= 0


def _terms(body: Expression, chosen: Flags | slice = slice(None)) -> list[tuple[tuple[int, ...], float]]:
    return list(zip(map(tuple, body.keys[:, chosen].T.tolist()), body.values[chosen].tolist(), strict=True))


def _from_terms(scope: Scope, axes: tuple, terms: list[tuple[tuple[int, ...], float]]) -> Expression:
    keys: Ints = np.array([key for key, _ in terms], np.int64).reshape(-1, 3).T
    return Expression(scope, axes, keys, np.array([value for _, value in terms], float))


def _weights(terms: list[tuple[int, int, float]]) -> dict[int, dict[int, float]]:
    """By variable and then by noise, without those that cancel."""
    sums, weights = defaultdict[Factor, float](float), defaultdict[int, dict[int, float]](dict)
    for variable, noise, value in terms:
        sums[variable, noise] += value
    for (variable, noise), value in sums.items():
        if not abs(value) < INFINITE:
            raise InputError(f"a function has the weight {value:g}, which no LP solver can use")
        if value:
            weights[variable][noise] = value
    return dict(weights)


def _constants(body: Expression) -> Floats:
    return np.bincount(body.keys[ENTRY], np.where(body.keys[NOISE] < 0, body.values, 0.0), body.size).astype(float)


def _is_nonnegative(body: Expression, variables: set[int]) -> Flags:
    """For each entry, whether every term is sure to be."""
    sure = np.array([own < 0 or own in variables for own in body.keys[VARIABLE].tolist()], bool)
    doubtful = (body.values != 0) & ~(sure & (body.keys[NOISE] < 0) & (body.values > 0))
    return np.bincount(body.keys[ENTRY], doubtful, body.size) == 0


def _nonnegative_variables(scope: Scope, variables: Sequence[Bounded]) -> set[int]:
    found: set[int] = set()
    for block in variables:
        found.update(block.body.keys[VARIABLE, _is_nonnegative(block.lower, found)].tolist())
    for applied in scope.applied:
        if applied.exponent is None and applied.name != "abs":
            own = [_is_nonnegative(argument, found) for argument in applied.arguments]
            sure = np.any(own, axis=0) if applied.curvature > 0 else np.all(own, axis=0)
        else:
            sure = np.full(applied.arguments[0].size, applied.curvature > 0)
        found.update((applied.first + np.flatnonzero(sure)).tolist())
    return found
