"""A linear program from a linopy model, such as PyPSA's."""

import copy
from itertools import compress
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import Evaluation, LinearProgram, checked
from cusmuda_store.model.building.axes import Axes, parse_index
from cusmuda_store.model.names import indexed_names


def read_program(model: Any) -> LinearProgram:
    """From each component's own arrays, since linopy's `matrices` are scaled for a solver."""
    _refuse_special_components(model)
    variables, constraints = dict(model.variables.items()), dict(model.constraints.items())
    labels = _joined([variable.labels for variable in variables.values()]).astype(np.int64)
    used, column = labels >= 0, np.full(labels.max(initial=0) + 2, -1)
    column[labels[used]] = np.arange(used.sum())
    terms = [_terms(name, each.lhs, each.labels, column) for name, each in constraints.items()]
    matrix = vstack([csr_array((0, used.sum())), *(own for own, _ in terms)]).tocoo()
    kept = _joined([own for _, own in terms]).astype(bool)

    def of_rows(part: str) -> Any:
        return _joined([_like(getattr(each, part), each.labels) for each in constraints.values()])[kept]

    def of_columns(part: str) -> Floats:
        return _joined([_like(getattr(each, part), each.labels) for each in variables.values()])[used].astype(float)

    def find(variable: Any) -> tuple[Ints, Axes] | None:
        variable = variables.get(variable) if isinstance(variable, str) else variable
        if type(variable).__name__ not in ("Variable", "ScalarVariable") or not hasattr(variable, "model"):
            return None
        if variable.model is not model:
            raise InputError("a variable belongs to another linopy model; give its name instead")
        own = variable.labels if hasattr(variable, "labels") else np.array(variable.label)
        if (columns := column[np.ravel(own)]).min(initial=0) < 0:
            raise InputError(
                f"some entries of {getattr(variable, 'name', 'a variable')!r} are masked; select the others"
            )
        return columns, _axes(own) if own.ndim else ()

    rhs, signs, goal = of_rows("rhs").astype(float), of_rows("sign").astype(str), model.objective.expression
    is_whole = [
        np.full(each.size, name in model.integers or name in model.binaries) for name, each in variables.items()
    ]
    cost, products = _objective(goal, column)
    program = LinearProgram(
        _names(variables, used),
        _names(constraints, kept),
        model.objective.sense,
        cost,
        0.0,
        of_columns("lower"),
        of_columns("upper"),
        _joined(is_whole)[used].astype(bool),
        np.where(signs == "<=", -np.inf, rhs),
        np.where(signs == ">=", np.inf, rhs),
        matrix.row.astype(np.int64),
        matrix.col.astype(np.int64),
        matrix.data,
        find,
        products,
    )
    trial = copy.deepcopy(model)  # linopy evaluates only at a solution, and the user's model must not get one
    trial.status = "ok"

    def evaluate(point: Floats) -> Evaluation:
        for _, each in trial.variables.items():
            each.solution = each.labels.copy(data=np.r_[point, 0.0][column[each.labels.to_numpy()]])
        gaps = _joined([_like(each.lhs.solution, each.labels) for _, each in trial.constraints.items()])[kept] - rhs
        value = float(np.nansum(trial.objective.expression.solution)) if goal.nterm else 0.0
        return Evaluation(value, np.where(signs == "<=", np.inf, gaps), np.where(signs == ">=", np.inf, -gaps))

    return checked(program, evaluate, "linopy")


def _refuse_special_components(model: Any) -> None:
    if not hasattr(model, "constraints"):
        raise InputError(f"expected a linopy model, not a {type(model).__name__}")
    special = {
        "indicator constraint": getattr(model, "indicator_constraints", ()),
        "special ordered set on": getattr(model.variables, "sos", ()),
        "semi-continuous variable": getattr(model.variables, "semi_continuous", ()),
    }
    for kind, name in ((kind, name) for kind, names in special.items() for name in names):
        raise InputError(
            f"the {kind} {name!r} of the linopy model is not supported; write it with linear constraints and binary "
            "variables"
        )


def _objective(goal: Any, column: Ints) -> tuple[Floats, list[tuple[int, int, float]]]:
    """The costs and the products. In a quadratic expression, a linear term has one factor that is no variable."""
    if "_factor" not in goal.vars.dims:
        return _terms("the objective", goal, goal.const, column)[0].sum(axis=0), []
    factors = goal.vars.transpose("_factor", ...)
    weights = np.nan_to_num(np.ravel(_like(goal.coeffs, factors.isel(_factor=0, drop=True))))
    numbers = np.sort(factors.to_numpy().reshape(2, -1).astype(np.int64), axis=0)
    numbers, weights = (part[..., (weights != 0) & (numbers[1] != -1)] for part in (numbers, weights))
    first, second = columns = column[numbers.clip(max=len(column) - 1)]
    if ((columns < 0) & (numbers != -1)).any():
        raise InputError("the objective holds a variable that was removed, or is of another linopy model")
    products = zip(*(part[first >= 0].tolist() for part in (first, second, weights)), strict=True)
    return np.bincount(second[first < 0], weights[first < 0], column.max() + 1).astype(float), list(products)


def _terms(name: str, expression: Any, labels: Any, column: Ints) -> tuple[Any, Any]:
    """The matrix of the rows that count, and which those are. As in linopy, one without variables does not."""
    numbers, weights = (
        part.broadcast_like(expression.vars)
        .transpose(*labels.dims, ...)
        .to_numpy()
        .reshape(labels.size, expression.nterm)
        for part in (expression.vars, expression.coeffs)
    )
    kept = (np.ravel(labels) != -1) & (numbers != -1).any(axis=1)
    numbers, weights = numbers[kept].astype(np.int64), weights[kept]
    rows, places = np.nonzero((numbers != -1) & (weights != 0) & ~np.isnan(weights))
    if (columns := column[numbers[rows, places].clip(max=len(column) - 1)]).min(initial=0) < 0:
        raise InputError(f"{name!r} holds a variable that was removed, or is of another linopy model")
    matrix = csr_array((weights[rows, places].astype(float), (rows, columns)), (len(numbers), column.max() + 1))
    matrix.eliminate_zeros()
    return matrix, kept


def _like(values: Any, labels: Any) -> Any:
    return values if values.dims == labels.dims else values.broadcast_like(labels).transpose(*labels.dims)


def _joined(arrays: list[Any]) -> np.ndarray:
    return np.concatenate([np.ravel(each) for each in arrays]) if arrays else np.zeros(0)


def _axes(labels: Any) -> Axes:
    return parse_index(
        tuple(labels.indexes[dim] if dim in labels.indexes else labels.sizes[dim] for dim in labels.dims)
    )


def _names(components: dict[str, Any], kept: Any) -> list[str]:
    names = (entry for name, each in components.items() for entry in indexed_names(name, _axes(each.labels)))
    return list(compress(names, kept))
