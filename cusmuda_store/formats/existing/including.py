"""Put a linear program into a stage. Each of its columns becomes a control, a state's value, or a noise."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.model.building.assembly import Bounded
from cusmuda_store.model.building.axes import Axes, order_of
from cusmuda_store.model.building.expressions import Expression, Operand
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.names import split_name


def include(
    stage: Stage,
    source: Any,
    *,
    states: Mapping[str, tuple[Any, Any]] | None = None,
    initial: Mapping[str, Operand] | None = None,
    noise: Any = (),
) -> Mapping[str, Any]:
    """Give a stage the variables, constraints and objective of a linopy or Pyomo model, or of an LP or MPS file.

    `states` names each state's incoming and outgoing variable there. `noise` is a dict, or a list of pairs, from a
    variable to the noise that takes its place. A variable is a name or the library's own object, and may be indexed.
    The bounds of incoming and random variables are ignored. Returns the variables, for more constraints and costs.
    """
    states, initial = states or {}, initial or {}
    scope, pairs = stage._scope, list(noise.items() if isinstance(noise, Mapping) else noise)
    with inside(scope.place):
        for name, pair in states.items():
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise InputError(f"state {name!r} needs a pair of its incoming and its outgoing variable")
        for name in initial.keys() - states.keys():
            raise InputError(f"there is an initial value of {name!r}, which is not among the states")
        program = _read(source)
        names = _Names(program)
        leaving = {name: names.find(pair[1]) for name, pair in states.items()}
        entering = {name: names.find(pair[0]) for name, pair in states.items()}
        random = [(names.find(variable), value) for variable, value in pairs]
    parts: list[tuple[Ints, Expression]] = []
    for name, (columns, axes) in leaving.items():
        lower, upper = (side[columns].reshape([*map(len, axes)]) for side in (program.lower, program.upper))
        whole, index = bool(program.integer[columns].all()), tuple(list(a) if isinstance(a, tuple) else a for a in axes)
        state = stage.state(
            name, initial=initial.get(name), lower=lower, upper=upper, index=index or None, integer=whole
        )
        parts += [(columns, state.outgoing), (entering[name][0], _over(state.incoming, entering[name][1]))]
    parts += [(columns, _over(scope.own(value), axes)) for (columns, axes), value in random]
    uses = np.bincount(np.concatenate([np.zeros(0, int), *(own for own, _ in parts)]), minlength=len(program.cost))
    for column in np.flatnonzero(uses > 1)[:1]:
        raise scope.error(f"the variable {program.variables[column]!r} is named for two purposes")
    for whole in (False, True):
        own = np.flatnonzero((uses == 0) & (program.integer == whole))
        labels, bounds = [program.variables[k] for k in own.tolist()], (program.lower[own], program.upper[own])
        parts.append((own, stage._add_variables(labels, (range(len(own)),), *bounds, whole)))
    every, down = (range(len(uses)),), (range(len(program.constraints)),)
    first, *others = (part.gathered(np.arange(len(own)), every, own) for own, part in parts)
    vector = sum(others, first)
    body = vector.gathered(program.columns, down, program.rows, program.values)
    sides = scope.own(program.row_lower), scope.own(program.row_upper)
    stage._constraints.append(Bounded(program.constraints, body, *sides))
    costly = np.flatnonzero(program.cost)
    cost = vector.gathered(costly, (), np.zeros_like(costly), program.cost[costly]) + program.offset
    stage._included_costs += cost if program.sense == stage._sense else -cost
    return _Variables(names, vector)


def _over(value: Expression, axes: Axes) -> Expression:
    """A file knows its labels only as text."""
    if (
        len(axes) == len(value.axes) == 1
        and isinstance(axes[0], tuple)
        and set(map(str, value.axes[0])) == set(axes[0])
    ):
        return value.gathered(order_of(tuple(map(str, value.axes[0])), axes[0]), axes)
    return value.over(axes)


def _read(source: Any) -> LinearProgram:
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if isinstance(source, str | os.PathLike):
        from cusmuda_store.formats.existing.files import read_program
    elif "linopy" in libraries:
        from cusmuda_store.formats.existing.linopy_model import read_program  # type: ignore[assignment]
    elif "pyomo" in libraries:
        from cusmuda_store.formats.existing.pyomo_model import read_program  # type: ignore[assignment]
    else:
        raise InputError(f"expected a linopy or Pyomo model, or an LP or MPS file, not a {type(source).__name__}")
    return read_program(source)


class _Names:
    """Finds a variable by its own name, and an indexed one by what its entries' names begin with."""

    def __init__(self, program: LinearProgram) -> None:
        self.program, self.arrays = program, dict[str, list[tuple[int, Any]]]()
        for column, name in enumerate(program.variables):
            base, labels = split_name(re.sub(r"^([^[(]+)\((.*)\)$", r"\1[\2]", name))
            self.arrays.setdefault(base, []).append((column, labels[0] if len(labels) == 1 else labels))

    def find(self, variable: Any) -> tuple[Ints, Axes]:
        if (found := self.program.find(variable)) is not None:
            return found
        if isinstance(variable, list):
            return np.concatenate([self.find(each)[0] for each in variable]), (range(len(variable)),)
        if isinstance(variable, str) and variable in self.program.variables:
            return np.array([self.program.variables.index(variable)]), ()
        if not isinstance(variable, str) or variable not in self.arrays:
            known = ", ".join(map(repr, list(self.arrays)[:12]))
            raise InputError(
                f"the model has no variable {variable!r}; it has {known}{', ...' * (len(self.arrays) > 12)}"
            )
        columns, labels = zip(*self.arrays[variable], strict=True)
        return np.array(columns), (labels,)


class _Variables(Mapping[str, Any]):
    def __init__(self, names: _Names, vector: Expression) -> None:
        self._names, self._vector = names, vector

    def __getitem__(self, variable: Any) -> Expression:
        return self._vector.gathered(*self._names.find(variable))

    def __iter__(self) -> Any:
        return iter(self._names.arrays)

    def __contains__(self, name: object) -> bool:
        return name in self._names.arrays

    def __len__(self) -> int:
        return len(self._names.arrays)
