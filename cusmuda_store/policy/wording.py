"""A simulation and a decision in words, as labels and texts for terminals and notebooks."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cusmuda_store.policy.decision import Decision
    from cusmuda_store.policy.simulation.result import Simulation

_MOST_ZEROS = 12  # in a longer list of values, zeros are counted and not shown


def describe_simulation(result: "Simulation") -> list[tuple[str, str]]:
    origin = {"sampled": f"sampled with seed {result.seed}", "validation": "validation scenarios"}
    lines = [
        ("run", f"{result.run} after iteration {result.iteration}"),
        ("paths", f"{result.paths:,} {origin.get(result.source, f'from {result.file}')}"),
    ]
    if result.infeasible_paths:
        lines.append(("infeasible", f"{result.infeasible_paths:,}"))
    if result.mean is not None:
        mean = _in_unit(f"{result.mean:.7g}", result._labels.cost_unit)
        if result.standard_error is not None:
            mean += f" (95% confidence: {result.mean_low:.7g} to {result.mean_high:.7g})"
        shares = {"5%": result.p05, "25%": result.p25, "50%": result.p50, "75%": result.p75, "95%": result.p95}
        lines += [
            ("mean", mean),
            ("range", f"{result.minimum:.7g} to {result.maximum:.7g}"),
            ("quantiles", ", ".join(f"{share}: {value:.7g}" for share, value in shares.items())),
            ("tail mean", f"{result.tail_mean:.7g} over the worst {100 * result.tail:g}%"),
        ]
    if result.exact_cost is not None:
        lines.append(("exact", f"{result.exact_cost:.10g} over the whole tree, under {result.risk}"))
    if result.bound is not None:
        lines.append((f"{'lower' if result.sense == 'min' else 'upper'} bound", f"{result.bound:.10g}"))
    if result.simulation is not None:
        lines.append(
            ("recorded", f"as simulation {result.simulation}: see the views simulation_values and simulation_fans")
        )
    return lines + [("note", note) for note in result.notes]


def describe_decision(decision: "Decision") -> list[tuple[str, str]]:
    future = "as the cuts have it" + ("" if decision.risk == "expectation" else f", under {decision.risk}")
    labels, date = decision._labels, f", {decision.date}" if decision.date else ""
    stage_cost, cost_to_go, value = (
        _in_unit(f"{each:.10g}", labels.cost_unit)
        for each in (decision.stage_cost, decision.cost_to_go, decision.value)
    )
    return [
        ("run", f"{decision.run} after iteration {decision.iteration}"),
        ("node", f"{decision.node} (stage {decision.stage}{date})"),
        *_value_lines("incoming state", decision.incoming, labels.unit_of),
        *_value_lines("noise", decision.noise, labels.unit_of),
        *_value_lines("decision", decision.variables, labels.unit_of),
        ("stage cost", stage_cost),
        ("cost-to-go", f"{cost_to_go} ({future})"),
        ("value", value),
        *_value_lines("marginal value", decision.marginal_values, labels.marginal_unit_of),
        *(("note", note) for note in decision.notes),
    ]


def _in_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit}" if unit else text


def _value_lines(
    label: str, values: Mapping[str, float], unit_of: Callable[[str], str | None]
) -> list[tuple[str, str]]:
    shown = {name: value for name, value in values.items() if value or len(values) <= _MOST_ZEROS}
    texts = [_in_unit(f"{name} = {value:.10g}", unit_of(name)) for name, value in shown.items()]
    if len(texts) < len(values):
        texts.append(f"({len(values) - len(texts):,} {'others ' if texts else ''}are 0)")
    return [("" if line else label, text) for line, text in enumerate(texts)]
