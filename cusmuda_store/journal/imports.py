"""Fit cuts from a file or another run to a new run's functions, as the rows of its iteration 0."""

import numpy as np
import pyarrow as pa

from cusmuda_store.errors import InputError
from cusmuda_store.journal.recorded import NodeCuts, cuts_by_node
from cusmuda_store.journal.rows import as_table, joined
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyGraph, PolicyNode, multicut_nodes
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.cuts import CutList, CutSet
from cusmuda_store.model.draft import LARGEST_COEFFICIENT
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.model.subproblem import INFINITE


def cut_set(problem: Problem, table: pa.Table, risk: str) -> CutSet:
    """Rows of a run's `cuts`."""
    nodes = {}
    for position, cuts in cuts_by_node(problem, table):
        node = problem.nodes[position]
        own = np.where(cuts.feasibility[:, None], cuts.coefficients, problem.sign * cuts.coefficients + 0.0)
        nodes[node.name] = CutList(node.subproblem.incoming, cuts.realizations, cuts.numbers, cuts.feasibility, own)
    return CutSet(nodes, problem.sense, risk)


def needs_multicut(problem: Problem, settings: Settings, cuts: CutSet) -> bool:
    """Whether the cuts bound single realizations where `settings` would only keep their mean."""
    kept = multicut_nodes(problem, settings)
    random = [node.name for node in problem.nodes if len(node.probabilities) > 1 and node.name in cuts.nodes]
    labels = {name: cuts.nodes[name].realizations[~cuts.nodes[name].feasibility] for name in random}
    return all(each.all() for each in labels.values()) and any(len(labels[name]) for name in labels.keys() - kept)


def imported_rows(graph: PolicyGraph, cuts: CutSet) -> pa.Table:
    """The table that `RunState.import_cuts` takes. Cuts that are known to be invalid here are refused."""
    problem, rows = graph.problem, []
    if cuts.sense not in (None, problem.sense):
        raise InputError(
            f"the cuts are of a problem with the sense {cuts.sense!r}, and this one's is {problem.sense!r}"
        )
    if cuts.risk is not None and not parse_risk(cuts.risk).at_most(graph.risks):
        raise InputError(
            f"the cuts are for the risk measure {cuts.risk}, and may pass the value under {graph.settings.risk}; "
            f"solve with --risk {cuts.risk}, or one that is more averse"
        )
    for name, (least, largest) in cuts.leanings.items():
        low, high = (1.0, 1.0) if graph[name].risk.neutral else graph[name].risk.ratios
        if least < low - 1e-6 or largest > high * (1 + 1e-6):
            raise InputError(
                f"the cuts on node {name!r} were made under a more averse risk measure than {graph.settings.risk}, "
                "as their risk set cuts show; give that measure with --risk"
            )
    for name, given in cuts.nodes.items():
        if name not in problem.index:
            raise InputError(f"there are cuts on node {name!r}, which this problem lacks")
        own = _fitted(graph[name], _checked(graph[name], given))
        zeros = np.zeros(len(own.numbers), np.int64)
        listed = NodeCuts(zeros, own.realizations, own.numbers, own.coefficients, own.feasibility, zeros == 0)
        rows.append(listed.rows(graph[name].position, 1.0))  # they are in the problem's own sense already
    if not any(len(own.cut) for own in rows):
        raise InputError("there are no cuts to start from")
    return as_table(problem, joined(rows))


def _checked(node: PolicyNode, cuts: CutList) -> CutList:
    """The cuts with their slopes in the order of the node's states."""
    where, states = f"node {node.name!r}", node.subproblem.incoming
    if not node.takes_cuts:
        raise InputError(f"{where} is in the first stage; a cut belongs to the later node whose value it bounds")
    if odd := sorted(set(states) ^ set(cuts.states)):
        raise InputError(f"{where}: the cuts and the problem differ in the state {listing([*map(repr, odd)])}")
    if (most := cuts.realizations.max()) > node.realizations:
        raise InputError(f"{where} has {node.realizations} realizations, and a cut is for number {most}")
    usable = np.abs(cuts.coefficients) < np.r_[INFINITE, np.full(len(states), LARGEST_COEFFICIENT)]
    for value in cuts.coefficients[~usable][:1]:
        raise InputError(f"{where}: a cut holds the number {value:g}, which no LP solver can use")
    places = {name: place for place, name in enumerate(cuts.states, start=1)}
    return cuts._replace(states=states, coefficients=cuts.coefficients[:, [0, *(places[name] for name in states)]])


def _fitted(node: PolicyNode, cuts: CutList) -> CutList:
    """The cuts as the node's functions can hold them, numbered for the log."""
    cuts = cuts.take(np.argsort(cuts.numbers, kind="stable"))
    feasibility, cuts = cuts.take(cuts.feasibility), cuts.take(~cuts.feasibility)
    if node.realizations == 1:
        cuts = cuts._replace(realizations=np.full(len(cuts.numbers), int(node.multicut)))
    elif not node.multicut:
        cuts = cuts.take(cuts.realizations == 0).join(_means(node, cuts.take(cuts.realizations > 0)))
    elif not cuts.realizations.all():
        raise InputError(
            f"node {node.name!r} has single cuts, which say nothing of any one realization. They serve only "
            "with --cuts single and, where a node has several successors, without risk aversion"
        )
    cuts = cuts.renumbered()
    labels = np.maximum(feasibility.realizations, 1) * node.multicut
    numbers = cuts.numbers.max(initial=0) + 1 + np.arange(len(labels))
    return cuts.join(feasibility._replace(realizations=labels, numbers=numbers))


def _means(node: PolicyNode, cuts: CutList) -> CutList:
    """For each number, the mean of every realization's latest cut. No risk measure here lies below the mean."""
    numbers = np.unique(cuts.numbers)
    means = np.zeros((len(numbers), 1 + node.dimension))
    for realization, probability in enumerate(node.probabilities if len(numbers) else (), start=1):
        own = cuts.take(cuts.realizations == realization)
        if not len(own.numbers):
            raise InputError(f"node {node.name!r} has no cut for realization {realization}; use --cuts multi")
        means += probability * own.coefficients[np.maximum(np.searchsorted(own.numbers, numbers, "right") - 1, 0)]
    return CutList(cuts.states, np.zeros_like(numbers), numbers, np.zeros(len(numbers), bool), means)
