"""A linear program from a linopy model, such as PyPSA's."""

from typing import Any

import numpy as np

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

    empty, whole = np.zeros(0, np.int64), np.isin(matrices.vtypes, ("I", "B"))
    entries = None if matrices.A is None or not constraints else matrices.A.tocoo()
    rhs, signs = (np.zeros(0), np.zeros(0, str)) if entries is None else (matrices.b, matrices.sense)
    return LinearProgram(
        [variables[label] for label in matrices.vlabels.tolist()],
        [] if entries is None else [constraints[label] for label in matrices.clabels.tolist()],
        model.objective.sense,
        matrices.c,
        0.0,
        matrices.lb,
        matrices.ub,
        whole,
        np.where(signs == "<", -np.inf, rhs),
        np.where(signs == ">", np.inf, rhs),
        *(
            (empty, empty, rhs)
            if entries is None
            else (entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data)
        ),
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
