"""One simulation, from the user's request to the rows in the store and the figures."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import PathLike, Run
from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.sof.result import ResultFile, result_file, result_steps
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.lp.answers import BOXED
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.method.stopping.evaluation import exact_cost, walkable
from cusmuda_store.model.paths import Paths, validation_paths
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.recorded import BOXED_NOTE, blind_spots, load_policy, run_notes
from cusmuda_store.policy.sample_statistics import describe_costs
from cusmuda_store.policy.simulation import Sample, Slice, simulate_slices
from cusmuda_store.policy.simulation_rows import SimulationRows
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.files.tables import schema_of
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool, usable_threads

DEFAULT_PATHS, DEFAULT_SEED, MOST_PATHS = 1000, 1, 10**8
_PROGRESS_SECONDS = 5.0


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """What the policy cost on some paths: the columns of the view `simulations`, and a few more.

    The figures cover the feasible paths, in the problem's own sense. They are estimates, and never bounds.
    """

    run: str
    simulation: int | None  # its number in the store, unless it was not recorded
    iteration: int
    source: str  # sampled, validation or given
    file: str | None
    seed: int | None
    paths: int
    infeasible_paths: int
    mean: float | None = None
    standard_deviation: float | None = None
    standard_error: float | None = None
    mean_low: float | None = None  # the 95% confidence interval of the mean
    mean_high: float | None = None
    minimum: float | None = None
    p05: float | None = None
    p25: float | None = None
    p50: float | None = None
    p75: float | None = None
    p95: float | None = None
    maximum: float | None = None
    tail: float
    tail_mean: float | None = None
    exact_cost: float | None  # over the whole tree, under the run's risk measure
    bound: float | None  # the run's best by this iteration; None unless the mean estimates the same quantity
    sense: str
    risk: str
    seconds: float
    notes: tuple[str, ...]
    costs: Floats = field(repr=False, compare=False)  # of each path; NaN where it is infeasible
    _folder: Path = field(repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {name: value for name, value in vars(self).items() if name not in ("costs", "_folder")}

    def values(self, name: str, kind: str | None = None) -> pa.Table:
        """The rows of `simulation_values` for one state, control, constraint or random variable, or `stage_cost`."""
        if self.simulation is None:
            raise InputError("this simulation was not recorded")
        query = """SELECT path, stage, node, kind, value FROM simulation_values
            WHERE simulation = $1 AND name = $2 AND ($3::VARCHAR IS NULL OR kind = $3) ORDER BY kind, path, stage"""
        return Run(self._folder).sql(query, [self.simulation, name, kind])


@dataclass(frozen=True)
class Request:
    """The options of `simulate`, checked."""

    paths: int | None
    seed: int | None
    validation: bool
    scenarios: Any
    tail: float
    exact: bool
    record: str
    output: PathLike | None
    threads: int | None

    def __post_init__(self) -> None:
        if (self.paths is not None) + bool(self.validation) + (self.scenarios is not None) > 1:
            raise InputError("give only one of --paths, --validation and --scenarios")
        if self.seed is not None and (self.validation or self.scenarios is not None):
            raise InputError("--seed applies only to sampled paths")
        for flag, value, least, most in (("--paths", self.paths, 1, MOST_PATHS), ("--seed", self.seed, 0, 2**63 - 1)):
            whole = isinstance(value, Integral) and not isinstance(value, bool)
            if value is not None and not (whole and least <= value <= most):
                raise InputError(f"{flag} is {value!r}; it must be a whole number between {least} and {most:,}")
        if not (isinstance(self.tail, Real) and 0 < self.tail <= 1):
            raise InputError(f"--tail is {self.tail!r}; it must be a share above 0 and at most 1")
        if self.record not in ("all", "states", "none"):
            raise InputError(f"--record is {self.record!r}; it must be all, states or none")
        usable_threads(self.threads)

    @property
    def file(self) -> str | None:
        if not isinstance(self.scenarios, str | os.PathLike):
            return None
        return Path(self.scenarios).name.encode(errors="replace").decode()


def run_simulation(log: RunLog, iteration: int, request: Request, watcher: Watcher) -> Simulation:
    began, problem, notes = time.perf_counter(), log.problem(), run_notes(log)
    source, graph = _source(problem, request, notes), load_policy(log, iteration)
    if request.exact and not walkable(graph):
        raise InputError("--exact walks the whole scenario tree, and this problem's is too large")
    with ExitStack() as stack:
        thread_pool = stack.enter_context(ThreadPool(request.threads))
        sinks: list[Callable[[Slice], None]] = []
        attachment = None if request.record == "none" else stack.enter_context(Attachment(log.folder))
        if request.output is not None:
            check_output(request.output, log.folder)
            results = stack.enter_context(result_file(request.output, problem, _description(log, iteration)))
            sinks.append(lambda piece: _write_results(results, problem.sign, piece))
        if attachment:
            labels = source.labels if isinstance(source, Paths) else None
            rows = SimulationRows(problem, attachment.number, labels, request.record == "all")
            sinks.append(lambda piece: attachment.append(rows.of_slice(piece)))
        details = request.record == "all" or request.output is not None
        costs = _follow(graph, thread_pool, source, details, sinks, notes, watcher)
        feasible = costs[~np.isnan(costs)]
        exact = exact_cost(GraphSolver(graph, thread_pool)) if request.exact else None
        if request.exact and exact is None:
            notes.append("The policy is infeasible in some scenario, so it has no exact cost.")
        comparable = graph.risk.neutral and isinstance(source, Sample) and len(feasible) == len(costs)
        figures: dict[str, Any] = describe_costs(feasible, problem.sign, request.tail)
        simulation = Simulation(
            run=log.name,
            simulation=attachment.number if attachment else None,
            iteration=iteration,
            source="sampled" if isinstance(source, Sample) else "validation" if request.validation else "given",
            file=request.file,
            seed=source.seed if isinstance(source, Sample) else None,
            paths=len(costs),
            infeasible_paths=len(costs) - len(feasible),
            **figures,
            tail=float(request.tail),
            exact_cost=None if exact is None else problem.sign * exact + 0.0,
            bound=_bound(log, iteration) if comparable else None,
            sense=problem.sense,
            risk=graph.settings.risk,
            seconds=time.perf_counter() - began,
            notes=(*notes, *_risk_notes(graph)),
            costs=problem.sign * costs + 0.0,
            _folder=log.folder,
        )
        if attachment:
            row = pa.Table.from_pylist([simulation.summary()], schema_of("simulations"))
            attachment.append({"simulation_names": rows.names(), "simulations": row})
    return simulation


def _source(problem: Problem, request: Request, notes: list[str]) -> Sample | Paths:
    if request.validation:
        paths = validation_paths(problem)
    elif request.scenarios is not None:
        from cusmuda_store.formats.tables.paths import read_paths
        from cusmuda_store.formats.text.columns import columns_of, read_columns

        read = read_columns if isinstance(request.scenarios, str | os.PathLike) else columns_of
        paths = read_paths(read(request.scenarios), problem, notes)
    else:
        return Sample(int(request.paths or DEFAULT_PATHS), DEFAULT_SEED if request.seed is None else int(request.seed))
    goes_on = np.array([bool(node.successors) for node in problem.nodes])
    if len(short := paths.last_steps[goes_on[paths.position[paths.last_steps]]]):
        notes.append(
            f"{len(short):,} of {paths.total:,} paths end before the last stage, the first being "
            f"{paths.name(short[0])}. Their costs cover only the stages given."
        )
    return paths


def _follow(
    graph: PolicyGraph,
    thread_pool: ThreadPool,
    source: Sample | Paths,
    details: bool,
    sinks: Sequence[Callable[[Slice], None]],
    notes: list[str],
    watcher: Watcher,
) -> Floats:
    """Hand each slice to the sinks, and note what a user should know. Returns the paths' costs, minimised."""
    costs, visited, boxed, dead_end = np.empty(source.total), dict[PolicyNode, None](), False, None
    due = time.monotonic() + _PROGRESS_SECONDS
    with _writer(sinks, aside=thread_pool.size > 1) as write:
        for piece in simulate_slices(graph, thread_pool, source, details):
            write(piece)
            costs[piece.paths.start : piece.paths.stop] = piece.costs
            for visit in piece.visits:
                visited[visit.node] = None
                boxed = boxed or bool((visit.answers.status == BOXED).any())
                if dead_end is None and not visit.feasible.all():
                    dead_end = f"path {visit.paths[~visit.feasible].min() + 1} at node {visit.node.name!r}"
            if time.monotonic() >= due:
                watcher.note(f"Simulated {piece.paths.stop:,} of {source.total:,} paths")
                due = time.monotonic() + _PROGRESS_SECONDS
    notes += blind_spots(visited) + ([BOXED_NOTE] if boxed else [])
    if dead_end:
        notes.append(
            f"The policy finds no feasible decision on {np.isnan(costs).sum():,} of {len(costs):,} paths, such as "
            f"{dead_end}. The figures leave them out, and so flatter the policy."
        )
    return costs


@contextmanager
def _writer(sinks: Sequence[Callable[[Slice], None]], aside: bool) -> Iterator[Callable[[Slice], None]]:
    """With `aside`, a thread writes one slice while the next is solved."""
    pending: list[Future[None]] = []

    def write(piece: Slice) -> None:
        for sink in sinks:
            sink(piece)

    def hand_over(piece: Slice) -> None:
        if pending:
            pending.pop().result()
        pending.append(thread.submit(write, piece))

    with ThreadPoolExecutor(1) as thread:
        yield hand_over if aside else write
        if pending:
            pending.pop().result()


def _write_results(results: ResultFile, sign: float, piece: Slice) -> None:
    """MathOptFormat's duals are those of the minimised LP, in either sense. An infeasible path ends early."""
    scenarios: list[list[dict[str, Any]]] = [[] for _ in piece.paths]
    for visit in piece.visits:
        own, answers = visit.feasible, visit.answers
        arrays = (sign * answers.stage_cost + 0.0, answers.primal, visit.incoming, visit.noise, answers.dual + 0.0)
        steps = result_steps(visit.node.subproblem, *(array[own] for array in arrays))
        for path, step in zip(visit.paths[own].tolist(), steps, strict=True):
            scenarios[path - piece.paths.start].append(step)
    for scenario in scenarios:
        results.add(scenario)


def _description(log: RunLog, iteration: int) -> str:
    method = ", ".join(f"{name} {log.settings.get(name)}" for name in ("cuts", "selector", "forward", "seed", "risk"))
    return " ".join([f"cusmuda-store, after {iteration} iterations of SDDP ({method}).", *run_notes(log)])


def _bound(log: RunLog, iteration: int) -> float | None:
    bounds = log.read("iterations", after=iteration - 1, through=iteration, columns=["best_bound"])["best_bound"]
    return bounds[0].as_py() if len(bounds) else None


def _risk_notes(graph: PolicyGraph) -> list[str]:
    note = (
        f"The policy optimises the nested risk measure {graph.settings.risk}. These figures describe its paths' "
        "plain totals: none of them estimates or bounds that value, so do not set them against the run's bound."
    )
    return [] if graph.risk.neutral else [note]
