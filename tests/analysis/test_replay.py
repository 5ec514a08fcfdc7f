import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.analysis import reselection
from cusmuda_store.store import catalog
from tests.analysis.logged import active_sets, decisions, functions, logged, rows
from tests.analysis.problems import CASES, solve_case, without_recourse
from tests.extensive import extensive_optimum
from tests.pseudocode import height

both_cuts = pytest.mark.parametrize("cuts", ["single", "multi"])


def older_half(m):
    return range(1, (m + 1) // 2 + 1)


def bounds_of(run):
    return logged(run, "iterations", "iteration")["bound"].to_numpy()


def counts_of(run):
    return logged(run, "iterations", "iteration").select(["iteration", "cuts", "active_cuts"]).to_pylist()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("cuts", "selector"), [("single", "level1"), ("multi", "lml1")])
def test_a_runs_own_selector_gives_its_log_and_its_bounds(tmp_path, case, cuts, selector):
    run = solve_case(case, tmp_path, cuts=cuts, selector=selector)
    again = cs.replay(run, selector=selector, bounds=True)
    assert decisions(again) == decisions(run) != []
    assert counts_of(again) == counts_of(run)
    np.testing.assert_allclose(bounds_of(again), bounds_of(run), rtol=1e-7)
    assert again.bound == pytest.approx(run.bound, rel=1e-7)
    if case == "no recourse":
        assert "feasibility" in {row["reason"] for row in decisions(again)}


@pytest.mark.parametrize("selector", ["none", "level:2", older_half])
def test_the_other_selectors_give_their_own_logs_in_any_batches_and_threads(tmp_path, monkeypatch, selector):
    run = solve_case("inventory", tmp_path, cuts="multi", selector=selector)
    monkeypatch.setattr(reselection, "_POINTS_AT_ONCE", 4)
    for threads in (2, 3):  # which share the nodes, and then the work within each
        assert decisions(cs.replay(run, selector=selector, threads=threads)) == decisions(run)


@pytest.mark.parametrize(
    ("case", "cuts", "selector"),
    [
        ("inventory", "multi", "level1"),
        ("inventory", "single", "lml1"),
        ("portfolio", "multi", "lml1"),
        ("portfolio", "single", older_half),
        ("tree", "multi", "level:2"),
        ("graph", "single", "level1"),
        ("averse lattice", "single", "lml1"),
        ("no recourse", "multi", "lml1"),
    ],
)
def test_another_selector_gives_the_sets_of_the_pseudo_code(tmp_path, case, cuts, selector):
    run = solve_case(case, tmp_path, cuts=cuts, selector="none")
    fixed = rows(run, "FROM cuts WHERE kind = 'feasibility'")
    expected = [
        {(row["node"], row["realization"], row["cut"]) for row in fixed if row["iteration"] <= k}
        for k in range(run.iterations + 1)
    ]
    for key, function in functions(run).items():
        for everywhere, own in zip(expected, function.sets(selector, run.iterations, 1e-4), strict=True):
            everywhere |= {(*key, number) for number in own}
    replayed = cs.replay(run, selector=selector, tie_tolerance=1e-4)
    assert active_sets(replayed) == expected
    assert [row["active_cuts"] for row in counts_of(replayed)] == [len(kept) for kept in expected[1:]]


@both_cuts
def test_the_sets_of_lml1_lie_within_those_of_level1(tmp_path, cuts):
    run = solve_case("inventory", tmp_path, cuts=cuts, selector="level1")
    few, many = active_sets(cs.replay(run, selector="lml1")), active_sets(run)
    assert all(ours <= theirs for ours, theirs in zip(few, many, strict=True))
    assert few[-1] < many[-1]


def test_a_fork_is_replayed_under_its_selectors_in_turn_or_under_one(tmp_path):
    first = solve_case("inventory", tmp_path, cuts="multi", selector="none")
    second = cs.fork(first, at=3, selector="lml1", iterations=6)
    third = cs.fork(second, at=5, selector="level1", iterations=9)
    again = cs.replay(third, bounds=True)
    assert decisions(again) == decisions(third)
    assert "selector changed" in {row["reason"] for row in decisions(again)}
    np.testing.assert_allclose(bounds_of(again), bounds_of(third), rtol=1e-9)
    assert cs.verify(again).sound
    throughout, own = active_sets(cs.replay(third, selector="level1")), active_sets(third)
    assert throughout[6:] == own[6:] and throughout[5] > own[5]


def test_imported_cuts_stay_selected(tmp_path):
    source = solve_case("inventory", tmp_path, iterations=2)
    run = solve_case("inventory", tmp_path, start_from=source, selector="level1", seed=2)
    again = cs.replay(run, bounds=True)
    assert decisions(again) == decisions(run)
    np.testing.assert_allclose(bounds_of(again), bounds_of(run), rtol=1e-9)
    sets = active_sets(cs.replay(run, selector="lml1"))
    assert set() < sets[0] < sets[-1]


def test_the_bound_of_a_replayed_set_is_that_of_a_solve_which_starts_from_it(tmp_path):
    run = solve_case("portfolio", tmp_path, selector="none", iterations=5)
    replayed = cs.replay(run, selector="lml1", tie_tolerance=0.01, bounds=True)
    own = [cs.decide(replayed, at=k).value for k in range(1, 6)]
    np.testing.assert_allclose(bounds_of(replayed), own, rtol=1e-9)
    assert bounds_of(replayed)[-1] > run.bound + 1e-6 > extensive_optimum(run.problem)  # it maximises
    assert replayed.bound == min(bounds_of(replayed))


@pytest.mark.parametrize(("case", "cuts"), [("portfolio", "multi"), ("portfolio", "single"), ("no recourse", "single")])
def test_shortfalls_are_the_largest_gaps_between_all_cuts_and_the_active_ones(tmp_path, case, cuts):
    run = solve_case(case, tmp_path, cuts=cuts, selector="none")
    replayed = cs.replay(run, selector="lml1", tie_tolerance=0.02, bounds=True)
    expected = {}
    for (node, _), function in functions(run).items():
        heights = np.array([[height(cut, point) for point in function.points] for cut in function.cuts])
        for k, kept in enumerate(function.sets("lml1", run.iterations, 0.02)):
            if k in function.iterations:
                seen = function.count(k)
                gaps = heights[:seen].max(axis=0) - heights[np.isin(function.numbers, list(kept))].max(axis=0)
                here = (gaps[:seen].max(), gaps[seen:].max() if seen < len(gaps) else np.nan)
                expected[node, k] = np.fmax(expected.get((node, k), here), here)
    found = {
        (row["node"], row["iteration"]): (row["shortfall"], row["later_shortfall"])
        for row in rows(replayed, "FROM shortfalls")
    }
    assert found == {key: (now, None if np.isnan(later) else later) for key, (now, later) in expected.items()}
    assert np.nanmax(list(expected.values())) > 0


def test_a_replay_solves_nothing_and_stands_alone(tmp_path):
    run = solve_case("inventory", tmp_path / "old", run="base")
    replayed = cs.replay(run, selector="level:2", store=tmp_path / "new")
    summary, cuts = replayed.summary(), "SELECT * EXCLUDE (run) FROM cuts ORDER BY ALL"
    assert (summary["run"], summary["status"], summary["kind"]) == ("base-level-2", "replayed", "replay")
    assert (summary["lp_solves"], summary["bound"], summary["parent"]) == (0, None, "base")
    assert "fork" in summary["notes"][-1]
    expected = rows(run, cuts)
    run.folder.rename(tmp_path / "gone")
    assert rows(replayed, cuts) == expected
    assert cs.runs(store=tmp_path / "new")["state"].to_pylist() == ["finished"]


@pytest.mark.parametrize("bounds", [False, True])
def test_every_command_reads_a_replay(tmp_path, bounds):
    run = solve_case("no recourse", tmp_path, cuts="multi")
    replayed, optimum = cs.replay(run, selector="lml1", bounds=bounds), extensive_optimum(without_recourse())
    assert cs.verify(replayed, sample=5).sound
    assert len(cs.export(replayed, active=True)) == len(active_sets(replayed)[-1])
    assert cs.simulate(replayed, 10, exact=True).exact_cost == pytest.approx(optimum)
    assert decisions(cs.replay(replayed, selector="level1")) == decisions(run)
    with pytest.raises(cs.InputError, match="fork"):
        cs.resume(replayed, iterations=20)
    forked = cs.fork(replayed, at=2, gap=1e-7)
    assert forked.bound == pytest.approx(optimum) and not forked.summary()["notes"]
    assert decisions(cs.replay(forked)) == decisions(forked)


def test_a_run_without_cuts_can_be_replayed_compared_and_drawn(tmp_path):
    run = cs.solve(cs.inventory(stages=1), store=tmp_path)
    replayed = cs.replay(run, selector="lml1", bounds=True)
    assert replayed.bound == pytest.approx(run.bound)
    assert cs.compare(run, replayed)["share"].to_pylist() == [None, None]
    assert "Bounds" in cs.report(run, replayed, output=tmp_path / "r.html")[0].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "never imports code"),
        ({"selector": "level2"}, "unknown selector"),
        ({"selector": lambda m: [m]}, "H3"),
        ({"selector": "lml1", "run": "BASE"}, "taken"),
        ({"selector": "lml1", "run": "../out"}, "holds a path"),
        ({"selector": "lml1", "run": ""}, "empty"),
        ({"selector": "lml1", "tie_tolerance": float("nan")}, "--tie-tolerance"),
        ({"selector": "lml1", "threads": 0}, "--threads"),
    ],
)
def test_bad_input_leaves_the_store_as_it_was(tmp_path, options, message):
    run = solve_case("inventory", tmp_path, run="base", selector=older_half, iterations=2)
    with pytest.raises(cs.InputError, match=message):
        cs.replay(run, **options)
    assert cs.runs(store=tmp_path)["run"].to_pylist() == ["base"]


def test_a_replay_that_cannot_be_written_does_not_appear(tmp_path, monkeypatch):
    run, write = solve_case("inventory", tmp_path, run="base", iterations=2), catalog.write_segment

    def fill_the_disk(folder, table, *rest):
        if table == "selections":
            raise OSError(28, "No space left on device")
        return write(folder, table, *rest)

    monkeypatch.setattr(catalog, "write_segment", fill_the_disk)
    with pytest.raises(cs.StoreError, match="disk is full"):
        cs.replay(run, selector="lml1")
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["base"]


def test_damaged_cuts_are_not_replayed(tmp_path):
    run = solve_case("inventory", tmp_path, iterations=2)
    file = next((run.folder / "log").glob("cuts-*"))
    file.write_bytes(file.read_bytes()[:-1] + b"?")
    with pytest.raises(cs.StoreError, match=file.name):
        cs.replay(run, selector="lml1")
