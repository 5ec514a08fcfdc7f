"""Put a report together, and write its files."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from cusmuda_store.analysis.comparison import compare_runs, remarks
from cusmuda_store.analysis.report.baseline import check_worth
from cusmuda_store.analysis.report.cost_figure import cost_caption, cost_figure, read_policy_costs
from cusmuda_store.analysis.report.curves import CHARTS, RunCurves, chart_figure, overview, read_curves
from cusmuda_store.analysis.report.decision import first_decision
from cusmuda_store.analysis.report.drawing import as_pages, colour_of, rendered, styled
from cusmuda_store.analysis.report.facts import Facts
from cusmuda_store.analysis.report.page import Card, Heading, Opening, page
from cusmuda_store.analysis.report.simulation_figures import FAN_PATHS, newest_simulations, simulation_figure
from cusmuda_store.analysis.report.slices import Choice, Slice, find_slices
from cusmuda_store.analysis.report.state_figures import state_figures
from cusmuda_store.analysis.report.value_figure import value_figure
from cusmuda_store.analysis.wording import REPLAY_OR_FORK, blocks
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.writing import replacing
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import Connection

_PICTURES, _FORMATS = ("png", "svg"), ("png", "svg", "pdf")
_MOST_PANELS = 12  # runs with a value function or a simulation of their own, which keeps the file small
_ABOUT = """
SELECT run, sense, notes || coalesce(settings ->> '$.notes[*]', []) AS notes,
    (SELECT max(stage) FROM nodes WHERE nodes.run = runs.run) AS stages
FROM runs
"""


class Files(NamedTuple):
    """The arguments of `report` that say what to write."""

    output: Path | None
    folder: Path | None
    format: str | None


def write_report(
    connection: Connection, names: list[str], first: RunLog, choice: Choice, wanted: Files, worth: Any
) -> list[Path]:
    """The decision is that of the `first` run. Nothing is written before everything is drawn."""
    output, folder, _ = wanted
    form = output.suffix.lower().removeprefix(".") if output else None
    if form not in (None, "", "html", "htm", *_FORMATS):
        raise InputError(f"--output is {str(output)!r}; it must end in .html, .pdf, .png or .svg")
    if wanted.format not in (None, *_FORMATS) or (wanted.format and not folder):
        raise InputError(f"--format is {wanted.format!r}; it must be png, svg or pdf, and goes with --figures")
    check_worth(worth)
    slices = find_slices(connection, names[:_MOST_PANELS], choice)
    table = compare_runs(connection, names)
    about = {row["run"]: row for row in connection.query(_ABOUT).to_pylist()}
    runs = [row | about[row["run"]] for row in table.to_pylist()]
    curves, colours = read_curves(connection, runs), {name: colour_of(place) for place, name in enumerate(names)}
    signs = {run["run"]: 1.0 if run["sense"] == "min" else -1.0 for run in runs}
    files: dict[Path, bytes] = {}
    with styled():
        if output and form in _PICTURES:
            files[output] = rendered(overview(curves), form)
        if folder or form not in _PICTURES:
            policy, newest = RecordedPolicy(first, None), newest_simulations(connection).get(first.name)
            labels = {run["run"]: policy.problem.labels if run["same_problem"] else Labels() for run in runs}
            simulations = list(_simulations(connection, colours, signs, labels))
            diagnostics = [*_curves(curves), *_costs(connection, runs, colours), *_values(slices, colours, signs)]
            states = state_figures(connection, policy, newest, choice.state, colours[first.name])
            cards = simulations + diagnostics
            if output and form == "pdf":
                files[output] = as_pages([*states.figures.values(), *(card.figure for card in cards)])
            elif output and form not in _PICTURES:
                decision = first_decision(policy.problem, first.summary.get("first_stage"))
                opening = Opening(decision, list(Facts(connection, policy, worth)), states)
                heading = _heading(table, runs, policy)
                files[output] = page(heading, opening, blocks(runs), cards, colours).encode(errors="replace")
        if folder:
            figures = {card.name: card.figure for card in diagnostics + simulations}
            figures |= {f"state_{number}": figure for number, figure in enumerate(states.figures.values(), 1)}
            kinds = [wanted.format] if wanted.format else _PICTURES
            files |= {folder / f"{name}.{kind}": rendered(figures[name], kind) for name in figures for kind in kinds}
    for path, content in files.items():
        _save(path, content)
    return list(files)


def _heading(table: pa.Table, runs: Sequence[Mapping[str, Any]], policy: RecordedPolicy) -> Heading:
    first, labels = runs[0], policy.problem.labels
    lead = f"Run {first['run']}" + f", beside {len(runs) - 1} more" * (len(runs) > 1)
    if all(run["same_problem"] for run in runs):
        lead += f" · {first['stages']:,} stages" + " that repeat" * policy.problem.cyclic
        if last := labels.text_of(first["stages"]):
            lead += f", from {labels.text_of(1)} to {last}"
        lead += " · least cost" if first["sense"] == "min" else " · most profit"
    notes = list(dict.fromkeys(note for run in runs for note in run["notes"]))
    if any(run["kind"] == "replay" for run in runs):
        notes.append(REPLAY_OR_FORK)
    if len(runs) > _MOST_PANELS:
        notes.append(f"Value functions and simulations are drawn for at most {_MOST_PANELS} runs.")
    title = ", ".join(dict.fromkeys(run["problem"] for run in runs)) or first["run"]
    warnings = [f"{text[0].upper()}{text[1:]}." for text in remarks(table)]
    if policy.log.status in ("infeasible", "unbounded", "failed"):
        warnings.append(f"The run ended as {policy.log.status}. This is the policy that it had before.")
    return Heading(title, lead, warnings, notes)


def _curves(curves: Sequence[RunCurves]) -> Iterator[Card]:
    for chart in CHARTS:
        if any(map(chart.shows, curves)):
            figure = chart_figure(chart, curves)
            single_dot = len({x for line in figure.axes[0].lines for x in line.get_xdata()}) < 2  # type: ignore[union-attr]
            yield Card(chart.name, "Progress and selection", chart.caption, figure, single_dot=single_dot)


def _costs(connection: Connection, runs: Sequence[Mapping[str, Any]], colours: Mapping[str, str]) -> Iterator[Card]:
    if costs := read_policy_costs(connection, runs):
        yield Card("cost_and_size", "Progress and selection", cost_caption(costs), cost_figure(costs, colours))


def _values(slices: Sequence[Slice], colours: Mapping[str, str], signs: Mapping[str, float]) -> Iterator[Card]:
    if slices:
        caption = "The cuts after the last iteration, against the incoming state. Of many cuts, a sample is drawn."
        if any(piece.dimension > 1 for piece in slices):
            caption += " The other states are held at the last trial point, so a kept cut need not touch this slice."
        yield Card("value_function", "Value function", caption, value_figure(slices, colours, signs), wide=True)


def _simulations(
    connection: Connection, colours: Mapping[str, str], signs: Mapping[str, float], labels: Mapping[str, Labels]
) -> Iterator[Card]:
    newest = newest_simulations(connection)
    for number, run in enumerate([run for run in colours if run in newest][:_MOST_PANELS], 1):
        found = newest[run]
        caption = f"{found['paths']:,} {found['source']} paths, under the policy of iteration {found['iteration']:,}."
        if found["infeasible_paths"]:
            caption += f" The total leaves out {found['infeasible_paths']:,} that met an infeasible node."
        if found["paths"] > FAN_PATHS:
            caption += f" The fans show the first {FAN_PATHS:,} paths."
        figure = simulation_figure(connection, found, colours[run], signs[run], run != next(iter(colours)), labels[run])
        yield Card(f"simulation_{number}", f"Simulation of {run}", caption, figure, wide=True)


def _save(path: Path, content: bytes) -> None:
    with suppress(OSError, ValueError):  # writing the file will say what is wrong
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)
