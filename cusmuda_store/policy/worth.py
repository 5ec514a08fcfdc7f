"""What a policy is worth: on the same paths, its cost beside that of plain plans and of perfect foresight."""

import time
from collections.abc import Collection, Iterator
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.journal.watchdog import interruptible
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.model.paths import Paths, first_stage
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.rivals.outlooks import Forecasts, Step
from cusmuda_store.policy.rivals.planner import Planner
from cusmuda_store.policy.simulation.chunks import Chunk, Sample, simulate_chunks
from cusmuda_store.policy.simulation.request import Request, given_paths, requested_paths
from cusmuda_store.policy.simulation.start import move_start
from cusmuda_store.policy.simulation.statistics import describe_costs
from cusmuda_store.workers.threads import ThreadPool

POLICY, MEAN, FORECAST, FORESIGHT = "policy", "mean plan", "forecast plan", "perfect foresight"

CYCLE_STAGES = 60  # by default; planning anew at each stage takes the square of it
_PROGRESS_SECONDS = 5.0


def compare_plans(
    policy: RecordedPolicy, request: Request, forecast: Any, without: Collection[str], replan: bool, watcher: Watcher
) -> pa.Table:
    """The arguments are those of `worth`."""
    graph, rivals = policy.graph, _rivals(forecast is not None, without)
    problem = move_start(graph, request.start, request.state, [])
    source = requested_paths(problem, request, [])
    if isinstance(source, Sample) and source.stages and request.stages is None:
        last = first_stage(problem) - 1 + max(CYCLE_STAGES, *problem.stages)
        source = source._replace(stages=min(source.stages, last))
    if isinstance(forecast, list | tuple | np.ndarray) and all(isinstance(value, Real) for value in forecast):
        forecast = {"stage": first_stage(problem) + np.arange(len(forecast)), "value": forecast}
    with inside("the forecast"):
        given = given_paths(forecast, problem, []) if FORECAST in rivals else None
    costs, rows = plan_costs(graph, source, rivals, given, replan, request.threads, watcher), []
    for name, own in costs.items():
        row = {"plan": name, "paths": len(own), "infeasible_paths": int(np.isnan(own).sum())}
        for label, values in (("mean", own), ("difference", own - costs[POLICY])):
            figures = describe_costs(values[~np.isnan(values)], problem.sign, 1.0)
            row |= {label + end: figures.get(f"mean{end}") for end in ("", "_low", "_high")}
        rows.append(row)
    return pa.Table.from_pylist(rows)


def plan_costs(
    graph: PolicyGraph,
    source: Sample | Paths,
    rivals: list[str],
    forecast: Paths | None,
    replan: bool,
    threads: int | None,
    watcher: Watcher,
) -> dict[str, Floats]:
    """Each path's cost under the policy and each rival: minimised, and NaN where that or the policy is infeasible."""
    labels = list(source.labels) if isinstance(source, Paths) and source.labels else None
    planner, forecasts = Planner(graph, replan), Forecasts(graph, forecast, labels) if forecast else None
    follow = {MEAN: planner.on_the_mean, FORESIGHT: planner.with_foresight}

    def costs_of(task: tuple[int, float, list[Step]]) -> list[float]:
        path, cost, steps = task
        if np.isnan(cost):
            return [np.nan] * (1 + len(rivals))
        own = {FORECAST: planner.on_a_forecast(steps, *forecasts.of_path(path, len(steps)))} if forecasts else {}
        return [cost, *(own[name] if name in own else follow[name](steps) for name in rivals)]

    table, cut_short, due = list[list[float]](), 0, time.monotonic() + _PROGRESS_SECONDS
    with ThreadPool(threads) as pool, interruptible(graph.control):
        for chunk in simulate_chunks(graph, pool, source, False):
            tasks = list(_followed(chunk, planner))
            cut_short = max([cut_short, *(len(s) for _, cost, s in tasks if cost == cost and s[-1][0].successors)])
            for first in range(0, len(tasks), pool.size):
                table += pool.map(costs_of, tasks[first : first + pool.size])
                if time.monotonic() >= due:
                    watcher.note(f"Compared the plans on {len(table):,} of {source.total:,} paths")
                    due = time.monotonic() + _PROGRESS_SECONDS
    if cut_short:
        watcher.note(f"Paths end after {cut_short:,} stages. The policy's cuts value the state that each plan leaves.")
    return dict(zip([POLICY, *rivals], np.array(table).T, strict=True))


def _followed(chunk: Chunk, planner: Planner) -> Iterator[tuple[int, float, list[Step]]]:
    """Each path with the policy's cost, which includes that of the state it leaves, and its steps."""
    steps: dict[int, list[Step]] = {path: [] for path in chunk.paths}
    ends = {}
    for visit in chunk.visits:
        for row, path in enumerate(visit.paths.tolist()):
            steps[path].append((visit.node, visit.noise[row]))
            ends[path] = visit, row
    for path, cost in zip(chunk.paths, chunk.costs.tolist(), strict=True):
        visit, row = ends[path]
        if cost == cost:
            weight = visit.discounts[row] * visit.node.branches.discount
            cost += weight * planner.ends.cost(visit.node, visit.answers.state[row])
        yield path, cost, steps[path]


def _rivals(has_forecast: bool, without: Collection[str]) -> list[str]:
    """A plan may be named in full, or by its telling word."""
    words = {"mean": MEAN, "forecast": FORECAST, "foresight": FORESIGHT}
    left_out = [words.get(name, name) for name in ([without] if isinstance(without, str) else without or ())]
    for name in (name for name in left_out if name not in words.values()):
        raise InputError(f"--without is {name!r}; it must be mean, forecast or foresight")
    return [name for name in words.values() if name not in left_out and (has_forecast or name != FORECAST)]
