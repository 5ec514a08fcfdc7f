"""A run on the ranks of an MPI job. Rank 0 runs the loop and alone writes, and the others solve LPs for it."""

import os
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from cusmuda_store.errors import CusmudaError, InputError, StoreError
from cusmuda_store.journal.runs import Ending, Workers
from cusmuda_store.journal.warmup import load_kernels
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.method.deciding.ties import node_lps
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.problem import Problem
from cusmuda_store.selection.selectors import parse_selector
from cusmuda_store.store.commands import resume_command
from cusmuda_store.workers.cluster import Leader, follow
from cusmuda_store.workers.threads import usable_threads
from cusmuda_store.workers.world import World


def on_cluster(lead: Callable[[Workers], Ending], workers: Workers) -> Ending:
    """Call `lead` on rank 0 while the other ranks serve it. All ranks return or raise alike."""
    world = World()
    share = (os.cpu_count() or 1) // world.neighbours()
    threads = workers.threads or max(1, min(usable_threads(None), share))
    if world.size == 1:
        return lead(replace(workers, threads=threads))
    outcome = follow(world, threads) if world.rank else _lead(world, lead, replace(workers, threads=threads))
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


def _lead(world: World, lead: Callable[[Workers], Ending], workers: Workers) -> Ending | BaseException:
    leader = Leader(world)

    def share(graph: PolicyGraph) -> Leader:
        if "engine" in graph.settings.own:
            raise InputError("--mpi does not work with an LP engine of your own; use --threads")
        return leader.share(partial(_lps, graph.problem, replace(graph.settings, own={})))

    try:
        outcome: Ending | BaseException = lead(replace(workers, cluster=share))
    except BaseException as error:
        outcome = error
    if leader.talking:  # cut short, so the others cannot be told in good order
        if isinstance(outcome, Ending):
            command = resume_command(outcome.folder)
            workers.watcher.note(f"Stopped at once, and what was committed is safe. To go on:\n  {command}")
        else:
            traceback.print_exception(outcome)
        world.abort(130 if isinstance(outcome, Ending | KeyboardInterrupt) else 1)
    leader.end(outcome if isinstance(outcome, Ending) else _portable(outcome))
    return outcome


def _lps(problem: Problem, settings: Settings) -> Sequence[NodeLp]:
    graph = PolicyGraph(problem, settings)
    load_kernels(parse_selector("none"), graph.engines.compiled)
    return node_lps(graph)


def _portable(error: BaseException) -> BaseException:
    kind = next((kind for kind in (InputError, StoreError, KeyboardInterrupt) if isinstance(error, kind)), CusmudaError)
    return kind(str(error))
