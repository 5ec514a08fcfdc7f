"""The report's HTML. It loads nothing and runs nothing, and every name in it is escaped."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

from matplotlib.figure import Figure

from cusmuda_store import __version__
from cusmuda_store.analysis.report.decision import FirstDecision
from cusmuda_store.analysis.report.drawing import rendered
from cusmuda_store.analysis.report.facts import Fact
from cusmuda_store.analysis.report.state_figures import States
from cusmuda_store.analysis.wording import Block

_CSS = """
:root { color-scheme: light; }
body { margin: 0; background: #f3f4f6; color: #1f2937; font: 15px/1.5 system-ui, "Segoe UI", Roboto, sans-serif; }
main { max-width: 1180px; margin: 0 auto; padding: 32px 20px; }
h1 { margin: 0; font-size: 28px; letter-spacing: -0.01em; overflow-wrap: anywhere; }
h2 { margin: 34px 0 12px; font-size: 19px; overflow-wrap: anywhere; }
h3 { margin: 0 0 6px; font-size: 12px; letter-spacing: 0.05em; text-transform: uppercase; color: #6b7280; }
.lead { margin: 2px 0 18px; }
.lead, figcaption, footer { color: #6b7280; }
.note, .warning { margin: 0 0 10px; padding: 9px 14px; border-left: 4px solid #93c5fd; background: #eff6ff; }
.warning { border-color: #f59e0b; background: #fffbeb; }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(480px, 100%), 1fr)); gap: 14px; }
.card { margin: 0; padding: 14px 18px; background: #fff; border: 1px solid #e5e7eb; border-radius: 10px; }
.card { overflow-x: auto; break-inside: avoid; }
.wide { grid-column: 1 / -1; }
svg { display: block; width: 100%; height: auto; }
figcaption, footer { margin-top: 6px; font-size: 13px; }
footer { margin-top: 28px; }
table { width: 100%; border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums; }
table + h3 { margin-top: 20px; }
th, td { padding: 4px 10px; text-align: left; white-space: nowrap; border-bottom: 1px solid #eef0f3; }
th:first-child, td:first-child { padding-left: 0; width: 22%; }
.facts { display: grid; grid-template-columns: repeat(auto-fit, minmax(210px, 1fr)); gap: 14px; margin: 14px 0; }
.facts b { display: block; margin-bottom: 6px; font-size: 21px; line-height: 1.25; font-variant-numeric: tabular-nums; }
.facts span, .remark { display: block; font-size: 13px; color: #6b7280; }
.remark { margin: 6px 0 0; }
dl { margin: 0; columns: 320px; column-gap: 36px; font-size: 13.5px; }
dl div { display: flex; gap: 12px; padding: 3px 0; border-bottom: 1px solid #eef0f3; break-inside: avoid; }
dt { flex: 1; overflow-wrap: anywhere; }
dd { margin: 0; font-weight: 600; font-variant-numeric: tabular-nums; }
.lines { columns: auto; font-size: 15px; }
.lines dt { flex: 0 0 27%; }
.lines dd { display: flex; flex: 1; flex-wrap: wrap; column-gap: 26px; font-weight: 400; color: #6b7280; }
.lines b { color: #1f2937; }
summary, summary.remark { display: list-item; cursor: pointer; }
.solver > summary { margin: 34px 0 12px; font-size: 19px; font-weight: 700; }
.states { position: relative; }
.states input { position: absolute; opacity: 0; }
.states label { display: inline-block; margin: 0 4px 6px 0; padding: 2px 10px; font-size: 13px; cursor: pointer; }
.states label { border: 1px solid #d1d5db; border-radius: 14px; }
.states input:checked + label { color: #fff; background: #2563eb; border-color: #2563eb; }
.states input:focus-visible + label { outline: 2px solid #1f2937; }
.states figure { display: none; margin: 8px 0 0; }
.number { text-align: right; }
.key { display: inline-block; width: 10px; height: 10px; margin-right: 8px; border-radius: 50%; }
"""


class Card(NamedTuple):
    """A figure in its place in the report."""

    name: str  # of its files
    section: str
    caption: str
    figure: Figure
    wide: bool = False
    single_dot: bool = False  # then only its files are written

    @property
    def simulated(self) -> bool:
        return self.name.startswith("simulation")


class Heading(NamedTuple):
    title: str
    lead: str
    warnings: list[str]
    notes: list[str]


class Opening(NamedTuple):
    """What the page says of the first run."""

    decision: FirstDecision
    facts: list[Fact]
    states: States


def page(
    heading: Heading, opening: Opening, blocks: Sequence[Block], cards: Sequence[Card], colours: Mapping[str, str]
) -> str:
    """The solver's part is folded away, unless the page compares runs."""
    parts = [f"<h1>{escape(heading.title)}</h1>", f'<p class="lead">{escape(heading.lead)}</p>']
    parts += [f'<p class="warning">{escape(text)}</p>' for text in heading.warnings]
    parts += [_decision(opening.decision), f'<div class="facts">{"".join(map(_fact, opening.facts))}</div>']
    parts += [f'<p class="note">{escape(text)}</p>' for text in heading.notes]
    parts += [_states(opening.states), *_sections([card for card in cards if card.simulated])]
    parts.append(f'<details class="solver"{" open" * (len(colours) > 1)}><summary>The solver</summary>')
    parts.append(f'<div class="card">{"".join(_table(block, colours) for block in blocks)}</div>')
    parts += [*_sections([card for card in cards if not card.simulated and not card.single_dot]), "</details>"]
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escape(heading.title)}</title>
<style>{_CSS}</style>
</head>
<body><main>
{body}
<footer>Drawn by cusmuda-store {__version__}.</footer>
</main></body>
</html>
"""


def inline_svg(figure: Figure) -> str:
    text = rendered(figure, "svg").decode()
    return text[text.index("<svg") :]


def _decision(decision: FirstDecision) -> str:
    lines = ""
    for line in decision.lines:
        values = "".join(f"<span>{escape(label)} <b>{escape(value)}</b></span>" for label, value in line.values)
        lines += f"<div><dt>{escape(line.name)}</dt><dd>{values}</dd></div>"
    content = f'<h3>{escape(decision.title)}</h3><dl class="lines">{lines}</dl>'
    content += f'<p class="remark">{escape(decision.remark)}</p>' * bool(decision.remark)
    if listed := "".join(
        f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in decision.listed
    ):
        content += f'<details><summary class="remark">Each variable</summary><dl>{listed}</dl></details>'
    return f'<div class="card">{content}</div>'


def _fact(fact: Fact) -> str:
    return '<div class="card"><h3>{}</h3><b>{}</b><span>{}</span></div>'.format(*map(escape, fact))


def _states(states: States) -> str:
    """Radio buttons and one rule for each show the state that the reader picks, without any script."""
    buttons, figures, rules = [], [], []
    for k, (name, figure) in enumerate(states.figures.items()):
        buttons.append(f'<input type="radio" name="state" id="pick{k}"{" checked" * (k == 0)}>')
        buttons.append(f'<label for="pick{k}">{escape(name)}</label>')
        figures.append(f'<figure id="state{k}">{inline_svg(figure)}</figure>')
        rules.append(f"#pick{k}:checked ~ #state{k}")
    content = f'{"".join(buttons + figures)}<p class="remark">{escape(states.remark)}</p>'
    style = f"<style>{', '.join(rules)} {{ display: block; }}</style>"
    return (
        f'<h2>What is carried from stage to stage</h2>\n{style}<div class="card states">{content}</div>'
        if rules
        else ""
    )


def _sections(cards: Sequence[Card]) -> list[str]:
    drawn: dict[str, str] = {}
    for card in cards:
        drawn[card.section] = drawn.get(card.section, "") + _card(card)
    return [f'<h2>{escape(section)}</h2>\n<div class="cards">{html}</div>' for section, html in drawn.items()]


def _card(card: Card) -> str:
    caption = f"<figcaption>{escape(card.caption)}</figcaption>"
    return f'<figure class="card{" wide" * card.wide}">{inline_svg(card.figure)}{caption}</figure>'


def _table(block: Block, colours: Mapping[str, str]) -> str:
    classes = [' class="number"' if field.number else "" for field in block.fields]
    lines = ["".join(f"<th{c}>{escape(field.label)}</th>" for c, field in zip(classes, block.fields, strict=True))]
    for run, *cells in block.rows:
        key = f'<td><span class="key" style="background: {colours[run]}"></span>{escape(run)}</td>'
        lines.append(key + "".join(f"<td{c}>{escape(cell)}</td>" for c, cell in zip(classes[1:], cells, strict=True)))
    return f"<h3>{block.title}</h3><table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
