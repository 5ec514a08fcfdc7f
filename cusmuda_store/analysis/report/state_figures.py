"""For each state: what one more unit of it is worth, and where the policy takes it."""

from collections import Counter
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cusmuda_store.analysis.report.decision import decided_variables, is_the_model_s
from cusmuda_store.analysis.report.drawing import INK, label, panels, short_numbers, thinned
from cusmuda_store.analysis.report.simulation_figures import draw_fan, read_fans
from cusmuda_store.arrays import Floats
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.model.paths import node_chances
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.marginal_values import marginal_values
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.store.sql.query import Connection

_MOST_STATES, _MOST_CURVES, _LEVELS = 60, 6, 41


class States(NamedTuple):
    figures: dict[str, Figure]  # by the state's title
    remark: str


def state_figures(
    connection: Connection, policy: RecordedPolicy, simulation: dict[str, Any] | None, first: str | None, colour: str
) -> States:
    """`first` names the state that is shown first."""
    names = dict.fromkeys(name for node in policy.graph.nodes if node.takes_cuts for name in node.subproblem.incoming)
    shown = list(dict.fromkeys(name for name in (first, *managed_states(policy.problem)) if name in names))[
        :_MOST_STATES
    ]
    fans = read_fans(connection, simulation, "state", shown) if simulation else {}
    drawn = {name: _figure(policy, name, fans.get(name), colour) for name in shown}
    figures = {policy.problem.labels.title_of(name): figure for name, figure in drawn.items() if figure}
    remark = "Worth is as the policy sees it, with any other states at their usual levels."
    remark += " It is the mean over a stage's regimes." * (len(policy.problem.nodes) > max(policy.problem.stages))
    fan_remark = " The line is the median, and the bands hold half and 90% of the paths of the newest simulation."
    remark += fan_remark if simulation else " To see where the policy takes a state, run cusmuda simulate first."
    remark += f" Of {len(names):,} states, --state picks any other." * (len(names) > len(shown))
    return States(figures, remark)


def managed_states(problem: Problem) -> list[str]:
    """The states that the policy moves, by the number of nodes at which it does. An inflow's lags are left out."""
    counts = Counter[str]()
    for sub in dict.fromkeys(node.subproblem for node in problem.nodes if node.successors):
        decided = decided_variables(sub)
        moved = (
            name
            for name, column in zip(sub.outgoing, sub.outgoing_columns, strict=True)
            if sub.variables[column] in decided
        )
        counts.update(name for name in moved if is_the_model_s(name))
    return [name for name, _ in counts.most_common()]


def _figure(policy: RecordedPolicy, state: str, fan: Floats | None, colour: str) -> Figure | None:
    """A state that has had only one level has no curves."""
    labels, curves = policy.problem.labels, _worth_curves(policy, state)
    if not (count := bool(curves) + (fan is not None)):
        return None
    figure, axes = panels(count, 2, height=3.3)
    name = label(labels.title_of(state)) + (f" ({label(unit)})" if (unit := labels.unit_of(state)) else "")
    if curves:
        _draw_worth(axes[0], curves)
        worth_unit = labels.marginal_unit_of(state) or labels.cost_unit or ""
        axes[0].set(
            title="What one more unit is worth", xlabel=f"{name}, at the stage's start", ylabel=label(worth_unit)
        )
    if fan is not None:
        draw_fan(axes[-1], fan, colour, labels)
        axes[-1].set(title="Where the policy takes it by each stage's end", ylabel=name)
    return figure


def _worth_curves(policy: RecordedPolicy, state: str) -> dict[str, Floats]:
    """For a few stages, by date or number: the levels, and the worth at each."""
    stages: dict[int, list[PolicyNode]] = {}
    for node in policy.graph.nodes:
        if node.takes_cuts and state in node.subproblem.incoming:
            stages.setdefault(node.stage, []).append(node)
    chosen = thinned(np.array(list(stages)), _MOST_CURVES).tolist()
    table = marginal_values(
        policy, state, _LEVELS, {}, [node for stage in chosen for node in stages[stage]]
    ).to_pylist()
    curves = {}
    for stage in chosen:
        chances = node_chances(policy.problem, stages[stage])
        rows = [row for row in table if row["node"] in chances]
        levels, place = np.unique([row["level"] for row in rows], return_inverse=True)
        if len(levels) > 1:
            weights, values = np.array([(chances[row["node"]], row["marginal_value"]) for row in rows]).T
            worth = -policy.problem.sign * np.bincount(place, weights * values) / np.bincount(place, weights)
            curves[policy.problem.labels.text_of(stage) or f"stage {stage}"] = np.array([levels, worth])
    return curves


def _draw_worth(axes: Axes, curves: dict[str, Floats]) -> None:
    """Each curve is thinner than the one below it, so that curves which coincide stay visible."""
    for number, (name, curve) in enumerate(curves.items()):
        colour = matplotlib.colormaps["viridis"](0.9 - 0.9 * number / max(len(curves) - 1, 1))
        axes.plot(*curve, color=colour, linewidth=1.2 + 0.5 * (len(curves) - 1 - number), label=name)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), labelcolor=INK)
    short_numbers(axes.xaxis, axes.yaxis)
