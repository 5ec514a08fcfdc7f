"""Collect a subproblem piece by piece. Every reader and builder goes through here, and so through its checks."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.names import take_name
from cusmuda_store.model.subproblem import INFINITE, Subproblem, part_starts

LARGEST_COEFFICIENT = 1e15


class Random(NamedTuple):
    """The number `constant + sum(weight * noise[name] for name, weight in weights.items())`."""

    constant: float
    weights: Mapping[str, float]


Number: TypeAlias = float | Random


def add(first: Number, second: Number) -> Number:
    if not isinstance(first, Random):
        return Random(first + second.constant, second.weights) if isinstance(second, Random) else first + second
    if not isinstance(second, Random):
        return Random(first.constant + second, first.weights)
    weights = dict(first.weights)
    for name, weight in second.weights.items():
        weights[name] = weights.get(name, 0.0) + weight
    return Random(first.constant + second.constant, weights)


def times(number: Number, factor: float) -> Number:
    if isinstance(number, Random):
        return Random(number.constant * factor, {name: weight * factor for name, weight in number.weights.items()})
    return number * factor


class SubproblemDraft:
    """A subproblem in the making. Terms name a variable or an incoming value; repeated terms add up.

    `incoming` maps each incoming state to the name that its value has in terms.
    """

    def __init__(self, incoming: Mapping[str, str], random_variables: Sequence[str] = ()) -> None:
        self.incoming = dict(incoming)
        self.random_variables = tuple(random_variables)
        self.bounds: dict[str, tuple[Number, Number]] = {}
        self.costs: dict[str, Number] = {}
        self.integers: set[str] = set()
        self.offset: Number = 0.0
        self.constraints: list[tuple[str, dict[str, Number], Number, Number]] = []

    def add_variable(self, name: str, lower: Number = -math.inf, upper: Number = math.inf) -> None:
        if name in self.bounds:
            raise InputError(f"variable {name!r} is declared twice")
        self.bounds[name] = (lower, upper)

    def add_cost(self, name: str, cost: Number) -> None:
        self.costs[name] = add(self.costs.get(name, 0.0), cost)

    def add_constraint(self, name: str, terms: Iterable[tuple[str, Number]], lower: Number, upper: Number) -> None:
        """Add `lower <= sum(coefficient * variable) <= upper`. An empty or repeated name gets a number."""
        row: dict[str, Number] = {}
        for variable, coefficient in terms:
            row[variable] = add(row[variable], coefficient) if variable in row else coefficient
        self.constraints.append((name, row, lower, upper))

    def finish(self, outgoing: Mapping[str, str]) -> Subproblem:
        """The subproblem whose outgoing states are the variables that `outgoing` maps them to."""
        column = self._number_columns()
        names = distinct_names([constraint[0] for constraint in self.constraints])
        self._check_names(column, names, outgoing)
        rows, columns, coefficients = self._matrix(column)
        numbers = [
            *[self.costs.get(variable, 0.0) for variable in column],
            self.offset,
            *[lower for lower, _ in self.bounds.values()],
            *[upper for _, upper in self.bounds.values()],
            *[lower for _, _, lower, _ in self.constraints],
            *[upper for _, _, _, upper in self.constraints],
            *coefficients,
        ]
        random = {entry: number for entry, number in enumerate(numbers) if type(number) is Random}
        for entry, number in random.items():
            numbers[entry] = number.constant
        data = np.array(numbers, dtype=float)
        starts = part_starts(len(self.bounds), len(self.incoming), len(names), len(rows))
        bounds = data[starts[2] : starts[6]]
        bounds[bounds >= INFINITE], bounds[bounds <= -INFINITE] = math.inf, -math.inf
        noise = [term for term in self._noise_terms(random) if not math.isinf(data[term[0]])]
        subproblem = Subproblem(
            variables=tuple(self.bounds),
            constraints=names,
            incoming=tuple(self.incoming),
            incoming_variables=tuple(self.incoming.values()),
            outgoing=tuple(outgoing),
            outgoing_columns=np.array([column[variable] for variable in outgoing.values()], dtype=np.int64),
            random_variables=self.random_variables,
            rows=rows,
            columns=columns,
            data=data,
            noise_entries=np.array([entry for entry, _, _ in noise], dtype=np.int64),
            noise_variables=np.array([variable for _, variable, _ in noise], dtype=np.int64),
            noise_weights=np.array([weight for _, _, weight in noise], dtype=float),
            integers=np.array(sorted(column[variable] for variable in self.integers), dtype=np.int64),
        )
        check_numbers(subproblem)
        return subproblem

    def _matrix(self, column: Mapping[str, int]) -> tuple[Ints, Ints, list[Number]]:
        """The rows, columns and coefficients of the terms other than 0, sorted by row and then by column."""
        terms = [constraint[1] for constraint in self.constraints]
        rows = np.repeat(np.arange(len(terms), dtype=np.int64), np.fromiter(map(len, terms), np.int64))
        columns = np.fromiter(map(column.__getitem__, chain.from_iterable(terms)), np.int64)
        coefficients = np.fromiter(chain.from_iterable(map(dict.values, terms)), object)
        order = np.argsort(rows * len(column) + columns, kind="stable")
        order = order[coefficients[order] != 0.0]
        return rows[order], columns[order], coefficients[order].tolist()

    def _number_columns(self) -> dict[str, int]:
        column: dict[str, int] = {}
        for name in (*self.bounds, *self.incoming.values()):
            if name in column:
                raise InputError(f"{name!r} names both an incoming state and another variable")
            column[name] = len(column)
        return column

    def _check_names(self, column: Mapping[str, int], names: Sequence[str], outgoing: Mapping[str, str]) -> None:
        for variable in self.costs:
            if variable not in column:
                raise InputError(f"the objective uses the unknown variable {variable!r}")
        for name, (_, terms, _, _) in zip(names, self.constraints, strict=True):
            for variable in terms:
                if variable not in column:
                    raise InputError(f"constraint {name!r} uses the unknown variable {variable!r}")
        for state, variable in outgoing.items():
            if variable not in self.bounds:
                raise InputError(f"state {state!r} leaves through {variable!r}, which is no decision variable")
        if len(set(outgoing.values())) < len(outgoing):
            raise InputError("two states leave through the same variable")
        if len(set(self.random_variables)) < len(self.random_variables):
            raise InputError("a random variable is declared twice")

    def _noise_terms(self, random: Mapping[int, Random]) -> list[tuple[int, int, float]]:
        index = {name: place for place, name in enumerate(self.random_variables)}
        try:
            return sorted(
                (entry, index[name], weight)
                for entry, number in random.items()
                for name, weight in number.weights.items()
                if weight != 0.0
            )
        except KeyError as error:
            raise InputError(f"unknown random variable {error.args[0]!r}") from None


def distinct_names(names: Sequence[str]) -> tuple[str, ...]:
    taken, chosen = set(names), dict[str, None]()
    for number, name in enumerate(names, start=1):
        if not name or name in chosen:
            name = take_name(f"{name or 'row'}_{number}", taken)
        chosen[name] = None
    return tuple(chosen)


def describe_entry(subproblem: Subproblem, entry: int) -> str:
    """What the number at `entry` of the data vector is, in words."""
    part = int(np.searchsorted(subproblem.starts, entry, side="right")) - 1
    place = entry - subproblem.starts[part]
    columns = subproblem.variables + subproblem.incoming_variables
    if part == 0:
        return f"the cost of {columns[place]!r}"
    if part == 1:
        return "the objective's constant"
    side = "lower" if part % 2 == 0 else "upper"
    if part <= 3:
        return f"the {side} bound of {columns[place]!r}"
    if part <= 5:
        return f"the {side} side of constraint {subproblem.constraints[place]!r}"
    constraint = subproblem.constraints[subproblem.rows[place]]
    return f"the coefficient of {columns[subproblem.columns[place]]!r} in constraint {constraint!r}"


def check_numbers(subproblem: Subproblem) -> None:
    data = subproblem.data
    usable = np.abs(data) < LARGEST_COEFFICIENT
    verdict, parts = subproblem.split(usable), subproblem.split(data)  # type: ignore[arg-type]
    verdict.lower[:], verdict.row_lower[:] = parts.lower < math.inf, parts.row_lower < math.inf
    verdict.upper[:], verdict.row_upper[:] = parts.upper > -math.inf, parts.row_upper > -math.inf
    if not usable.all():
        entry = int(np.argmin(usable))
        raise InputError(f"{describe_entry(subproblem, entry)} is {data[entry]:g}, which no LP solver can use")
    usable = np.abs(subproblem.noise_weights) < LARGEST_COEFFICIENT
    if not usable.all():
        term = int(np.argmin(usable))
        what = describe_entry(subproblem, int(subproblem.noise_entries[term]))
        raise InputError(f"{what} has the random weight {subproblem.noise_weights[term]:g}, which no LP solver can use")
