"""Solve, resume and fork."""

import os
import signal
from collections.abc import Callable, Sequence
from typing import Any, Unpack

from cusmuda_store.api.notebooks import ProgressBar, default_watcher
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, Run, RunLike, folder_of, open_run
from cusmuda_store.api.samplers import with_sampler
from cusmuda_store.errors import InputError, Interrupted, Terminated
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.journal.runs import Ending, Workers, fork_run, resume_run, start_run
from cusmuda_store.method.settings import Limits, SelectorSpec, Settings, SolveOptions, StoppingOptions, split_options
from cusmuda_store.model.bits import with_bits
from cusmuda_store.model.problem import Problem, Sense, relaxed, with_sense
from cusmuda_store.model.risk.parsing import RiskSpec, parse_risk
from cusmuda_store.model.risk.total import with_total_risk
from cusmuda_store.store.catalog import Store


def solve(
    problem: Problem | PathLike | Sequence[PathLike],
    *,
    run: str | None = None,
    store: PathLike = DEFAULT_STORE,
    relax: bool = False,
    sample: int | None = None,
    sense: Sense | None = None,
    start_from: RunLike | None = None,
    shift: int | None = None,
    end_value: RunLike | None = None,
    end_node: str | int | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    mpi: bool = False,
    watcher: Watcher | None = None,
    **options: Unpack[SolveOptions],
) -> Run:
    """Solve a problem, or the one in these files, and record the run in `store` under the name `run`.

    The options are those of `cusmuda solve`; `start_from` and `end_value` are cut files or runs. `overwrite`
    replaces a run of the same name. Raises `InfeasibleError`,
    `UnboundedError` or `SolveError` where the problem has no optimum or an LP fails. Ctrl-C pauses the run at a
    commit before it ends the program.
    """
    method, limits = split_options(options, SolveOptions.__annotations__)
    method = with_sampler(method)

    def lead(workers: Workers) -> Ending:
        seed = Settings.from_record(method).seed  # finds a bad option before a long read
        workers.phases.enter("reading the problem")
        model = as_problem(problem, relax, sample, sense, seed)
        if end_value is not None:
            from cusmuda_store.policy.exchange import add_end_value

            model = add_end_value(model, _cut_source("end_value", end_value), end_node, store)
        model = with_total_risk(model, parse_risk(method.get("risk", Settings.risk)).total)
        if start_from is None:
            return start_run(Store(store), run, model, method, limits, workers, overwrite=overwrite)
        from cusmuda_store.policy.exchange import prepare_import

        cuts = prepare_import(_cut_source("start_from", start_from), store, model := with_bits(model), shift)
        return start_run(Store(store), run, model, cuts.method(model, method), limits, workers, cuts.rows, overwrite)

    for flag, value, needs, given in (
        ("shift", shift, "start-from", start_from),
        ("end-node", end_node, "end-value", end_value),
    ):
        if value is not None and given is None:
            raise InputError(f"--{flag} needs --{needs}")
    return _finish(lead, limits, threads, mpi, watcher)


def _cut_source(option: str, source: RunLike) -> PathLike:
    if not isinstance(source, Run | str | os.PathLike):
        raise InputError(f"{option} must be a cut file or a run, not a {type(source).__name__}")
    return source.folder if isinstance(source, Run) else source


def resume(
    run: RunLike,
    *,
    store: PathLike = DEFAULT_STORE,
    selector: SelectorSpec | None = None,
    risk: RiskSpec | None = None,
    sampler: Any = None,
    engine: Any = None,
    threads: int | None = None,
    mpi: bool = False,
    watcher: Watcher | None = None,
    **options: Unpack[StoppingOptions],
) -> Run:
    """Go on with a paused, crashed or finished run, to exactly the cuts of an unbroken one.

    Stopping options replace all of the run's own. A selector, risk measure or LP engine that is your own code, and
    any sampler, must be given again.
    """
    _, limits = split_options(options, StoppingOptions.__annotations__)
    again = given_again(risk, sampler, engine)
    return _finish(
        lambda workers: resume_run(folder_of(run, store), selector, limits, workers, again),
        limits,
        threads,
        mpi,
        watcher,
    )


def fork(
    parent: RunLike,
    *,
    at: int | None = None,
    run: str | None = None,
    selector: SelectorSpec | None = None,
    select_every: int | None = None,
    risk: RiskSpec | None = None,
    sampler: Any = None,
    engine: Any = None,
    store: PathLike | None = None,
    threads: int | None = None,
    mpi: bool = False,
    watcher: Watcher | None = None,
    **options: Unpack[StoppingOptions],
) -> Run:
    """Branch a run after iteration `at`, and go on solving on the same scenarios, perhaps with another selector.

    Unlike a replay, a fork lets the selector change the later cuts. By default it is stored beside its parent.
    `risk`, `sampler` and `engine` give the parent's own again.
    """
    _, limits = split_options(options, StoppingOptions.__annotations__)
    again = given_again(risk, sampler, engine)

    def lead(workers: Workers) -> Ending:
        folder = folder_of(parent, store or DEFAULT_STORE)
        return fork_run(Store(store or folder.parent), folder, at, run, selector, limits, workers, select_every, again)

    return _finish(lead, limits, threads, mpi, watcher)


def given_again(risk: RiskSpec | None, sampler: Any, engine: Any = None) -> dict[str, Any]:
    options = {"risk": risk, "sampler": sampler, "engine": engine}
    return with_sampler(split_options(options, options)[0])


def as_problem(
    source: Problem | PathLike | Sequence[PathLike], relax: bool, sample: int | None, sense: Sense | None, seed: int
) -> Problem:
    if isinstance(source, Problem):
        if sample is not None:
            raise InputError("sample applies to problems that are read from files")
        return with_sense(relaxed(source) if relax else source, sense)
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise InputError(f"expected a Problem or paths, not a {type(source).__name__}; a Model gives one by build()")
    from cusmuda_store.formats.reading import read_problem

    paths = [source] if isinstance(source, str | os.PathLike) else source
    return read_problem(*paths, relax=relax, sample=sample, sense=sense, seed=seed)


def _finish(
    lead: Callable[[Workers], Ending], limits: Limits, threads: int | None, mpi: bool, watcher: Watcher | None
) -> Run:
    workers = Workers(threads, watcher or default_watcher(limits))

    def lead_aloud(workers: Workers) -> Ending:
        with workers.phases.told_to(workers.watcher):
            return lead(workers)

    if mpi:
        from cusmuda_store.journal.mpi import on_cluster

        ending = on_cluster(lead_aloud, workers)
    else:
        ending = lead_aloud(workers)
    run = Run(ending.folder) if mpi else open_run(ending.folder)
    if isinstance(workers.watcher, ProgressBar):
        workers.watcher.finish(run.status)
    if ending.error:
        ending.error.run = run
        raise ending.error
    if ending.paused_by:
        raise Interrupted(run) if ending.paused_by == signal.SIGINT else Terminated(run)
    return run
