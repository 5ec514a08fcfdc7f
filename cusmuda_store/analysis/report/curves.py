"""The figures with one curve for each run: the paper's three, and the active cuts over time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from cusmuda_store.analysis.report.drawing import PAGE_WIDTH, add_legend, line_style_of, panels, thinned
from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.store.sql.query import Connection

_MOST_VERTICES, _MOST_ESTIMATES = 400, 40
_COLUMNS = "iteration, elapsed, bound, estimate, estimate_low, estimate_high, inner_bound, cuts, active_cuts"


class RunCurves(NamedTuple):
    """What the figures show of one run."""

    name: str
    kind: str
    style: dict[str, Any]
    columns: dict[str, Floats]  # of `iterations`, with NaN for null
    shares: Floats  # (stages, 2): the stage and its mean share

    def curve(self, *names: str, most: int = _MOST_VERTICES) -> Floats:
        """The iterations that have these values, and the values: one row for each."""
        table = np.column_stack([self.columns[name] for name in ("iteration", *names)])
        return thinned(table[np.isfinite(table).all(axis=1)], most).T


class Chart(NamedTuple):
    name: str
    title: str
    caption: str
    shows: Callable[[RunCurves], bool]
    draw: Callable[[Axes, Sequence[RunCurves]], None]


def read_curves(connection: Connection, runs: Sequence[Mapping[str, Any]]) -> list[RunCurves]:
    """`runs` have the keys run and kind."""
    stages = connection.query("SELECT run, stage, mean_share FROM stage_shares ORDER BY stage").to_pylist()
    curves = []
    for number, run in enumerate(runs):
        shares = np.array([(row["stage"], row["mean_share"]) for row in stages if row["run"] == run["run"]])
        table = connection.query(f"SELECT {_COLUMNS} FROM iterations WHERE run = ? ORDER BY iteration", [run["run"]])
        columns = {name: table[name].to_numpy().astype(float) for name in table.column_names}
        curves.append(
            RunCurves(run["run"], run["kind"], line_style_of(number, len(runs)), columns, shares.reshape(-1, 2))
        )
    return curves


def chart_figure(chart: Chart, curves: Sequence[RunCurves]) -> Figure:
    """One chart, half a page wide."""
    figure = Figure((PAGE_WIDTH / 2.07, 3.4))
    _draw(figure.add_subplot(), chart, curves)
    add_legend(figure, [(run.name, run.style) for run in curves if chart.shows(run)])
    return figure


def overview(curves: Sequence[RunCurves], names: Sequence[str] | None = None) -> Figure:
    """The charts that have something to show, or those of them that are named, in one figure."""
    charts = [chart for chart in CHARTS if (names is None or chart.name in names) and any(map(chart.shows, curves))]
    if not charts:
        raise InputError("there is nothing to draw yet: these runs have no iterations")
    figure, grid = panels(len(charts), 2 if len(charts) == 4 else 3, height=3.0)
    for axes, chart in zip(grid, charts, strict=True):
        _draw(axes, chart, curves)
    add_legend(figure, [(run.name, run.style) for run in curves])
    return figure


def _draw(axes: Axes, chart: Chart, curves: Sequence[RunCurves]) -> None:
    chart.draw(axes, list(filter(chart.shows, curves)))
    axes.set_title(chart.title, pad=14)


def _draw_time(axes: Axes, curves: Sequence[RunCurves]) -> None:
    for run in curves:
        _plot(axes, run.curve("elapsed"), run.style)
    axes.set_ylim(bottom=0)
    _label(axes, "iteration", "seconds")


def _draw_bounds(axes: Axes, curves: Sequence[RunCurves]) -> None:
    settled = []
    for run in curves:
        iterations, bounds = run.curve("bound")
        _plot(axes, np.array([iterations, bounds]), run.style)
        checks, means, lows, highs = run.curve("estimate", "estimate_low", "estimate_high", most=_MOST_ESTIMATES)
        colour = run.style["color"]
        axes.plot(checks, means, color=colour, linestyle=":", linewidth=1, marker="o", markersize=3)
        axes.vlines(checks, lows, highs, color=colour, linewidth=2.5, alpha=0.2)
        proofs, inner = run.curve("inner_bound")
        axes.plot(proofs, inner, color=colour, linestyle="--", linewidth=1, marker="v", markersize=5)
        start = iterations[-1] / 10
        settled += [inner[-1:], bounds[iterations > start], lows[checks > start], highs[checks > start]]
    # The first iterations are often off by orders of magnitude, and would flatten all the rest.
    values = np.concatenate(settled)
    room, (bottom, top) = max(0.25 * np.ptp(values), 1e-4 * np.abs(values).max(), 1e-9), axes.get_ylim()
    axes.set_ylim(max(bottom, values.min() - room), min(top, values.max() + room))
    _label(axes, "iteration", "objective")


def _draw_shares(axes: Axes, curves: Sequence[RunCurves]) -> None:
    for number, run in enumerate(curves):
        marker = "osD^vP"[number % 6] if len(run.shares) <= 30 else ""  # tells apart curves that coincide
        axes.plot(*run.shares.T, **run.style, marker=marker, markersize=4)
    axes.set_ylim(0, 1.04)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _label(axes, "stage", "mean share of cuts selected")


def _draw_active(axes: Axes, curves: Sequence[RunCurves]) -> None:
    finals = []
    for run in curves:
        iterations, made, active = run.curve("cuts", "active_cuts")
        axes.plot(iterations, made, color=run.style["color"], linestyle=":", linewidth=1)
        _plot(axes, np.array([iterations, active]), run.style)
        finals += [made[-1], active[-1]]
    if max(finals) > 15 * min(finals) > 0:
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{count:,.0f}"))
    _label(axes, "iteration", "cuts")


def _plot(axes: Axes, curve: Floats, style: Mapping[str, Any]) -> None:
    axes.plot(*curve, **style, marker="." if curve.shape[1] == 1 else "")


def _label(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


CHARTS = (
    Chart(
        "time",
        "Time against iterations",
        "With selection, checks of the policy and commits. Replays solve nothing, and are left out.",
        lambda run: run.kind != "replay" and run.curve("elapsed").size > 0,
        _draw_time,
    ),
    Chart(
        "bounds",
        "Bounds",
        "Lines are proven bounds, and triangles proven ones from the other side. "
        "Dots are estimates of the policy's cost, with their confidence intervals. "
        "The first tenth of a run may lie off the scale.",
        lambda run: run.curve("bound").size > 0,
        _draw_bounds,
    ),
    Chart(
        "shares",
        "Share of cuts selected, by stage",
        "Active cuts over all cuts of the stage, averaged over the iterations.",
        lambda run: len(run.shares) > 0,
        _draw_shares,
    ),
    Chart(
        "active",
        "Active cuts",
        "Lines are the active cuts of all stages. Dotted lines are all cuts made.",
        lambda run: run.curve("cuts", "active_cuts").size > 0,
        _draw_active,
    ),
)
