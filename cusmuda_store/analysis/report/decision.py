"""The first stage's decision, with a line for each variable."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.analysis.report.facts import amount
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.model.names import split_name
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem, certain_parts

_MOST_LINES, _MOST_IN_A_LINE, _MOST_LISTED, _MOST_NOISES = 8, 6, 1000, 3


class Line(NamedTuple):
    name: str
    values: list[tuple[str, str]]  # each with its label


class FirstDecision(NamedTuple):
    title: str
    remark: str
    lines: list[Line]
    listed: list[tuple[str, str]]  # each variable and its value, unless the lines have them all


def first_decision(problem: Problem, outcomes: list[Mapping[str, Any]] | None) -> FirstDecision:
    """`outcomes` are those that the run has recorded of its first stage."""
    labels = problem.labels
    title = f"What to do on {labels.text_of(1)}" if labels.dates else "What to do now"
    if not outcomes:
        return FirstDecision(title, "The run has recorded no decision.", [], [])
    outcome = _typical(outcomes)
    node = problem.nodes[problem.index[outcome["node"]]]
    values = {name: value for name, value in outcome["values"].items() if is_the_model_s(name)}
    values = {name: value if abs(value) > 1e-9 else 0.0 for name, value in values.items()}
    sub = node.subproblem
    decided, passed = decided_variables(sub), {split_name(name)[0] for name in sub.outgoing}
    changed = passed & {split_name(name)[0] for name in sub.incoming}
    groups: dict[str, dict[tuple[str, ...], float]] = {}
    for name in [name for name in values if name in decided] or values:
        base, own = split_name(name)
        groups.setdefault(base, {})[own] = values[name]
    # Where there is no room for all, what is passed on matters most, and what is 0 least.
    ranked = sorted(groups, key=lambda base: (not any(groups[base].values()), base not in passed))[:_MOST_LINES]
    lines = [_line(base, own, labels, base in changed) for base, own in groups.items() if base in ranked]
    remark = ""
    if len(outcomes) > 1:
        noise = dict(zip(sub.random_variables, node.support[outcome["realization"] - 1], strict=True))
        seen = [f"{name} = {amount(value, labels.unit_of(name))}" for name, value in noise.items()]
        remark = "The first stage is random. This is for a typical outcome"
        remark += f", with {', '.join(seen)}" * (0 < len(seen) <= _MOST_NOISES) + ". For any other, use cusmuda decide."
    listed = [(name, amount(value, labels.unit_of(name))) for name, value in list(values.items())[:_MOST_LISTED]]
    remark += f" The view first_stage has all {len(values):,} variables." * (len(values) > _MOST_LISTED)
    is_whole = sum(len(line.values) for line in lines) == len(values)
    return FirstDecision(title, remark, lines, [] if is_whole else listed)


def is_the_model_s(name: str) -> bool:
    """Not one that was added for an integer's bits, a convex function or total-avar."""
    return ":bit" not in name and not name.startswith(("convex:", "total:"))


def _typical(outcomes: list[Mapping[str, Any]]) -> Mapping[str, Any]:
    """Of the likeliest outcomes, the one whose decision is nearest to their mean."""
    first = max(outcomes, key=lambda each: each["probability"])
    alike = [each for each in outcomes if each["probability"] > 0.999 * first["probability"]]
    alike = [each for each in alike if each["values"].keys() == first["values"].keys()]
    table = np.array([[each["values"][name] for name in first["values"]] for each in alike])
    return alike[int((np.abs(table - table.mean(axis=0)) / (np.ptp(table, axis=0) + 1e-9)).sum(axis=1).argmin())]


def decided_variables(sub: Subproblem) -> set[str]:
    """All but those that equations fix from the incoming state and the noise, such as a fitted inflow and its lags."""
    parts, n, rows = certain_parts(sub), len(sub.variables), len(sub.constraints)
    plain = sub.split(sub.data)
    is_equation = plain.row_lower == plain.row_upper
    is_open = np.append(parts.lower != parts.upper, np.zeros(len(sub.incoming), bool))
    while True:
        is_last = is_equation & (np.bincount(sub.rows, is_open[sub.columns], rows) == 1)
        if not is_last.any():
            return {name for name, own in zip(sub.variables, is_open[:n], strict=True) if own}
        is_open[sub.columns[is_last[sub.rows]]] = False


def _line(base: str, values: Mapping[tuple[str, ...], float], labels: Labels, is_state: bool) -> Line:
    name, unit = labels.title_of(base) + ", at the stage's end" * is_state, labels.unit_of(base)
    if base in labels.by_snapshot:
        series: dict[tuple[str, ...], list[float]] = {}
        for own, value in values.items():
            series.setdefault(own[1:], []).append(value)
        name, values = f"{name}, on average", {own: float(np.mean(each)) for own, each in series.items()}
    if len(values) > 1 and not any(values.values()):
        return Line(name, [("", "none")])
    if len(values) <= _MOST_IN_A_LINE:
        return Line(name, [(", ".join(own), amount(value, unit)) for own, value in values.items()])
    return Line(name, [(f"all {len(values):,} together", amount(sum(values.values()), unit))])
