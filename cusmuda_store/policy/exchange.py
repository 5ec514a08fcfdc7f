"""Cuts out of a run, and into a new one."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from cusmuda_store.errors import InputError, inside
from cusmuda_store.formats.sddp_jl.cuts import write_sddp_cuts
from cusmuda_store.formats.sddp_jl.reading import read_sddp_cuts, read_sddp_future
from cusmuda_store.formats.tables.cuts import cut_table, read_cut_table, read_table_future, write_csv
from cusmuda_store.formats.text.columns import read_columns
from cusmuda_store.formats.text.decoding import PathLike, read_start
from cusmuda_store.formats.text.workbooks import is_workbook, split_sheet
from cusmuda_store.journal.imports import cut_set, imported_rows, needs_multicut
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.bits import is_bit
from cusmuda_store.model.cuts import CutSet, Future
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.policy.extents import extents_of, within_extents
from cusmuda_store.policy.horizons import futures_in_run, last_nodes, regime_of, shifted, with_end_value
from cusmuda_store.policy.recorded import chosen_iteration, is_whole, read_trial_points
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.log import RunLog


class Export:
    """A run's cuts up to iteration `at`, or only those that were `active` then."""

    def __init__(self, log: RunLog, at: int | None, active: bool) -> None:
        self._log, self._iteration = log, chosen_iteration(log, at)
        self._about = _about(log)
        self._cuts = log.active_cuts(self._iteration) if active else log.read("cuts", through=self._iteration)
        self.table = cut_table(self._cuts, log.problem(), self._about)

    def write(self, file: BinaryIO, form: str) -> None:
        if form == "csv":
            write_csv(self.table, file)
        elif form == "parquet":
            pq.write_table(self.table, file)
        else:
            by_node = _with_cuts(self._about, self._log.problem(), self._cuts)
            found = read_trial_points(self._log, self._iteration)
            points = {
                node: dict(zip(numbers.tolist(), states, strict=True)) for node, (numbers, states) in found.items()
            }
            write_sddp_cuts(file, self._log.problem(), by_node, points)
            if any(each.feasibility.any() for each in by_node.nodes.values()):
                warnings.warn("the file has feasibility cuts, under a key that SDDP.jl ignores", stacklevel=3)
            for bit in [name for each in by_node.nodes.values() for name in each.states if is_bit(name)][:1]:
                warnings.warn(
                    f"the cuts depend on the bits of integer states, such as {bit!r}. SDDP.jl drops the terms of "
                    "states that it lacks, which makes cuts invalid; give it write_problem(run.problem, ...)",
                    stacklevel=3,
                )
            if any(len(node.successors) > 1 for node in self._log.problem().nodes):
                warnings.warn("SDDP.jl may number the outcomes of a node's successors in another order", stacklevel=3)


class Import:
    """The cuts that a solve starts from. `origin` is the problem that they were made for, or is taken to be."""

    def __init__(self, source: str, cuts: CutSet, origin: Problem, shift: int) -> None:
        self._source, self._cuts, self._origin, self._shift = source, cuts, origin, shift

    def method(self, problem: Problem, method: Mapping[str, Any]) -> dict[str, Any]:
        """Unless the user chose, cuts for each realization make the run multicut, which loses none of them."""
        if "cuts" not in method and needs_multicut(problem, Settings.from_record(method), self._cuts):
            return {**method, "cuts": "multi"}
        return dict(method)

    def rows(self, graph: PolicyGraph) -> pa.Table | None:
        """None if all the cuts were made for a narrower range of states than they would meet here."""
        with inside(self._source):
            given = shifted(self._cuts, self._origin, graph, self._shift) if self._shift else self._cuts
            cuts, remark = within_extents(given, graph.problem)
            if remark:
                warnings.warn(f"{self._source}: {remark}", stacklevel=2)
            return None if remark and not cuts.nodes else imported_rows(graph, cuts)


def prepare_import(source: PathLike, store: PathLike, problem: Problem, shift: int | None) -> Import:
    """Read a cut file in any of the formats of `Export`, or the active cuts of a run at its last commit."""
    if shift is not None and not is_whole(shift, 0, 2**31):
        raise InputError(f"--shift is {shift!r}; it must be a whole number of stages, 0 or more")
    if os.path.isfile(split_sheet(source)[0]):
        cuts = read_sddp_cuts(source, problem) if _is_json(source) else read_cut_table(read_columns(source), problem)
        return Import(os.fspath(source), cuts, problem, shift or 0)
    log = _open_run(source, store, "--start-from")
    return Import(f"run {log.name!r}", _active_cuts(log), log.problem(), shift or 0)


def add_end_value(problem: Problem, source: PathLike, node: str | int | None, store: PathLike) -> Problem:
    """Let the problem's last stage take the cost-to-go of a node in a cut file or a run."""
    if node is None:
        raise InputError("--end-value needs --end-node: the stage or node there whose cost-to-go to take")
    last = last_nodes(problem)
    if os.path.isfile(split_sheet(source)[0]):
        name = Path(source).name.encode(errors="replace").decode()
        futures = _futures_in_file(source, str(node), last)
    else:
        log = _open_run(source, store, "--end-value")
        name = f"run {log.name!r} after iteration {log.iteration}"
        with inside(name):
            futures = futures_in_run(log.problem(), _active_cuts(log), str(node), last)
    with inside(name):
        return with_end_value(
            problem, futures, f"The last stage is the end value: the cost-to-go of {str(node)!r} in {name}."
        )


def _futures_in_file(path: PathLike, where: str, last: list[Node]) -> dict[str, Future]:
    """A file has no noise to go by, so a stage's regimes must have the names of the last nodes' regimes."""
    read = partial(read_sddp_future, path) if _is_json(path) else partial(read_table_future, read_columns(path))
    try:
        return dict.fromkeys((node.name for node in last), read(where))
    except InputError:
        with suppress(InputError):
            if len(last) > 1 and all(map(regime_of, last)):
                return {node.name: read(f"{where}:{regime_of(node)}") for node in last}
        raise


def _is_json(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".json" or (
        not is_workbook(path) and read_start(path).lstrip().startswith(("[", "{"))
    )


def _open_run(source: PathLike, store: PathLike, flag: str) -> RunLog:
    try:
        return Store(store).open(source)
    except InputError as error:
        raise InputError(f"{flag} names no file, and {error}") from None


def _active_cuts(log: RunLog) -> CutSet:
    return _with_cuts(_about(log), log.problem(), log.active_cuts(log.iteration))


def _about(log: RunLog) -> CutSet:
    """All that a run's cuts carry with them, without the cuts."""
    graph = PolicyGraph(log.problem(), Settings.from_record(log.settings))
    floors = {node.name: floor for node in graph.nodes if (floor := graph.flip(node.floor)) is not None}
    return CutSet({}, graph.problem.sense, graph.settings.risk, floors=floors, extents=extents_of(graph))


def _with_cuts(about: CutSet, problem: Problem, table: pa.Table) -> CutSet:
    return about._replace(nodes=cut_set(problem, table, about.risk or "expectation").nodes)
