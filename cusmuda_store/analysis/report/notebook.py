"""How a run shows itself in a notebook."""

from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path

from cusmuda_store.analysis.comparison import compare_runs, reading_runs
from cusmuda_store.analysis.report.curves import overview, read_curves
from cusmuda_store.analysis.report.drawing import rendered, styled
from cusmuda_store.errors import StoreError
from cusmuda_store.policy.frames import pairs_html

_IMAGE = '<img alt="bounds and cuts selected" style="max-width:100%" src="data:image/svg+xml;base64,{}">'
_CHARTS = ("bounds", "shares", "active")


def summary_html(folder: Path, facts: Sequence[tuple[str, str]]) -> str:
    """The facts, what the selector kept, and small figures."""
    try:
        more, picture = _selection(folder)
    except StoreError as error:
        more, picture = [("error", str(error))], ""
    return pairs_html([*facts, *more]) + picture


def _selection(folder: Path) -> tuple[list[tuple[str, str]], str]:
    with reading_runs([folder]) as (connection, names):
        (run,) = compare_runs(connection, names).to_pylist()
        if not run["cuts_made"]:
            return [], ""
        curves = read_curves(connection, [run])
    with styled():
        image = b64encode(rendered(overview(curves, _CHARTS), "svg")).decode()
    kept = f"{run['active_cuts']:,} of {run['cuts_made']:,} active; mean share {run['mean_share']:.1%}"
    return [("cuts", kept)], _IMAGE.format(image)
