"""A run's newest simulation: the distribution of the paths' costs, and fan charts of the states and stage costs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from cusmuda_store.analysis.report.drawing import INK, add_legend, label, panels, short_numbers, thinned
from cusmuda_store.model.building.labels import Labels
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
    connection: Connection, simulation: dict[str, Any], colour: str, sign: float, states: bool, labels: Labels
) -> Figure:
    key, word = {name: simulation[name] for name in ("run", "simulation")}, "cost" if sign > 0 else "profit"
    names, unit = connection.query(_STATES, key)["name"].to_pylist() if states else [], label(labels.cost_unit or "")
    fans = [("cost", "stage_cost", f"{word.capitalize()} in each stage", unit)]
    fans += [("state", name, label(labels.title_of(name)), label(labels.unit_of(name) or "")) for name in names]
    spread = simulation["maximum"] - simulation["minimum"] > 1e-9 * abs(simulation["mean"])
    figure, grid = panels(spread + len(fans), 4 if len(fans) > 5 else 3, height=2.8)
    if spread:
        _draw_costs(grid[0], connection, key, simulation, colour)
        grid[0].set(title=f"Total {word}", xlabel=unit or f"{word} of a path", ylabel="share of paths")
    for axes, (kind, name, title, own_unit) in zip(grid[spread:], fans, strict=True):
        draw_fan(axes, read_fans(connection, simulation, kind, [name]).get(name, np.zeros((0, 7))), colour, labels)
        axes.set(title=title, ylabel=own_unit)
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
    short_numbers(axes.xaxis)


def draw_fan(axes: Axes, table: np.ndarray, colour: str, labels: Labels) -> None:
    """A single stage is drawn as a bar."""
    stages, mean, p05, p25, median, p75, p95 = np.repeat(table, 2 if len(table) == 1 else 1, axis=0).T
    dates = [labels.date_of(int(stage)) for stage in stages]
    if len(set(dates)) > 1 and all(dates):
        across = date2num([date.replace(tzinfo=None) for date in dates if date])
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        across = stages + ([-0.4, 0.4] if len(table) == 1 else 0)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.set_xlabel("stage")
    axes.fill_between(across, p05, p95, color=colour, alpha=0.15, linewidth=0)
    axes.fill_between(across, p25, p75, color=colour, alpha=0.3, linewidth=0)
    axes.plot(across, median, color=colour)
    axes.plot(across, mean, color=INK, linewidth=1, linestyle="--")
    short_numbers(axes.yaxis)
