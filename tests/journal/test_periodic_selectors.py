"""Binding counts, and the selectors that judge all cuts at once: built-in ones, queries and functions."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import cusmuda_store as cs
from cusmuda_store.selection.selectors import parse_selector
from cusmuda_store.store.log import RunLog
from tests.analysis.logged import functions
from tests.journal.harness import At, assert_same, problem, solve
from tests.pseudocode import height
from tests.shared import ROOT

QUERIES = ROOT / "examples" / "selectors"
KEY = ["node", "realization", "cut"]
COUNTS = "SELECT * EXCLUDE (run) FROM binding_counts ORDER BY ALL"


def active(run, at=10**6):
    return sorted(zip(*RunLog(run.folder).active_cuts(at).select(KEY).to_pydict().values(), strict=True))


def counts(run):
    """The last logged row of each cut."""
    rows = RunLog(run.folder).read("bindings").to_pylist()
    return {tuple(row[name] for name in KEY): (row["count"], row["last_iteration"]) for row in rows}


def largest_function(run, at):
    return max(Counter(key[:2] for key in active(run, at)).values())


@pytest.mark.parametrize(
    "selector",
    ["useful", "recent:4", "budget:5", *sorted(QUERIES.glob("*.sql")), f"{QUERIES / 'rules.py'}:highest_or_busy"],
    ids=lambda selector: Path(selector).name,
)
def test_a_run_resumes_verifies_and_replays_to_the_same_bits(tmp_path, selector):
    options = {"selector": selector, "select_every": 4, "sync_every": 5}
    again = {"selector": selector} if ".py" in str(selector) else {}
    whole = solve(tmp_path, iterations=13, **options)
    resumed = cs.resume(solve(tmp_path, "b", iterations=9, **options), iterations=13, **again)
    assert_same(resumed, whole)
    assert counts(resumed) == counts(whole)
    checked = cs.verify(resumed, **again)
    assert checked.sound and checked.decisions
    assert active(cs.replay(whole, **again)) == active(whole)
    assert any("proof" in note for note in whole.summary()["notes"]) == (selector != "useful")


@pytest.mark.parametrize(
    "selector", ["recent:4", "budget:5", QUERIES / "lml1.sql", lambda idle: idle < 3], ids=range(4)
)
def test_a_fork_takes_up_a_periodic_selector_and_another_drops_it(tmp_path, selector):
    fork = cs.fork(solve(tmp_path, iterations=6), selector=selector, select_every=2, iterations=10)
    checked = cs.verify(fork, selector=selector)
    assert checked.sound and not checked.notes
    assert cs.verify(cs.fork(fork, at=9, selector="level1", iterations=11)).sound


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_lml1_as_a_query_or_a_function_selects_as_the_built_in_one(tmp_path, cuts):
    run = cs.solve(cs.hydro_thermal(3, 4, 3), store=tmp_path, iterations=4, forward=2, cuts=cuts, selector="none")
    built_in = cs.replay(run, selector="lml1", tie_tolerance=0)
    for selector in (QUERIES / "lml1.sql", f"{QUERIES / 'rules.py'}:lml1", lambda highest: highest[:, 0]):
        own = cs.replay(run, selector=selector, select_every=2)
        assert [active(own, k) for k in (2, 4)] == [active(built_in, k) for k in (2, 4)]
    assert len(active(built_in)) < len(active(run))


def test_a_query_sees_the_heights_that_ordinary_sql_has(tmp_path, monkeypatch):
    run = cs.solve(cs.portfolio(3, 1, 2, fee=0.001), store=tmp_path, iterations=4, forward=2, cuts="multi")
    monkeypatch.setattr("cusmuda_store.analysis.replay._FIRST_NOTE_SECONDS", 0)
    query = """SELECT DISTINCT node, realization, cut FROM heights WHERE point = 8 AND cut % 2 = 0 AND height < 0
        UNION SELECT node, realization, cut FROM highest_cuts WHERE rank = 5 AND gap >= 0 AND height < 0 ORDER BY ALL"""
    (tmp_path / "q.sql").write_text(query)
    replay = cs.replay(run, selector=tmp_path / "q.sql", select_every=2, watcher=(watcher := At()))
    assert active(replay) == [tuple(row.values()) for row in run.sql(query).to_pylist()]
    assert watcher.notes[0].startswith("Replayed 2 of 4 iterations")


def test_a_function_gets_the_logs_cuts_points_and_counts(tmp_path):
    seen = {}

    def spy(cuts, points, heights, binding_counts, ages, idle, active, node, stage, realization, iteration):
        seen[iteration, node, realization] = cuts.copy(), points, heights, binding_counts, ages, idle, active, stage
        cuts[:] = np.nan
        return [0, -1]

    model = cs.portfolio(3, 2, 2, fee=0.001)
    run = solve(tmp_path, source=model, selector=spy, select_every=3, iterations=6, cuts="multi", method="paper")
    logged = run.sql("FROM binding_counts ORDER BY cut").to_pylist()
    for key, own in functions(run).items():
        cuts, points, heights, bound, ages, idle, was_active, stage = seen[6, *key]
        assert (cuts.tolist(), points.tolist(), stage) == (own.cuts, own.points, int(key[0]))
        assert heights.tolist() == [[height(cut, point) for cut in own.cuts] for point in own.points]
        rows = [row for row in logged if (row["node"], row["realization"]) == key]
        assert bound.tolist() == [row["count"] for row in rows] and bound.any()
        assert ages.tolist() == [6 - made for made in own.iterations]
        assert idle.tolist() == [
            min(age, 6 - (row["last_iteration"] or 0)) for age, row in zip(ages, rows, strict=True)
        ]
        assert np.flatnonzero(was_active).tolist() == [0, *range(5, 12)]
        assert [cut for *function, cut in active(run) if tuple(function) == key] == [1, 12]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda heights, colour: [], "asks for 'colour'"),
        (lambda heights: 1 / 0, "ZeroDivisionError"),
        (lambda heights: None, "returns None"),
        (lambda heights: heights[0], "float64"),
        (lambda heights: heights > 0, "bool of shape"),
        (lambda *, cuts: [len(cuts)], "the index 40"),
        (lambda points: points[:, 5] > 0, "IndexError"),
        (lambda ages: np.random.default_rng().random(len(ages)) < 0.5, "could not repeat"),
    ],
)
def test_a_bad_function_is_refused_before_the_run_starts(tmp_path, function, cause):
    with pytest.raises(cs.InputError, match=cause):
        solve(tmp_path / "store", selector=function)
    assert not (tmp_path / "store").exists()


def test_a_function_is_given_again_and_known_by_what_it_keeps(tmp_path):
    run = solve(tmp_path, selector=lambda ages: ages < 5, iterations=2)
    for other, cause in ((None, "name it again"), (lambda ages: ages < 6, "keeps other cuts")):
        with pytest.raises(cs.InputError, match=cause):
            cs.resume(run, iterations=3, selector=other)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("SELEC 1", "syntax"),
        ("SELECT node, cut FROM cuts", "lacks realization"),
        ("SELECT node, realization, intercept AS cut FROM cuts", "whole numbers"),
        ("COPY cuts TO 'x.csv'", "only be read"),
        ("FROM read_csv('x.csv')", "Permission"),
        ("FROM cuts WHERE random() < 0.5", "could not repeat"),
        ("FROM cuts WHERE cut < year(today())", "uses today"),
        ("FROM cuts USING SAMPLE 5", "could not repeat"),
    ],
)
def test_a_bad_query_is_refused_before_the_run_starts(tmp_path, query, cause):
    (tmp_path / "bad.sql").write_text(query)
    with pytest.raises(cs.InputError, match=cause):
        solve(tmp_path / "store", selector=tmp_path / "bad.sql")
    assert not (tmp_path / "store").exists()


def test_a_query_is_stored_with_its_run_and_leaves_each_function_a_cut(tmp_path):
    (tmp_path / "q.sql").write_text("FROM cuts AS week WHERE stage IN (FROM range(90, 99))")
    run = solve(tmp_path, selector=tmp_path / "q.sql", select_every=2, iterations=3)
    (tmp_path / "q.sql").unlink()
    assert [cut for *_, cut in active(cs.resume(run, iterations=6))] == [12] * 3


@pytest.mark.parametrize("seed", range(2))
def test_useful_cuts_are_all_that_matter_and_no_more(tmp_path, seed):
    model = cs.hydro_thermal(2, 5, 6, seed=seed)
    run = cs.solve(model, store=tmp_path, iterations=60, selector="useful")
    sub = model.nodes[0].subproblem
    upper = sub.split(sub.data).upper[sub.outgoing_columns]
    states = np.random.default_rng(0).uniform(0, upper, (1000, 2))
    tables = [cs.export(run, active=only).to_pandas().set_index("node") for only in (False, True)]
    assert len(tables[1]) < len(tables[0])
    for node in "2345":
        every, kept = (table.loc[[node]].iloc[:, -3:].to_numpy() for table in tables)
        np.testing.assert_allclose(
            *((cuts[:, 0] + states @ cuts[:, 1:].T).max(axis=1) for cuts in (every, kept)), 1e-9, 1e-5
        )
        for k in range(len(kept) if len(kept) > 1 else 0):
            lead = np.delete(kept, k, axis=0) - kept[k]
            rows = np.column_stack([lead[:, 1:], np.ones(len(lead))])
            assert linprog([0, 0, -1], rows, -lead[:, 0], bounds=[(0, upper[0]), (0, upper[1]), (None, None)]).fun < 0


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_a_budget_holds_after_every_iteration_and_keeps_the_cuts_needed_last(tmp_path, cuts):
    run = solve(tmp_path, selector="budget:3", cuts=cuts, iterations=7, forward=4)
    assert [largest_function(run, k) for k in range(1, 8)] == [3] * 7
    needed, before, kept = counts(run), set(active(run, 6)), set(active(run))
    for key, own in functions(run).items():
        made = {(*key, cut): k for cut, k in zip(own.numbers, own.iterations, strict=True)}
        rivals = [cut for cut in made if cut in before or made[cut] == 7]
        rivals.sort(key=lambda cut: (max(made[cut], needed.get(cut, (0, 0))[1]), cut))
        assert kept & made.keys() == set(rivals[-3:])
    replay = cs.replay(solve(tmp_path, "b", cuts=cuts, iterations=7), selector="budget:3")
    assert largest_function(replay, 7) == 3 and cs.verify(replay).sound


def test_a_budget_of_an_older_release_goes_on_as_it_began(tmp_path):
    older = replace(parse_selector("budget:3"), hard_limit=False)
    run = cs.resume(solve(tmp_path, selector=older, select_every=4, iterations=5), iterations=7, selector="budget:3")
    assert largest_function(run, 4) == 3 < largest_function(run, 7) and cs.verify(run).sound


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_binding_counts_are_those_of_the_duals(tmp_path, engine):
    """With two stages the first LP is solved twice under the cuts of each iteration, and once under the last's."""
    model = cs.Model()
    first, second = model.stage(), model.stage()
    first.objective(first.state("x", lower=0, upper=100).outgoing)
    short = second.control("short", lower=0)
    second.constraint(second.state("x").incoming + short >= second.noise("d", np.arange(1, 41) ** 1.2))
    second.objective(3.1 * short)
    run = cs.solve(model.build(), store=tmp_path, iterations=5, selector="none", method="paper", engine=engine)
    cuts, expected = cs.export(run).to_pandas()[["intercept", "slope_x"]].to_numpy(), np.zeros(5, int)
    for k in range(1, 6):
        result = linprog([1, 1], np.c_[cuts[:k, 1], -np.ones(k)], -cuts[:k, 0], bounds=[(0, 100), (0, None)])
        expected[:k] += (result.ineqlin.marginals < -1e-9) * (2 if k < 5 else 1)
    assert run.sql(COUNTS)["count"].to_pylist() == expected.tolist() and expected.sum() > 9


def test_counts_do_not_depend_on_threads_and_show_hindsight(tmp_path):
    one, two = (cs.solve(problem(), store=tmp_path, iterations=20, forward=30, threads=n) for n in (1, 2))
    assert one.sql(COUNTS).equals(two.sql(COUNTS))
    own, none, tight = cs.compare(one, selectors="none,budget:1").to_pylist()
    assert none["dropped_needed"] == 0 < tight["dropped_needed"]
    assert none["kept_unused"] >= own["kept_unused"] > tight["kept_unused"]
