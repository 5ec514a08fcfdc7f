from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.selection import history as history_module
from cusmuda_store.selection.decisions import REASONS, net
from cusmuda_store.selection.history import CutHistory
from cusmuda_store.selection.selectors import parse_selector
from cusmuda_store.selection.steps import measure
from tests.pseudocode import height, selected_sets


def older_half(m):
    return range(1, (m + 1) // 2 + 1)


def scattered(m):
    """Takes new positions at once, late, in bursts and out of order."""
    return [p for p in range(1, m + 1) if p == 1 or p + p * 7 % 11 <= m]


SELECTORS = ["none", "level1", "lml1", "level:1", "level:3", "level:12", older_half, scattered]
KINDS = ["tangents", "climbing", "duplicates", "edges", "rounding"]


def make(kind, seed, count=90, functions=2, dimension=None):
    """Points, cuts and a tolerance."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    dimension = int(rng.choice([0, 1, 2, 4, 9])) if dimension is None else dimension
    shape = (count, functions, 1 + dimension)
    points, tolerance = rng.normal(size=(count, dimension)), float(rng.choice([0, 1e-6, 1e-2]))
    if kind in ("tangents", "climbing"):
        cuts = np.repeat(np.c_[-(points**2).sum(axis=1), 2 * points][:, None], functions, axis=1)
        if kind == "climbing":
            cuts[:, :, 0] -= rng.exponential(size=shape[:2]) * 50 / np.arange(1, count + 1)[:, None]
    elif kind == "duplicates":
        points = rng.integers(-2, 3, points.shape).astype(float)
        pool = rng.integers(-2, 3, (8, *shape[1:])).astype(float)
        cuts = pool[rng.integers(0, 2 + np.arange(count) * 7 // count)]
    elif kind == "edges":  # heights a whole number of half tolerances apart, give or take a bit
        tolerance, level = float(rng.choice([1e-6, 2.0**-20])), rng.choice([0.0, 1.0, -1.0, 1e6, -37.0])
        points = rng.integers(-1, 2, points.shape).astype(float)
        cuts = rng.integers(-2, 3, shape) * tolerance * max(1, abs(level)) / 2
        cuts[:, :, 0] += level + (np.arange(count) // 25)[:, None] * tolerance * max(1, abs(level))
        cuts[:, :, 0] += rng.integers(-1, 2, shape[:2]) * np.spacing(cuts[:, :, 0])
    else:  # the last bit of each sum decides
        tolerance, cuts = 0.0, rng.normal(size=shape[1:]) * (1 + rng.integers(-1, 2, shape) * 2.0**-52)
    return points, cuts, tolerance


def start(selector, cuts, tolerance):
    return CutHistory(parse_selector(selector), cuts.shape[1], cuts.shape[2] - 1, tolerance)


def rows(history):
    return list(zip(*(column.tolist() for column in net([history.take_changes()])), strict=True))


def state(history):
    count = history.count
    arrays = [history.coefficients, history.points, history.selected, history.iterations]
    return (
        history.active,
        [a[..., :count].tolist() for a in arrays],
        {k: v.tolist() for k, v in history.snapshot().items()},
    )


def numbers(flags):
    return set((np.flatnonzero(flags) + 1).tolist())


def check_every_step(selector, points, cuts, tolerance):
    history = start(selector, cuts, tolerance)
    expected = [[set(), *selected_sets(selector, points, cuts[:, f], tolerance)] for f in range(cuts.shape[1])]
    for k in range(1, len(points) + 1):
        history.add(k, points[k - 1 : k], cuts[k - 1 : k])
        assert [numbers(flags) for flags in history.selected] == [sets[k] for sets in expected]
        assert history.active == sum(len(sets[k]) for sets in expected)
        assert history.revised.tolist() == [sets[k] - {k} != sets[k - 1] for sets in expected]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("selector", SELECTORS)
def test_every_set_is_the_pseudocodes(selector, kind):
    for seed in range(2):
        check_every_step(selector, *make(kind, seed))


@pytest.mark.parametrize("kind", ["climbing", "duplicates", "edges"])
@pytest.mark.parametrize("selector", ["level1", "lml1", "level:2", lambda m: range(1, min(m, 1 + m // 40) + 1)])
def test_histories_of_hundreds_of_cuts(selector, kind):
    count = 330 if callable(selector) else 200  # a user's rule is tabulated anew for ties beyond 256
    check_every_step(selector, *make(kind, 7, count=count, functions=1, dimension=1))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("selector", ["level1", "lml1"])
def test_long_stretches_of_copies_among_near_ties(selector, seed):
    points, cuts, tolerance = make("edges", seed, count=200, functions=1, dimension=1 + seed % 2)
    for first in (20, 110):
        cuts[first : first + 80] = cuts[np.random.default_rng(seed).integers(0, first, 80)]
    check_every_step(selector, points, cuts, tolerance)


@pytest.mark.parametrize("dimension", [0, 1, 3, 4, 5, 8, 14])
def test_heights_have_the_bits_of_plain_python(dimension):
    rng = np.random.default_rng(dimension)
    cuts, points, out = rng.normal(size=(1 + dimension, 160)), rng.normal(size=(dimension, 160)), np.zeros((2, 160))
    measure(out, cuts, points, 159, 160, 0, 5)
    assert out[0].tolist() == [height(cut, points[:, 159]) for cut in cuts.T]
    assert out[1].tolist() == [height(cuts[:, 159], point) for point in points.T]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("selector", SELECTORS)
def test_decisions_are_the_net_changes_however_the_work_is_split(selector, kind):
    points, cuts, tolerance = make(kind, 11)
    rng = np.random.default_rng(0)
    iterations = np.cumsum(rng.random(len(points)) < 0.3) + 1
    edges = [0, *(np.flatnonzero(np.diff(iterations)) + 1).tolist(), len(points)]
    whole = start(selector, cuts, tolerance)
    whole.add(iterations, points, cuts)
    decided = rows(whole)
    assert rows(whole) == []

    sets = [[set(), *selected_sets(selector, points, cuts[:, f], tolerance)] for f in range(2)]
    assert [row[:4] for row in decided] == [
        (iterations[a], f, cut - 1, cut in sets[f][b])
        for a, b in pairwise(edges)
        for f in range(2)
        for cut in sorted(sets[f][a] ^ sets[f][b] | set(range(a + 1, b + 1)))
    ]
    for iteration, f, cut, selected, point, _ in decided:
        assert iterations[point] == iteration
        assert (cut + 1 in sets[f][point + 1]) == selected
        assert point == cut or (cut + 1 in sets[f][point]) != selected

    pieces, collected, snapshots = start(selector, cuts, tolerance), [], [None]
    for a, b in pairwise(edges):
        for i, j in pairwise([a, int(rng.integers(a, b + 1)), b]):
            pieces.add(int(iterations[a]), points[i:j], cuts[i:j])
            assert pieces.revised.tolist() == [{c for c in s[j] if c <= i} != s[i] for s in sets]
            snapshots.append(pieces.snapshot())
        if rng.random() < 0.5:
            collected += rows(pieces)
            if rng.random() < 0.5:
                pieces = start(selector, cuts, tolerance)
                pieces.restore(iterations[:b], points[:b], cuts[:b], snapshots[rng.integers(len(snapshots))])
    assert collected + rows(pieces) == decided
    assert state(pieces) == state(whole)


@pytest.mark.parametrize("functions", [1, 5])
@pytest.mark.parametrize("selector", ["level1", "lml1", "level:3", scattered])
def test_threads_change_nothing(selector, functions, monkeypatch):
    monkeypatch.setattr(history_module, "_THREADED_WORK", 1000)
    monkeypatch.setattr(history_module, "_MEASURED_AT_ONCE", 8000)
    with ThreadPoolExecutor(3) as pool:
        for kind in ("climbing", "duplicates", "rounding"):
            points, cuts, tolerance = make(kind, 3, count=280, functions=functions, dimension=17)
            alone, shared, tasks = start(selector, cuts, tolerance), start(selector, cuts, tolerance), []

            def run(function, items, tasks=tasks):
                tasks.append(len(items))
                return pool.map(function, items)

            for k in range(0, 280, 40):
                alone.add(k, points[k : k + 40], cuts[k : k + 40])
                shared.add(k, points[k : k + 40], cuts[k : k + 40], run)
                assert shared.revised.tolist() == alone.revised.tolist()
            assert max(tasks) > 1
            assert rows(shared) == rows(alone)
            assert state(shared) == state(alone)


def test_a_snapshot_is_used_only_where_it_fits():
    points, cuts, _ = make("climbing", 0, count=300, dimension=2)
    iterations = np.arange(300)

    def restored(selector, tolerance, count, snapshot=None):
        history = start(selector, cuts, tolerance)
        history.restore(iterations[:count], points[:count], cuts[:count], snapshot)
        return history

    snapshot = restored("level1", 0.1, 200).snapshot()
    for other in [("lml1", 0.1, 300), ("level1", 0.0, 300), ("level1", 0.1, 100), ("level1", 0.1, 0)]:
        assert state(restored(*other, snapshot)) == state(restored(*other))
    damaged = snapshot | {"marks": snapshot["marks"] + 1000}
    assert state(restored("level1", 0.1, 300, damaged)) == state(restored("level1", 0.1, 300))
    raised = snapshot | {"tops": snapshot["tops"] + 1}
    assert np.array_equal(restored("level1", 0.1, 200, raised).snapshot()["tops"], raised["tops"])


@pytest.mark.parametrize(
    ("before", "after"), [("none", "lml1"), ("lml1", "none"), ("lml1", "level1"), ("level1", "level:2")]
)
def test_a_fork_logs_the_difference_to_its_new_selector(before, after):
    for kind in ("climbing", "duplicates", "edges"):
        points, cuts, tolerance = make(kind, 5, count=60, functions=1, dimension=2)
        logged, sets = (
            selected_sets(before, points, cuts[:, 0], tolerance)[39],
            selected_sets(after, points, cuts[:, 0], tolerance),
        )
        history = start(after, cuts, tolerance)
        history.restore(np.arange(1, 41), points[:40], cuts[:40])
        history.adopt(41, np.array([[cut in logged for cut in range(1, 41)]]))
        history.add(41, points[40:], cuts[40:])
        decided = rows(history)
        changed = sorted(logged ^ sets[59] | set(range(41, 61)))
        assert [row[:4] for row in decided] == [(41, 0, cut - 1, cut in sets[59]) for cut in changed]
        for _, _, cut, _, _, reason in decided:
            untouched = cut < 40 and len({cut + 1 in members for members in sets[39:]}) == 1
            assert (REASONS[reason] == "selector changed") == untouched


def told(selector, steps):
    """(cut, selected, point, reason) for steps (x, intercept, slope), one an iteration."""
    table = np.array(steps, float)
    history = CutHistory(parse_selector(selector), 1, 1, 1e-6)
    history.add(np.arange(len(table)), table[:, :1], table[:, None, 1:])
    return [(cut, selected, point, REASONS[reason]) for _, _, cut, selected, point, reason in rows(history)]


def test_reasons():
    assert told("level1", [(0, 0, -1), (0, 1, 0), (-5, -9, 0), (0, 1, 0), (3, 2, -0.5)]) == [
        (0, True, 0, "highest"),
        (0, False, 1, "overtaken"),
        (1, True, 1, "highest"),
        (0, True, 2, "returned"),
        (2, False, 2, "dominated"),
        (3, True, 3, "tied"),
        (4, True, 4, "kept elsewhere"),
    ]
    same = [(0, 1, 0)] * 3
    assert told("none", same)[1] == (1, True, 1, "no selection")
    assert told("lml1", same)[1] == (1, False, 1, "passed over")
    assert told("level:2", same)[1:] == [(1, True, 1, "among highest"), (2, False, 2, "passed over")]
    assert told(older_half, [(0, 1, 0), (0, 1, 0), (1, 1, -1)])[2] == (1, True, 2, "tie grew")


def test_lml1_lies_within_level1_except_on_a_ladder_of_near_ties():
    for kind in ("tangents", "climbing", "duplicates"):
        points, cuts, _ = make(kind, 1, dimension=2)
        few, many = start("lml1", cuts, 1e-6), start("level1", cuts, 1e-6)
        for k in range(len(points)):
            for history in (few, many):
                history.add(k, points[k : k + 1], cuts[k : k + 1])
            assert not (few.selected & ~many.selected).any()
    # At x = 1 the cuts are 0, 0.6, 1.2 and 1.8 tolerances high, and the point's own cut is at -0.6. Starting from the
    # first, LML 1 climbs to the third. Starting from its own, Level 1 climbs to the second and then the fourth.
    points = np.array([[0.0], [0], [0], [0], [1]])
    cuts = np.array([[[-drop, drop + rung * 1e-6]] for drop, rung in enumerate([0, 0.6, 1.2, 1.8, -0.6])])
    for selector, expected in [("lml1", {1, 3}), ("level1", {1, 4})]:
        assert selected_sets(selector, points, cuts[:, 0])[-1] == expected
        check_every_step(selector, points, cuts, 1e-6)


def test_a_rule_that_breaks_only_on_large_ties_is_refused_when_they_come():
    history = CutHistory(parse_selector(lambda m: [1] if m < 400 else [2]), 1, 0, 0.0)
    history.add(1, np.zeros((300, 0)), np.zeros((300, 1, 1)))
    with pytest.raises(InputError, match=r"S\(399\) = \{1\} but not in S\(400\) = \{2\}"):
        history.add(2, np.zeros((200, 0)), np.zeros((200, 1, 1)))


def test_wrong_shapes_and_tolerances_are_refused():
    for tolerance in (-1e-6, np.nan, np.inf):
        with pytest.raises(InputError, match="tie tolerance"):
            CutHistory(parse_selector("level1"), 1, 1, tolerance)
    with pytest.raises(ValueError, match="do not fit"):
        CutHistory(parse_selector("level1"), 3, 2, 0.0).add(1, np.zeros((1, 2)), np.zeros((1, 1, 3)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_highest_cuts_are_those_of_a_stable_sort_however_they_arrive(kind):
    points, cuts, _ = make(kind, 1, count=70)
    history = CutHistory(parse_selector("none"), 2, points.shape[1], 0.0)
    heights = np.array([[[height(cut, point) for cut in cuts[:, f]] for point in points] for f in range(2)])
    for start, stop in pairwise([0, 2, 3, 37, 37, 70]):
        history.add(1, points[start:stop], cuts[start:stop])
        order = np.argsort(-heights[:, :stop, :stop], axis=2, kind="stable")[:, :, :5]
        ranked, tops = history.highest()
        assert np.array_equal(ranked, order)
        assert np.array_equal(tops, np.take_along_axis(heights[:, :stop], order, axis=2))
