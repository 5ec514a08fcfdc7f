"""The policy of a recorded run: its LPs with the cuts that were active after an iteration."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError, InputError
from cusmuda_store.journal.recorded import fill_pools
from cusmuda_store.lp.answers import INFEASIBLE, UNBOUNDED, Answers
from cusmuda_store.method.failures import FailedLp, listing, unbounded
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool

BOXED_NOTE = "The cuts so far leave a decision unbounded, so an arbitrary limit was put on its state. Solve for longer."


def chosen_iteration(log: RunLog, at: int | None) -> int:
    if at is None:
        return log.iteration
    if isinstance(at, bool) or not isinstance(at, Integral) or not 0 <= at <= log.iteration:
        raise InputError(f"--at is {at!r}; run {log.name!r} has the iterations 0 to {log.iteration}")
    return int(at)


def load_policy(log: RunLog, iteration: int) -> PolicyGraph:
    graph = PolicyGraph(log.problem(), Settings.from_record(log.settings))
    fill_pools(graph, log.active_cuts(iteration))
    return graph


def run_notes(log: RunLog) -> list[str]:
    """What goes with every use of the run's policy."""
    notes = [*log.metadata.problem["notes"], *log.settings.get("notes", ())]
    if log.status in ("infeasible", "unbounded", "failed"):
        notes.append(f"The run ended as {log.status}. This is the policy that it had before.")
    return notes


def solve_one(graph: PolicyGraph, node: PolicyNode, state: Floats, noise: Floats) -> Answers:
    """The decision at one state and noise. It starts cold, so that ties never depend on earlier calls."""
    tasks = np.zeros((1, 3), np.int64)
    answers, _ = GraphSolver(graph, ThreadPool()).solve(
        node, np.array([state]), tasks, noises=np.array([noise]), details=True
    )
    failed = FailedLp(node, state, None)
    if answers.status[0] == UNBOUNDED:
        raise unbounded(failed)
    if answers.status[0] == INFEASIBLE:
        guarded = node.lp.pool.cuts.counts[node.lp.future.feasibility].any()
        demand = "meets the constraints and keeps the later stages feasible" if guarded else "meets the constraints"
        raise InfeasibleError(f"No decision {demand} at {failed}.", [failed])
    return answers._replace(table=answers.table[0])


def blind_spots(nodes: Iterable[PolicyNode]) -> list[str]:
    """A note, if some of these nodes decide without any cut on a successor."""
    blind = [repr(node.name) for node in nodes if not node.lp.pool.cuts.counts[node.lp.future.functions].all()]
    note = f"No cut values the future yet at node {listing(blind)}, so decisions there may be poor. Solve for longer."
    return [note] if blind else []
