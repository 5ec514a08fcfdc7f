"""One stage of a `Model`: its states, controls, noise, constraints and objective."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.expressions import Atom, Atoms, Comparison, Expression, Operand, Variable
from cusmuda_store.model.building.noise import ByRegime, Distribution, distribution, independent_product
from cusmuda_store.model.draft import Number, Random, SubproblemDraft, add, times
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class State:
    """`incoming` is what the stage before left. `outgoing` is decided in this stage, and passed on."""

    incoming: Expression
    outgoing: Expression

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(f"stage {self.outgoing.atoms.stage}: a state has two values; use its .incoming or .outgoing")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = _refuse
    __le__ = __ge__ = __eq__ = _refuse


class Stage:
    """Get one from `Model.stage`. Bounds, coefficients, costs and right-hand sides may all hold noise."""

    def __init__(self, number: int, regimes: Sequence[str]) -> None:
        self.number, self._regimes = number, regimes
        self._atoms = Atoms(number)
        self._states: dict[str, float | None] = {}  # with their initial values
        self._bounds: dict[str, tuple[Number, Number]] = {}
        self._noise_names: dict[str, None] = {}
        self._noise: dict[str, list[Distribution]] = {regime: [] for regime in regimes}
        self._constraints: list[tuple[str, dict[Variable, Number], Number, Number]] = []
        self._objective: Expression | None = None

    def state(
        self, name: str, *, initial: float | None = None, lower: Operand = -math.inf, upper: Operand = math.inf
    ) -> State:
        """A value that passes from stage to stage. Declare it, by the same name, in each stage that uses it.

        The bounds hold for the outgoing value. `initial` is the incoming value of the first stage.
        """
        if initial is not None and not (isinstance(initial, Real) and math.isfinite(initial)):
            raise self._error(f"the initial value of state {name!r} is {initial!r}; it must be a finite number")
        outgoing = self.control(name, lower=lower, upper=upper)
        self._states[name] = initial
        return State(self._atom(Variable("incoming", name), None), outgoing)

    def control(self, name: str, *, lower: Operand = -math.inf, upper: Operand = math.inf) -> Expression:
        """A decision of this stage alone, made once its noise is known. Without bounds it is free."""
        self._check_new(name)
        self._bounds[name] = self._side(lower, -math.inf, name), self._side(upper, math.inf, name)
        return self._atom(Variable("decision", name), None)

    def noise(self, name: str, values: ByRegime, probabilities: ByRegime | None = None) -> Expression:
        """A random number, independent of all other noise. Its values are equally likely by default.

        In a stage with regimes, `values` and `probabilities` may each be a dict by regime.
        """
        self._check_new(name)
        return self.joint_noise({name: values}, probabilities)[0]

    def joint_noise(
        self, values: Mapping[str, ByRegime], probabilities: ByRegime | None = None
    ) -> tuple[Expression, ...]:
        """Random numbers that move together: realization j gives each name its value number j."""
        if not isinstance(values, Mapping) or not values:
            raise self._error("joint_noise needs a dict from each name to its values")
        for name in values:
            self._check_new(name)
        with inside(f"stage {self.number}"):
            parts = [distribution(values, probabilities, regime, self._regimes) for regime in self._regimes]
        for regime, part in zip(self._regimes, parts, strict=True):
            self._noise[regime].append(part)
        self._noise_names.update(dict.fromkeys(values))
        return tuple(self._atom(None, name) for name in values)

    def constraint(
        self,
        condition: Comparison | Expression,
        *,
        name: str = "",
        lower: Operand | None = None,
        upper: Operand | None = None,
    ) -> None:
        """Require a comparison such as `x + y <= 5`, or that an expression lies between `lower` and `upper`."""
        has_sides = lower is not None or upper is not None
        if isinstance(condition, Comparison) and not has_sides:
            lower, upper = None if condition.relation == "<=" else 0.0, None if condition.relation == ">=" else 0.0
            condition = condition.difference
        elif not (isinstance(condition, Expression) and has_sides):
            raise self._error("a constraint is a comparison of variables, or an expression with lower= or upper=")
        if not isinstance(name, str):
            raise self._error(f"the name {name!r} is no text")
        terms, rest = self._atoms.own(condition).split()
        sides = []
        for side, infinite in ((lower, -math.inf), (upper, math.inf)):
            number = self._side(side, infinite, name or "a constraint")
            sides.append(infinite if number == infinite else add(number, times(rest, -1.0)))
        self._constraints.append((name, terms, sides[0], sides[1]))

    def objective(self, value: Operand) -> None:
        """This stage's cost, or its reward if the model maximises. It is 0 if it is never set."""
        if self._objective is not None:
            raise self._error("the objective is set twice; add the parts up and set it once")
        self._objective = self._atoms.own(value)

    def __repr__(self) -> str:
        return f"<Stage {self.number}: {len(self._bounds)} variables, {len(self._constraints)} constraints>"

    def _error(self, cause: str) -> InputError:
        return InputError(f"stage {self.number}: {cause}")

    def _atom(self, variable: Variable | None, noise: str | None) -> Expression:
        return self._atoms.expression([(Atom(variable, noise), 1.0)])

    def _check_new(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise self._error(f"the name {name!r} is empty or no text")
        if name in self._bounds or name in self._noise_names:
            raise self._error(f"the name {name!r} is used twice")

    def _side(self, bound: Operand | None, infinite: float, owner: str) -> Number:
        terms, number = self._atoms.own(infinite if bound is None else bound).split()
        if terms:
            raise self._error(f"a bound of {owner!r} may hold only numbers and sums of noise; write it as a comparison")
        return number

    def _distribution(self, regime: str) -> Distribution:
        with inside(f"stage {self.number}"):
            return independent_product(self._noise[regime])

    def _subproblem(self, incoming: Sequence[str]) -> Subproblem:
        """`incoming` are the states that the stage before passes on."""
        names = {state: unused_name(f"{state}_in", self._bounds, self._noise_names) for state in incoming}
        draft = SubproblemDraft(names, list(self._noise_names))
        draft.bounds.update(self._bounds)

        def column(variable: Variable) -> str:
            if variable.kind == "noise":
                draft.bounds[variable.name] = (Random(0.0, {variable.name: 1.0}),) * 2
            if variable.kind != "incoming":
                return variable.name
            if variable.name not in names:
                cause = "it has no initial value" if self.number == 1 else f"stage {self.number - 1} has no such state"
                raise InputError(f"the incoming value of state {variable.name!r} is used, but {cause}")
            return names[variable.name]

        with inside(f"stage {self.number}"):
            for name, terms, lower, upper in self._constraints:
                draft.add_constraint(name, [(column(key), value) for key, value in terms.items()], lower, upper)
            if self._objective is not None:
                costs, draft.offset = self._objective.split()
                draft.costs.update({column(key): cost for key, cost in costs.items()})
            return draft.finish({state: state for state in self._states})
