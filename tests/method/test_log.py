"""The log says what the loop did, and the loop does what the log says."""

import numpy as np
import pytest

import cusmuda_store as cs
from benchmarks.closed_forms import inventory_solution
from cusmuda_store import tuning
from cusmuda_store.journal.loop import Loop
from cusmuda_store.store.log import RunLog
from tests.method.methods import assert_reaches, six_methods
from tests.pseudocode import selected_sets
from tests.random_problems import random_problem

PROBLEMS = {
    "inventory": lambda: cs.inventory(8, 3),
    "portfolio": lambda: cs.portfolio(4, 3, 2, fee=0.002, max_share=0.4),
    "lattice": lambda: random_problem(7, "lattice", sense="max"),
}


@pytest.mark.parametrize("cuts", ["single", "multi"])
@pytest.mark.parametrize("selector", ["level1", "lml1", "level:2"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_active_cuts_are_the_pseudo_code_s_at_every_iteration(name, selector, cuts, tmp_path):
    problem, last = PROBLEMS[name](), 12
    run = cs.solve(problem, store=tmp_path, cuts=cuts, selector=selector, forward=2, iterations=last)
    functions = run.sql("""
        SELECT c.node, realization, list(c.iteration ORDER BY cut) AS iterations, list(state ORDER BY cut) AS points,
            list(list_prepend(intercept, slope) ORDER BY cut) AS cuts
        FROM cuts c JOIN trial_points p ON (p.node, p.point) = (c.node, c.cut) GROUP BY ALL""").to_pylist()
    expected = set()
    for function in functions:
        sets = selected_sets(selector, function["points"], problem.sign * np.array(function["cuts"]))
        for k in range(function["iterations"][0], last + 1):
            made = sum(iteration <= k for iteration in function["iterations"])
            expected |= {(k, function["node"], function["realization"], cut) for cut in sets[made - 1]}
    each = " UNION ALL ".join(f"SELECT {k}, node, realization, cut FROM active_cuts($1, {k})" for k in range(1, 13))
    found = list(zip(*run.sql(each, [run.name]).to_pydict().values(), strict=True))
    assert sorted(found) == sorted(expected)


def held_by_lps(graph):
    """The coefficients that the LPs price, as costs, by (node, realization) and then cut number."""
    held = {}
    for node in (node for node in graph.nodes if node.stage > 1):
        for own in range(node.functions):
            pool, function = node.pool.cuts, node.first + own
            for place in range(pool.counts[function]):
                cuts = held.setdefault((node.name, own + node.multicut), {})
                cuts[int(pool.numbers[function, place])] = pool.coefficients[function, :, place].tolist()
    return held


@six_methods
@pytest.mark.parametrize("sync_every", [1, 4, None])
def test_the_lps_hold_what_the_query_returns(cuts, selector, sync_every, tmp_path, monkeypatch):
    """But for duplicates, and whether the sets came from the query or were folded in memory since."""
    history, iterate = [], Loop._iterate
    monkeypatch.setattr(
        Loop, "_iterate", lambda loop: (iterate(loop), history.append(held_by_lps(loop.trainer.graph)))[0]
    )
    problem = cs.hydro_thermal(2, 4, 3)
    run = cs.solve(problem, store=tmp_path, cuts=cuts, selector=selector, sync_every=sync_every, iterations=9)
    for k in (1, 4, 6, 9):
        held, returned = history[k - 1], {}
        for row in run.sql("FROM active_cuts(?, ?) ORDER BY cut", [run.name, k]).to_pylist():
            returned.setdefault((row["node"], row["realization"]), {})[row["cut"]] = [row["intercept"], *row["slope"]]
        assert held.keys() == returned.keys()
        for key, active in returned.items():
            assert held[key].items() <= active.items()
            for cut in active.values():
                assert any(np.allclose(cut, other, rtol=1e-10, atol=0) for other in held[key].values())


def test_a_sync_takes_the_active_sets_from_the_query_alone(tmp_path, monkeypatch):
    ask = RunLog.active_batches
    monkeypatch.setattr(RunLog, "active_batches", lambda log, k, **options: ask(log, min(k, 1), **options))
    problem = cs.hydro_thermal(2, 6, 3)
    forgetful = cs.solve(problem, store=tmp_path, selector="none", sync_every=1, iterations=15)
    mindful = cs.solve(problem, store=tmp_path, selector="none", iterations=15)
    assert forgetful.bound < 0.999 * mindful.bound


@six_methods
def test_syncing_every_iteration_reaches_the_optimum(cuts, selector, tmp_path):
    run = cs.solve(cs.inventory(8, 3), store=tmp_path, cuts=cuts, selector=selector, sync_every=1, forward=4)
    assert_reaches(run, inventory_solution(run.problem).optimum)
    assert run.sql("SELECT bool_and(synced) FROM iterations")[0][0].as_py()


def test_syncs_fall_by_counted_work(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "RESTART_WORK", 20_000_000)
    monkeypatch.setattr(tuning, "RESTART_RARITY", 2)
    runs = [cs.solve(cs.hydro_thermal(), store=tmp_path, iterations=160, threads=threads) for threads in (1, 2)]
    first, second = (run.sql("SELECT iteration FROM iterations WHERE synced ORDER BY 1") for run in runs)
    assert first == second
    assert 1 < first.num_rows < 20


def test_selectors_see_the_same_scenarios_and_checks_change_no_cut(tmp_path):
    def cuts(**options):
        run = cs.solve(cs.hydro_thermal(2, 5, 4), store=tmp_path, iterations=12, **options)
        return run.sql("SELECT stage, cut, intercept, slope FROM cuts ORDER BY ALL")

    assert cuts() == cuts(simulations=20, check_every=2)
    assert cuts() != cuts(seed=2)
    assert cuts(selector="none") == cuts(selector="level:99")
