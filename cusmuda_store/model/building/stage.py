"""One stage of a `Model`: its states, controls, noise, constraints and objective."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.assembly import Bounded, assemble_subproblem
from cusmuda_store.model.building.axes import Axes, is_labelled, parse_index, shape_of
from cusmuda_store.model.building.convexity import LinearStage
from cusmuda_store.model.building.expressions import (
    DECISION,
    ENTRY,
    INCOMING,
    NOISE,
    VARIABLE,
    Comparison,
    Expression,
    Operand,
    Scope,
)
from cusmuda_store.model.building.noise import ByRegime, Distribution, distribution, independent_product
from cusmuda_store.model.names import indexed_names
from cusmuda_store.model.staging import MOST_STATES
from cusmuda_store.model.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class State:
    """`incoming` is what the stage before left. `outgoing` is decided in this stage, and passed on."""

    incoming: Any
    outgoing: Any

    def __getitem__(self, key: Any) -> "State":
        return State(self.incoming[key], self.outgoing[key])

    def _refuse(self, *_: Any) -> NoReturn:
        raise self.outgoing.scope.error("a state has two values; use its .incoming or .outgoing")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __neg__ = _refuse
    __le__ = __ge__ = __eq__ = __matmul__ = __rmatmul__ = __iter__ = _refuse


class _Chosen(NamedTuple):
    """What `Stage.choose_once` made, and later stages pass on."""

    name: str
    stage: int
    index: Any
    value: Expression
    lower: Operand
    upper: Operand


class Stage:
    """Get one from `Model.stage`. Bounds, coefficients, costs and right-hand sides may all hold noise.

    `index` makes an array of variables or noises. It is a length, a list of labels or a pandas index, or a tuple of
    those. Bounds and other values may then be arrays, or Series and data frames, which are matched by label.
    """

    def __init__(self, number: int, regimes: Sequence[str], sense: str, before: "Stage | None" = None) -> None:
        self.number, self._regimes, self._sense, self._scope = number, regimes, sense, Scope(number)
        self._names: set[str] = set()
        self._states: dict[str, int] = {}  # with their outgoing variables
        self._initial: dict[str, float] = {}
        self._variables: list[Bounded] = []
        self._noise: dict[str, list[Distribution]] = {regime: [] for regime in regimes}
        self._constraints: list[Bounded] = []
        self._objective: Expression | None = None
        self._included_costs = self._scope.own(0.0)
        self._chosen: list[_Chosen] = []
        self._before = before
        self._first: Stage = before._first if before else self
        self._states_in_all = 0  # the first stage counts for the model
        self._next: Stage | None = None
        if before is not None:
            before._next = self
            for chosen in before._chosen:
                self._pass_on(chosen)

    def state(
        self,
        name: str,
        *,
        initial: Operand | None = None,
        lower: Operand = -math.inf,
        upper: Operand = math.inf,
        index: Any = None,
        integer: bool = False,
        binary: bool = False,
    ) -> State:
        """A value that passes from stage to stage. Declare it, by the same name, in each stage that uses it.

        The bounds hold for the outgoing value. `initial` is the incoming value of the first stage.
        """
        names, axes = self._new_names(name, index, are_states=True)
        if initial is not None:
            with inside(f"{self._scope.place}: the initial value of state {name!r}"):
                values = _numbers(self._scope, initial, axes)
        outgoing = self._add_variables(names, axes, lower, upper, integer, binary)
        self._states.update(zip(names, outgoing.keys[VARIABLE].tolist(), strict=True))
        self._initial.update(() if initial is None else zip(names, values, strict=True))
        return State(self._scope.new(names, axes, INCOMING), outgoing)

    def control(
        self,
        name: str,
        *,
        lower: Operand = -math.inf,
        upper: Operand = math.inf,
        index: Any = None,
        integer: bool = False,
        binary: bool = False,
    ) -> Any:
        """A decision of this stage alone, made once its noise is known. Without bounds it is free."""
        return self._add_variables(*self._new_names(name, index), lower, upper, integer, binary)

    def choose_once(
        self,
        name: str,
        *,
        lower: Operand = -math.inf,
        upper: Operand = math.inf,
        index: Any = None,
        integer: bool = False,
        binary: bool = False,
    ) -> Any:
        """A decision of this stage, such as a capacity, that all later stages know. Use the result in any of them.

        It is a state that each later stage passes on unchanged.
        """
        value = self.state(name, lower=lower, upper=upper, index=index, integer=integer, binary=binary).outgoing
        declared = self._variables[-1]
        sides = ((declared.lower, -math.inf), (declared.upper, math.inf))
        self._chosen.append(_Chosen(name, self.number, index, value, *(_certain(*side) for side in sides)))
        later = self._next
        while later is not None:
            later._pass_on(self._chosen[-1])
            later = later._next
        return value

    def noise(self, name: str, values: ByRegime, probabilities: ByRegime | None = None, *, index: Any = None) -> Any:
        """A random number, independent of all other noise. Its values are equally likely by default.

        With `index`, `values` has a row for each realization. In a stage with regimes, `values` and `probabilities`
        may each be a dict by regime.
        """
        return self._add_noise({name: values}, probabilities, index)[0]

    def joint_noise(self, values: Mapping[str, ByRegime], probabilities: ByRegime | None = None) -> tuple[Any, ...]:
        """Random numbers that move together: realization j gives each name its value number j."""
        values = dict(values.items()) if is_labelled(values) else values
        if not isinstance(values, Mapping) or not values:
            raise self._scope.error("joint_noise needs a dict from each name to its values")
        return self._add_noise(values, probabilities, None)

    def constraint(
        self,
        condition: Comparison | Expression,
        *,
        name: str = "",
        lower: Operand | None = None,
        upper: Operand | None = None,
    ) -> None:
        """Require a comparison such as `x + y <= 5`, or that an expression lies between `lower` and `upper`.

        An array gives a constraint for each entry.
        """
        has_sides = lower is not None or upper is not None
        if isinstance(condition, Comparison) and not has_sides:
            lower, upper = None if condition.relation == "<=" else 0.0, None if condition.relation == ">=" else 0.0
            condition = condition.difference
        elif not (isinstance(condition, Expression) and has_sides):
            raise self._scope.error("a constraint is a comparison of variables, or an expression with lower= or upper=")
        if not isinstance(name, str):
            raise self._scope.error(f"the name {name!r} is no text")
        body = self._scope.own(condition)
        names = indexed_names(name or f"row_{len(self._constraints) + 1}", body.axes) if body.axes else [name]
        self._constraints.append(Bounded(names, body, *self._sides(lower, upper, body.axes, name or "a constraint")))

    def objective(self, value: Operand) -> None:
        """This stage's cost, or its reward if the model maximises. It is 0 if it is never set."""
        if self._objective is not None:
            raise self._scope.error("the objective is set twice; add the parts up and set it once")
        if (total := self._scope.own(value)).axes:
            raise self._scope.error("the objective must be one expression; add its entries up with .sum()")
        self._objective = total

    def __repr__(self) -> str:
        variables, constraints = (sum(len(b.names) for b in own) for own in (self._variables, self._constraints))
        return f"<Stage {self.number}: {variables} variables, {constraints} constraints>"

    def _pass_on(self, chosen: _Chosen) -> None:
        state = self.state(chosen.name, lower=chosen.lower, upper=chosen.upper, index=chosen.index)
        self.constraint(state.outgoing == state.incoming, name=f"{chosen.name}_unchanged")
        self._scope.learn(chosen.value, state.incoming)
        self._chosen.append(chosen)

    def _new_names(self, name: str, index: Any, are_states: bool = False) -> tuple[list[str], Axes]:
        if not isinstance(name, str) or not name:
            raise self._scope.error(f"the name {name!r} is empty or no text")
        with inside(f"{self._scope.place}: {name!r}"):
            axes = parse_index(index)
            if (states := self._first._states_in_all + are_states * math.prod(shape_of(axes))) > MOST_STATES:
                raise InputError(f"the stages would pass on {states:,} states in all; the limit is {MOST_STATES:,}")
        self._first._states_in_all = states
        return indexed_names(name, axes), axes

    def _take(self, names: list[str]) -> None:
        if len(fresh := set(names)) < len(names) or not fresh.isdisjoint(self._names):
            twice = next(name for name in names if name in self._names or name not in fresh or fresh.remove(name))  # type: ignore[func-returns-value]
            raise self._scope.error(f"the name {twice!r} is used twice")
        self._names |= fresh

    def _add_variables(
        self, names: list[str], axes: Axes, lower: Operand, upper: Operand, integer: bool, binary: bool = False
    ) -> Expression:
        if binary:
            if isinstance(lower, Expression) or isinstance(upper, Expression):
                raise self._scope.error(f"the binary variable {names[0]!r} takes a random bound only as a constraint")
            lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
        sides = self._sides(lower, upper, axes, names[0].partition("[")[0] if axes and names else "".join(names))
        self._take(names)
        self._variables.append(Bounded(names, self._scope.new(names, axes, DECISION), *sides, integer or binary))
        return self._variables[-1].body

    def _add_noise(self, values: Mapping[str, ByRegime], probabilities: ByRegime | None, index: Any) -> tuple[Any, ...]:
        named = [self._new_names(name, index) for name in values]
        with inside(self._scope.place):
            parts = [distribution(values, probabilities, named[0][1], each, self._regimes) for each in self._regimes]
        self._take([name for names, _ in named for name in names])
        for regime, part in zip(self._regimes, parts, strict=True):
            self._noise[regime].append(part)
        return tuple(self._scope.new(names, axes, None) for names, axes in named)

    def _sides(self, lower: Operand, upper: Operand, axes: Axes, owner: str) -> tuple[Expression, Expression]:
        sides = []
        for bound, infinite in ((lower, -math.inf), (upper, math.inf)):
            side = self._scope.own(infinite if bound is None else bound)
            if (side.keys[VARIABLE] >= 0).any():
                cause = "may hold only numbers and sums of noise; write it as a comparison"
                raise self._scope.error(f"a bound of {owner!r} {cause}")
            sides.append(side.over(axes, f"a bound of {owner!r}"))
        return sides[0], sides[1]

    def _distribution(self, regime: str) -> Distribution:
        with inside(self._scope.place):
            return independent_product(self._noise[regime])

    def _subproblem(self, incoming: Sequence[str]) -> Subproblem:
        """`incoming` are the states that the stage before passes on."""
        objective = self._included_costs if self._objective is None else self._objective + self._included_costs
        with inside(self._scope.place):
            parts = (self._scope, self._variables, self._constraints, objective)
            if not self._scope.applied:
                return assemble_subproblem(*parts, incoming, self._states)
            linear = LinearStage(*parts, -1.0 if self._sense == "max" else 1.0, self._support)
            parts = (linear.scope, linear.variables, linear.constraints, linear.objective)
            return linear.with_curves(assemble_subproblem(*parts, incoming, self._states))

    def _support(self) -> Floats:
        return np.vstack([independent_product(self._noise[regime]).support for regime in self._regimes])


def _certain(bound: Expression, infinite: float) -> Operand:
    """A bound's numbers, or none if it is random."""
    if (bound.keys[NOISE] >= 0).any():
        return infinite
    return np.bincount(bound.keys[ENTRY], bound.values, bound.size).reshape(shape_of(bound.axes))


def _numbers(scope: Scope, given: Operand, axes: Axes) -> list[float]:
    try:
        values = scope.own(given).over(axes)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{scope.place}: ")) from None
    if (values.keys[VARIABLE:] >= 0).any() or not np.isfinite(values.values).all():
        raise InputError(f"it is {given!r}, and must be a finite number")
    return np.bincount(values.keys[ENTRY], values.values, values.size).tolist()
