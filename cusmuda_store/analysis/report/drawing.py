"""The look of the figures, and their way into files. No window opens, and matplotlib's settings stay the user's."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

PAGE_WIDTH = 11.4  # inches
INK, FAINT = "#1f2937", "#9ca3af"
COLOURS = ("#2563eb", "#e08a00", "#15803d", "#9333ea", "#dc2626", "#06b6d4", "#a16207", "#db2777", "#4b5563", "#65a30d")
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.5, 1, 1.5)))
_LONGEST_LABEL = 36

_STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": FAINT,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "figure.constrained_layout.hspace": 0.07,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.04,
    "font.size": 9,
    "grid.color": "#eceef1",
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # text that can be searched and edited
    "svg.fonttype": "none",  # text stays text: smaller, searchable, and in any script
    "svg.hashsalt": "cusmuda",
    "text.color": INK,
    "text.parse_math": False,  # a name may hold dollar signs
    "xtick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.color": FAINT,
    "ytick.labelcolor": INK,
}


@contextmanager
def styled() -> Iterator[None]:
    """Make and render figures inside this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def colour_of(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def line_style_of(number: int, count: int) -> dict[str, Any]:
    """Of one of so many runs. Each is thinner than the one below it, so that curves which coincide stay visible."""
    width = 1.3 + min(1.4, 5 / count) * (count - 1 - number)
    return {"color": colour_of(number), "linestyle": _DASHES[number // len(COLOURS) % len(_DASHES)], "linewidth": width}


def label(text: str) -> str:
    """A user's name for something, short enough for a figure and without what XML forbids."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def add_legend(figure: Figure, entries: Sequence[tuple[str, dict[str, Any]]]) -> None:
    """Below the axes, in as many columns as fit. The figure grows to make room."""
    labels = [label(text) for text, _ in entries]
    width, height = figure.get_size_inches()
    fitting = max(1, int(width / (0.6 + 0.065 * max(map(len, labels)))))
    rows = -(-len(labels) // fitting)
    figure.set_size_inches(width, height + 0.19 * rows)
    handles = [Line2D([], [], **style) for _, style in entries]
    figure.legend(handles, labels, loc="outside lower center", ncols=-(-len(labels) // rows))


def short_numbers(*axes: Axis) -> None:
    """Ticks like 12,000, 1.5M and 2bn, with no power of ten in a corner."""

    def text(value: float, _: Any) -> str:
        size, ending = next(each for each in ((1e9, "bn"), (1e6, "M"), (0, "")) if abs(value) >= each[0])
        return f"{value / (size or 1) + 0.0:,.8g}{ending}"

    for axis in axes:
        axis.set_major_formatter(FuncFormatter(text))


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced rows, the first and the last among them."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).round().astype(int)]


def rendered(figure: Figure, form: str) -> bytes:
    """`form` is png, svg or pdf."""
    if form == "pdf":
        return as_pages([figure])
    buffer = io.BytesIO()
    unsigned = dict.fromkeys(("Creator", "Date", "Format", "Type") if form == "svg" else ("Software",))
    figure.savefig(buffer, format=form, dpi=130, metadata=unsigned)
    return buffer.getvalue()


def as_pages(figures: Iterable[Figure]) -> bytes:
    """A PDF file with a page for each figure."""
    buffer = io.BytesIO()
    with PdfPages(buffer, metadata=dict.fromkeys(("Creator", "Producer", "CreationDate"))) as pages:
        for figure in figures:
            pages.savefig(figure)
    return buffer.getvalue()


def panels(count: int, most_across: int, height: float) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, with so many axes in rows of this height."""
    rows = -(-count // most_across)
    across = -(-count // rows)
    figure = Figure((PAGE_WIDTH, height * rows))
    return figure, [figure.add_subplot(rows, across, place + 1) for place in range(count)]
