"""A run's summary: as data for `--json`, and in words for terminals and notebooks."""

from collections.abc import Mapping
from typing import Any

from cusmuda_store.analysis.wording import REPLAY_OR_FORK
from cusmuda_store.store.log import RunLog

_STATUSES = {
    "optimal": "the policy's exact cost meets the bound",
    "converged": "the stopping test holds",
    "stalled": "the bound has stopped moving, but the stopping test does not hold",
    "crashed": "its writer is gone; it can be resumed",
}
_SHOWN_VARIABLES = 12


def first_decision(log: RunLog) -> dict[str, float]:
    """The first stage's variables, or nothing if that stage is random."""
    outcomes = log.summary.get("first_stage") or []
    return dict(outcomes[0]["values"]) if len(outcomes) == 1 else {}


def summary_of(log: RunLog) -> dict[str, Any]:
    summary = log.summary
    figures = ("bound", "estimate", "estimate_low", "estimate_high", "estimate_paths")
    method = ("cuts", "selector", "tie_tolerance", "forward", "seed", "engine", "sync_every", "risk")
    replayed = [REPLAY_OR_FORK] if log.kind == "replay" else []
    return {
        "run": log.name,
        "status": log.status,
        "iterations": log.iteration,
        **{name: summary.get(name) for name in figures},
        "lp_solves": summary.get("lp_solves") or 0,
        "seconds": summary.get("seconds") or 0.0,
        "problem": log.metadata.problem["name"],
        "sense": log.metadata.problem["sense"],
        "kind": log.kind,
        "parent": log.parent and log.parent[0],
        "parent_iteration": log.parent and log.parent[1],
        "settings": {name: log.settings.get(name) for name in method},
        "decision": first_decision(log),
        "notes": [*log.metadata.problem["notes"], *log.settings.get("notes", ()), *replayed],
        "message": summary.get("message") or (str(log.damage) if log.damage else None),
    }


def describe(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The summary as pairs of a label and a text."""
    settings, status = summary["settings"], summary["status"]
    method = f"{settings['cuts']} cuts, selector {settings['selector']}, {settings['forward']} forward"
    rows = [
        ("run", summary["run"]),
        ("problem", f"{summary['problem']} ({summary['sense']})"),
        ("method", method if settings["risk"] == "expectation" else f"{method}, risk {settings['risk']}"),
        ("status", f"{status}: {_STATUSES[status]}" if status in _STATUSES else status),
    ]
    if summary["parent"]:
        rows.append((f"{summary['kind']} of", f"{summary['parent']} at iteration {summary['parent_iteration']}"))
    side = "lower" if summary["sense"] == "min" else "upper"
    absent = "none; a replay has one only with --bounds" if summary["kind"] == "replay" else "none yet"
    rows.append((f"{side} bound", absent if summary["bound"] is None else f"{summary['bound']:.10g}"))
    if summary["estimate"] is not None:
        rows.append(("policy", _estimate(summary)))
    iterations = f"{summary['iterations']:,} iteration{'' if summary['iterations'] == 1 else 's'}"
    effort = f"{iterations}, {summary['lp_solves']:,} LPs, {summary['seconds']:.2f} s"
    rows.append(("effort", effort))
    if summary["decision"]:
        rows.append(("first stage", _decision(summary["decision"])))
    return rows + [("note", note) for note in summary["notes"]]


def _estimate(summary: Mapping[str, Any]) -> str:
    if not summary["estimate_paths"]:
        return f"{summary['estimate']:.10g} (exact, over the whole tree)"
    interval = f"{summary['estimate_low']:.7g} to {summary['estimate_high']:.7g}"
    return f"{summary['estimate']:.7g} (estimated from {summary['estimate_paths']:,} paths: {interval})"


def _decision(decision: Mapping[str, float]) -> str:
    items = list(decision.items())
    if len(items) > _SHOWN_VARIABLES:
        items = [item for item in items if abs(item[1]) > 1e-9][:_SHOWN_VARIABLES]
    text = ", ".join(f"{name} = {value:.6g}" for name, value in items)
    rest = len(decision) - len(items)
    return f"{text} ({rest} more in the view first_stage)".lstrip() if rest else text
