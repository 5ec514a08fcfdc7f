"""One function's cuts as lines along one state, with the other states held at the node's last trial point."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.store.sql.query import Connection

_NODES = """
SELECT node, stage, any_value(states) AS states, any_value(realizations) AS realizations
FROM trial_points JOIN nodes USING (run, stage, node)
WHERE run = $run AND len(states) > 0
GROUP BY node, stage
-- The last stage's cuts are exact, so that none of them is ever beaten.
ORDER BY stage = max(stage) OVER (), count(DISTINCT hash(state)) DESC, abs(2 * stage - 2 - max(stage) OVER ()), node
"""
_MOST_CURVED = """
WITH spread AS (
    SELECT name, max(value) - min(value) AS width FROM point_states WHERE run = $run AND node = $node GROUP BY name
), bend AS (
    SELECT name, max(slope) - min(slope) AS turn FROM cut_slopes WHERE run = $run AND node = $node GROUP BY name
)
SELECT name FROM spread JOIN bend USING (name) ORDER BY width * turn DESC, width DESC, name LIMIT 1
"""
_POINTS = "FROM trial_points WHERE run = $run AND node = $node"
_LINES = """
SELECT _intercept + _dot(_slope, $others::DOUBLE[]) AS intercept, _slope[$position] AS slope,
    _active AS active, _kind = 'feasibility' AS is_feasibility
FROM _statuses($run, $node, NULL) WHERE _realization IN (0, $realization) OR _kind = 'feasibility'
"""


class Choice(NamedTuple):
    """What the user asked to see. The rest is chosen so that there is most to see."""

    stage: int | None = None
    node: str | None = None
    state: str | None = None
    realization: int | None = None


class Slice(NamedTuple):
    run: str
    stage: int
    node: str
    realization: int  # 0 for a single cut
    state: str
    dimension: int
    points: Floats  # the trial points' values of this state
    kept: Floats  # (cuts, 2): intercept and slope
    dropped: Floats
    feasibility: Floats  # feasibility cuts


def find_slices(connection: Connection, names: Sequence[str], choice: Choice) -> list[Slice]:
    """One for each run that has what was asked for: where possible of the first one's node and state."""
    if choice.stage is not None and choice.node is not None:
        raise InputError("give only one of --stage and --node")
    slices: list[Slice] = []
    for run in names:
        nodes = [node for node in connection.query(_NODES, {"run": run}).to_pylist() if _fits(node, choice)]
        if nodes:
            first = slices[0] if slices else None
            node = next((node for node in nodes if first and node["node"] == first.node), nodes[0])
            state = first.state if first and first.state in node["states"] else choice.state
            slices.append(_slice(connection, run, node, state, choice.realization or 1))
    if not slices and choice != Choice():
        asked = " ".join(f"--{name} {value}" for name, value in choice._asdict().items() if value is not None)
        raise InputError(
            f"no value function with cuts fits {asked}. The first stage has none; the view `states` lists the others"
        )
    return slices


def _fits(node: dict[str, Any], choice: Choice) -> bool:
    return (
        choice.stage in (None, node["stage"])
        and choice.node in (None, node["node"])
        and choice.state in (None, *node["states"])
        and (choice.realization is None or 1 <= choice.realization <= node["realizations"])
    )


def _slice(connection: Connection, run: str, node: dict[str, Any], state: str | None, realization: int) -> Slice:
    key = {"run": run, "node": node["node"]}
    if state is None:
        state = connection.query(_MOST_CURVED, key)["name"][0].as_py()
    position = node["states"].index(state) + 1
    others = connection.query(f"SELECT arg_max(state, point) {_POINTS}", key)[0][0].as_py()
    others[position - 1] = 0.0
    points = connection.query(f"SELECT state[{position}] {_POINTS}", key)[0].to_numpy()
    found = connection.query(_LINES, key | {"others": others, "position": position, "realization": realization})
    lines = np.column_stack([found["intercept"].to_numpy(), found["slope"].to_numpy()])
    active, is_feasibility = found["active"].to_numpy().astype(bool), found["is_feasibility"].to_numpy().astype(bool)
    multicut = connection.query("SELECT max(_realization) > 0 FROM _cuts_of($run, $node)", key)[0][0].as_py()
    where = (run, node["stage"], node["node"], realization if multicut else 0, str(state), len(others))
    return Slice(*where, points, lines[active & ~is_feasibility], lines[~active], lines[is_feasibility])
