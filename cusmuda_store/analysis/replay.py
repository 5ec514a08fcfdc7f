"""Make a new run from another's cuts and trial points, with the decisions that a selector takes on them."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.analysis.reselection import Reselection
from cusmuda_store.analysis.shortfalls import load_shortfall_kernel, shortfall_table
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.journal.recorded import NodeRecord, load_risk_sets, read_bindings, read_records
from cusmuda_store.journal.rows import NO_SELECTIONS, SelectionRows, as_table, joined
from cusmuda_store.journal.selecting.periodic import try_out
from cusmuda_store.journal.selecting.periods import SelectorPeriod, as_settings, selector_periods, spans
from cusmuda_store.journal.warmup import load_kernels
from cusmuda_store.lp.answers import SOLVES
from cusmuda_store.method.bound import first_stage
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.risk.own import MeasureNotGiven
from cusmuda_store.selection.history import load_selector_kernel
from cusmuda_store.selection.selectors import Selector, is_builtin, is_query
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.catalog import NameTakenError, Store
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.writer import RunWriter
from cusmuda_store.workers.threads import ThreadPool

_FIRST_NOTE_SECONDS, _LONGEST_SILENCE = 0.5, 10.0
_IDLE_COUNTS = ("check_solves", "work", "check_work")  # a fork of the replay adds these up


def replay_run(
    store: Store,
    parent: RunLog,
    name: str | None,
    selector: Selector | None,
    *,
    tie_tolerance: float | None,
    select_every: int | None,
    bounds: bool,
    thread_pool: ThreadPool,
    note: Callable[[str], None],
) -> Path:
    """Without a selector, the parent's own decide again. The new run appears whole, or not at all."""
    if parent.damage:
        raise parent.damage
    if name is not None:
        store.check_new_name(name)
    recorded = selector_periods(parent)
    periods = recorded if selector is None else [SelectorPeriod.of(selector)]
    tolerance = {} if tie_tolerance is None else {"tie_tolerance": tie_tolerance, "tie_unit": 1.0}
    same = [period.rule or period.name for period in periods] == [period.rule or period.name for period in recorded]
    own = same and select_every is None and parent.settings.get("own_selector", True)
    record = parent.settings | as_settings(periods) | tolerance | {"own_selector": own}
    record |= {} if select_every is None else {"select_every": select_every}
    settings, selectors = Settings.from_record(record), [selector or period.selector(parent.name) for period in periods]
    for each in selectors:  # before the clock starts, so that the first replay of a comparison does not look slow
        check_selector(parent, each)
        load_selector_kernel(each)
        if bounds:
            load_kernels(each, settings.engine)
            load_shortfall_kernel()

    began, problem = time.perf_counter(), parent.problem()
    graph, records = PolicyGraph(problem, settings), list(read_records(parent, parent.iteration))
    load_risk_sets(graph, parent, parent.iteration)
    counts = read_bindings(parent, parent.iteration if any(each.reads_bindings for each in selectors) else -1)
    read, found, selections = time.perf_counter(), _Bounds(graph, parent.iteration, thread_pool), NO_SELECTIONS
    for each, (since, last) in zip(selectors, spans(periods, parent.iteration), strict=True):
        if last > since or not since:
            again = Reselection(graph, records, thread_pool, counts, _progress(each, parent.iteration, note))
            taken = again.decisions(each, since, last, selections, found.solve if bounds else None, own)
            selections = joined([selections, taken])
    selected = time.perf_counter() - found.seconds
    shortfalls = shortfall_table(problem, records, selections, thread_pool) if bounds else None
    phases = {"forward_seconds": 0.0, "backward_seconds": 0.0, "store_seconds": read - began}
    phases |= {"selection_seconds": selected - read, "check_seconds": time.perf_counter() - selected}

    iterations = _iterations(graph, records, selections, found, phases)
    summary = {
        "bound": iterations["best_bound"][-1].as_py() if len(iterations) else None,
        "lp_solves": int(found.solves.sum()),
        "seconds": sum(phases.values()),
        "limits": parent.summary.get("limits", {}),
        "first_stage": first_stage(found.solver) if np.isfinite(found.costs[-1:]).any() else [],
    }
    rows = {"iterations": iterations, "selections": as_table(problem, selections)}
    with _publish(store, parent, name, record, rows, summary) as writer:
        if shortfalls is not None:
            with Attachment(writer.folder) as attachment:
                attachment.append({"shortfalls": shortfalls})
        return writer.folder


def check_selector(parent: RunLog, selector: Selector) -> None:
    try_out(selector, parent.problem(), parent.settings.get("cuts") == "multi")
    if selector.reads_bindings and not parent.record.files_of("bindings"):
        raise InputError(f"selector {selector.name} reads binding counts, and run {parent.name!r} has logged none")


def _progress(selector: Selector, last: int, note: Callable[[str], None]) -> Callable[[int], None]:
    """Says how far a replay has come: soon, and then less and less often."""
    began = time.monotonic()
    due = _FIRST_NOTE_SECONDS

    def reached(iteration: int) -> None:
        nonlocal due
        if (seconds := time.monotonic() - began) >= due and iteration < last:
            note(f"Replayed {iteration:,} of {last:,} iterations under {selector.name}")
            due = seconds + min(seconds, _LONGEST_SILENCE)

    return reached


class _Bounds:
    """The bound that each iteration's replayed cuts give, as a cost, or NaN. Only the first stage's LPs are solved."""

    def __init__(self, graph: PolicyGraph, iterations: int, thread_pool: ThreadPool) -> None:
        self.solver, self.seconds = GraphSolver(graph, thread_pool), 0.0
        self.costs, self.solves = np.full(iterations, np.nan), np.zeros(iterations, np.int64)

    def solve(self, iteration: int) -> None:
        began, graph, values = time.perf_counter(), self.solver.graph, []
        for ranking in graph.rankings:
            ranking.risk_set.go_to(iteration)
        for node in graph.root.children:
            answers, optimal = self.solver.solve_all(node, graph.initial_state)
            if not (optimal and node.gives_bounds):
                break
            values.append(answers.value[0])
        else:
            with suppress(MeasureNotGiven):  # a random first stage then has no bound
                self.costs[iteration - 1] = graph.root.measure(np.concatenate(values))
        self.solves[iteration - 1] = self.solver.take_counters()[SOLVES]
        self.seconds += time.perf_counter() - began


def _iterations(
    graph: PolicyGraph, records: Sequence[NodeRecord], rows: SelectionRows, bounds: _Bounds, phases: dict[str, float]
) -> pa.Table:
    """Many iterations are replayed at once. Each gets a share of the time, by the heights that its cuts need."""
    last, sign = len(bounds.costs), graph.problem.sign
    made, effort = np.zeros((2, last + 1))
    starts = np.zeros(len(graph.nodes) + 1, np.int64)
    starts[[record.position + 1 for record in records]] = [record.cuts.numbers[-1] + 1 for record in records]
    starts = starts.cumsum()
    made_in = np.zeros(starts[-1], np.int64)  # the iteration of each node's each cut number

    def per_iteration(iterations: Ints, weights: Any = None) -> Floats:
        return np.bincount(iterations, weights, last + 1).astype(float)

    for position, cuts, _, _ in records:
        made_in[starts[position] + cuts.numbers] = cuts.iterations
        made += per_iteration(cuts.iterations)
        effort += per_iteration(cuts.iterations, cuts.numbers)
    leaves = ~rows.selected & (rows.iteration > made_in[starts[rows.node] + rows.cut])
    shares = (effort[1:] + 1) / (effort[1:] + 1).sum()
    return pa.table(
        {
            "iteration": np.arange(1, last + 1),
            "bound": pa.array(sign * bounds.costs + 0.0, from_pandas=True),
            "best_bound": pa.array(sign * np.fmax.accumulate(bounds.costs) + 0.0, from_pandas=True),
            "lp_solves": bounds.solves,
            "cuts": made.cumsum()[1:].astype(np.int64),
            "active_cuts": per_iteration(rows.iteration, 1.0 * rows.selected - leaves).cumsum()[1:].astype(np.int64),
            **dict.fromkeys(_IDLE_COUNTS, np.zeros(last, np.int64)),
            **dict.fromkeys(("restart", "synced"), np.zeros(last, bool)),
            **{phase: seconds * shares for phase, seconds in phases.items()},
            "seconds": sum(phases.values()) * shares,
            "elapsed": sum(phases.values()) * shares.cumsum(),
        }
    )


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
                tables=("trial_points", "cuts", "bindings", "risk_weights"),
                ending=(rows, "replayed", summary),
            )
        except NameTakenError:  # by a run that started at the same moment
            if name is not None:
                raise


def _short(selector: str) -> str:
    if is_query(selector):
        return Path(selector).stem
    return selector if is_builtin(selector) else selector.rpartition(":")[2]
