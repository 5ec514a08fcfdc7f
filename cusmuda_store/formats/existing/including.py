"""Put a linear program into a stage. Each of its columns becomes a control, a state's value, or a noise."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cusmuda_store.arrays import Flags, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.model.building.assembly import Bounded
from cusmuda_store.model.building.axes import Axes, is_xarray, order_of, shape_of
from cusmuda_store.model.building.expressions import Expression, Operand
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.names import indexed_names, split_name

_NUMBER = re.compile(r"(?:(?<!\w)-)?\d{1,18}")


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
        names, is_file = _Names(program), isinstance(source, str | os.PathLike)
        leaving = {name: names.find(pair[1]) for name, pair in states.items()}
        dims = {name: [_dimensions(source, each) for each in pair] for name, pair in states.items()}
        entering = {name: _transposed(names.find(pair[0]), *dims[name]) for name, pair in states.items()}
        initial = {name: _in_order(value, dims[name][1]) for name, value in initial.items()}
        random = [(names.find(each), _in_order(value, _dimensions(source, each))) for each, value in pairs]
    parts: list[tuple[Ints, Expression]] = []
    for name, (columns, axes) in leaving.items():
        lower, upper = (side[columns].reshape(shape_of(axes)) for side in (program.lower, program.upper))
        index, start = tuple(list(a) if isinstance(a, tuple) else a for a in axes), initial.get(name)
        if start is not None and is_file:
            start = _by_label(scope.own(start), axes, f"the initial value of {name!r}")
        state = stage.state(name, initial=start, lower=lower, upper=upper, index=index or None)
        stage._variables[-1] = stage._variables[-1]._replace(integer=program.integer[columns])
        parts += [(columns, state.outgoing), (entering[name][0], state.incoming.over(entering[name][1]))]
    for (columns, axes), value in random:
        noises = _by_label(scope.own(value), axes, "a noise") if is_file else scope.own(value)
        parts.append((columns, noises.over(axes)))
    uses = np.bincount(np.concatenate([np.zeros(0, int), *(own for own, _ in parts)]), minlength=len(program.cost))
    for column in np.flatnonzero(uses > 1)[:1]:
        raise scope.error(f"the variable {program.variables[column]!r} is named for two purposes")
    copied, copies = names.taken_in_part([own for own, _ in parts], stage._names), []
    for whole in (False, True):
        own = np.flatnonzero(np.where(copied, not whole, (uses == 0) & (program.integer == whole)))
        lower, upper = np.where(copied, -np.inf, program.lower)[own], np.where(copied, np.inf, program.upper)[own]
        added = stage._add_variables([program.variables[k] for k in own], (range(len(own)),), lower, upper, whole)
        parts.append((own[~copied[own]], _entries(added, np.flatnonzero(~copied[own]))))
        copies.append(_entries(added, np.flatnonzero(copied[own])))
    every, down = (range(len(uses)),), (range(len(program.constraints)),)
    first, *others = (part.gathered(np.arange(len(own)), every, own) for own, part in parts)
    vector = sum(others, first)
    body = vector.gathered(program.columns, down, program.rows, program.values)
    sides = scope.own(program.row_lower), scope.own(program.row_upper)
    stage._constraints.append(Bounded(program.constraints, body, *sides))
    if copied.any():  # so that these entries are among their variables' results
        stage.constraint(copies[0] == _entries(vector, np.flatnonzero(copied)), name=f"copy_{len(stage._constraints)}")
    cost = _objective(program, vector)
    stage._included_costs += cost if program.sense == stage._sense else -cost
    return _Variables(names, vector)


def _objective(program: LinearProgram, vector: Expression) -> Expression:
    """The linear terms of squared variables count as products with 1, so that they can complete the squares."""
    first, second, weights = np.array(program.products, float).reshape(-1, 3).T
    squared = np.isin(np.arange(vector.size), [first, second])
    costly = np.flatnonzero(program.cost * ~squared)
    linear = vector.gathered(costly, (), np.zeros_like(costly), program.cost[costly])
    if not len(weights):
        return linear + program.offset
    one, own, axes = vector.size, np.flatnonzero(squared), (range(vector.size + 1),)
    with_one = vector.gathered(np.arange(one), axes) + np.eye(1, one + 1, one)[0]
    left, right = np.r_[first, own, one].astype(int), np.r_[second, np.full(len(own) + 1, one)].astype(int)
    products = _entries(with_one, left) * _entries(with_one, right) * np.r_[weights, program.cost[own], program.offset]
    return linear + products.gathered(np.arange(len(left)), (), np.zeros_like(left))


def _entries(vector: Expression, places: Ints) -> Expression:
    return vector.gathered(places, (range(len(places)),))


def _dimensions(source: Any, variable: Any) -> tuple[Any, ...]:
    """The names of a linopy variable's dimensions."""
    is_named = isinstance(variable, str) and hasattr(source, "add_variables") and variable in source.variables
    return getattr(source.variables[variable] if is_named else variable, "dims", ())


def _transposed(found: tuple[Ints, Axes], own: tuple[Any, ...], wanted: tuple[Any, ...]) -> tuple[Ints, Axes]:
    """A variable's columns and axes, with its dimensions in the `wanted` order if it has just those."""
    if own == wanted or set(own) != set(wanted):
        return found
    (columns, axes), order = found, [own.index(name) for name in wanted]
    return columns.reshape(shape_of(axes)).transpose(order).ravel(), tuple(axes[k] for k in order)


def _in_order(value: Operand, wanted: tuple[Any, ...]) -> Operand:
    return value.transpose(*wanted) if is_xarray(value) and set(value.dims) == set(wanted) else value


def _by_label(value: Expression, axes: Axes, what: str) -> Expression:
    """A file knows its labels only as text, and only those that are numbers have an order."""
    if len(axes) != 1 or not isinstance(labels := axes[0], tuple) or value.size == 1:
        return value
    texts = indexed_names("", value.axes)
    if set(texts) == set(wanted := indexed_names("", axes)):
        return value.gathered(order_of(tuple(texts), tuple(wanted)), axes)
    if isinstance(value.axes[0], range) and not _are_numbered(labels):
        order = ", ".join(map(str, labels[:6]))
        warnings.warn(f"{what} has no labels, and is taken in the file's order: {order}", stacklevel=3)
    return value


def _are_numbered(labels: Sequence[Any]) -> bool:
    """Whether they differ only in their numbers, as t1 and t2 do."""
    return len({_NUMBER.sub("0", str(label)) for label in labels}) == 1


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
        entries = self.arrays[variable]
        if _are_numbered([label for _, label in entries]):
            entries = sorted(entries, key=lambda entry: list(map(int, _NUMBER.findall(str(entry[1])))))
        columns, labels = zip(*entries, strict=True)
        return np.array(columns), (labels,)

    def taken_in_part(self, parts: list[Ints], taken: set[str]) -> Flags:
        """The columns of states and noises that are only some entries of an indexed variable, and have a free name."""
        array, found = np.empty(len(self.program.cost), np.int64), np.zeros(len(self.program.cost), bool)
        for number, entries in enumerate(self.arrays.values()):
            array[[column for column, _ in entries]] = number
        sizes = np.bincount(array)
        for columns in parts:
            found[columns] = np.bincount(array[columns])[array[columns]] < sizes[array[columns]]
        found[found] = [self.program.variables[k] not in taken for k in np.flatnonzero(found)]
        return found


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
