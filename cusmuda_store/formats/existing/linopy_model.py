"""A linear program from a linopy model, such as PyPSA's."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.model.building.axes import Axes, parse_index
from cusmuda_store.model.names import indexed_names


def read_program(model: Any) -> LinearProgram:
    special = [*getattr(model.variables, "sos", ()), *getattr(model.variables, "semi_continuous", ())]
    if model.is_quadratic or special:
        raise InputError(
            "the linopy model has quadratic terms, or SOS or semi-continuous variables, and must be linear"
        )
    matrices = model.matrices
    variables, constraints = _names(model.variables), _names(model.constraints)
    column = np.full(max(variables, default=0) + 2, -1)
    column[matrices.vlabels] = np.arange(len(matrices.vlabels))

    def find(variable: Any) -> tuple[Ints, Axes] | None:
        variable = model.variables[variable] if isinstance(variable, str) and variable in model.variables else variable
        if not hasattr(variable, "labels"):
            return None
        if (columns := column[variable.labels.to_numpy().ravel()]).min(initial=0) < 0:
            raise InputError(f"some entries of {variable.name!r} are masked; select the others")
        return columns, _axes(variable.labels)

    entries = matrices.A.tocoo() if constraints else coo_array((0, 0))
    rhs, signs = (matrices.b, matrices.sense) if constraints else (np.zeros(0), np.zeros(0, str))
    return LinearProgram(
        [variables[label] for label in matrices.vlabels.tolist()],
        [constraints[label] for label in matrices.clabels.tolist()] if constraints else [],
        model.objective.sense,
        matrices.c,
        0.0,
        matrices.lb,
        matrices.ub,
        np.isin(matrices.vtypes, ("I", "B")),
        np.where(signs == "<", -np.inf, rhs),
        np.where(signs == ">", np.inf, rhs),
        entries.row.astype(np.int64),
        entries.col.astype(np.int64),
        entries.data,
        find,
    )


def _axes(labels: Any) -> Axes:
    return parse_index(
        tuple(labels.indexes[dim] if dim in labels.indexes else labels.sizes[dim] for dim in labels.dims)
    )


def _names(container: Any) -> dict[int, str]:
    """By linopy's numbers."""
    names: dict[int, str] = {}
    for name, item in container.items():
        labels = item.labels
        names.update(zip(labels.to_numpy().ravel().tolist(), indexed_names(name, _axes(labels)), strict=True))
    names.pop(-1, None)
    return names
