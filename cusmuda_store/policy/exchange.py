"""Cuts out of a run, and into a new one."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sddp_jl.cuts import read_sddp_cuts, write_sddp_cuts
from cusmuda_store.formats.tables.cuts import cut_table, read_cut_table, write_csv
from cusmuda_store.formats.text.columns import read_columns
from cusmuda_store.formats.text.decoding import read_start
from cusmuda_store.journal.imports import cut_set, imported_rows, needs_multicut
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.cuts import CutSet
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.policy.recorded import chosen_iteration
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.tables import matrix_of
from cusmuda_store.store.log import RunLog


class Export:
    """A run's cuts up to iteration `at`, or only those that were `active` then."""

    def __init__(self, log: RunLog, at: int | None, active: bool) -> None:
        self._log, self._iteration = log, chosen_iteration(log, at)
        self._risk = Settings.from_record(log.settings).risk
        self._cuts = log.active_cuts(self._iteration) if active else log.read("cuts", through=self._iteration)
        self.table = cut_table(self._cuts, log.problem(), self._risk)

    def write(self, file: BinaryIO, form: str) -> None:
        if form == "csv":
            write_csv(self.table, file)
        elif form == "parquet":
            pq.write_table(self.table, file)
        else:
            by_node = cut_set(self._log.problem(), self._cuts, self._risk)
            points = {} if parse_risk(self._risk).neutral else _trial_points(self._log, self._iteration)
            write_sddp_cuts(file, self._log.problem(), by_node, points)
            if any(each.feasibility.any() for each in by_node.nodes.values()):
                warnings.warn("the file has feasibility cuts, under a key that SDDP.jl ignores", stacklevel=3)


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


def prepare_import(source: str | os.PathLike[str], store: str | os.PathLike[str], problem: Problem) -> Import:
    """Read a cut file in any of the formats of `Export`, or the active cuts of a run at its last commit."""
    if os.path.isfile(source):
        is_json = Path(source).suffix.lower() == ".json" or read_start(source).lstrip().startswith(("[", "{"))
        cuts = read_sddp_cuts(source, problem) if is_json else read_cut_table(read_columns(source), problem)
        return Import(os.fspath(source), cuts)
    try:
        log = Store(store).open(source)
    except InputError as error:
        raise InputError(f"--start-from names no file, and {error}") from None
    risk = Settings.from_record(log.settings).risk
    return Import(f"run {log.name!r}", cut_set(log.problem(), log.active_cuts(log.iteration), risk))
