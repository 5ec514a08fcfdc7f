"""A problem as Parquet files, and back, bit for bit."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.errors import InputError
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.model.problem import Node, Problem, Visit, depths
from cusmuda_store.model.subproblem import Subproblem
from cusmuda_store.store.files.atomic import to_json
from cusmuda_store.store.files.parquet import DataFile, write_parquet
from cusmuda_store.store.files.tables import conform, schema_of
from cusmuda_store.store.records import PROBLEM


def problem_tables(problem: Problem) -> dict[str, pa.Table]:
    distinct = dict.fromkeys(node.subproblem for node in problem.nodes)
    numbers = {subproblem: number for number, subproblem in enumerate(distinct, start=1)}
    visits = [visit for scenario in problem.validation_scenarios for visit in scenario]
    rows = {
        "nodes": [
            _node_row(node, stage, numbers[node.subproblem])
            for node, stage in zip(problem.nodes, problem.stages, strict=True)
        ],
        "stored.problem": [_problem_row(problem)],
        "stored.visits": [
            {"node": node, "random_variables": list(noise), "noise": list(noise.values())} for node, noise in visits
        ],
    }
    try:
        tables = {table: pa.Table.from_pylist(rows[table], schema_of(table)) for table in rows}
        tables["stored.subproblems"] = _subproblems(list(distinct))
    except UnicodeEncodeError as error:
        raise InputError(f"the problem holds the name {error.object!r}, which is not valid Unicode") from None
    return {**tables, "realizations": _realizations(problem)}


def write_problem(folder: Path, tables: Mapping[str, pa.Table]) -> tuple[DataFile, ...]:
    return tuple(
        write_parquet(folder, f"{PROBLEM}/{table.removeprefix('stored.')}.parquet", table, rows)
        for table, rows in tables.items()
    )


def _problem_row(problem: Problem) -> dict[str, Any]:
    return {
        "name": problem.name,
        "sense": problem.sense,
        "states": list(problem.initial_state),
        "initial_state": list(problem.initial_state.values()),
        "first_nodes": list(problem.first),
        "first_probabilities": list(problem.first.values()),
        "notes": problem.notes,
        "scenario_lengths": [len(scenario) for scenario in problem.validation_scenarios],
        "source_sha256": problem.source_sha256,
        "dates": problem.labels.dates,
        "time_zone": problem.labels.time_zone,
        "cost_unit": problem.labels.cost_unit,
        "unit_names": list(problem.labels.units),
        "units": list(problem.labels.units.values()),
        "title_names": list(problem.labels.titles),
        "titles": list(problem.labels.titles.values()),
        "by_snapshot": problem.labels.by_snapshot,
    }


def _node_row(node: Node, stage: int, subproblem: int) -> dict[str, Any]:
    return {
        "stage": stage,
        "node": node.name,
        "subproblem": subproblem,
        "variables": len(node.subproblem.variables),
        "constraints": len(node.subproblem.constraints),
        "nonzeros": len(node.subproblem.rows),
        "realizations": len(node.probabilities),
        "states": node.subproblem.incoming,
        "random_variables": node.subproblem.random_variables,
        "successors": list(node.successors),
        "transitions": list(node.successors.values()),
    }


def _subproblems(subproblems: Sequence[Subproblem]) -> pa.Table:
    """Column by column and at their final size, since a table that grows row by row takes far more memory."""
    schema, columns = schema_of("stored.subproblems"), []
    for field in schema:
        parts = [getattr(subproblem, field.name) for subproblem in subproblems]
        values = list(chain.from_iterable(parts)) if field.type.value_type == pa.string() else np.concatenate(parts)
        offsets = pa.array(np.cumsum([0, *map(len, parts)]), pa.int32())
        columns.append(pa.ListArray.from_arrays(offsets, pa.array(values, field.type.value_type), field.type))
    return pa.Table.from_arrays(columns, schema=schema)


def _realizations(problem: Problem) -> pa.Table:
    nodes = problem.nodes
    counts, widths = np.array([node.support.shape for node in nodes]).T
    owner = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
    offsets = pa.array(np.concatenate([[0], np.cumsum(widths[owner])]), pa.int32())
    columns = {
        "stage": np.array(problem.stages)[owner],
        "node": pa.DictionaryArray.from_arrays(owner, [node.name for node in nodes]),
        "realization": np.concatenate([np.arange(1, count + 1) for count in counts]),
        "probability": np.concatenate([node.probabilities for node in nodes]),
        "noise": pa.ListArray.from_arrays(offsets, np.concatenate([node.support.reshape(-1) for node in nodes])),
    }
    return conform("realizations", pa.table(columns))


def read_problem(folder: Path, files: Iterable[DataFile]) -> Problem:
    wanted = {"realizations": ["probability", "noise"]}
    tables = {file.table: file.read(folder, wanted.get(file.table)) for file in files}
    (header,) = tables["stored.problem"].to_pylist()
    visits = (
        Visit(row["node"], _mapping(row["random_variables"], row["noise"]))
        for row in tables["stored.visits"].to_pylist()
    )
    nodes = _read_nodes(tables["nodes"], tables["realizations"], _read_subproblems(tables["stored.subproblems"]))
    reached = depths(header["first_nodes"], {node.name: node for node in nodes})
    stages = zip(nodes, tables["nodes"]["stage"].to_pylist(), strict=True)
    return Problem(
        name=header["name"],
        sense=header["sense"],
        initial_state=_mapping(header["states"], header["initial_state"]),
        first=_mapping(header["first_nodes"], header["first_probabilities"]),
        nodes=nodes,
        notes=tuple(header["notes"]),
        validation_scenarios=tuple(tuple(islice(visits, length)) for length in header["scenario_lengths"]),
        source_sha256=header["source_sha256"],
        unreachable={node.name: stage for node, stage in stages if node.name not in reached},
        labels=_read_labels(header),
    )


def _read_labels(header: Mapping[str, Any]) -> Labels:
    """Runs of formats 1 and 2 have none."""
    dates, timed = (tuple(header.get(key) or ()) for key in ("dates", "by_snapshot"))
    units, titles = (
        dict(zip(header.get(f"{kind}_names") or (), header.get(f"{kind}s") or (), strict=True))
        for kind in ("unit", "title")
    )
    return Labels(dates, header.get("time_zone"), header.get("cost_unit"), units, timed, titles)


def _read_subproblems(table: pa.Table) -> list[Subproblem]:
    columns: dict[str, list[Any]] = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.type.value_type == pa.string():
            columns[name] = [tuple(names) for names in column.to_pylist()]
        else:
            columns[name] = [numbers.values.to_numpy().copy() for numbers in column]
    return [Subproblem(**{name: column[row] for name, column in columns.items()}) for row in range(len(table))]


def _read_nodes(table: pa.Table, realizations: pa.Table, subproblems: Sequence[Subproblem]) -> tuple[Node, ...]:
    probabilities = realizations["probability"].to_numpy()
    noise = np.concatenate([chunk.flatten().to_numpy() for chunk in realizations["noise"].chunks])
    nodes = []
    for row in table.select(["node", "subproblem", "realizations", "successors", "transitions"]).to_pylist():
        subproblem = subproblems[row["subproblem"] - 1]
        count, width = row["realizations"], len(subproblem.random_variables)
        support, successors = (
            noise[: count * width].reshape(count, width),
            _mapping(row["successors"], row["transitions"]),
        )
        nodes.append(Node(row["node"], subproblem, probabilities[:count].copy(), support, successors))
        probabilities, noise = probabilities[count:], noise[count * width :]
    return tuple(nodes)


def _mapping(names: Sequence[str], values: Sequence[float]) -> dict[str, float]:
    return dict(zip(names, values, strict=True))


def problem_hash(problem: Problem) -> str:
    """A hash of what is solved. Title, notes, labels, validation scenarios and shared subproblems do not count."""
    hashes = {subproblem: _hash(_parts(subproblem)) for subproblem in {node.subproblem for node in problem.nodes}}
    nodes = [
        _hash([node.name, hashes[node.subproblem], node.probabilities, node.support, node.successors])
        for node in problem.nodes
    ]
    return _hash([problem.sense, problem.initial_state, problem.first, nodes])


def _parts(subproblem: Subproblem) -> Iterator[Any]:
    """A column that came after format 1 counts only where it is used, so that a problem keeps the hash that it had."""
    for field in schema_of("stored.subproblems"):
        if len(part := getattr(subproblem, field.name)) or not field.nullable:
            yield part


def _hash(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        # Adding zero makes -0.0 and 0.0 one number.
        data = (part + 0.0).astype("<f8").tobytes() if isinstance(part, np.ndarray) else to_json(part).encode()
        digest.update(b"%d:" % len(data))
        digest.update(data)
    return digest.hexdigest()
