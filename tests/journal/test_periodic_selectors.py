"""Binding counts, and the selectors that judge all cuts at once: queries, usefulness, recent use and a budget."""

import numpy as np
import pytest
from scipy.optimize import linprog

import cusmuda_store as cs
from tests.journal.harness import assert_same, problem, solve
from tests.shared import ROOT

QUERIES = ROOT / "examples" / "selectors"
COUNTS = "SELECT * EXCLUDE (run) FROM binding_counts ORDER BY ALL"


def active(run, at=10**6):
    return run.sql("SELECT node, realization, cut FROM active_cuts(?, ?) ORDER BY ALL", [run.name, at]).to_pylist()


@pytest.mark.parametrize("selector", ["useful", "recent:4", "budget:5", *sorted(QUERIES.glob("*.sql"))], ids=str)
def test_a_run_resumes_verifies_and_replays_to_the_same_bits(tmp_path, selector):
    options = {"selector": selector, "select_every": 3, "sync_every": 5}
    whole = solve(tmp_path, iterations=21, **options)
    resumed = cs.resume(solve(tmp_path, "b", iterations=11, **options), iterations=21)
    assert_same(resumed, whole)
    assert resumed.sql(COUNTS).equals(whole.sql(COUNTS))
    assert cs.verify(resumed).sound and cs.verify(resumed).decisions
    assert active(cs.replay(whole)) == active(whole)
    assert any("proof" in note for note in whole.summary()["notes"]) == (selector != "useful")
    assert cs.verify(cs.fork(whole, at=14, selector="level1", iterations=18)).sound
    assert cs.verify(cs.fork(solve(tmp_path, "c"), selector=selector, select_every=2, iterations=16)).sound


@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_lml1_as_a_query_selects_as_the_built_in_one(tmp_path, cuts):
    run = cs.solve(cs.hydro_thermal(3, 5, 3), store=tmp_path, iterations=5, cuts=cuts, selector="none")
    query = cs.replay(run, selector=QUERIES / "lml1.sql", select_every=1)
    built_in = cs.replay(run, selector="lml1", tie_tolerance=0)
    assert [active(query, k) for k in range(1, 6)] == [active(built_in, k) for k in range(1, 6)]
    assert len(active(query)) < len(active(run))


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("SELEC 1", "syntax"),
        ("SELECT node, cut FROM cuts", "lacks realization"),
        ("SELECT node, realization, intercept AS cut FROM cuts", "whole numbers"),
        ("COPY cuts TO 'x.csv'", "only be read"),
        ("FROM read_csv('x.csv')", "Permission"),
        ("FROM cuts WHERE random() < 0.5", "could not repeat"),
        ("FROM cuts USING SAMPLE 5", "could not repeat"),
    ],
)
def test_a_bad_query_is_refused_before_the_run_starts(tmp_path, query, cause):
    (tmp_path / "bad.sql").write_text(query)
    with pytest.raises(cs.InputError, match=cause):
        solve(tmp_path / "store", selector=tmp_path / "bad.sql")
    assert not (tmp_path / "store").exists()


def test_a_query_is_stored_with_its_run_and_leaves_each_function_a_cut(tmp_path):
    (tmp_path / "q.sql").write_text("FROM cuts WHERE false")
    run = solve(tmp_path, selector=tmp_path / "q.sql", select_every=2, iterations=3)
    (tmp_path / "q.sql").unlink()
    assert [row["cut"] for row in active(cs.resume(run, iterations=6))] == [12] * 3


@pytest.mark.parametrize("seed", range(3))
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


def test_a_budget_is_never_passed_after_a_selection(tmp_path):
    run = solve(tmp_path, selector="budget:3", select_every=2, cuts="multi")
    largest = "SELECT max(n) FROM (SELECT count(*) AS n FROM active_cuts('a', ?) GROUP BY node, realization)"
    assert [run.sql(largest, [k])[0][0].as_py() for k in range(2, 13, 2)] == [3] * 6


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
