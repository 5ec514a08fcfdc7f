"""Progress as a line of text, and a comparison as a few narrow tables, for terminals and the report."""

from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple

from cusmuda_store.journal.progress import Progress

REPLAY_OR_FORK = (
    "A replay holds the cuts fixed: it shows what a selector keeps of them, not the cuts that a solve with that "
    "selector would make. A fork lets the selector change them."
)
_MOST_STAGES = 24
_COUNT, _SECONDS, _PERCENT, _VALUE = "{:,}".format, "{:.3f}".format, "{:.1%}".format, "{:.10g}".format


def percent(gap: float) -> str:
    """Rounded up, so that it claims no more than was shown."""
    digits = Context(prec=3, rounding=ROUND_CEILING).create_decimal(f"{100 * gap:.12g}")
    return "over 999%" if gap > 9.99 else f"{float(digits):.3g}%"


def progress_line(progress: Progress) -> str:
    bound = "-" if progress.bound is None else f"{progress.bound:.8g}"
    gap = "-" if progress.gap is None else f"{percent(progress.gap)} {progress.gap_kind}"
    if progress.gap is not None and progress.estimate_iteration != progress.iteration:
        gap += f" at {progress.estimate_iteration}"
    cuts = f"{progress.active_cuts:,} of {progress.cuts:,}"
    return f"iteration {progress.iteration:>5}  bound {bound:>11}  gap {gap:>7}  cuts {cuts}  {progress.seconds:.1f} s"


def watch_line(figures: Mapping[str, Any]) -> str:
    """A line of progress from what `watch` gives, with each phase's share of the time."""
    progress = Progress(*(figures[name] for name in ("run", "iterations", *Progress._fields[2:])))
    progress.gap, progress.gap_kind = figures["gap"], figures["gap_kind"]
    progress.estimate_iteration = figures["estimate_iteration"]
    phases = {name.removesuffix("_seconds"): own for name, own in figures.items() if name.endswith("_seconds")}
    total = sum(phases.values())
    shares = ", ".join(f"{name} {own / total:.0%}" for name, own in phases.items() if total)
    return progress_line(progress) + (f": {shares}" if shares else "")


class Field(NamedTuple):
    column: str
    label: str
    number: Callable[[Any], str] | None = None  # None for text


class Block(NamedTuple):
    title: str
    fields: list[Field]
    rows: list[list[str]]


_RUN = Field("run", "run")
_BLOCKS = {
    "Result": [
        Field("problem", "problem"),
        Field("cuts", "cuts"),
        Field("selector", "selector"),
        Field("status", "status"),
        Field("iterations", "iterations", _COUNT),
    ],
    "Bounds": [
        Field("bound", "bound", _VALUE),
        Field("estimate", "estimate", "{:.7g}".format),
        Field("gap", "gap", percent),
        Field("gap_kind", "kind"),
    ],
    "Policy, on the same paths": [
        Field("policy_cost", "cost", "{:.7g}".format),
        Field("difference", "against the first", "{:+.4g}".format),
        Field("difference_margin", "95% margin", "{:.3g}".format),
        Field("infeasible_paths", "infeasible", _COUNT),
        Field("seconds_per_path", "ms a path", lambda seconds: f"{1e3 * seconds:.3g}"),
        Field("largest_drop", "largest drop", "{:.3g}".format),
    ],
    "Seconds": [
        Field("seconds", "total", _SECONDS),
        Field("forward_seconds", "forward", _SECONDS),
        Field("backward_seconds", "backward", _SECONDS),
        Field("selection_seconds", "selection", _SECONDS),
        Field("check_seconds", "checks", _SECONDS),
        Field("store_seconds", "store", _SECONDS),
        Field("other_seconds", "other", _SECONDS),
        Field("lp_solves", "LPs", _COUNT),
    ],
    "Cuts selected": [
        Field("cuts_made", "made", _COUNT),
        Field("active_cuts", "active", _COUNT),
        Field("mean_share", "mean share", _PERCENT),
        Field("last_stage_share", "last stage", _PERCENT),
        Field("churn", "churn", "{:.2f}".format),
        Field("overlap", "overlap", _PERCENT),
        Field("overlap_with", "with"),
    ],
    "In hindsight": [
        Field("kept_unused", "kept, never binding", _COUNT),
        Field("dropped_needed", "dropped, binding later", _COUNT),
    ],
    "Largest shortfall below all cuts": [
        Field("shortfall", "at points seen", "{:.3g}".format),
        Field("later_shortfall", "at later points", "{:.3g}".format),
    ],
}


def blocks(rows: Sequence[Mapping[str, Any]]) -> list[Block]:
    """Columns and tables with nothing to say are left out."""
    mixed = not all(row["same_problem"] for row in rows)
    rows = [{**row, "problem": _problem(row) if mixed else None} for row in rows]
    if all(row["overlap_with"] == row["run"] for row in rows):
        rows = [{**row, "overlap": None, "overlap_with": None} for row in rows]
    rows = [{**row, "difference_margin": _margin(row)} for row in rows]
    if not any(row.get("infeasible_paths") for row in rows):
        rows = [{**row, "infeasible_paths": None} for row in rows]
    found = []
    for title, fields in _BLOCKS.items():
        if fields := [field for field in fields if any(row.get(field.column) is not None for row in rows)]:
            cells = [[_cell(field, row.get(field.column)) for field in (_RUN, *fields)] for row in rows]
            found.append(Block(title, [_RUN, *fields], cells))
    return found


def drop_lines(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A header, and for evenly spaced stages the mean drop in each run. Nothing if no value function has dropped."""
    drops = [{drop["stage"]: drop["mean"] for drop in row.get("stage_drops") or ()} for row in rows]
    if not any(any(own.values()) for own in drops):
        return []
    stages = sorted({stage for own in drops for stage in own})
    shown = stages[:: -(-len(stages) // _MOST_STAGES)]
    lines = [[str(stage), *(f"{own[stage]:.3g}" if stage in own else "-" for own in drops)] for stage in shown]
    return [["stage", *(row["run"] for row in rows)], *lines]


def _margin(row: Mapping[str, Any]) -> float | None:
    return None if row.get("difference_high") is None else row["difference_high"] - row["difference"]


def _problem(row: Mapping[str, Any]) -> str:
    return row["problem"] if row["same_problem"] else f"{row['problem']} (different)"


def _cell(field: Field, value: Any) -> str:
    return "-" if value is None else (field.number or str)(value)
