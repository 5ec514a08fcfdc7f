"""A run's newest simulation: the distribution of the paths' costs, and fan charts of the states and stage costs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cusmuda_store.analysis.report.drawing import INK, add_legend, label, panels, thinned
from cusmuda_store.store.sql.query import Connection

FAN_PATHS = 20_000  # exact quantiles hold their values in memory
_MOST_STATES, _BINS = 6, 40

_NEWEST = "FROM simulations WHERE mean IS NOT NULL QUALIFY simulation = max(simulation) OVER (PARTITION BY run)"
_OF_ONE = "run = $run AND simulation = $simulation"
_STATES = f"""
SELECT name FROM simulation_names WHERE {_OF_ONE} AND kind = 'state'
GROUP BY name ORDER BY min(position), name LIMIT {_MOST_STATES}
"""
_FAN = f"""
SELECT name, [stage::DOUBLE, avg(value)] || quantile_cont(value, [0.05, 0.25, 0.5, 0.75, 0.95]) FROM simulation_values
WHERE {_OF_ONE} AND kind = $kind AND list_contains($names, name) AND path <= {FAN_PATHS}
GROUP BY name, stage ORDER BY stage
"""
_HISTOGRAM = f"""
SELECT least(floor((cost - $low) / $width), {_BINS - 1}) AS bin, count(*) FROM simulation_paths
WHERE {_OF_ONE} AND feasible GROUP BY bin
"""


def newest_simulations(connection: Connection) -> dict[str, dict[str, Any]]:
    """Each simulated run's row of `simulations`."""
    return {row["run"]: row for row in connection.query(_NEWEST).to_pylist()}


def read_fans(connection: Connection, simulation: dict[str, Any], kind: str, names: list[str]) -> dict[str, np.ndarray]:
    """For each name, a row for each stage: the stage, the mean and five quantiles."""
    key, fans = {name: simulation[name] for name in ("run", "simulation")}, dict[str, list[list[float]]]()
    for name, row in zip(
        *connection.query(_FAN, key | {"kind": kind, "names": names or [""]}).to_pydict().values(), strict=True
    ):
        fans.setdefault(name, []).append(row)
    return {name: thinned(np.array(rows), 500) for name, rows in fans.items()}


def simulation_figure(
    connection: Connection, simulation: dict[str, Any], colour: str, sign: float, states: bool
) -> Figure:
    key, word = {name: simulation[name] for name in ("run", "simulation")}, "cost" if sign > 0 else "profit"
    fans = [("cost", "stage_cost", f"Stage {word}")]
    fans += [("state", name, label(name)) for name in connection.query(_STATES, key)["name"].to_pylist() if states]
    figure, (first, *others) = panels(1 + len(fans), 4 if len(fans) > 5 else 3, height=2.8)
    _draw_costs(first, connection, key, simulation, colour)
    first.set(title=f"Total {word}", xlabel=f"{word} of a path", ylabel="share of paths")
    for axes, (kind, name, title) in zip(others, fans, strict=True):
        draw_fan(axes, read_fans(connection, simulation, kind, [name]).get(name, np.zeros((0, 7))), colour)
        axes.set(title=title, xlabel="stage")
    add_legend(
        figure,
        [
            ("median", {"color": colour}),
            ("25% to 75%", {"color": colour, "linewidth": 8, "alpha": 0.4}),
            ("5% to 95%", {"color": colour, "linewidth": 8, "alpha": 0.15}),
            ("mean", {"color": INK, "linewidth": 1, "linestyle": "--"}),
            (f"mean of the worst {100 * simulation['tail']:g}%", {"color": INK, "linewidth": 1.2, "linestyle": ":"}),
        ],
    )
    return figure


def _draw_costs(axes: Axes, connection: Connection, key: dict[str, Any], figures: dict[str, Any], colour: str) -> None:
    low = figures["minimum"]
    width = max(figures["maximum"] - low, 1e-6 * abs(low), 1e-9) / _BINS
    bins, counts = (column.to_numpy() for column in connection.query(_HISTOGRAM, key | {"low": low, "width": width}))
    axes.bar(low + width * bins, counts / counts.sum(), width, align="edge", color=colour, alpha=0.6, linewidth=0)
    axes.axvline(figures["mean"], color=INK, linewidth=1, linestyle="--")
    axes.axvline(figures["tail_mean"], color=INK, linewidth=1.2, linestyle=":")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(nbins=4)


def draw_fan(axes: Axes, table: np.ndarray, colour: str) -> None:
    stages, mean, p05, p25, median, p75, p95 = table.T
    axes.fill_between(stages, p05, p95, color=colour, alpha=0.15, linewidth=0)
    axes.fill_between(stages, p25, p75, color=colour, alpha=0.3, linewidth=0)
    axes.plot(stages, median, color=colour, marker="." if len(stages) < 4 else "")
    axes.plot(stages, mean, color=INK, linewidth=1, linestyle="--")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
