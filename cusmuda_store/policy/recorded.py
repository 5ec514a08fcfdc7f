"""The policy of a recorded run: its LPs with the cuts that were active after an iteration."""

from collections.abc import Iterable
from functools import cached_property
from numbers import Integral

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError, UnboundedError
from cusmuda_store.journal.recorded import fill_pools
from cusmuda_store.lp.answers import Answers
from cusmuda_store.method.bound import true_start
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.risk.weightless import MINUS_INFINITY
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.model.ranges.states import state_ranges
from cusmuda_store.model.risk.total import CHOOSER, charges, without_chooser
from cusmuda_store.store.files.tables import matrix_of
from cusmuda_store.store.log import RunLog
from cusmuda_store.workers.threads import ThreadPool


class RecordedPolicy:
    """A run's graph with the cuts of iteration `at`, and the `notes` that go with every use of it."""

    def __init__(self, log: RunLog, at: int | None) -> None:
        self.log, self.iteration, self.problem = log, chosen_iteration(log, at), log.problem()
        self.graph = PolicyGraph(self.problem, Settings.from_record(log.settings))
        fill_pools(self.graph, log, self.iteration)
        if CHOOSER in self.problem.index:
            _, state = true_start(PolicySolver(self.graph, ThreadPool()))
            self.problem = without_chooser(self.problem, float(state[0, -1]))
            self.graph = PolicyGraph(self.problem, self.graph.settings)
            fill_pools(self.graph, log, self.iteration)
        self.notes = (*log.metadata.problem["notes"], *log.settings.get("notes", ()))
        if log.status in ("infeasible", "unbounded", "failed"):
            self.notes += (f"The run ended as {log.status}. This is the policy that it had before.",)

    @cached_property
    def trial_points(self) -> dict[str, Floats]:
        return {node: states for node, (_, states) in read_trial_points(self.log, self.iteration).items()}

    @cached_property
    def state_ranges(self) -> dict[str, tuple[float, float]]:
        return state_ranges(self.problem)


def make_costs_plain(graph: PolicyGraph, node: PolicyNode, answers: Answers) -> None:
    """Take the charge of total-avar out of some rows of answers, which leaves the model's own costs."""
    if (answers.stage_cost == MINUS_INFINITY).any():
        raise UnboundedError(f"A path meets an outcome of node {node.name!r} at which the objective has no limit.")
    answers.stage_cost[:] -= charges(graph.risks.total, graph.problem.sign, node, answers.state)


def read_trial_points(log: RunLog, iteration: int) -> dict[str, tuple[Ints, Floats]]:
    """Each node's points up to an iteration, with their numbers."""
    table = log.read("trial_points", through=iteration, columns=["node", "point", "state"]).combine_chunks()
    nodes, numbers = table["node"].combine_chunks().dictionary_encode(), table["point"].to_numpy()
    return {
        nodes.dictionary[code].as_py(): (numbers[rows], matrix_of(table["state"].take(rows)))
        for code, rows in steps_by_node(nodes.indices.to_numpy())
    }


def chosen_iteration(log: RunLog, at: int | None) -> int:
    """The iteration that the user asked for, by default that of the last commit."""
    if at is not None and not is_whole(at, 0, log.iteration):
        raise InputError(f"--at is {at!r}; run {log.name!r} has the iterations 0 to {log.iteration}")
    return log.iteration if at is None else int(at)


def is_whole(value: object, least: int, most: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most


def missing_cut_notes(visited: Iterable[PolicyNode], boxed: bool) -> list[str]:
    """Say so if a node decided without any cut on a successor, or if a decision was `boxed` for want of cuts."""
    notes = []
    if names := [repr(node.name) for node in visited if _lacks_cuts(node)]:
        notes.append(f"No cut values the future yet at node {listing(names)}, so decisions there may be poor.")
    if boxed:
        notes.append("The cuts so far leave a decision unbounded, so an arbitrary limit was put on its state.")
    return [f"{note} Solve for longer." for note in notes]


def _lacks_cuts(node: PolicyNode) -> bool:
    return any(not child.pool.cuts.counts[node.future.functions].all() for child in node.branches.children[:1])
