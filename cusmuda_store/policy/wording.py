"""A simulation and a decision in words, as labels and texts for terminals and notebooks."""

from collections.abc import Mapping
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
        mean = f"{result.mean:.7g}"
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
    return [
        ("run", f"{decision.run} after iteration {decision.iteration}"),
        ("node", f"{decision.node} (stage {decision.stage})"),
        *_value_lines("incoming state", decision.incoming),
        *_value_lines("noise", decision.noise),
        *_value_lines("decision", decision.variables),
        ("stage cost", f"{decision.stage_cost:.10g}"),
        ("cost-to-go", f"{decision.cost_to_go:.10g} ({future})"),
        ("value", f"{decision.value:.10g}"),
        *_value_lines("marginal value", decision.marginal_values),
        *(("note", note) for note in decision.notes),
    ]


def _value_lines(label: str, values: Mapping[str, float]) -> list[tuple[str, str]]:
    texts = [f"{name} = {value:.10g}" for name, value in values.items() if value or len(values) <= _MOST_ZEROS]
    if len(texts) < len(values):
        texts.append(f"({len(values) - len(texts):,} {'others ' if texts else ''}are 0)")
    return [("" if line else label, text) for line, text in enumerate(texts)]
