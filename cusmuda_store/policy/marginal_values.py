"""The marginal value of a state by stage and level, as the cuts have it. For a reservoir these are water values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.policy.levels import evenly_or_given, trial_values, with_visited
from cusmuda_store.policy.recorded import RecordedPolicy

_COLUMNS = pa.schema({"stage": pa.int64(), "node": pa.string(), "level": pa.float64(), "marginal_value": pa.float64()})


def marginal_values(
    policy: RecordedPolicy, state: str, levels: Any, others: Mapping[str, float], nodes: list[PolicyNode] | None = None
) -> pa.Table:
    """The other states are held at `others`, or else at their mean over the node's trial points.

    The column `visited` is False where training did not come near, so that the figure may be far off.
    """
    nodes = nodes or [node for node in policy.graph.nodes if node.takes_cuts and state in node.subproblem.incoming]
    known = dict.fromkeys(name for node in policy.graph.nodes if node.takes_cuts for name in node.subproblem.incoming)
    for name in (name for name in (state, *others) if name not in known):
        raise InputError(f"no later stage has the state {name!r}; the states are {listing([*map(repr, known)])}")
    levels, rows = evenly_or_given("levels", levels, lambda: _ends(policy, state, nodes)), []
    for node in nodes:
        names, cuts = node.subproblem.incoming, node.pool.cuts
        counts = cuts.counts[node.first : node.first + node.functions]
        if not counts.all():
            continue
        usual = (
            policy.trial_points[node.name].mean(axis=0) if node.name in policy.trial_points else np.zeros(len(names))
        )
        states = np.tile([others.get(name, value) for name, value in zip(names, usual, strict=True)], (len(levels), 1))
        states[:, names.index(state)] = levels
        heights, slopes = np.empty((2, len(levels), node.functions))
        for function, count in enumerate(counts):
            own = cuts.coefficients[node.first + function, :, :count]
            table = own[0] + states @ own[1:]
            heights[:, function], slopes[:, function] = (
                table.max(axis=1),
                own[1 + names.index(state), table.argmax(axis=1)],
            )
        weights = node.held_risk.reweigh(heights, node.probabilities) if node.multicut else 1.0
        values = policy.problem.sign * (weights * slopes).sum(axis=1) + 0.0
        rows += [(node.stage, node.name, *pair) for pair in zip(levels.tolist(), values.tolist(), strict=True)]
    found = pa.table(list(zip(*rows, strict=True)), _COLUMNS) if rows else _COLUMNS.empty_table()
    return with_visited(policy, found, state, others)


def _ends(policy: RecordedPolicy, state: str, nodes: list[PolicyNode]) -> tuple[float, float]:
    """The state's bounds or, failing those, the ends of its trial points."""
    values = trial_values(policy, state)
    seen = np.concatenate([values[node.name] for node in nodes if node.name in values] or [np.zeros(1)])
    least, most = seen.min(), seen.max()
    (low, high), far = policy.state_ranges[state], 1e3 * (most - least or np.inf)
    return low if least - low < far else least, high if high - most < far else most
