"""Judge runs by the policies that they leave: their cost on common paths, and how far their value functions dropped."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import StoreError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.journal.recorded import NodeRecord, by_node, read_records, read_selections
from cusmuda_store.journal.rows import NO_SELECTIONS, SelectionRows
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.simulation.request import Request
from cusmuda_store.policy.simulation.simulate import run_simulation
from cusmuda_store.policy.simulation.statistics import describe_costs
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import query

_HEIGHTS_AT_ONCE = 1 << 18
_DROP = pa.struct([("stage", pa.int32()), ("mean", pa.float64()), ("largest", pa.float64())])
_COLUMNS = pa.schema(
    [
        ("paths", pa.int64()),
        ("infeasible_paths", pa.int64()),
        *((name, pa.float64()) for name in ("policy_cost", "policy_cost_low", "policy_cost_high")),
        *((name, pa.float64()) for name in ("difference", "difference_low", "difference_high")),
        ("seconds_per_path", pa.float64()),
        ("largest_drop", pa.float64()),
        ("stage_drops", pa.list_(_DROP)),
    ]
)


def common_paths(paths: int, seed: int | None, threads: int | None) -> Request:
    """Path i depends on the seed and i alone, so all runs of a problem meet the same ones."""
    return Request(paths, seed, False, None, 1.0, False, "none", None, threads)


def with_policy_costs(table: pa.Table, logs: Sequence[RunLog], request: Request, watcher: Watcher) -> pa.Table:
    """A comparison with the columns that docs/analysis.md describes under `--paths`."""
    rows: list[dict[str, Any]] = []
    first: Floats | None = None
    notes: dict[str, None] = {}
    for log, compared in zip(logs, table.to_pylist(), strict=True):
        policy = RecordedPolicy(log, compared["iterations"])
        run_simulation(policy, replace(request, paths=2), Watcher())  # loads code, which is no part of a path's time
        found = run_simulation(policy, request, watcher)
        first = found.costs if first is None else first
        drops = stage_drops(log, policy.iteration)
        rows.append(
            {"paths": found.paths, "infeasible_paths": found.infeasible_paths}
            | mean_with_interval("policy_cost", found.costs)
            | (mean_with_interval("difference", found.costs - first) if compared["same_problem"] else {})
            | {"seconds_per_path": found.seconds / found.paths, "stage_drops": drops}
            | {"largest_drop": max((drop["largest"] for drop in drops), default=0.0)}
        )
        for note in found.notes:
            if note not in notes and note not in policy.notes:
                watcher.note(f"{log.name}: {note}")
        notes |= dict.fromkeys(found.notes)
        _store(log, {"iteration": policy.iteration, "seed": found.seed}, found.costs)
        log.close()
    added = pa.Table.from_pylist(rows, _COLUMNS)
    return pa.table([*table.columns, *added.columns], [*table.column_names, *added.column_names])


def mean_with_interval(name: str, values: Floats) -> dict[str, float | None]:
    """The mean of the values that are not NaN, and the ends of its 95% confidence interval."""
    figures = describe_costs(values[~np.isnan(values)], 1.0, 1.0)
    return {f"{name}{end}": figures.get(f"mean{end}") for end in ("", "_low", "_high")}


def _store(log: RunLog, key: Mapping[str, Any], costs: Floats) -> None:
    """Add the paths that `policy_costs` lacks. A store that cannot be written is compared all the same."""
    asked = "SELECT coalesce(max(path), 0) FROM policy_costs WHERE iteration = $iteration AND seed = $seed"
    held = query(log.folder.parent, asked, key, runs=[log.name])[0][0].as_py()
    if len(new := costs[held:]):
        rows = {name: np.full(len(new), value) for name, value in key.items()}
        rows |= {"path": np.arange(held, len(costs)) + 1, "cost": pa.array(new, from_pandas=True)}
        with suppress(StoreError), Attachment(log.folder) as attachment:
            attachment.append({"policy_costs": pa.table(rows)})


def stage_drops(log: RunLog, iteration: int) -> list[dict[str, Any]]:
    """By stage, how far the active cuts lie below all the run's cuts at its trial points: the mean and the largest."""
    problem, decisions = log.problem(), by_node(read_selections(log, iteration))
    drops: dict[int, list[Floats]] = {}
    for record in read_records(log, iteration):
        if len(record.history.points):
            weights = problem.nodes[record.position].probabilities
            found = _node_drops(record, decisions.get(record.position, NO_SELECTIONS), iteration, weights)
            drops.setdefault(int(problem.stages[record.position]), []).append(found)
    joined = {stage: np.concatenate(parts) for stage, parts in sorted(drops.items())}
    return [{"stage": stage, "mean": float(own.mean()), "largest": float(own.max())} for stage, own in joined.items()]


def _node_drops(record: NodeRecord, decisions: SelectionRows, iteration: int, probabilities: Floats) -> Floats:
    """The drop at each trial point. With multicut it is the mean over the realizations."""
    _, cuts, permanent, history = record
    count, functions, _ = history.cuts.shape
    active = record.active_at(iteration, decisions)[cuts.selectable].reshape(count, functions)
    points, drops = np.column_stack([np.ones(count), history.points]), np.zeros(count)
    for function in np.flatnonzero(~active.all(axis=0)):
        realization = function + 1 if cuts.realizations.any() else 0
        imported = permanent.coefficients[~permanent.feasibility & (permanent.realizations == realization)]
        own, kept = history.cuts[:, function], active[:, function]
        lost = _envelope(own[~kept], points) - _envelope(np.concatenate([own[kept], imported]), points)
        drops += (probabilities[function] if realization else 1.0) * np.maximum(lost, 0.0)
    return drops


def _envelope(cuts: Floats, points: Floats) -> Floats:
    step = max(_HEIGHTS_AT_ONCE // max(len(cuts), 1), 1)
    blocks = (points[start : start + step] @ cuts.T for start in range(0, len(points), step))
    return np.concatenate([block.max(axis=1, initial=-np.inf) for block in blocks])
