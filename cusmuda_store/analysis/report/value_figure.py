"""A value function with its kept and dropped cuts and its trial points: one panel for each run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cusmuda_store.analysis.report.drawing import FAINT, INK, add_legend, label, panels, thinned
from cusmuda_store.analysis.report.slices import Slice
from cusmuda_store.arrays import Floats

_MOST_LINES, _MOST_POINTS, _GRID = 120, 200, 301
_INFEASIBLE = "#fde2e2"


def value_figure(slices: Sequence[Slice], colours: Mapping[str, str], signs: Mapping[str, float]) -> Figure:
    """`signs` are 1 for the runs that minimise, and -1 for the others."""
    figure, grid = panels(len(slices), 3, height=3.9 if len(slices) < 3 else 3.0)
    for axes, piece in zip(grid, slices, strict=True):
        alike = [other.points for other in slices if (other.node, other.state) == (piece.node, piece.state)]
        _draw(axes, piece, _span(np.concatenate(alike)), colours[piece.run], signs[piece.run])
    entries: list[tuple[str, dict[str, Any]]] = [
        ("value by the kept cuts", {"color": INK}),
        ("kept cut", {"color": colours[slices[0].run], "linewidth": 0.9}),
        ("dropped cut", {"color": FAINT, "linewidth": 0.9, "linestyle": "--"}),
        ("trial point", {"color": INK, "linestyle": "", "marker": "|"}),
    ]
    if any(len(piece.feasibility) for piece in slices):
        entries.append(("infeasible", {"color": _INFEASIBLE, "linewidth": 8}))
    add_legend(figure, entries)
    return figure


def _span(points: Floats) -> Floats:
    low, high = points.min(), points.max()
    size = max(abs(low), abs(high), 1.0)
    room = 0.06 * (high - low) if high - low > 1e-6 * size else 0.25 * size
    return np.linspace(low - room, high + room, _GRID)


def _draw(axes: Axes, piece: Slice, x: Floats, colour: str, sign: float) -> None:
    axes.add_collection(LineCollection(_ends(piece.dropped, x), color=FAINT, linestyle="--", linewidth=0.6, alpha=0.7))
    axes.add_collection(LineCollection(_ends(piece.kept, x), color=colour, linewidth=0.8, alpha=0.6))
    points = thinned(np.unique(piece.points), _MOST_POINTS)
    axes.plot(points, np.full(len(points), 0.025), "|", color=INK, alpha=0.6, transform=axes.get_xaxis_transform())
    if len(piece.kept):
        value = _envelope(piece.kept, x, sign)
        axes.plot(x, value, color=INK)
        if piece.dimension == 1:
            axes.plot(points, _envelope(piece.kept, points, sign), "o", color=INK, markersize=2.5)
        room = max(np.ptp(value), 1e-3 * np.abs(value).max(), 1e-9)
        below, above = (0.4, 0.08) if sign > 0 else (0.2, 0.4)  # the cuts lie below a cost, and above a profit
        axes.set_ylim(value.min() - below * room, value.max() + above * room)
    if len(piece.feasibility):
        infeasible = _envelope(piece.feasibility, x, 1.0) > 1e-7
        axes.fill_between(
            x, 0, 1, infeasible.tolist(), color=_INFEASIBLE, transform=axes.get_xaxis_transform(), zorder=0
        )
    axes.set(xlim=x[[0, -1]], xlabel=label(piece.state), ylabel="value")
    axes.locator_params(nbins=5)
    axes.set_title(label(piece.run), color=colour, pad=19)
    axes.annotate(_subtitle(piece), (1, 1), (0, 5), "axes fraction", "offset points", ha="right", fontsize=8)


def _ends(lines: Floats, x: Floats) -> list[list[tuple[float, float]]]:
    distinct = thinned(np.unique(lines, axis=0), _MOST_LINES)
    return [[(at, intercept + slope * at) for at in (x[0], x[-1])] for intercept, slope in distinct]


def _envelope(lines: Floats, x: Floats, sign: float) -> Floats:
    intercepts, slopes = np.ascontiguousarray(sign * lines.T)
    return sign * np.array([(intercepts + slopes * at).max() for at in x])


def _subtitle(piece: Slice) -> str:
    parts = [f"stage {piece.stage}"]
    if piece.node != str(piece.stage):
        parts.append(label(piece.node))
    if piece.realization:
        parts.append(f"realization {piece.realization}")
    return f"{', '.join(parts)}: {len(piece.kept):,} of {len(piece.kept) + len(piece.dropped):,} kept"
