"""What the report works out itself: the policy against planning on the mean, and a sample where none is recorded.

How much is worked out follows from the problem's size, so that a report takes seconds and is always the same.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store import tuning
from cusmuda_store.errors import InputError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.plans.path import solve_path
from cusmuda_store.policy.recorded import RecordedPolicy, is_whole
from cusmuda_store.policy.rivals.end_values import EndValues
from cusmuda_store.policy.rivals.outlooks import MeanOutlook
from cusmuda_store.policy.simulation.chunks import simulate_chunks
from cusmuda_store.policy.simulation.request import MOST_PATHS, Request, requested_paths
from cusmuda_store.policy.simulation.statistics import describe_costs
from cusmuda_store.policy.worth import CYCLE_STAGES, FORESIGHT, compare_plans
from cusmuda_store.workers.threads import ThreadPool

_FEWEST_PATHS, _MOST_COMPARED, _MOST_SAMPLED, _TAIL = 20, 100, 1000, 0.05
_WORTH_COLUMNS = {"plan", "paths", "infeasible_paths", "mean", "difference", "difference_low", "difference_high"}


class Baseline(NamedTuple):
    """One of these, or none."""

    plans: list[Mapping[str, Any]] | None = None  # rows of `worth`
    first_decision: float | None = None  # the cuts' bound on the objective after the mean plan's first decision
    obstacle: str | None = None


def check_worth(worth: Any) -> None:
    is_table = isinstance(worth, pa.Table) and _WORTH_COLUMNS.issubset(worth.column_names) and len(worth)
    if not (worth is None or is_table or is_whole(worth, 0, MOST_PATHS)):
        raise InputError("--worth must be a number of paths or, in Python, the table that worth() returns")


def find_baseline(policy: RecordedPolicy, worth: Any) -> Baseline:
    """`worth` is the argument of `report`."""
    if isinstance(worth, pa.Table):
        return Baseline(worth.to_pylist())
    graph, sizes = policy.graph, _stage_sizes(policy.graph)
    # The plan is made anew in each stage, so a stage is in as many plans as its number says.
    paths = min(tuning.REPORT_WORK // int(sizes @ np.arange(1, len(sizes) + 1)), _MOST_COMPARED)
    try:
        if worth or (worth is None and paths >= _FEWEST_PATHS and not graph.integer):
            table = compare_plans(policy, _request(worth or paths), None, [FORESIGHT], True, Watcher())
            return Baseline(table.to_pylist())
        if worth is None and sizes.sum() <= tuning.REPORT_WORK // 10 and not (graph.integer or graph.cyclic):
            return Baseline(first_decision=_after_the_mean_plan(graph))
    except InputError as error:
        return Baseline(obstacle=str(error))
    return Baseline()


def sample_figures(policy: RecordedPolicy) -> dict[str, Any] | None:
    """What a row of `simulations` would say of a sample, unless even a small one is too much work."""
    graph = policy.graph
    source: Any = requested_paths(policy.problem, _request(1), [])
    paths = min(10 * tuning.REPORT_WORK // int(_stage_sizes(graph, source.stages).sum()), _MOST_SAMPLED)
    if paths < _FEWEST_PATHS or graph.integer:
        return None
    with ThreadPool() as pool:
        chunks = simulate_chunks(graph, pool, source._replace(total=paths), False)
        costs = np.concatenate([chunk.costs for chunk in chunks])
    about = {"paths": paths, "infeasible_paths": int(np.isnan(costs).sum()), "iteration": policy.iteration}
    return about | {"tail": _TAIL} | describe_costs(costs[~np.isnan(costs)], policy.problem.sign, _TAIL)


def is_neutral(graph: PolicyGraph) -> bool:
    """Whether the objective is the plain mean. Under total-avar the graph is neutral, but its costs hold a charge."""
    return graph.neutral and graph.risks.total is None


def _request(paths: int) -> Request:
    return Request(paths, None, False, None, 1.0, False, "none", None, None)


def _stage_sizes(graph: PolicyGraph, stages: int | None = None) -> np.ndarray:
    """The work that each stage of a path adds to an LP, in entries of the matrix."""
    sizes = {node.stage: len(node.subproblem.rows) + tuning.REPORT_STAGE_WORK for node in graph.nodes}
    length = stages or (max(CYCLE_STAGES, len(sizes)) if graph.cyclic else len(sizes))
    return np.resize(list(sizes.values()), length)


def _after_the_mean_plan(graph: PolicyGraph) -> float | None:
    """Cuts never overstate a cost. So this bound holds however well the later stages are run."""
    first, start = graph.root.children[0], graph.initial_state[0]
    if len(graph.root.outcome_probabilities) > 1 or not is_neutral(graph):
        return None
    nodes, noises = zip((first, first.support[0]), *MeanOutlook().after(first, np.inf), strict=True)
    if (plan := solve_path(nodes, noises, start)) is None:
        return None
    parts, chosen, sign = first.subproblem.realize(first.support[0]), plan.variables[0], graph.problem.sign
    later = first.branches.discount * EndValues(graph).cost(first, chosen[first.subproblem.outgoing_columns])
    return graph.root.discount * float(parts.cost @ np.append(chosen, start) + parts.offset[0] + sign * later)
