"""The levels of a state or a price at which a policy is tabulated, and whether training came near them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.model.paths import steps_by_node
from cusmuda_store.policy.recorded import RecordedPolicy, is_whole

# As shares of the range that a state took in training: how far beyond a node's outermost trial points a level may lie,
# and how far from the nearest one.
_BEYOND, _BETWEEN = 0.01, 0.1


def evenly_or_given(name: str, levels: Any, ends: Callable[[], tuple[float, float]]) -> Floats:
    """A count stands for evenly spaced levels between the ends."""
    if is_whole(levels, 2, 10_000):
        return np.unique(np.linspace(*ends(), levels))
    try:
        if (given := np.array(levels, float)).ndim == 1 and len(given) and np.isfinite(given).all():
            return given
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {levels!r}; it must be a list of numbers, or their count from 2 to 10,000")


def with_visited(policy: RecordedPolicy, table: pa.Table, state: str, others: Mapping[str, float]) -> pa.Table:
    """Add to a table of nodes and levels whether the node has trial points near the level, and near the `others`."""
    positions = np.array([policy.problem.index[name] for name in table["node"].to_pylist()], np.int64)
    levels, visited = table["level"].to_numpy(), np.ones(len(table), bool)
    for name in dict.fromkeys([state, *others]):
        seen = trial_values(policy, name)
        span = float(np.ptp(np.concatenate([*seen.values()]))) if seen else 0.0
        for position, rows in steps_by_node(positions):
            if name in (node := policy.problem.nodes[position]).subproblem.incoming:
                asked = levels[rows] if name == state else np.array([others[name]], float)
                visited[rows] &= _near(asked, seen[node.name], span) if node.name in seen else False
    return table.append_column("visited", pa.array(visited))


def trial_values(policy: RecordedPolicy, state: str) -> dict[str, Floats]:
    """One state's values in the trial points of each node that has any."""
    names = {node: policy.graph[node].subproblem.incoming for node in policy.trial_points}
    return {node: policy.trial_points[node][:, own.index(state)] for node, own in names.items() if state in own}


def _near(levels: Floats, points: Floats, span: float) -> Flags:
    points, rounding = np.sort(points), 1e-9 * np.abs(levels)
    after = np.searchsorted(points, levels)
    nearest = np.abs(points.take([after - 1, after], mode="clip") - levels).min(axis=0)
    return nearest <= np.where((after > 0) & (after < len(points)), _BETWEEN, _BEYOND) * span + rounding


def mean_noise_by_node(policy: RecordedPolicy, name: str) -> dict[str, float]:
    """One random variable's mean at each node that has it."""
    nodes = {node: node.subproblem.random_variables for node in policy.graph.nodes}
    if name not in (known := dict.fromkeys(each for own in nodes.values() for each in own)):
        raise InputError(f"by is {name!r}; the random variables are {listing([*map(repr, known)]) or 'none'}")
    return {v.name: float(v.probabilities @ v.support[:, own.index(name)]) for v, own in nodes.items() if name in own}
