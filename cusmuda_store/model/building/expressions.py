"""Expressions over a stage's variables and noise.

highspy's linear expressions do the algebra. They know only numbered columns, so each stage numbers its atoms:
a variable, a noise, or the product of the two.
"""

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn, TypeAlias

from cusmuda_store.errors import InputError
from cusmuda_store.model.draft import Number, Random, add

if TYPE_CHECKING:
    from highspy import highs_linear_expression


class Variable(NamedTuple):
    """A decision, a state's incoming value, or a column fixed at a noise that another noise multiplies."""

    kind: Literal["decision", "incoming", "noise"]
    name: str


class Atom(NamedTuple):
    variable: Variable | None
    noise: str | None


class Atoms:
    """The atoms of one stage."""

    def __init__(self, stage: int) -> None:
        self.stage = stage
        self.listed: list[Atom] = []
        self._numbers: dict[Atom, int] = {}

    def expression(self, terms: list[tuple[Atom, float]], constant: float = 0.0) -> "Expression":
        from highspy import highs_linear_expression

        linear = highs_linear_expression(constant)
        for atom, coefficient in terms:
            if atom not in self._numbers:
                self._numbers[atom] = len(self.listed)
                self.listed.append(atom)
            linear.idxs.append(self._numbers[atom])
            linear.vals.append(coefficient)
        return Expression(self, linear)

    def own(self, value: Any) -> "Expression":
        """A number, or an expression of this stage, as an expression."""
        if isinstance(value, Real):
            return self.expression([], float(value))
        if not isinstance(value, Expression):
            raise InputError(f"stage {self.stage}: a number or an expression is needed, not {_describe(value)}")
        if value.atoms is not self:
            raise InputError(
                f"stage {self.stage} is mixed with a variable or noise of stage {value.atoms.stage}"
                f"{' of another model' if value.atoms.stage == self.stage else ''}; "
                "to use an earlier value, make it a state and use its .incoming"
            )
        return value


def _describe(value: Any) -> str:
    if hasattr(value, "outgoing"):
        return "a state; use its .incoming or its .outgoing"
    return "a comparison" if isinstance(value, Comparison) else f"a {type(value).__name__}"


class Expression:
    """A sum that is linear in the variables once the noise is known. Use + - * / and compare with == <= >=."""

    __array_ufunc__ = None  # so that NumPy's numbers defer to the operators below

    def __init__(self, atoms: Atoms, linear: "highs_linear_expression") -> None:
        self.atoms, self._linear = atoms, linear

    def split(self) -> tuple[dict[Variable, Number], Number]:
        """Each variable's coefficient, and the rest."""
        coefficients: dict[Variable | None, Number] = {None: self._constant}
        for (variable, noise), value in self._terms:
            number = value if noise is None else Random(0.0, {noise: value})
            coefficients[variable] = add(coefficients.get(variable, 0.0), number)
        return {key: number for key, number in coefficients.items() if key is not None}, coefficients[None]

    @property
    def _constant(self) -> float:
        return self._linear.constant or 0.0

    @property
    def _terms(self) -> list[tuple[Atom, float]]:
        pairs = zip(self._linear.idxs, self._linear.vals, strict=True)
        return [(self.atoms.listed[number], value) for number, value in pairs]

    def __add__(self, other: "Operand") -> "Expression":
        return Expression(self.atoms, self._linear + self.atoms.own(other)._linear)

    def __sub__(self, other: "Operand") -> "Expression":
        return Expression(self.atoms, self._linear - self.atoms.own(other)._linear)

    def __rsub__(self, other: float) -> "Expression":
        return self.atoms.own(other) - self

    def __neg__(self) -> "Expression":
        return Expression(self.atoms, -self._linear)

    def __pos__(self) -> "Expression":
        return self

    def __mul__(self, other: "Operand") -> "Expression":
        factor = self.atoms.own(other)
        if not factor._terms:
            return Expression(self.atoms, self._linear * factor._constant)
        mine, theirs = self._terms, factor._terms
        terms = [(self._product(first, second), a * b) for first, a in mine for second, b in theirs]
        terms += [(atom, value * factor._constant) for atom, value in mine if factor._constant]
        terms += [(atom, value * self._constant) for atom, value in theirs if self._constant]
        return self.atoms.expression(terms, self._constant * factor._constant)

    __radd__, __rmul__ = __add__, __mul__

    def _product(self, first: Atom, second: Atom) -> Atom:
        variables = [atom.variable for atom in (first, second) if atom.variable is not None]
        noises = [atom.noise for atom in (first, second) if atom.noise is not None]
        if len(variables) == len(noises) == 1:
            return Atom(variables[0], noises[0])
        if not variables:
            return Atom(Variable("noise", noises[1]), noises[0])
        product = " * ".join([*noises, *(variable.name for variable in variables)])
        if sum(variable.kind != "noise" for variable in variables) > 1:
            raise InputError(f"stage {self.atoms.stage}: the term {product} is not linear")
        raise InputError(f"stage {self.atoms.stage}: in {product}, give the product of the noises as one joint noise")

    def __truediv__(self, other: float) -> "Expression":
        divisor = self.atoms.own(other)
        if divisor._terms or not divisor._constant:
            self._refuse_division()
        return Expression(self.atoms, self._linear / divisor._constant)

    def _refuse_division(self, *_: Any) -> NoReturn:
        raise InputError(f"stage {self.atoms.stage}: only division by a number other than 0 is linear")

    def _refuse_function(self, *_: Any) -> NoReturn:
        raise InputError(
            f"stage {self.atoms.stage}: an expression has no value yet, and powers and functions of it are not linear"
        )

    def _refuse_relation(self, *_: Any) -> NoReturn:
        raise InputError(f"stage {self.atoms.stage}: a linear program has only ==, <= and >=")

    __rtruediv__ = _refuse_division
    __pow__ = __abs__ = __float__ = __bool__ = _refuse_function
    __lt__ = __gt__ = __ne__ = _refuse_relation

    def __eq__(self, other: "Operand") -> "Comparison":  # type: ignore[override]
        return Comparison(self - other, "==")

    def __le__(self, other: "Operand") -> "Comparison":
        return Comparison(self - other, "<=")

    def __ge__(self, other: "Operand") -> "Comparison":
        return Comparison(self - other, ">=")

    def __repr__(self) -> str:
        parts = []
        for (variable, noise), value in self._terms:
            name = variable and variable.name + (".incoming" if variable.kind == "incoming" else "")
            parts.append("*".join(filter(None, [f"{value:g}", noise, name])))
        return " + ".join([*parts, f"{self._constant:g}"] if self._constant or not parts else parts)


Operand: TypeAlias = Expression | float


class Comparison:
    """`difference relation 0`, to be passed to `Stage.constraint`."""

    def __init__(self, difference: Expression, relation: Literal["==", "<=", ">="]) -> None:
        self.difference, self.relation = difference, relation

    def __bool__(self) -> NoReturn:
        raise InputError(
            f"stage {self.difference.atoms.stage}: a constraint is neither true nor false; "
            "write a <= x <= b as constraint(x, lower=a, upper=b)"
        )

    def __repr__(self) -> str:
        return f"{self.difference!r} {self.relation} 0"
