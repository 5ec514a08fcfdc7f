"""Whether a problem is solved whole, and in which iteration."""

import math
from collections import Counter
from weakref import WeakKeyDictionary

from cusmuda_store import tuning
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.integers.states import has_exact_cuts
from cusmuda_store.method.plans.tree import has_linear_risk, tree_size

_known: WeakKeyDictionary[PolicyGraph, int | None] = WeakKeyDictionary()


def whole_iteration(graph: PolicyGraph) -> int | None:
    """Without noise the first. A tree waits until the iterations have cost about as much as solving it whole would."""
    if graph not in _known:
        _known[graph] = _whole_iteration(graph)
    return _known[graph]


def has_one_plan(graph: PolicyGraph) -> bool:
    """Whether the problem is an LP that is solved whole, and whose solution has one outgoing state at each node."""
    if graph.integer or whole_iteration(graph) is None:
        return False
    parents = [node for node in graph.reachable if node.branches.children]
    arrivals = Counter(
        child for branches in (graph.root, *(v.branches for v in parents)) for child in branches.children
    )
    return all(node.realizations == arrivals[node] == 1 for node in parents)


def _whole_iteration(graph: PolicyGraph) -> int | None:
    nodes = graph.reachable
    if graph.settings.method != "auto" or graph.cyclic or not any(node.branches.children for node in nodes):
        return None
    if any(len(node.subproblem.curve_heights) for node in nodes):
        return None
    size, noiseless = tree_size(graph), graph.most_outcomes == 1
    most_entries = tuning.WHOLE_PATH_ENTRIES if noiseless and not graph.integer else tuning.WHOLE_TREE_ENTRIES
    if size.entries > most_entries or size.integers > tuning.WHOLE_INTEGERS or not has_linear_risk(graph):
        return None
    if noiseless:
        return 1
    if graph.integer:
        passes = math.ceil(size.copies / sum(node.realizations for node in nodes))
        exact = all(has_exact_cuts(graph, node) for node in nodes)
        return min(passes, tuning.WHOLE_MILP_WAIT) + tuning.WHOLE_MILP_WAIT * exact
    whole = tuning.WHOLE_START_WORK + size.rows * (10_000 + 2 * size.rows)  # a pivot for each row
    return math.ceil(whole / (graph.typical_pass_work + 100_000 * len(nodes)))
