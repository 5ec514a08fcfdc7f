"""Cuts out of a run, and into a new one."""

import os
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, Run, RunLike, folder_of
from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sddp_jl.cuts import read_sddp_cuts, write_sddp_cuts
from cusmuda_store.formats.tables.cuts import cut_table, read_cut_table, write_csv
from cusmuda_store.formats.text.columns import read_columns
from cusmuda_store.formats.text.decoding import read_start
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.journal.imports import cut_set, imported_rows, needs_multicut
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.cuts import CutSet
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.policy.recorded import chosen_iteration
from cusmuda_store.store.files.tables import matrix_of
from cusmuda_store.store.log import RunLog

_FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json"}


def export(
    run: RunLike,
    output: PathLike | BinaryIO | None = None,
    *,
    format: Literal["csv", "parquet", "json"] | None = None,
    active: bool = False,
    at: int | None = None,
    store: PathLike = DEFAULT_STORE,
) -> pa.Table:
    """A run's cuts up to iteration `at`, or only those `active` then, with a column for each state's slope.

    They are also written to `output`, a path or a binary file, as CSV, Parquet or SDDP.jl's JSON. Without `format`
    the path's ending decides. `solve(start_from=...)` reads all three.
    """
    form, log = _format_of(output, format), RunLog(folder_of(run, store))
    iteration, problem, risk = chosen_iteration(log, at), log.problem(), Settings.from_record(log.settings).risk
    cuts = log.active_cuts(iteration) if active else log.read("cuts", through=iteration)
    table = cut_table(cuts, problem, risk)
    if output is None:
        return table
    with _opened(output, log.folder) as file:
        if form == "csv":
            write_csv(table, file)
        elif form == "parquet":
            pq.write_table(table, file)
        else:
            by_node = cut_set(problem, cuts, risk)
            points = {} if parse_risk(risk).neutral else _trial_points(log, iteration)
            write_sddp_cuts(file, problem, by_node, points)
            if any(each.feasibility.any() for each in by_node.nodes.values()):
                warnings.warn("the file has feasibility cuts, under a key that SDDP.jl ignores", stacklevel=2)
    return table


def _format_of(output: PathLike | BinaryIO | None, form: str | None) -> str:
    if form is None and isinstance(output, str | os.PathLike):
        if (form := _FORMATS.get(Path(output).suffix.lower())) is None:
            raise InputError(f"{output}: end the name with .csv, .parquet or .json, or give --format")
    elif form not in (None, *_FORMATS.values()):
        raise InputError(f"--format is {form!r}; it must be csv, parquet or json, which is SDDP.jl's cut file")
    return form or "csv"


def _opened(output: PathLike | BinaryIO, run_folder: Path) -> AbstractContextManager[BinaryIO]:
    if not isinstance(output, str | os.PathLike):
        return nullcontext(output)
    check_output(output, run_folder)
    return replacing(output)


def _trial_points(log: RunLog, iteration: int) -> dict[str, Floats]:
    table = log.read("trial_points", through=iteration, columns=["node", "state"])
    nodes = table["node"].combine_chunks().dictionary_encode()
    groups = steps_by_node(nodes.indices.to_numpy())
    return {nodes.dictionary[code].as_py(): matrix_of(table["state"].take(rows)) for code, rows in groups}


class Import:
    """The cuts that a solve starts from."""

    def __init__(self, source: str, cuts: CutSet) -> None:
        self._source, self._cuts = source, cuts

    def method(self, problem: Problem, method: Mapping[str, Any]) -> dict[str, Any]:
        """Unless the user chose, cuts for each realization make the run multicut, which loses none of them."""
        if "cuts" not in method and needs_multicut(problem, Settings.from_record(method), self._cuts):
            return {**method, "cuts": "multi"}
        return dict(method)

    def rows(self, graph: PolicyGraph) -> pa.Table:
        with inside(self._source):
            return imported_rows(graph, self._cuts)


def prepare_import(source: RunLike, store: PathLike, problem: Problem) -> Import:
    """Read a cut file in any of `export`'s formats, or the active cuts of a run at its last commit."""
    if not isinstance(source, Run | str | os.PathLike):
        raise InputError(f"start_from must be a cut file or a run, not a {type(source).__name__}")
    if not isinstance(source, Run) and os.path.isfile(source):
        is_json = Path(source).suffix.lower() == ".json" or read_start(source).lstrip().startswith(("[", "{"))
        cuts = read_sddp_cuts(source, problem) if is_json else read_cut_table(read_columns(source), problem)
        return Import(os.fspath(source), cuts)
    try:
        log = RunLog(folder_of(source, store))
    except InputError as error:
        raise InputError(f"--start-from names no file, and {error}") from None
    risk = Settings.from_record(log.settings).risk
    return Import(f"run {log.name!r}", cut_set(log.problem(), log.active_cuts(log.iteration), risk))
