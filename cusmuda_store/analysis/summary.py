"""A run's summary: as data for `--json`, and in words for terminals and notebooks."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from cusmuda_store.analysis.wording import REPLAY_OR_FORK, percent
from cusmuda_store.errors import StoreError
from cusmuda_store.store.files.atomic import DamageError
from cusmuda_store.store.log import RunLog

_STATUSES = {
    "optimal": "a gap of at most 1e-5 is proven",
    "converged": "the gap meets its target",
    "stalled": "the bound has stopped moving, but the gap has not met its target",
    "damaged": "a file is missing or changed; `cusmuda verify` says how far it is sound",
    "stopping_rule": "your own rule has ended it",
    "crashed": "its writer is gone; it can be resumed",
}
_SHOWN_VARIABLES = 12


def first_decision(log: RunLog) -> dict[str, float]:
    """The first stage's variables, or nothing if that stage is random."""
    outcomes = log.summary.get("first_stage") or []
    return dict(outcomes[0]["values"]) if len(outcomes) == 1 else {}


def summary_of(log: RunLog) -> dict[str, Any]:
    summary, damage = log.summary, _damage(log)
    figures: tuple[str, ...] = ("bound", "estimate", "estimate_low", "estimate_high", "estimate_paths")
    figures += ("gap", "gap_kind", "inner_bound", "feasibility")
    method = ("cuts", "selector", "tie_tolerance", "forward", "seed", "engine", "sync_every", "risk")
    replayed = [REPLAY_OR_FORK] if log.kind == "replay" else []
    return {
        "run": log.name,
        "status": "damaged" if damage else log.status,
        "iterations": log.iteration,
        **{name: summary.get(name) for name in figures},
        "estimate_iteration": estimate_iteration(log),
        "lp_solves": summary.get("lp_solves") or 0,
        "seconds": summary.get("seconds") or 0.0,
        "problem": log.metadata.problem["name"],
        "sense": log.metadata.problem["sense"],
        "kind": log.kind,
        "parent": log.parent and log.parent[0],
        "parent_iteration": log.parent and log.parent[1],
        "settings": {name: log.settings.get(name) for name in method} | {"method": log.settings.get("method", "paper")},
        "strategy": _strategy(log),
        "decision": first_decision(log),
        "notes": [
            *log.metadata.problem["notes"],
            *log.settings.get("notes", ()),
            *replayed,
            *_not_shown(log),
            *_unproven(log),
        ],
        "message": str(damage) if damage else summary.get("message"),
    }


def _damage(log: RunLog) -> DamageError | None:
    """As `runs` finds it: by the records, and the presence and size of each file. `verify` reads them too."""
    try:
        for file in () if log.damage else (*log.metadata.files, *log.record.files):
            file.check(log.folder, content=False)
    except DamageError as damage:
        with suppress(StoreError):  # the run may have been deleted since, or the file compacted
            newest = RunLog(log.folder)
            return (
                damage
                if damage.file in {file.path for file in (*newest.metadata.files, *newest.record.files)}
                else None
            )
    return log.damage


def _strategy(log: RunLog) -> dict[str, dict[str, str]]:
    """As it was last in force. A replay has none, nor has a run of an earlier format until it is resumed."""
    stored = {} if log.kind == "replay" else log.summary.get("strategy") or log.settings.get("strategy", {})
    return {name: {"choice": each["text"], "reason": each["reason"]} for name, each in stored.items()}


def estimate_iteration(log: RunLog) -> int | None:
    """The iteration whose policy was last evaluated. The summaries of format 1 do not say."""
    if "estimate_iteration" in log.summary or log.summary.get("estimate_paths") is None or log.damage:
        return log.summary.get("estimate_iteration")
    rows = log.read("iterations").select(["iteration", "estimate_paths"]).drop_null()
    return max(rows["iteration"].to_pylist(), default=None)


def _not_shown(log: RunLog) -> list[str]:
    if log.summary.get("gap_kind") != "heuristic":
        return []
    if log.summary.get("estimate") is None:
        return ["The gap is a heuristic: sampled paths can miss the states that set a risk-averse value."]
    return ["The gap is a heuristic: its sample allows neither for repeated checks nor for rare outcomes."]


def _unproven(log: RunLog) -> list[str]:
    selector = str(log.settings.get("selector")).lower()
    functions = any(rule.startswith("function ") for rule in log.settings.get("rules", {}).values())
    if not (selector.startswith(("recent:", "budget:")) or selector.endswith(".sql") or functions):
        return []
    return [
        "This selector may drop the highest cut at a trial point, so the paper's proof of convergence does not "
        "cover it. The bound and the gap are valid all the same."
    ]


def describe(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The summary as pairs of a label and a text."""
    settings, status = summary["settings"], summary["status"]
    paths = summary["strategy"].get("forward_paths", {}).get("choice", "").partition(",")[2]
    method = f"{settings['cuts']} cuts, selector {settings['selector']}, {settings['forward']} forward"
    method += f" ({paths.strip()})" * bool(paths)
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
    checked = summary["estimate_iteration"]
    when = "" if checked in (None, summary["iterations"]) else f", for the earlier policy of iteration {checked:,}"
    if summary["inner_bound"] is not None:
        rows.append((f"{'upper' if side == 'lower' else 'lower'} bound", f"{summary['inner_bound']:.10g}"))
    if summary["estimate"] is not None:
        rows.append(("policy", _estimate(summary) + when))
    if summary["gap"] is not None:
        rows.append(("gap", f"{percent(summary['gap'])} ({summary['gap_kind']}){when}"))
    if summary["feasibility"] is not None:
        tried = summary["feasibility"].startswith("tried")
        rows.append(("feasibility", "not proven: " * tried + summary["feasibility"]))
    iterations = f"{summary['iterations']:,} iteration{'' if summary['iterations'] == 1 else 's'}"
    effort = f"{iterations}, {summary['lp_solves']:,} LPs, {summary['seconds']:.2f} s"
    rows.append(("effort", effort))
    if summary["decision"]:
        rows.append(("first stage", _decision(summary["decision"])))
    return rows + [("note", note) for note in summary["notes"]]


def describe_strategy(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    choices = summary["strategy"].items()
    return [(name.replace("_", " "), f"{each['choice']}, because {each['reason']}") for name, each in choices]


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
