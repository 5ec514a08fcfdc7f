"""A linear program from a concrete Pyomo model."""

from typing import Any

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.model.building.axes import Axes
from cusmuda_store.optional import require


def read_program(model: Any) -> LinearProgram:
    """A fixed variable stays a column, so that it can stand for a state or a noise."""
    core, standard = require("pyomo.core", "pyomo"), require("pyomo.repn", "pyomo").generate_standard_repn
    variables = list(model.component_data_objects(core.Var))
    column, fixed = {id(variable): k for k, variable in enumerate(variables)}, [v for v in variables if v.fixed]
    limits = [(v.value, v.value) if v.fixed else v.bounds for v in variables]
    constraints = list(model.component_data_objects(core.Constraint, active=True))
    objectives = list(model.component_data_objects(core.Objective, active=True))
    if len(objectives) > 1 or any(True for _ in model.component_data_objects(core.SOSConstraint, active=True)):
        raise InputError("the Pyomo model has several active objectives or an SOS constraint, and must be a plain MILP")

    def linear(name: str, expression: Any) -> tuple[list[int], list[float], float]:
        form = standard(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"{name!r} of the Pyomo model is not linear; make each factor that is data a Param")
        return [column[id(v)] for v in form.linear_vars], list(form.linear_coefs), float(form.constant)

    for variable in fixed:
        variable.unfix()
    try:
        rows = [linear(each.name, each.body) for each in constraints]
        costly, costs, offset = linear("the objective", objectives[0].expr if objectives else 0)
    finally:
        for variable in fixed:
            variable.fix()

    def find(variable: Any) -> tuple[Ints, Axes] | None:
        variable = model.find_component(variable) if isinstance(variable, str) else variable
        if getattr(variable, "ctype", None) is not core.Var:
            return None
        if not variable.is_indexed():
            return np.array([column[id(variable)]]), ()
        return np.array([column[id(each)] for each in variable.values()]), (tuple(variable.keys()),)

    bounds, sides = (
        np.array([(-np.inf if a is None else a, np.inf if b is None else b) for a, b in pairs], float).reshape(-1, 2).T
        for pairs in (limits, [(each.lb, each.ub) for each in constraints])
    )
    return LinearProgram(
        [variable.name for variable in variables],
        [each.name for each in constraints],
        "max" if objectives and objectives[0].sense == core.maximize else "min",
        np.bincount(np.array(costly, int), costs, len(variables)).astype(float),
        offset,
        bounds[0],
        bounds[1],
        np.array([variable.is_integer() for variable in variables], bool),
        sides[0] - [row[2] for row in rows],
        sides[1] - [row[2] for row in rows],
        np.repeat(np.arange(len(rows)), [len(row[0]) for row in rows]),
        np.array([k for row in rows for k in row[0]], np.int64),
        np.array([value for row in rows for value in row[1]], float),
        find,
    )
