"""What the report opens with: the decision, what it costs, how sure that is, and each state's value and fan."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cusmuda_store.analysis.report.drawing import INK, label, panels, thinned
from cusmuda_store.analysis.report.simulation_figures import draw_fan, read_fans
from cusmuda_store.analysis.summary import summary_of
from cusmuda_store.analysis.wording import percent
from cusmuda_store.policy.marginal_values import marginal_values
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import Connection

MOST_STATES, _MOST_VARIABLES, _MOST_CURVES, _LEVELS = 60, 48, 6, 41
_SURENESS = {
    "walked": "{} is proven to come this close to the best.",
    "proven": "The best is proven to lie this close to that figure. {} came as close in a sample.",
    "statistical": "{} comes this close to the best, at the confidence level of the run's test.",
    "heuristic": "{} seems to come this close to the best. That is only a heuristic.",
}


class Fact(NamedTuple):
    label: str
    figure: str
    remark: str


class Opening(NamedTuple):
    facts: list[Fact]
    decision_remark: str
    decision: list[tuple[str, str]]
    states: dict[str, Figure]
    states_remark: str


def opening(
    connection: Connection, log: RunLog, simulation: dict[str, Any] | None, first: str | None, colour: str
) -> Opening:
    """`first` names the state that is shown first."""
    summary, policy = summary_of(log), RecordedPolicy(log, None)
    names = [name for node in policy.graph.nodes if node.takes_cuts for name in node.subproblem.incoming]
    names = sorted(dict.fromkeys(name for name in names if ":bit" not in name), key=lambda name: name != first)
    fans = read_fans(connection, simulation, "state", names[:MOST_STATES]) if simulation else {}
    states = {name: _state_figure(policy, name, fans.get(name), colour) for name in names[:MOST_STATES]}
    remark = "Worth is by the cuts, with any other states at their usual levels."
    fan_remark = " The bands hold half and 90% of the simulated paths."
    remark += fan_remark if simulation else " To see where the policy takes a state, run cusmuda simulate first."
    remark += f" Of {len(names):,} states, --state picks any other." * (len(names) > MOST_STATES)
    return Opening(list(_facts(summary, simulation)), *_decision(log), states, remark)


def _facts(summary: Mapping[str, Any], simulation: Mapping[str, Any] | None) -> Iterator[Fact]:
    word, side = ("cost", "less") if summary["sense"] == "min" else ("profit", "more")
    measure = "Expected" if summary["settings"]["risk"] == "expectation" else "Risk-adjusted"
    if summary["bound"] is not None:
        yield Fact(f"{measure} {word}, at best", _number(summary["bound"]), f"No policy can have {side}.")
    if summary["gap"] is None:
        yield Fact("How sure", "unknown", f"The policy has not been checked. The run's status is {summary['status']}.")
    else:
        whose = "This policy" if summary["estimate_iteration"] == summary["iterations"] else "An earlier policy"
        sureness = _SURENESS["walked" if summary["estimate_paths"] == 0 else summary["gap_kind"]]
        yield Fact("How sure", f"within {percent(summary['gap'])}", sureness.format(whose))
    if simulation:
        spread = f"Nine in ten of {simulation['paths']:,} {simulation['source']} paths lie between"
        yield Fact(
            f"Simulated {word}",
            _number(simulation["mean"]),
            f"{spread} {_number(simulation['p05'])} and {_number(simulation['p95'])}.",
        )


def _decision(log: RunLog) -> tuple[str, list[tuple[str, str]]]:
    if not (outcomes := log.summary.get("first_stage")):
        return "The run has recorded no decision.", []
    outcome = max(outcomes, key=lambda each: each["probability"])
    values = [(name, value) for name, value in outcome["values"].items() if ":bit" not in name]
    shown = values if len(values) <= 12 else [(name, value) for name, value in values if abs(value) > 1e-9]
    states = set(log.problem().nodes[0].subproblem.outgoing)
    shown, remark = sorted(shown, key=lambda pair: pair[0] not in states)[:_MOST_VARIABLES], ""
    if len(outcomes) > 1:
        remark = "The first stage is random. This is for its likeliest outcome, "
        remark += f"realization {outcome['realization']} of node {outcome['node']}. "
    remark += f"The view first_stage has the other {len(values) - len(shown):,} variables." * (len(shown) < len(values))
    return remark, [(name, _number(value)) for name, value in shown]


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def _state_figure(policy: RecordedPolicy, state: str, fan: np.ndarray | None, colour: str) -> Figure:
    figure, axes = panels(1 + (fan is not None), 2, height=3.3)
    _draw_worth(axes[0], policy, state)
    if fan is not None:
        draw_fan(axes[1], fan, colour)
        axes[1].set(title="Where the policy takes it", xlabel="stage", ylabel=label(state))
    return figure


def _draw_worth(axes: Axes, policy: RecordedPolicy, state: str) -> None:
    nodes = [node for node in policy.graph.nodes if node.takes_cuts and state in node.subproblem.incoming]
    nodes = [nodes[place] for place in thinned(np.arange(len(nodes)), _MOST_CURVES)]
    rows = marginal_values(policy, state, _LEVELS, {}, nodes).to_pylist()
    for number, node in enumerate(nodes):
        own = np.array(
            [(row["level"], -policy.problem.sign * row["marginal_value"]) for row in rows if row["node"] == node.name]
        )
        if len(own):  # each is thinner than the one below it, so that curves which coincide stay visible
            style: dict[str, Any] = {
                "color": matplotlib.colormaps["viridis"](0.9 - 0.9 * number / max(len(nodes) - 1, 1)),
                "marker": "o" * (len(own) == 1),
            }
            name = f"stage {node.stage}" if node.name == str(node.stage) else label(node.name)
            axes.plot(*own.T, **style, linewidth=1 + 0.8 * (len(nodes) - 1 - number), label=name)
    if rows:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), labelcolor=INK)
    axes.set(title="What one more unit is worth", xlabel=f"{label(state)}, entering the stage")
