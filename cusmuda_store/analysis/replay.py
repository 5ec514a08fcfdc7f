"""A new run with another's cuts and trial points, and the decisions that a selector makes on them."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.analysis.bounds import Bounds, replayed_bounds
from cusmuda_store.analysis.reselection import Era, ReplayedNode, select_again
from cusmuda_store.analysis.shortfalls import measure_shortfalls
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.journal.recorded import NodeCuts, NodeHistory, read_histories
from cusmuda_store.journal.rows import ALL_REASONS, NO_POINT, Rows
from cusmuda_store.journal.selector_periods import SelectorPeriod, as_settings, fingerprint, selector_periods
from cusmuda_store.journal.warmup import load_kernels
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.selectors import Selector, is_builtin, parse_selector
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.catalog import NameTakenError, Store
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.writer import RunWriter
from cusmuda_store.workers.threads import ThreadPool

_Recorded = tuple[int, NodeCuts, NodeHistory]
_IDLE_COUNTS = ("check_solves", "work", "check_work")  # a fork of the replay adds these up


def replay_run(
    store: Store,
    parent: RunLog,
    name: str | None,
    selector: Selector | None,
    *,
    tie_tolerance: float | None,
    bounds: bool,
    thread_pool: ThreadPool,
) -> Path:
    """Without a selector, the parent's own decide again. The new run appears whole, or not at all."""
    if parent.damage:
        raise parent.damage
    if name is not None:
        store.check_new_name(name)
    periods = (
        selector_periods(parent) if selector is None else [SelectorPeriod(0, selector.name, fingerprint(selector))]
    )
    tolerance = {} if tie_tolerance is None else {"tie_tolerance": tie_tolerance}
    record = parent.settings | as_settings(periods) | tolerance
    settings, eras = Settings.from_record(record), _eras(parent, periods, selector)

    _load_kernels(eras, settings, bounds)
    clock, problem = _Clock(), parent.problem()
    recorded = list(read_histories(parent, parent.iteration))
    clock.book("store_seconds")
    nodes = _select_everywhere(recorded, eras, settings.tie_tolerance, thread_pool)
    clock.book("selection_seconds")
    found = replayed_bounds(PolicyGraph(problem, settings), nodes, parent.iteration, thread_pool) if bounds else None
    shortfalls = _shortfalls(problem, nodes, thread_pool) if bounds else None
    clock.book("check_seconds")

    iterations = _iterations(problem, nodes, parent.iteration, found, clock.phases)
    summary = {
        "bound": iterations["best_bound"][-1].as_py() if len(iterations) else None,
        "lp_solves": int(found.solves.sum()) if found else 0,
        "seconds": sum(clock.phases.values()),
        "limits": parent.summary.get("limits", {}),
        "first_stage": found.first_stage if found else [],
    }
    rows = {"iterations": iterations, "selections": _selections(problem, nodes, parent.iteration)}
    with _publish(store, parent, name, record, rows, summary) as writer:
        if shortfalls is not None:
            with Attachment(writer.folder) as attachment:
                attachment.append({"shortfalls": shortfalls})
        return writer.folder


class _Clock:
    def __init__(self) -> None:
        self.phases = {"forward_seconds": 0.0, "backward_seconds": 0.0}
        self._since = time.perf_counter()

    def book(self, phase: str) -> None:
        now = time.perf_counter()
        self.phases[phase], self._since = now - self._since, now


def _load_kernels(eras: Sequence[Era], settings: Settings, bounds: bool) -> None:
    """Before the clock starts, so that the first replay of a comparison does not look slow."""
    one = np.ones(1, np.int64)
    history = NodeHistory(one, one, np.zeros((1, 1)), np.zeros((1, 1, 2)))
    cuts = NodeCuts(one, one - 1, one, history.cuts[0], one == 0, one == 0)
    for era in eras:
        decisions = select_again(history, [era], settings.tie_tolerance)
        if bounds:
            load_kernels(era.selector, settings.engine)
            measure_shortfalls(ReplayedNode(0, cuts, history, decisions))


def _eras(parent: RunLog, periods: Sequence[SelectorPeriod], selector: Selector | None) -> list[Era]:
    if selector is not None:
        return [Era(1, parent.iteration, selector)]
    for period in periods:
        if not is_builtin(period.name):
            raise InputError(
                f"run {parent.name!r} uses your own selector {period.name!r}, and no code is imported on a store's "
                "word; name a selector with --selector"
            )
    ends = [*(period.since for period in periods[1:]), parent.iteration]
    eras = [
        Era(period.since + 1, last, parse_selector(period.name)) for period, last in zip(periods, ends, strict=True)
    ]
    return [era for era in eras if era.first <= era.last]


def _select_everywhere(
    recorded: list[_Recorded], eras: Sequence[Era], tolerance: float, thread_pool: ThreadPool
) -> list[ReplayedNode]:
    """Threads share the nodes or, where these are few, the work within each."""
    within = thread_pool.map if len(recorded) < 2 * thread_pool.size and thread_pool.size > 1 else None

    def select(node: _Recorded) -> ReplayedNode:
        position, cuts, history = node
        return ReplayedNode(position, cuts, history, select_again(history, eras, tolerance, within))

    return list(map(select, recorded)) if within else thread_pool.map(select, recorded)


def _selections(problem: Problem, nodes: Sequence[ReplayedNode], through: int) -> pa.Table:
    rows = Rows(problem)
    for node in nodes:
        fixed, decisions, numbers = node.fixed_cuts, node.decisions, node.history.numbers
        rows.add(
            node.position,
            np.concatenate([fixed.iterations, decisions.iteration]),
            realization=np.concatenate([fixed.realizations, decisions.function + node.multicut]),
            cut=np.concatenate([fixed.numbers, numbers[decisions.cut]]),
            selected=np.concatenate([np.ones(len(fixed.numbers), bool), decisions.selected]),
            point=np.concatenate([np.where(fixed.imported, NO_POINT, fixed.numbers), numbers[decisions.point]]),
            reason=np.concatenate(
                [np.where(fixed.imported, *map(ALL_REASONS.index, ("imported", "feasibility"))), decisions.reason]
            ),
        )
    return rows.take(through)


def _shortfalls(problem: Problem, nodes: Sequence[ReplayedNode], thread_pool: ThreadPool) -> pa.Table:
    rows = Rows(problem)
    for node, found in zip(nodes, thread_pool.map(measure_shortfalls, nodes), strict=True):
        rows.add(node.position, found.iterations, shortfall=found.so_far, later_shortfall=found.later)
    table = rows.take(np.iinfo(np.int32).max)
    if not len(table):
        return table
    later = _nullable(table["later_shortfall"].to_numpy())
    return table.drop_columns("later_shortfall").append_column("later_shortfall", later)


def _iterations(
    problem: Problem, nodes: Sequence[ReplayedNode], last: int, bounds: Bounds | None, phases: dict[str, float]
) -> pa.Table:
    """All iterations are replayed at once. Each gets a share of the time, by the heights that its cuts need."""
    made, gained, effort = np.zeros((3, last + 1))

    def per_iteration(iterations: Ints, weights: Any = None) -> Floats:
        return np.bincount(iterations, weights, last + 1).astype(float)

    for node in nodes:
        decisions = node.decisions
        leaves = ~decisions.selected & (decisions.iteration > node.history.iterations[decisions.cut])
        made += per_iteration(node.cuts.iterations)
        gained += per_iteration(node.fixed_cuts.iterations) + per_iteration(
            decisions.iteration, 1.0 * decisions.selected - leaves
        )
        effort += per_iteration(node.cuts.iterations, node.cuts.numbers)
    shares = (effort[1:] + 1) / (effort[1:] + 1).sum()
    costs = bounds.costs if bounds else np.full(last, np.nan)
    return pa.table(
        {
            "iteration": np.arange(1, last + 1),
            "bound": _nullable(problem.sign * costs + 0.0),
            "best_bound": _nullable(problem.sign * np.fmax.accumulate(costs) + 0.0),
            "lp_solves": bounds.solves if bounds else np.zeros(last, np.int64),
            "cuts": made.cumsum()[1:].astype(np.int64),
            "active_cuts": gained.cumsum()[1:].astype(np.int64),
            **dict.fromkeys(_IDLE_COUNTS, np.zeros(last, np.int64)),
            **dict.fromkeys(("restart", "synced"), np.zeros(last, bool)),
            **{phase: seconds * shares for phase, seconds in phases.items()},
            "seconds": sum(phases.values()) * shares,
            "elapsed": sum(phases.values()) * shares.cumsum(),
        }
    )


def _nullable(values: Floats) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))


def _publish(
    store: Store,
    parent: RunLog,
    name: str | None,
    record: dict[str, Any],
    rows: dict[str, pa.Table],
    summary: dict[str, Any],
) -> RunWriter:
    stem = f"{parent.name}-{_short(record['selector'])}"
    while True:
        try:
            return store.branch(
                parent,
                parent.iteration,
                store.unused_name(stem) if name is None else name,
                record,
                kind="replay",
                tables=("trial_points", "cuts"),
                ending=(rows, "replayed", summary),
            )
        except NameTakenError:  # by a run that started at the same moment
            if name is not None:
                raise


def _short(selector: str) -> str:
    return selector if is_builtin(selector) else selector.rpartition(":")[2]
