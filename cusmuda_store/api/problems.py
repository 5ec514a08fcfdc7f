"""The built-in problems, and problems to files."""

import os
from dataclasses import replace
from typing import Any

from cusmuda_store.errors import InputError
from cusmuda_store.model.examples.hydro import hydro_thermal
from cusmuda_store.model.examples.paper import inventory, portfolio
from cusmuda_store.model.problem import Problem

_SIZES = {
    "inventory": ("stages", "realizations"),
    "portfolio": ("stages", "realizations", "assets", "fee", "max_share", "data", "data_kind"),
    "hydro": ("stages", "realizations", "reservoirs"),
}


def example(
    name: str,
    *,
    stages: int | None = None,
    realizations: int | None = None,
    assets: int | None = None,
    reservoirs: int | None = None,
    fee: float | None = None,
    max_share: float | None = None,
    data: str | os.PathLike[str] | None = None,
    data_kind: str | None = None,
    data_seed: int = 0,
) -> Problem:
    """The paper's "inventory" or "portfolio" problem, or a generated "hydro" system, for `solve` or `write_problem`.

    `data` is a table of real prices or returns for the portfolio, whose returns are otherwise synthetic.
    """
    if name not in _SIZES:
        raise InputError(f"there is no example {name!r}; the examples are {', '.join(_SIZES)}")
    named = {"stages": stages, "realizations": realizations, "assets": assets, "reservoirs": reservoirs}
    given: dict[str, Any] = named | {"fee": fee, "max_share": max_share, "data": data, "data_kind": data_kind}
    sizes = {key: value for key, value in given.items() if value is not None}
    for key in sizes:
        if key not in _SIZES[name]:
            raise InputError(f"--{key.replace('_', '-')} does not apply to the {name} example")
    if name != "portfolio":
        return inventory(**sizes, seed=data_seed) if name == "inventory" else hydro_thermal(**sizes, seed=data_seed)
    notes: list[str] = []
    if data is not None:
        from cusmuda_store.formats.tables.prices import read_returns

        names, returns = read_returns(sizes.pop("data"), sizes.pop("data_kind", None), notes)
        sizes = {"assets": min(len(names), 5), **sizes, "returns": returns, "asset_names": names}
    elif data_kind is not None:
        raise InputError("--data-kind describes the table of --data, which is missing")
    problem = portfolio(**sizes, seed=data_seed)
    return replace(problem, notes=(*problem.notes, *notes))


def write_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write StochOptFormat 1, gzipped if the name ends in .gz."""
    from cusmuda_store.formats.sof.writer import write_sof

    write_sof(problem, os.fspath(path))
