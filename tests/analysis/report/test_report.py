import re
import sys
from base64 import b64decode
from decimal import ROUND_CEILING, ROUND_FLOOR
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.analysis.comparison import ComparisonWarning, reading_runs
from cusmuda_store.analysis.report import baseline
from cusmuda_store.analysis.report.curves import CHARTS, chart_figure, read_curves
from cusmuda_store.analysis.report.decision import first_decision
from cusmuda_store.analysis.report.drawing import thinned
from cusmuda_store.analysis.report.facts import Facts, _share, amount
from cusmuda_store.analysis.report.slices import Choice, find_slices
from tests.analysis.logged import rows
from tests.analysis.problems import solve_case

TITLES = ("Time against iterations", "Bounds", "Share of cuts selected, by stage", "Active cuts", "Value function")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def page_of(path):
    return Page(path.read_text(encoding="utf-8"))


def test_a_report_on_six_runs_has_every_figure_and_needs_nothing_else(cusmuda, six, tmp_path):
    names, before = six[1]["run"].to_pylist(), dict(matplotlib.rcParams)
    assert cusmuda("report", *names, "--store", six[0], "--output", "new/report.html").status == 0
    page = page_of(tmp_path / "new/report.html")
    assert page.tags.count("svg") == 6 and set(TITLES) <= set(page.texts)
    assert all(page.texts.count(name) >= 3 + 5 for name in names)  # in each table and figure
    assert all(link.startswith("#") for link in page.links) and not {"script", "link", "img"} & set(page.tags)
    assert dict(matplotlib.rcParams) == before


def test_the_curves_are_the_logs_numbers(six):
    run = cs.open_run("six-muda-lml1", store=six[0])
    with reading_runs([run.folder]) as (connection, _):
        traces = read_curves(connection, [run.summary()])
    for chart, query in zip(
        CHARTS,
        (
            "SELECT iteration, elapsed FROM iterations",
            "SELECT iteration, bound FROM iterations",
            "SELECT stage, mean_share FROM stage_shares",
            "SELECT iteration, active_cuts FROM iterations",
        ),
        strict=True,
    ):
        (line,) = [line for line in chart_figure(chart, traces).axes[0].lines if line.get_linestyle() == "-"]
        np.testing.assert_allclose(line.get_xydata(), [list(row.values()) for row in rows(run, f"{query} ORDER BY 1")])


def test_a_slice_holds_the_other_states_at_the_last_trial_point(tmp_path):
    run = solve_case("portfolio", tmp_path, selector="lml1")
    node = run.problem.nodes[2]
    with reading_runs([run.folder]) as (connection, names):
        (piece,) = find_slices(connection, names, Choice(stage=3, state=node.subproblem.incoming[1]))
    states = [row["state"] for row in rows(run, "FROM trial_points WHERE stage = 3 ORDER BY point")]
    assert sorted(piece.points) == sorted(state[1] for state in states)
    (counts,) = rows(run, "FROM stage_shares WHERE stage = 3")
    assert (len(piece.kept), len(piece.dropped)) == (counts["active"], counts["cuts"] - counts["active"])
    (found,) = rows(run, "FROM value_at($1, 3, $2)", [run.name, [states[-1][0], 2.5, states[-1][2]]])
    assert (piece.kept @ [1, 2.5]).min() == pytest.approx(found["value"])


def test_thinning_keeps_both_ends():
    kept = thinned(np.arange(100_000), 400)
    assert (len(kept), kept[0], kept[-1]) == (400, 0, 99_999)


def test_names_stay_text(tmp_path):
    name, state = "$x^$ & _y" if sys.platform == "win32" else "<script>", "</svg><script>$\\a$\x07水"
    model = cs.Model("</title><script>alert(1)</script>")
    for _ in range(3):
        stage = model.stage()
        level = stage.state(state, initial=1, lower=0, upper=5)
        stage.constraint(level.outgoing >= level.incoming - stage.noise("<b>", [0, 1]))
        stage.objective(level.outgoing)
    run = cs.solve(model.build(), run=name, store=tmp_path)
    cs.simulate(run, 20)
    hidden = cs.replay(run, run="_hidden $a$")
    report, *pictures = cs.report(run, hidden, output=tmp_path / "report.html", figures=tmp_path / "figures")
    page = page_of(report)
    assert "script" not in page.tags and page.tags.count("svg") == 7
    assert {name, "_hidden $a$", state.replace("\x07", "?"), run.problem.name, f"Simulation of {name}"} <= set(
        page.texts
    )
    figures = ("time", "bounds", "shares", "active", "value_function", "simulation_1", "state_1")
    assert [path.name for path in pictures] == [f"{figure}.{form}" for figure in figures for form in ("png", "svg")]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in pictures[::2])
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in pictures[1::2])
    assert "_hidden $a$" in "".join(ElementTree.parse(pictures[5]).getroot().itertext())
    assert "script" not in Page(run._repr_html_()).tags


def test_runs_of_different_problems_are_drawn_with_a_warning(tmp_path):
    runs = [solve_case(case, tmp_path, cuts="multi") for case in ("no recourse", "tree")]
    with pytest.warns(ComparisonWarning):
        (report,) = cs.report(runs, output=tmp_path / "report.html")
    texts = page_of(report).texts
    assert any(text.startswith("The runs are of different problems") for text in texts)
    assert "infeasible" in texts and sum(text.endswith(" kept") for text in texts) == 2


def test_a_picture_of_the_main_figures(six, tmp_path):
    (picture,) = cs.report("six-sddp", store=six[0], output=tmp_path / "main.SVG")
    assert set(TITLES[:4]) <= set(ElementTree.parse(picture).getroot().itertext())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--output FILE or --figures DIR"),
        (["--output", "r.doc"], "must end in .html, .pdf, .png or .svg"),
        (["--figures", "f", "--format", "eps"], "must be png, svg or pdf"),
        (["--output", "r.html", "--worth", "-1"], "--worth must be a number of paths"),
        (["--output", "r.html", "--stage", "1"], "fits --stage 1"),
        (["--output", "r.html", "--state", "water"], "fits --state water"),
        (["--output", "r.html", "--realization", "0"], "fits --realization 0"),
        (["--output", "r.html", "--stage", "2", "--node", "2"], "only one of"),
        (["--output", "."], "cannot be written"),
    ],
)
def test_bad_input_writes_nothing(cusmuda, six, tmp_path, words, message):
    outcome = cusmuda("report", "six-muda", "--store", six[0], *words)
    assert outcome.status == 2 and message in outcome.err
    assert list(tmp_path.iterdir()) == []


def test_a_notebook_shows_the_summary_and_figures_even_of_a_damaged_run(tmp_path):
    run = solve_case("inventory", tmp_path)
    html, (counts,) = run._repr_html_(), rows(run, "FROM iterations ORDER BY iteration DESC LIMIT 1")
    assert f"{run.bound:.10g}" in html and f"{counts['active_cuts']} of {counts['cuts']} active" in html
    assert b"Share of cuts selected" in b64decode(re.search(r'base64,([^"]*)', html)[1])
    next((run.folder / "log").glob("cuts-*")).unlink()
    assert "is missing" in run._repr_html_()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"iterations": 2}, "unknown"),
        ({"estimate": "exact"}, "This policy is proven"),
        ({"estimate": "upper"}, "came as close in a sample"),
        ({"estimate": "sampled"}, "at the confidence level"),
    ],
)
def test_the_opening_says_what_was_shown(options, words, tmp_path):
    cs.report(cs.solve(cs.inventory(3), store=tmp_path, **options), output=tmp_path / "report.html", worth=0)
    assert any(words in text for text in page_of(tmp_path / "report.html").texts)


@pytest.fixture(scope="module")
def bakery(tmp_path_factory):
    """Bread costs 1 and sells at 4, to 10 or 50 people. Baking 50 earns 70 on average, and the mean of 30 earns 50."""
    model = cs.Model("bakery", sense="max", dates=["2030-05-01", "2030-05-02"], cost_unit="EUR", units={"bread": "kg"})
    night = model.stage()
    night.objective(-(bread := night.choose_once("bread", lower=0, upper=80)))
    day = model.stage(regimes=["r1", "r2"], transition=[0.5, 0.5])
    sold = day.control("sold", lower=0, upper=day.noise("demand", {"r1": 10, "r2": 50}))
    day.constraint(sold <= bread)
    day.objective(4 * sold)
    return cs.solve(model.build(), store=tmp_path_factory.mktemp("bakery"))


def facts_of(run, worth=None):
    with reading_runs([run.folder]) as (connection, _):
        return {label: rest for label, *rest in Facts(connection, cs.Policy(run)._policy, worth)}


def test_the_page_opens_with_the_decision_its_worth_and_its_risk_in_dates_and_units(bakery, tmp_path):
    days = {"path": [1, 1, 2, 2], "stage": [1, 2, 1, 2], "node": ["1", "2:r2"] * 2, "demand": [0, 60, 0, 45]}
    cs.simulate(bakery, scenarios=days)
    (report,) = cs.report(bakery, output=tmp_path / "report.html")
    text, gain = " ".join(page_of(report).texts), -cs.worth(bakery, 100)["difference"][1].as_py()
    in_order = [
        "What to do on 2030-05-01 bread   50 kg",
        "Expected profit 70 EUR Over the model's own scenarios, no policy can expect more than 70 EUR.",
        f"Against planning on averages {gain:.4g} EUR better",
        "Risk: in a bad case -10 EUR",
        "Back-test: mean profit 140 EUR On 2 given paths, which can be better or worse than the model expects.",
        "within 0.01%",
        "EUR per kg",
        "The solver",
    ]
    assert re.search(".*".join(map(re.escape, in_order)), text, re.DOTALL)
    assert ":r1" not in text[: text.index("The solver")] and '<details class="solver">' in report.read_text("utf-8")


def test_where_replanning_is_too_much_work_the_cuts_value_the_mean_plan_s_first_decision(bakery, monkeypatch):
    monkeypatch.setattr(baseline, "_FEWEST_PATHS", 10**9)
    figure, remark = facts_of(bakery)["Against planning on averages"]
    assert figure == "20 EUR better" and remark.startswith("At least.") and remark.endswith(" 50 EUR.")


def test_a_simulation_that_is_cut_short_says_nothing_of_the_risk(bakery):
    assert cs.simulate(bakery, 10, stages=1).tail_mean == pytest.approx(-50)
    assert facts_of(bakery, 0)["Risk: in a bad case"][0] == "-10 EUR"


@pytest.mark.parametrize("risk", ["avar:1:0.5", "total-avar:1:0.5"])
def test_under_risk_the_objective_is_not_called_expected(bakery, risk, tmp_path):
    run = cs.solve(bakery.problem, risk=risk, store=tmp_path)
    facts = facts_of(run, 20)
    assert facts["Risk-adjusted profit"][0] == facts["Risk: in a bad case"][0] == "30 EUR"
    decision = first_decision(run.problem, cs.Policy(run)._policy.log.summary["first_stage"])
    assert decision.lines == [("bread", [("", "10 kg")])] and not decision.listed


def test_the_user_s_own_comparison_is_shown(bakery):
    table = cs.worth(bakery, scenarios={"stage": [1, 2], "node": ["1", "2:r1"], "demand": [0, 10]})
    figure, remark = facts_of(bakery, table)["Against planning on averages"]
    assert figure == "20 EUR worse" and "Knowing the future would gain 40 EUR" in remark


def test_a_bound_and_a_gap_are_never_rounded_in_their_own_favour():
    assert [amount(1_234_999.0, "EUR", each) for each in (ROUND_FLOOR, ROUND_CEILING)] == [
        "1.234 million EUR",
        "1.235 million EUR",
    ]
    assert [_share(gap, ROUND_CEILING) for gap in (2.51e-7, 0.01201, 0.02)] == ["0.01%", "1.3%", "2%"]


def test_figures_as_pdf(bakery, tmp_path):
    whole, *each = cs.report(bakery, output=tmp_path / "all.pdf", figures=tmp_path, format="pdf")
    assert all(path.suffix == ".pdf" and path.read_bytes().startswith(b"%PDF") for path in each)
    assert f"/Count {len(each)}".encode() in whole.read_bytes()
