"""A linear program from a concrete Pyomo model."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import Evaluation, LinearProgram, checked
from cusmuda_store.model.building.axes import Axes
from cusmuda_store.optional import require

# The kinds of component that are imported, and those that change no solution by themselves.
_READ = {"Var", "Constraint", "Objective", "Block", "Piecewise"}
_PASSIVE = {"Param", "Set", "SetOf", "RangeSet", "Expression", "Suffix", "BuildAction", "BuildCheck", "Port"}
_PASSIVE |= {"BooleanVar", "ExternalFunction", "ContinuousSet"}
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_disjunction",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


class _Row(NamedTuple):
    name: str
    lower: Any  # a number, None, or an expression that may hold variables
    body: Any
    upper: Any


def read_program(model: Any) -> LinearProgram:
    """A fixed variable stays a column, so that it can stand for a state or a noise."""
    core, standard = require("pyomo.core", "pyomo"), require("pyomo.repn", "pyomo").generate_standard_repn
    _refuse_other_components(model, core)
    objectives = list(model.component_data_objects(core.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the Pyomo model has the objectives {objectives[0].name!r} and {objectives[1].name!r}")
    goal = _Row(objectives[0].name, None, objectives[0].expr, None) if objectives else _Row("", None, 0, None)
    rows = [row for each in model.component_data_objects(core.Constraint, active=True) for row in _rows(each, core)]
    variables = _variables(model, [goal, *rows], core)
    column = {id(variable): k for k, variable in enumerate(variables)}
    limits = np.array([_limits(variable) for variable in variables], float).reshape(-1, 3)
    products: list[tuple[int, int, float]] = []

    def linear(row: _Row) -> tuple[list[int], list[float], float, float, float]:
        """The columns, their coefficients, the constant, and the sides. The objective's products are noted."""
        moved = next((side for side in (row.lower, row.upper) if core.is_potentially_variable(side)), None)
        try:
            form = standard(row.body if moved is None else row.body - moved, quadratic=row is goal)
        except ValueError as error:  # a Param without a value
            raise InputError(f"{row.name!r} of the Pyomo model cannot be evaluated: {error}") from None
        if form.nonlinear_expr is not None:
            raise InputError(
                f"{row.name!r} of the Pyomo model is not linear{' or quadratic' * (row is goal)}; make each factor "
                "that is data a Param, and write other convex terms with the variables that cs.include returns"
            )
        for (first, second), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            products.append((column[id(first)], column[id(second)], float(weight)))
        sides = [
            infinite if side is None else 0.0 if side is moved else core.value(side)
            for side, infinite in ((row.lower, -np.inf), (row.upper, np.inf))
        ]
        return [column[id(v)] for v in form.linear_vars], list(form.linear_coefs), float(form.constant), *sides  # type: ignore[return-value]

    def evaluate(point: Floats) -> Evaluation:
        for variable, value in zip(variables, point.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        values = np.array([[np.nan if part is None else core.value(part) for part in row[1:]] for row in [goal, *rows]])
        lower, body, upper = values[1:].T
        return Evaluation(values[0, 1], *(np.where(np.isnan(gap), np.inf, gap) for gap in (body - lower, upper - body)))

    def find(variable: Any) -> tuple[Ints, Axes] | None:
        variable = model.find_component(variable) if isinstance(variable, str) else variable
        if getattr(variable, "ctype", None) is not core.Var:
            return None
        entries = list(variable.values()) if variable.is_indexed() else [variable]
        if any(id(each) not in column for each in entries):
            raise InputError(f"the variable {variable.name!r} belongs to another Pyomo model; give its name instead")
        return np.array([column[id(each)] for each in entries]), (tuple(variable),) if variable.is_indexed() else ()

    with _freed(variables):
        (costly, costs, offset, _, _), forms = linear(goal), [linear(row) for row in rows]
        program = LinearProgram(
            [variable.name for variable in variables],
            [row.name for row in rows],
            "max" if objectives and objectives[0].sense == core.maximize else "min",
            np.bincount(np.array(costly, int), costs, len(variables)).astype(float),
            offset,
            limits[:, 0],
            limits[:, 1],
            limits[:, 2] == 1,
            np.array([form[3] - form[2] for form in forms], float),
            np.array([form[4] - form[2] for form in forms], float),
            np.repeat(np.arange(len(forms)), [len(form[0]) for form in forms]),
            np.array([k for form in forms for k in form[0]], np.int64),
            np.array([value for form in forms for value in form[1]], float),
            find,
            products,
        )
        return checked(program, evaluate, "Pyomo")


def _refuse_other_components(model: Any, core: Any) -> None:
    if getattr(model, "ctype", None) is not core.Block or model.is_indexed() or not model.is_constructed():
        raise InputError(f"expected a concrete Pyomo model or one of its blocks, not a {type(model).__name__}")
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind == "Suffix" and component.local_name == "sosno":
            kind = "suffix of special ordered sets"
        entries = component.values() if kind not in _READ | _PASSIVE and component.is_indexed() else [component]
        if kind not in _READ | _PASSIVE and any(getattr(entry, "active", True) for entry in entries):
            remedy = f"apply the transformation {_TRANSFORMATIONS[kind]!r}" if kind in _TRANSFORMATIONS else ""
            raise InputError(
                f"the {kind} {component.name!r} of the Pyomo model is not supported; "
                f"{remedy or 'write it with linear constraints and binary variables'}"
            )


def _rows(constraint: Any, core: Any) -> list[_Row]:
    """A ranged constraint is two rows if a side holds a variable."""
    parts = list(getattr(constraint.expr, "args", ()))
    if len(parts) == 3 and (core.is_potentially_variable(parts[0]) or core.is_potentially_variable(parts[2])):
        lower, body, upper = parts
        return [
            _Row(f"{constraint.name}_lower", lower, body, None),
            _Row(f"{constraint.name}_upper", None, body, upper),
        ]
    try:
        return [_Row(constraint.name, constraint.lb, constraint.body, constraint.ub)]
    except ValueError as error:
        raise InputError(f"{constraint.name!r} of the Pyomo model cannot be evaluated: {error}") from None


def _variables(model: Any, rows: Sequence[_Row], core: Any) -> list[Any]:
    """The model's own, and those that its rows take from a parent block or a transformed disjunct."""
    identify = require("pyomo.core.expr.visitor", "pyomo").identify_variables
    found = {id(variable): variable for variable in model.component_data_objects(core.Var)}
    for row in rows:
        for variable in (each for part in row[1:] for each in identify(part) if id(each) not in found):
            if variable.model() is not model.model():
                raise InputError(f"{row.name!r} holds the variable {variable.name!r} of another Pyomo model")
            found[id(variable)] = variable
    return list(found.values())


def _limits(variable: Any) -> tuple[float, float, bool]:
    """Its bounds, and whether it is integer. One that is fixed at no value can only stand for a state or a noise."""
    if variable.fixed:
        value = np.nan if variable.value is None else variable.value
        return value, value, variable.is_integer() and value % 1 == 0
    first, last, step = variable.domain.get_interval() or (None, None, None)
    is_whole = step == 1 and not (first or last or 0) % 1
    if step != 0 and not is_whole:
        raise InputError(
            f"the domain of the Pyomo variable {variable.name!r} is neither an interval nor its whole numbers; "
            "write it with binary variables"
        )
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, is_whole


@contextmanager
def _freed(variables: Sequence[Any]) -> Iterator[None]:
    """No variable is fixed inside the block, and afterwards each is as it was."""
    before = [(variable.value, variable.fixed, variable.stale) for variable in variables]
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable, (value, fixed, stale) in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
            variable.fixed, variable.stale = fixed, stale
