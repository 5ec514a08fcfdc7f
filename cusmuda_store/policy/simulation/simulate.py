"""One simulation, from the user's request to the rows in the store and the figures."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.result import ResultFile, result_file, result_steps
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.journal.watchdog import interruptible
from cusmuda_store.lp.answers import BOXED
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.stopping.exact import exact_cost, walkable
from cusmuda_store.model.paths import Paths
from cusmuda_store.policy.recorded import RecordedPolicy, missing_cut_notes
from cusmuda_store.policy.simulation.chunks import Chunk, Sample, simulate_chunks
from cusmuda_store.policy.simulation.request import Request, requested_paths
from cusmuda_store.policy.simulation.result import Simulation
from cusmuda_store.policy.simulation.rows import SimulationRows
from cusmuda_store.policy.simulation.start import move_start
from cusmuda_store.policy.simulation.statistics import describe_costs
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.files.tables import schema_of
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

Writer = Callable[[Chunk], None]

_PROGRESS_SECONDS = 5.0


def run_simulation(policy: RecordedPolicy, request: Request, watcher: Watcher) -> Simulation:
    began, log, problem, graph = time.perf_counter(), policy.log, policy.problem, policy.graph
    notes = list(policy.notes)
    source = requested_paths(move_start(graph, request.start, request.state, notes), request, notes)
    if request.exact and not walkable(graph):
        raise InputError("--exact walks the whole scenario tree, and this problem's is too large")
    with ExitStack() as stack:
        thread_pool = stack.enter_context(ThreadPool(request.threads))
        stack.enter_context(interruptible(graph.control))
        writers: list[Writer] = []
        attachment = None if request.record == "none" else stack.enter_context(Attachment(log.folder))
        if request.output is not None:
            results = stack.enter_context(result_file(request.output, problem, _description(policy)))
            writers.append(lambda chunk: _write_results(results, problem.sign, chunk))
        if attachment:
            labels = source.labels if isinstance(source, Paths) else None
            rows = SimulationRows(problem, attachment.number, labels, request.record == "all")
            writers.append(lambda chunk: attachment.append(rows.of_chunk(chunk)))
        details = request.record == "all" or request.output is not None
        costs = _follow(graph, thread_pool, source, details, writers, notes, watcher)
        feasible = costs[~np.isnan(costs)]
        exact = exact_cost(PolicySolver(graph, thread_pool)) if request.exact else None
        if request.exact and exact is None:
            notes.append("The policy is infeasible in some scenario, so it has no exact cost.")
        whole = isinstance(source, Sample) and source.stages is None and request.state is None and request.start is None
        comparable = graph.neutral and not graph.risks.total and whole and len(feasible) == len(costs)
        figures: dict[str, Any] = describe_costs(feasible, problem.sign, request.tail)
        simulation = Simulation(
            run=log.name,
            simulation=attachment.number if attachment else None,
            iteration=policy.iteration,
            source="sampled" if isinstance(source, Sample) else "validation" if request.validation else "given",
            file=request.file,
            seed=source.seed if isinstance(source, Sample) else None,
            paths=len(costs),
            infeasible_paths=len(costs) - len(feasible),
            **figures,
            tail=float(request.tail),
            exact_cost=None if exact is None else problem.sign * exact + 0.0,
            bound=_bound(log, policy.iteration) if comparable else None,
            sense=problem.sense,
            risk=graph.settings.risk,
            seconds=time.perf_counter() - began,
            notes=(*notes, *_risk_notes(graph)),
            costs=problem.sign * costs + 0.0,
            _folder=log.folder,
            _labels=problem.labels,
        )
        if attachment:
            row = pa.Table.from_pylist([simulation.summary()], schema_of("simulations"))
            attachment.append({"simulation_names": rows.names(), "simulations": row})
    return simulation


def _follow(
    graph: PolicyGraph,
    thread_pool: ThreadPool,
    source: Sample | Paths,
    details: bool,
    writers: Sequence[Writer],
    notes: list[str],
    watcher: Watcher,
) -> Floats:
    """Hand each chunk to the writers, and note what a user should know. Returns the paths' costs, minimised."""
    costs, visited, boxed, stuck = np.empty(source.total), dict[PolicyNode, None](), False, None
    due = time.monotonic() + _PROGRESS_SECONDS
    with _writing(writers, in_background=thread_pool.size > 1) as write:
        for chunk in simulate_chunks(graph, thread_pool, source, details):
            write(chunk)
            costs[chunk.paths.start : chunk.paths.stop] = chunk.costs
            for visit in chunk.visits:
                visited[visit.node] = None
                boxed = boxed or bool((visit.answers.status == BOXED).any())
                if stuck is None and not visit.feasible.all():
                    stuck = f"path {visit.paths[~visit.feasible].min() + 1} at node {visit.node.name!r}"
            if time.monotonic() >= due:
                watcher.note(f"Simulated {chunk.paths.stop:,} of {source.total:,} paths")
                due = time.monotonic() + _PROGRESS_SECONDS
    notes += missing_cut_notes(visited, boxed)
    if stuck:
        notes.append(
            f"The policy finds no feasible decision on {np.isnan(costs).sum():,} of {len(costs):,} paths, such as "
            f"{stuck}. The figures leave them out, and so flatter the policy."
        )
    return costs


@contextmanager
def _writing(writers: Sequence[Writer], in_background: bool) -> Iterator[Writer]:
    """With `in_background`, a thread writes one chunk while the next is solved."""
    pending: list[Future[None]] = []

    def write(chunk: Chunk) -> None:
        for writer in writers:
            writer(chunk)

    def hand_over(chunk: Chunk) -> None:
        if pending:
            pending.pop().result()
        pending.append(thread.submit(write, chunk))

    with ThreadPoolExecutor(1) as thread:
        yield hand_over if in_background else write
        if pending:
            pending.pop().result()


def _write_results(results: ResultFile, sign: float, chunk: Chunk) -> None:
    """MathOptFormat's duals are those of the minimised LP, in either sense. An infeasible path ends early."""
    scenarios: list[list[dict[str, Any]]] = [[] for _ in chunk.paths]
    for visit in chunk.visits:
        own, answers = visit.feasible, visit.answers
        arrays = (sign * answers.stage_cost + 0.0, answers.primal, visit.incoming, visit.noise, answers.dual + 0.0)
        steps = result_steps(visit.node.subproblem, *(array[own] for array in arrays))
        for path, step in zip(visit.paths[own].tolist(), steps, strict=True):
            scenarios[path - chunk.paths.start].append(step)
    for scenario in scenarios:
        results.add(scenario)


def _description(policy: RecordedPolicy) -> str:
    log = policy.log
    method = ", ".join(f"{name} {log.settings.get(name)}" for name in ("cuts", "selector", "forward", "seed", "risk"))
    return " ".join([f"cusmuda-store, after {policy.iteration} iterations of SDDP ({method}).", *policy.notes])


def _bound(log: RunLog, iteration: int) -> float | None:
    bounds = log.read("iterations", after=iteration - 1, through=iteration, columns=["best_bound"])["best_bound"]
    return bounds[0].as_py() if len(bounds) else None


def _risk_notes(graph: PolicyGraph) -> list[str]:
    kind = "risk" if graph.risks.total else "nested risk"
    note = (
        f"The policy optimises the {kind} measure {graph.settings.risk}. These figures describe its paths' "
        "plain totals: none of them estimates or bounds that value, so do not set them against the run's bound."
    )
    return [] if graph.neutral and not graph.risks.total else [note]
