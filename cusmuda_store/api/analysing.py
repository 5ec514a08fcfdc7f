"""Study cut selection on recorded runs: replay, compare and report."""

import os
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

import pyarrow as pa

from cusmuda_store.analysis.comparison import compare_runs, reading_runs
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, Run, RunLike, folder_of, open_run
from cusmuda_store.errors import InputError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.method.settings import SelectorSpec, Settings, SolveOptions, split_options
from cusmuda_store.model.problem import Problem, Sense
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.log import RunLog

if TYPE_CHECKING:
    from cusmuda_store.selection.selectors import Selector

_METHODS = {
    "sddp": ("single", "none"),
    "sddp-level1": ("single", "level1"),
    "sddp-lml1": ("single", "lml1"),
    "muda": ("multi", "none"),
    "muda-level1": ("multi", "level1"),
    "muda-lml1": ("multi", "lml1"),
}


def replay(
    parent: RunLike,
    *,
    selector: "SelectorSpec | Selector | None" = None,
    run: str | None = None,
    tie_tolerance: float | None = None,
    select_every: int | None = None,
    bounds: bool = False,
    store: PathLike | None = None,
    threads: int | None = None,
    watcher: Watcher | None = None,
) -> Run:
    """Pass a run's recorded cuts and trial points through a selector, and store the decisions as a new run.

    A replay holds the cuts fixed and solves no LP. It does not tell which cuts a solve under that selector would have
    made: `fork` does. `bounds` adds the bound that each replayed set would have had, by solving the first stage, and
    fills the view `shortfalls`. By default the run's own selector decides again, and the replay lies beside the run.
    """
    from cusmuda_store.analysis.replay import replay_run
    from cusmuda_store.journal.warmup import announcing_compilation
    from cusmuda_store.selection.selectors import parse_selector
    from cusmuda_store.workers.threads import ThreadPool

    folder = folder_of(parent, store or DEFAULT_STORE)
    chosen = None if selector is None else parse_selector(selector)
    note = (watcher or Watcher()).note
    with ThreadPool(threads) as thread_pool, announcing_compilation(note):
        home, log = Store(store or folder.parent), RunLog(folder)
        method = {"tie_tolerance": tie_tolerance, "select_every": select_every}
        return open_run(replay_run(home, log, run, chosen, **method, bounds=bounds, thread_pool=thread_pool, note=note))  # type: ignore[arg-type]


def compare(
    *runs: RunLike | Sequence[RunLike],
    selectors: str | Sequence[SelectorSpec] = (),
    select_every: int | None = None,
    bounds: bool = False,
    paths: int | None = None,
    seed: int | None = None,
    store: PathLike | None = None,
    threads: int | None = None,
    watcher: Watcher | None = None,
) -> pa.Table:
    """One row for each run: bound, iterations, time by phase, share of cuts selected, churn, overlap and hindsight.

    With `selectors`, each run is first replayed under each of them, as by `replay`, and its replays follow it.
    Runs of different problems are compared too, with a warning and the column `same_problem`.

    A bound can hide what a selector has lost. `paths` follows each policy along the same sampled paths, and adds its
    cost, its paired difference from the first run's, its time a path, and how far its value functions have dropped.
    """
    folders, request = _folders(runs, store), None
    if paths is not None:
        from cusmuda_store.analysis.policy_costs import common_paths, with_policy_costs

        request = common_paths(paths, seed, threads)
    elif seed is not None:
        raise InputError("--seed applies to the sample of --paths, which is missing")
    chosen = _parse_selectors(selectors, folders)
    if bounds and not chosen:
        raise InputError("--bounds applies to the replays of --selectors, which is missing")
    compared = []
    for folder in folders:
        compared.append(folder)
        for selector in chosen:
            made = replay(
                folder,
                selector=selector,
                select_every=select_every,
                bounds=bounds,
                store=store,
                threads=threads,
                watcher=watcher,
            )
            compared.append(made.folder)
    with reading_runs(compared) as (connection, names):
        table = compare_runs(connection, names)
    if request is None:
        return table
    return with_policy_costs(
        table, [RunLog(folder) for folder in dict.fromkeys(compared)], request, watcher or Watcher()
    )


def compare_methods(
    problem: Problem | PathLike | Sequence[PathLike],
    *,
    run: str | None = None,
    store: PathLike = DEFAULT_STORE,
    relax: bool = False,
    sample: int | None = None,
    sense: Sense | None = None,
    threads: int | None = None,
    watcher: Watcher | None = None,
    **options: Unpack[SolveOptions],
) -> pa.Table:
    """Solve a problem by the paper's six methods on the same scenarios, one after the other, and `compare` them.

    The runs are named RUN-sddp, RUN-sddp-level1, RUN-sddp-lml1, RUN-muda and so on. The options are those of `solve`
    without `cuts` and `selector`, and each limit applies to each method.
    """
    from cusmuda_store.api.solving import as_problem, solve

    method, _ = split_options(options, SolveOptions.__annotations__.keys() - {"cuts", "selector"})
    problem = as_problem(problem, relax, sample, sense, Settings.from_record(method).seed)
    solved, names = [], Store(store).unused_names(run, problem.name, list(_METHODS))
    for name, (cuts, selector) in zip(names, _METHODS.values(), strict=True):
        own: SolveOptions = {**options, "method": options.get("method") or "paper", "cuts": cuts, "selector": selector}  # type: ignore[typeddict-item]
        solved.append(solve(problem, run=name, store=store, threads=threads, watcher=watcher, **own))
    return compare(solved)


def report(
    *runs: RunLike | Sequence[RunLike],
    output: PathLike | None = None,
    figures: PathLike | None = None,
    stage: int | None = None,
    node: str | None = None,
    state: str | None = None,
    realization: int | None = None,
    paths: int | None = None,
    worth: int | pa.Table | None = None,
    format: Literal["png", "svg", "pdf"] | None = None,
    store: PathLike = DEFAULT_STORE,
) -> list[Path]:
    """Report the first run's decision, its worth, its risk and its states, then draw all runs. Returns the files.

    `output` is one HTML file that works offline, a .pdf of all figures, or a .png or .svg of the solver's main ones.
    `figures` is a folder that gets each figure as PNG and as SVG, or in the one `format`. `worth` is the table that
    `worth()` gave, or on how many paths to compare with the mean plan. The value function is drawn for `node`, or a
    node of `stage`, along `state`, and with multicut for one `realization`. The policies' costs are drawn against
    their sizes once `compare` has simulated them, which `paths` does first.
    """
    from cusmuda_store.analysis.report.assembly import Files, write_report
    from cusmuda_store.analysis.report.slices import Choice

    if output is None and figures is None:
        raise InputError("say where the report goes, with --output FILE or --figures DIR")
    choice = Choice(stage, node, state, realization)
    file, folder = (None if path is None else Path(path) for path in (output, figures))
    folders = _folders(runs, store)
    if paths is not None:
        compare(folders, paths=paths)
    with reading_runs(folders) as (connection, names):
        return write_report(connection, names, RunLog(folders[0]), choice, Files(file, folder, format), worth)


def _folders(runs: Sequence[RunLike | Sequence[RunLike]], store: PathLike | None) -> list[Path]:
    listed = [run for entry in runs for run in ([entry] if isinstance(entry, Run | str | os.PathLike) else entry)]
    return list(dict.fromkeys(folder_of(run, store or DEFAULT_STORE) for run in listed))


def _parse_selectors(selectors: str | Sequence[SelectorSpec], folders: Sequence[Path]) -> list["Selector"]:
    """All of them before the first replay, so that a mistake leaves the store as it was."""
    if not selectors and selectors != "":
        return []
    from cusmuda_store.analysis.replay import check_selector
    from cusmuda_store.selection.selectors import parse_selector

    chosen = [parse_selector(spec) for spec in (selectors.split(",") if isinstance(selectors, str) else selectors)]
    for folder, selector in product(folders, chosen):
        check_selector(RunLog(folder), selector)
    return chosen
