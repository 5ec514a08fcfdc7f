"""Expressions over a stage's variables and noise: one, or an array of them.

An expression is a list of terms. Each belongs to one entry of the array, and is a number times at most one variable
and at most one noise. The value of a function, or of a product of variables, counts as a variable until the stage is
built.
"""

import math
from bisect import bisect
from collections.abc import Iterator
from numbers import Real
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.axes import Axes, axes_of, common_axes, order_of, select, shape_of, spread
from cusmuda_store.model.convex.curves import EXP

ENTRY, VARIABLE, NOISE = range(3)  # the rows of `Expression.keys`; -1 stands for no variable or no noise
# Kinds of variable. One is fixed at a noise that another noise multiplies, and a derived one is a function's value.
DECISION, INCOMING, FIXED, DERIVED = range(4)
Operand: TypeAlias = Any  # an expression, a number, or an array, Series or DataFrame of numbers


class Applied(NamedTuple):
    """A function, applied to each entry of its arguments. Its values are the derived variables from `first` on."""

    name: str
    first: int
    arguments: list["Expression"]
    curvature: float  # 1 if it is convex, -1 if concave, and 0 for a product
    exponent: float | None  # of a curve; without one, it is the largest or the least of its arguments

    def argument(self, place: int, variable: int) -> "Expression":
        return self.arguments[place].gathered(np.array([variable - self.first]), ())

    def has_variables(self) -> bool:
        return any(argument.has_variables().any() for argument in self.arguments)

    def text(self, variable: int) -> str:
        count = 1 if self.name in ("abs", "piecewise") else len(self.arguments)
        texts = [repr(self.argument(place, variable)) for place in range(count)]
        if self.name in ("power", "product"):
            return "*".join(f"({text})" for text in texts) + (f"**{self.exponent:g}" if self.exponent else "")
        return f"{self.name}({', '.join(texts)}{', ...' * (self.name == 'piecewise')})"


class Scope:
    """The variables and noises of one stage, by number."""

    def __init__(self, stage: int) -> None:
        self.stage, self.place = stage, f"stage {stage}"
        self.variables, self.kinds, self.noises = list[str](), list[int](), list[str]()
        self.fixed: dict[int, int] = {}  # from noise to variable
        self.applied: list[Applied] = []
        self._known: dict[Scope, dict[int, int]] = {}  # from what earlier stages chose once to the variables here

    def new(self, names: list[str], axes: Axes, kind: int | None) -> "Expression":
        """Variables of this kind, or noises if it is None."""
        keys, known = np.full((3, len(names)), -1), self.noises if kind is None else self.variables
        keys[ENTRY] = np.arange(len(names))
        keys[NOISE if kind is None else VARIABLE] = len(known) + keys[ENTRY]
        known += names
        self.kinds += [] if kind is None else [kind] * len(names)
        return _expression(self, axes, keys, np.ones(len(names)))

    def apply(
        self, name: str, arguments: list["Expression"], curvature: float, exponent: float | None = None
    ) -> "Expression":
        """The values of a function. Its arguments have the same axes."""
        self.applied.append(Applied(name, len(self.variables), arguments, curvature, exponent))
        return self.new([""] * arguments[0].size, arguments[0].axes, DERIVED)

    def function_of(self, variable: int) -> Applied:
        return self.applied[bisect(self.applied, variable, key=lambda applied: applied.first) - 1]

    def name_of(self, variable: int) -> str:
        if self.kinds[variable] == DERIVED:
            return self.function_of(variable).text(variable)
        return self.variables[variable] + ".incoming" * (self.kinds[variable] == INCOMING)

    def fixed_at(self, noise: int) -> int:
        if noise not in self.fixed:
            self.fixed[noise] = int(self.new([self.noises[noise]], (), FIXED).keys[VARIABLE, 0])
        return self.fixed[noise]

    def learn(self, chosen: "Expression", incoming: "Expression") -> None:
        """From now on, these variables of an earlier stage stand for these of this one."""
        pairs = zip(chosen.keys[VARIABLE].tolist(), incoming.keys[VARIABLE].tolist(), strict=True)
        self._known.setdefault(chosen.scope, {-1: -1}).update(pairs)

    def own(self, value: Operand) -> "Expression":
        """Numbers, or expressions of this stage, as an expression."""
        if isinstance(value, Expression):
            return value if value.scope is self else self._from_earlier(value)
        if isinstance(value, Real):
            return Expression(self, (), np.array([[0], [-1], [-1]]), np.array([float(value)]))
        if not (isinstance(value, list | tuple | range) or hasattr(value, "__array__")):
            raise self.error(f"a number or an expression is needed, not {_describe(value)}")
        try:
            array = np.asarray(value)
        except ValueError:
            raise self.error("the numbers must come in rows of equal length") from None
        with inside(self.place):
            axes = axes_of(value, array.shape)
        if array.dtype.kind in "biuf":
            keys = np.full((3, array.size), -1)
            keys[ENTRY] = np.arange(array.size)
            return _expression(self, axes, keys, array.astype(float).ravel())
        parts = [self.own(item).over(()) for item in array.ravel().tolist()]
        keys = np.hstack([part.keys for part in parts])
        keys[ENTRY] = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
        return _expression(self, axes, keys, np.concatenate([part.values for part in parts]))

    def _from_earlier(self, value: "Expression") -> "Expression":
        known, keys = self._known.get(value.scope, {}), value.keys.copy()
        if not known or (keys[NOISE] >= 0).any() or not known.keys() >= set(keys[VARIABLE].tolist()):
            raise InputError(
                f"{self.place} is mixed with a variable or noise of stage {value.scope.stage}"
                f"{' of another model' if value.scope.stage == self.stage else ''}; "
                "to use an earlier value, make it a state and use its .incoming, or make it with choose_once"
            )
        keys[VARIABLE] = [known[variable] for variable in keys[VARIABLE].tolist()]
        return _expression(self, value.axes, keys, value.values)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


def _describe(value: Any) -> str:
    if hasattr(value, "outgoing"):
        return "a state; use its .incoming or its .outgoing"
    return "a comparison" if isinstance(value, Comparison) else f"a {type(value).__name__}"


def _expression(scope: Scope, axes: Axes, keys: Ints, values: Floats) -> "Expression":
    return (Indexed if axes else Expression)(scope, axes, keys, values)


class Expression:
    """A function of a stage's variables and noise. Use + - * / ** and abs, and compare with == <= >=."""

    __array_ufunc__ = None  # so that NumPy and pandas defer to the operators below
    __pandas_priority__ = 5000

    def __init__(self, scope: Scope, axes: Axes, keys: Ints, values: Floats) -> None:
        self.scope, self.axes, self.keys, self.values = scope, axes, keys, values

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    def _kinds(self) -> list[int]:
        return [self.scope.kinds[variable] if variable >= 0 else FIXED for variable in self.keys[VARIABLE].tolist()]

    def has_variables(self) -> Flags:
        """For each entry, whether it depends on more than noise."""
        return np.bincount(self.keys[ENTRY], np.array(self._kinds()) != FIXED, self.size) > 0

    def has_functions(self) -> bool:
        return DERIVED in self._kinds()

    def over(self, axes: Axes, what: str = "") -> "Expression":
        """Broadcast to these axes."""
        if axes == self.axes:
            return self
        with inside(f"{self.scope.place}: {what}" if what else self.scope.place):
            return self.gathered(spread(self.axes, axes), axes)

    def gathered(self, sources: Ints, axes: Axes, targets: Ints | None = None, weights: Any = None) -> "Expression":
        """Add `weights[i]` times entry `sources[i]` to entry `targets[i]` of a new array; by default, to entry i."""
        pairs, terms = self._terms_of(sources)
        keys, values = self.keys[:, terms], self.values[terms]
        keys[ENTRY] = pairs if targets is None else targets[pairs]
        return _expression(self.scope, axes, keys, values if weights is None else values * weights[pairs])

    def _terms_of(self, entries: Ints) -> tuple[Ints, Ints]:
        """Every pair of a place in `entries` and a term of that entry."""
        counts = np.bincount(self.keys[ENTRY], minlength=self.size)
        lengths, starts = counts[entries], (counts.cumsum() - counts)[entries]
        pairs = np.repeat(np.arange(len(entries)), lengths)
        within = np.arange(len(pairs)) - (lengths.cumsum() - lengths)[pairs]
        return pairs, np.argsort(self.keys[ENTRY], kind="stable")[starts[pairs] + within]

    def _aligned(self, other: Operand) -> tuple["Expression", "Expression"]:
        """Both in the later of their stages, and over the same axes."""
        scope = other.scope if isinstance(other, Expression) and self.scope in other.scope._known else self.scope
        a, b = scope.own(self), scope.own(other)
        axes = common_axes(a.axes, b.axes)
        return a.over(axes), b.over(axes)

    def __add__(self, other: Operand) -> "Expression":
        a, b = self._aligned(other)
        keys = np.concatenate([a.keys, b.keys], axis=1)
        return _expression(a.scope, a.axes, keys, np.concatenate([a.values, b.values]))

    def __sub__(self, other: Operand) -> "Expression":
        a, b = self._aligned(other)
        return a + -b

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __neg__(self) -> "Expression":
        return _expression(self.scope, self.axes, self.keys, -self.values)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: Operand) -> "Expression":
        if isinstance(other, Real):
            return _expression(self.scope, self.axes, self.keys, self.values * float(other))
        a, b = self._aligned(other)
        if (
            (b.keys[VARIABLE] >= 0).any()
            and (a.keys[VARIABLE] >= 0).any()
            and (a.has_variables() & b.has_variables()).any()
        ):
            return a._times_variables(b)
        mine, theirs = b._terms_of(a.keys[ENTRY])
        first, second = a.keys[:, mine], b.keys[:, theirs]
        keys, both = np.maximum(first, second), (first >= 0) & (second >= 0)
        for term in np.flatnonzero(both[VARIABLE] | (both[NOISE] & (keys[VARIABLE] >= 0)))[:1]:
            a._refuse_product(first[:, term], second[:, term])
        for term in np.flatnonzero(both[NOISE]):
            keys[VARIABLE:, term] = a.scope.fixed_at(int(second[NOISE, term])), first[NOISE, term]
        return _expression(a.scope, a.axes, keys, a.values[mine] * b.values[theirs])

    __radd__, __rmul__ = __add__, __mul__

    def _times_variables(self, other: "Expression") -> "Expression":
        if np.array_equal(self.keys, other.keys) and np.array_equal(self.values, other.values):
            return self**2
        if self.has_functions() or other.has_functions():
            raise self.scope.error(
                f"the product of {self!r:.80} and {other!r:.80} cannot be shown to be convex; "
                "both factors must be linear, and a power is written with **"
            )
        return self.scope.apply("product", [self, other], 0.0)

    def __pow__(self, exponent: float) -> "Expression":
        if not isinstance(exponent, Real) or not abs(exponent) <= 100:
            raise self.scope.error("an exponent must be one number between -100 and 100")
        if exponent in (0, 1):
            return self if exponent else self.scope.own(1.0).over(self.axes)
        if exponent == 2 and (self.keys[VARIABLE] < 0).all():
            return self * self
        return self.curve("power", float(exponent))

    def __rpow__(self, base: float) -> "Expression":
        if not isinstance(base, Real) or not 0 < float(base) < math.inf:
            raise self.scope.error("the base of a power of an expression must be one number above 0")
        return (self * math.log(base)).curve("exp", EXP)

    def __abs__(self) -> "Expression":
        return self.scope.apply("abs", [self, -self], 1.0)

    def curve(self, name: str, exponent: float) -> "Expression":
        return self.scope.apply(name, [self], -1.0 if 0 <= exponent < 1 else 1.0, exponent)

    def _refuse_product(self, *keys: Ints) -> NoReturn:
        scope, variables = self.scope, [key[VARIABLE] for key in keys if key[VARIABLE] >= 0]
        noises = [scope.noises[key[NOISE]] for key in keys if key[NOISE] >= 0]
        product = " * ".join([*noises, *map(scope.name_of, variables)])
        raise scope.error(f"in {product}, give the product of the noises as one joint noise")

    def __truediv__(self, other: Operand) -> "Expression":
        a, b = self._aligned(other)
        divisors = np.bincount(b.keys[ENTRY], b.values, b.size)
        if (b.keys[VARIABLE:] >= 0).any() or not divisors.all():
            self._refuse_division()
        return _expression(self.scope, a.axes, a.keys, a.values / divisors[a.keys[ENTRY]])

    def _refuse_division(self, *_: Any) -> NoReturn:
        raise self.scope.error("only division by a number other than 0 is linear; for 1 / x above 0, write x**-1")

    def _refuse_function(self, *_: Any) -> NoReturn:
        raise self.scope.error(
            "an expression has no value yet; use abs, ** and cs.maximum, minimum, piecewise, exp or log"
        )

    def _refuse_relation(self, *_: Any) -> NoReturn:
        raise self.scope.error("a linear program has only ==, <= and >=")

    __rtruediv__ = _refuse_division
    __float__ = __bool__ = _refuse_function
    __lt__ = __gt__ = __ne__ = _refuse_relation

    def __eq__(self, other: Operand) -> "Comparison":  # type: ignore[override]
        return Comparison(self - other, "==")

    def __le__(self, other: Operand) -> "Comparison":
        return Comparison(self - other, "<=")

    def __ge__(self, other: Operand) -> "Comparison":
        return Comparison(self - other, ">=")

    def __repr__(self) -> str:
        scope, parts, constant = self.scope, [], 0.0
        for (_, variable, noise), value in zip(self.keys.T.tolist(), self.values.tolist(), strict=True):
            names = [scope.noises[noise]] if noise >= 0 else []
            names += [scope.name_of(variable)] if variable >= 0 else []
            parts += ["*".join([f"{value:g}", *names])] if names else []
            constant += 0.0 if names else value
        return " + ".join([*parts, f"{constant:g}"] if constant or not parts else parts)


class Indexed(Expression):
    """An array of expressions. It broadcasts, takes subscripts, sums, and multiplies with matrices by `@`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.axes)

    @property
    def T(self) -> Expression:
        return self.gathered(np.arange(self.size).reshape(self.shape).T.ravel(), self.axes[::-1])

    def sum(self, axis: int | None = None, **_: None) -> Expression:
        """Over one axis, or over all."""
        if axis is not None and not -len(self.axes) <= axis < len(self.axes):
            raise self.scope.error(f"there is no axis {axis} in the shape {self.shape}")
        axes = () if axis is None else tuple(a for k, a in enumerate(self.axes) if k != axis % len(self.axes))
        targets, keys = np.arange(math.prod(shape_of(axes))).reshape(shape_of(axes)), self.keys.copy()
        targets = targets if axis is None else np.expand_dims(targets, axis)
        keys[ENTRY] = np.broadcast_to(targets, self.shape).ravel()[keys[ENTRY]]
        return _expression(self.scope, axes, keys, self.values)

    def __getitem__(self, key: Any) -> Any:
        with inside(self.scope.place):
            return self.gathered(*select(self.axes, key))

    def __len__(self) -> int:
        return len(self.axes[0])

    def __iter__(self) -> Iterator[Any]:
        rows = np.arange(self.size).reshape(len(self), -1)
        return (self.gathered(row, self.axes[1:]) for row in rows)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        """One object, which tells SciPy's sparse matrices to leave `@` to this class."""
        box = np.empty((), object)
        box[()] = self
        return box

    def __matmul__(self, matrix: Any) -> Expression:
        if isinstance(matrix, Expression):
            if len(matrix.axes) != 1:
                raise self.scope.error("@ takes numbers, or a vector of noise or variables; use * and .sum(axis)")
            return (self * matrix).sum(-1)  # type: ignore[attr-defined]
        return self._times(matrix, transposed=False)

    def __rmatmul__(self, matrix: Any) -> Expression:
        product = self.T._times(matrix, transposed=True)  # type: ignore[attr-defined]
        return product.T if product.axes else product

    def _times(self, matrix: Any, transposed: bool) -> Expression:
        """The last axis goes with the matrix's rows or, if `transposed`, its columns."""
        from scipy.sparse import coo_array, issparse

        try:
            numbers = matrix if issparse(matrix) else np.asarray(matrix, float)
        except (TypeError, ValueError):
            raise self.scope.error("@ takes a dense or sparse matrix of numbers") from None
        if numbers.ndim not in (1, 2) or len(self.axes) > 2:
            raise self.scope.error("@ takes vectors and matrices")
        with inside(self.scope.place):
            inner, *outer = axes_of(matrix, numbers.shape)[:: -1 if transposed else 1]
            order = order_of(self.axes[-1], inner)
        entries = coo_array(numbers.reshape(-1, 1) if numbers.ndim == 1 else numbers.T if transposed else numbers)
        blocks = np.arange(math.prod(self.shape[:-1]))[:, None]
        sources, targets = blocks * self.shape[-1] + order[entries.row], blocks * entries.shape[1] + entries.col
        axes = (*self.axes[:-1], *outer)
        return self.gathered(sources.ravel(), axes, targets.ravel(), np.tile(entries.data, len(blocks)))

    def __repr__(self) -> str:
        first = f", the first being {self.gathered(np.zeros(1, np.int64), ())!r}" if self.size else ""
        return f"<Expressions of the shape {self.shape}{first}>"


class Comparison:
    """`difference relation 0`, to be passed to `Stage.constraint`."""

    def __init__(self, difference: Expression, relation: Literal["==", "<=", ">="]) -> None:
        self.difference, self.relation = difference, relation

    def __bool__(self) -> NoReturn:
        raise self.difference.scope.error(
            "a constraint is neither true nor false; write a <= x <= b as constraint(x, lower=a, upper=b)"
        )

    def __repr__(self) -> str:
        return f"{self.difference!r} {self.relation} 0"
