"""The marginal value of a state by stage and level, as the cuts have it. For a reservoir these are water values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.policy.recorded import RecordedPolicy, is_whole

_COLUMNS = pa.schema({"stage": pa.int64(), "node": pa.string(), "level": pa.float64(), "marginal_value": pa.float64()})


def marginal_values(
    policy: RecordedPolicy, state: str, levels: Any, others: Mapping[str, float], nodes: list[PolicyNode] | None = None
) -> pa.Table:
    """The other states are held at `others`, or else at their mean over the node's trial points."""
    nodes = nodes or [node for node in policy.graph.nodes if node.takes_cuts and state in node.subproblem.incoming]
    known = dict.fromkeys(name for node in policy.graph.nodes if node.takes_cuts for name in node.subproblem.incoming)
    for name in (name for name in (state, *others) if name not in known):
        raise InputError(f"no later stage has the state {name!r}; the states are {listing([*map(repr, known)])}")
    levels, rows = _levels(policy, state, nodes, levels), []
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
    return pa.table(list(zip(*rows, strict=True)), _COLUMNS) if rows else _COLUMNS.empty_table()


def _levels(policy: RecordedPolicy, state: str, nodes: list[PolicyNode], levels: Any) -> Floats:
    """A count stands for evenly spaced levels between the state's bounds or, failing those, its trial points."""
    if is_whole(levels, 2, 10_000):
        points = policy.trial_points
        seen = [points[node.name][:, node.subproblem.incoming.index(state)] for node in nodes if node.name in points]
        least, most = (pick(np.concatenate(seen or [np.zeros(1)])) for pick in (np.min, np.max))
        (low, high), far = policy.state_ranges[state], 1e3 * (most - least or np.inf)
        low, high = low if least - low < far else least, high if high - most < far else most
        return np.unique(np.linspace(low, high, levels))
    try:
        if (given := np.array(levels, float)).ndim == 1 and len(given) and np.isfinite(given).all():
            return given
    except (TypeError, ValueError):
        pass
    raise InputError(f"levels is {levels!r}; it must be a list of numbers, or their count from 2 to 10,000")
