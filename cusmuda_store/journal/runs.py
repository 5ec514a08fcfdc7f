"""Start, resume and fork runs."""

import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cusmuda_store.errors import InputError, SolveError
from cusmuda_store.journal.loop import Loop, Plan
from cusmuda_store.journal.progress import Phases, Watcher
from cusmuda_store.journal.selecting.periodic import try_out
from cusmuda_store.journal.selecting.periods import SelectorPeriod, as_settings, replayed_through, selector_periods
from cusmuda_store.journal.signals import Signals
from cusmuda_store.journal.trainer import Trainer
from cusmuda_store.journal.warmup import announcing_compilation, load_kernels
from cusmuda_store.method.auto.strategy import choose
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.own.recognising import fingerprints, graph_with_code
from cusmuda_store.method.settings import Limits, SelectorSpec, Settings
from cusmuda_store.model.bits import with_bits
from cusmuda_store.model.problem import Problem
from cusmuda_store.own_code import not_given
from cusmuda_store.selection.selectors import Selector, parse_selector
from cusmuda_store.store.catalog import NameTakenError, Store, delete_run
from cusmuda_store.store.integrity import check_hashes
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.writer import RunWriter
from cusmuda_store.workers.batches import Remote
from cusmuda_store.workers.threads import ThreadPool, usable_threads

_FINISHED = ("optimal", "converged", "stalled", "iteration_limit", "time_limit", "stopping_rule")
_NOTHING: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Workers:
    """Who does the work, and who hears of it. None of this changes a cut."""

    threads: int | None = None
    watcher: Watcher = field(default_factory=Watcher)
    cluster: Callable[[PolicyGraph], Remote] | None = None
    phases: Phases = field(default_factory=Phases)

    def __post_init__(self) -> None:
        usable_threads(self.threads)


class Ending(NamedTuple):
    folder: Path
    paused_by: signal.Signals | None = None
    error: SolveError | None = None


def start_run(
    store: Store,
    name: str | None,
    problem: Problem,
    method: Mapping[str, Any],
    limits: Limits,
    workers: Workers,
    imported: Callable[[PolicyGraph], pa.Table] | None = None,
    overwrite: bool = False,
) -> Ending:
    """`method` holds fields of `Settings`. `imported` gives cuts to start from, for `RunState.import_cuts`."""
    workers.phases.enter("setting up")
    selector = parse_selector(method.get("selector", Settings.selector))
    settings = Settings(**{**method, "selector": selector.name})
    replaces = overwrite and name in store.names()
    if name is not None and not replaces:
        store.check_new_name(name)
    graph = PolicyGraph(problem := with_bits(problem), settings)
    graph.settings = choose(graph, limits, method)  # refuses an --estimate that does not fit, before anything is stored
    selector = selector if "selector" in method else parse_selector(graph.settings.selector)
    settings = graph.settings = replace(graph.settings, fingerprints=fingerprints(graph))
    cuts = imported(graph) if imported else None
    record = settings.as_record() | as_settings([SelectorPeriod.of(selector)])
    record["limits"] = limits.as_record()
    if cuts is not None:
        record["notes"] = [f"The run began with {len(cuts):,} imported cuts. Its bound is only as valid as they are."]
    with _trainer(graph, selector, workers) as trainer:
        if cuts is not None:
            trainer.state.import_cuts(cuts)
        if name is not None and replaces:  # only now, so that a mistake in the options leaves the old run
            delete_run(store.path / name)
        rows = trainer.state.take_tables(0)  # the run appears with them, so no kill can part the two
        with _create(store, name, problem.name, lambda name: store.create(name, problem, record, rows=rows)) as writer:
            return _run(writer, trainer, Plan(limits), workers)


def resume_run(
    folder: Path, selector: SelectorSpec | None, limits: Limits, workers: Workers, again: Mapping[str, Any] = _NOTHING
) -> Ending:
    """Named `limits` replace all the run's own. `again` holds a user's code, as fields of `Settings`."""
    workers.phases.enter("opening the run")
    check_hashes(folder).raise_if_damaged()
    log = RunLog(folder)
    _refuse_replay(log)
    period = selector_periods(log)[-1]
    chosen = period.selector(log.name, selector)
    if not period.is_of(chosen):
        other = "keeps other cuts than it did" if chosen.name == period.name else "is another"
        raise InputError(
            f"run {log.name!r} uses the selector {period.name}, and {chosen.name} {other}; fork the run to change it"
        )
    with RunWriter(folder) as writer:
        log, deadline, verdict = writer.log, None, None
        if log.status in _FINISHED and limits.iterations is not None and limits.iterations < log.iteration:
            workers.watcher.note(f"--iterations is the run's total, and it has done {log.iteration:,} already.")
            return Ending(folder)
        if _names_nothing_new(limits, log):
            if log.status in _FINISHED:
                workers.watcher.note("The run has finished already. Name a new limit to extend it.")
                return Ending(folder)
            limits, deadline, verdict = _limits_of(log, limits), log.summary.get("deadline"), log.summary.get("verdict")
        graph = graph_with_code(log.problem(), Settings.from_record(log.settings), again)
        graph.settings = choose(graph, limits)
        with _trainer(graph, chosen, workers) as trainer:
            return _run(writer, trainer, Plan(limits, deadline, verdict), workers)


def fork_run(
    store: Store,
    folder: Path,
    at: int | None,
    name: str | None,
    selector: SelectorSpec | None,
    limits: Limits,
    workers: Workers,
    select_every: int | None = None,
    again: Mapping[str, Any] = _NOTHING,
) -> Ending:
    """Branch after iteration `at`, by default the last. Without `limits` the parent's apply."""
    workers.phases.enter("copying the run")
    report = check_hashes(folder)
    if report.last_sound_iteration is None:
        report.raise_if_damaged()
    parent = RunLog(folder)
    named, at = at is not None, parent.iteration if at is None else at
    if isinstance(at, bool) or not isinstance(at, int) or not 0 <= at <= parent.iteration:
        raise InputError(f"--at is {at!r}; run {parent.name!r} has the iterations 0 to {parent.iteration}")
    if not named or at > (report.last_sound_iteration or 0):
        report.raise_if_damaged()
    if name is not None:
        store.check_new_name(name)
    periods = [period for period in selector_periods(parent) if period.since < max(at, 1)]
    chosen = periods[-1].selector(parent.name, selector)
    replayed = min(at, replayed_through(parent))
    # Other decisions made a replay's cuts, so there is nothing to compute again: its fork starts afresh too.
    every = Settings.from_record(parent.settings).select_every
    if replayed == at or not periods[-1].is_of(chosen) or select_every not in (None, every):
        periods = [*(periods if at else ()), SelectorPeriod.of(chosen, at)]
    periods[-1] = periods[-1]._replace(name=chosen.name)
    limits = _limits_of(parent, limits) if _names_nothing_new(limits, parent) else limits
    record = parent.settings | as_settings(periods) | {"limits": limits.as_record(), "replayed_through": replayed}
    record["select_every"] = Settings(select_every=every if select_every is None else select_every).select_every
    graph = graph_with_code(parent.problem(), Settings.from_record(record), again)
    graph.settings = choose(graph, limits)
    record["strategy"] = graph.settings.strategy
    with (
        _trainer(graph, chosen, workers) as trainer,
        _create(store, name, parent.name, lambda name: store.branch(parent, at, name, record)) as writer,
    ):
        return _run(writer, trainer, Plan(limits), workers)


def _stored_limits(log: RunLog) -> Limits:
    return Limits(**log.summary.get("limits", log.settings.get("limits", {})))


def _names_nothing_new(limits: Limits, log: RunLog) -> bool:
    """To give a run's own stopping rule again names no new limit."""
    return limits in (Limits(), Limits(stopping_rule=_stored_limits(log).stopping_rule))


def _limits_of(log: RunLog, given: Limits) -> Limits:
    limits = _stored_limits(log)
    if limits.stopping_rule and given.rule is None:
        raise not_given("stopping rule", limits.stopping_rule, "stopping_rule")
    return replace(limits, rule=given.rule)


def _refuse_replay(log: RunLog) -> None:
    if log.kind == "replay":
        raise InputError(f"run {log.name!r} is a replay, whose cuts are fixed; fork it to go on solving")


def _create(store: Store, name: str | None, stem: str, create: Callable[[str], RunWriter]) -> RunWriter:
    while name is None:
        try:
            return create(store.unused_name(stem))
        except NameTakenError:  # by a run that started at the same moment
            continue
    return create(name)


@contextmanager
def _trainer(graph: PolicyGraph, selector: Selector, workers: Workers) -> Iterator[Trainer]:
    with ExitStack() as stack:
        stack.enter_context(announcing_compilation(workers.watcher.note))
        try_out(selector, graph.problem, graph.settings.cuts == "multi")
        load_kernels(selector, graph.engines.compiled)
        remote = workers.cluster(graph) if workers.cluster else None
        yield Trainer(graph, selector, stack.enter_context(ThreadPool(workers.threads)), remote)


def _run(writer: RunWriter, trainer: Trainer, plan: Plan, workers: Workers) -> Ending:
    log = writer.log
    with Signals() as signals:
        loop = Loop(writer, trainer, plan, workers.watcher, workers.phases, signals)
        try:
            loop.run()
        except SolveError as error:
            return Ending(log.folder, error=error)
        except KeyboardInterrupt:
            return Ending(log.folder, signal.SIGINT)
        paused = writer.log.status == "paused"
        return Ending(log.folder, signals.received if paused or signals.received == signal.SIGTERM else None)
