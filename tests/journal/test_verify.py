"""Verify passes what is sound, and it and resume name what is not."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pytest

import cusmuda_store as cs
from cusmuda_store.journal import loop
from cusmuda_store.method.settings import Settings
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.records import COMMIT, write_record
from cusmuda_store.store.segments import write_segment
from tests.journal.harness import assert_same, contents, feasible_only_with_cuts, solve
from tests.random_problems import random_problem

ALL = 10**6


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


HARMS = {
    "flipped": flip_a_bit,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "missing": lambda path: path.unlink(),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loop, "COMMIT_SECONDS", 1000)
        return solve(tmp_path_factory.mktemp("original"), sync_every=4)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "my store" / "a")


def forge(folder, table, iteration, change):
    """Change rows as a faulty writer would have, so that every hash holds. Returns the file's name."""
    record = RunLog(folder).record
    old = next(file for file in record.files_of(table) if file.first <= iteration <= file.last)
    rows = old.read(folder)
    changed = change([row for row in rows.to_pylist() if row["iteration"] == iteration])
    others = [row for row in rows.to_pylist() if row["iteration"] != iteration]
    new = write_segment(folder, table, pa.Table.from_pylist(others + changed, rows.schema))
    write_record(folder, COMMIT, replace(record, files=tuple(new if file == old else file for file in record.files)))
    return new.path


def first(**changes):
    return lambda rows: [rows[0] | {name: change(rows[0][name]) for name, change in changes.items()}, *rows[1:]]


def everything_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("harm", HARMS)
def test_verify_and_resume_name_any_harmed_file(harm, folder):
    log = RunLog(folder)
    last_sound = {file.path: None if file.first is None else file.first - 1 for file in log.metadata.files}
    last_sound |= {file.path: file.first - 1 for file in log.record.files} | {"run.json": 12, "commit.json": 12}
    for path, last in last_sound.items():
        data = (folder / path).read_bytes()
        HARMS[harm](folder / path)
        before = everything_in(folder)
        with pytest.raises(cs.StoreError, match=path):
            cs.resume(folder, iterations=20)
        if not path.startswith("log") or "0000005" in path:
            found = cs.verify(folder)
            assert ([damage.file for damage in found.damage], found.last_sound_iteration) == ([path], last)
        assert everything_in(folder) == before
        (folder / path).write_bytes(data)


@pytest.mark.parametrize(
    ("path", "harm"),
    [
        ("log/cuts-0000005-0000008.parquet", "flipped"),
        ("log/iterations-0000001-0000004.parquet", "missing"),
        ("log/trial_points-0000009-0000012.parquet", "truncated"),
        ("commit.json", "truncated"),
        ("run.json", "missing"),
    ],
)
def test_the_suggested_fork_makes_the_run_again(path, harm, original, folder, cusmuda):
    HARMS[harm](folder / path)
    status, output, errors = cusmuda("verify", folder, "--json")
    command = json.loads(output)["fork_command"]
    assert (status, errors.splitlines()[-1].strip()) == (1, command)
    assert cusmuda("resume", folder)[::2] == cusmuda("fork", folder)[::2] == (1, errors)
    status, output, _ = cusmuda(f"{command} --json")
    assert status == 0
    assert_same(cs.open_run(json.loads(output)["run"], store=folder.parent), original)


FORGERIES = {
    "a decision turned": ("selections", first(selected=lambda taken: not taken), "differs from level1"),
    "another reason": ("selections", first(reason=lambda _: "because"), "differs from level1"),
    "a row twice": ("cuts", lambda rows: [rows[0], *rows], "holds a row twice"),
    "a point lost": ("trial_points", lambda rows: rows[1:], "lacks the trial point"),
    "an iteration lost": ("iterations", lambda rows: [], "lacks an iteration"),
    "a bound too high": ("iterations", first(bound=lambda bound: 2 * bound), "where HiGHS finds"),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_wrong_rows_under_right_hashes(name, original, folder):
    table, change, cause = FORGERIES[name]
    path = forge(folder, table, 6, change)
    found = cs.verify(folder, sample=1)
    (damage,) = found.damage
    assert (damage.file, damage.iterations, found.last_sound_iteration) == (path, (6, 6), 5)
    assert cause in damage.cause
    assert_same(cs.fork(folder, at=5), original)


def test_a_cut_that_left_no_trace(tmp_path):
    folder = solve(tmp_path, iterations=3, selector="none").folder
    for table in ("cuts", "selections", "trial_points"):
        forge(folder, table, 3, lambda rows: sorted(rows, key=lambda row: (row["iteration"], row["node"]))[:-1])
    assert [damage.cause for damage in cs.verify(folder).damage] == ["brings the cuts to 17, where the run made 18"]


@pytest.mark.parametrize("cuts", ["single", "multi"])
@pytest.mark.parametrize("fault", ["high", "low", "tilted"])
def test_a_wrong_cut_shows_only_when_it_is_solved_again(cuts, fault, tmp_path):
    run = solve(tmp_path, iterations=2, selector="none", cuts=cuts)
    points = run.sql("FROM trial_points").to_pylist()

    def spoil(row):
        if fault != "tilted":
            return row | {"intercept": row["intercept"] + (1e-3 if fault == "high" else -1e-3) * run.bound}
        (state,) = (point["state"] for point in points if (point["node"], point["point"]) == (row["node"], row["cut"]))
        tilt = (-1) ** row["cut"] * run.bound
        return row | {"intercept": row["intercept"] - tilt * sum(state), "slope": [s + tilt for s in row["slope"]]}

    forge(run.folder, "cuts", 2, lambda rows: [spoil(row) if row["stage"] == 4 else row for row in rows])
    assert cs.verify(run).sound
    found = cs.verify(run, sample=ALL)
    assert ("cuts", (2, 2)) in [(damage.file[4:8], damage.iterations) for damage in found.damage]


@pytest.mark.parametrize("options", [{}, {"risk": "avar:0.5:0.5", "selector": "budget:5", "select_every": 2}])
def test_a_low_cut_shows_however_its_trial_point_was_chosen(options, tmp_path, monkeypatch):
    monkeypatch.setattr(Settings, "paths_in", lambda settings, iteration: iteration)
    run = solve(tmp_path, iterations=2, **{"selector": "none", **options})
    assert cs.verify(run, sample=ALL).sound
    lowered = {2: 1e-3 * run.bound}
    forge(
        run.folder,
        "cuts",
        2,
        lambda rows: [r | {"intercept": r["intercept"] - lowered.get(r["stage"], 0)} for r in rows],
    )
    assert any("at its trial point" in damage.cause for damage in cs.verify(run, sample=ALL).damage)


def test_a_feasibility_cut_that_rules_out_too_little(tmp_path):
    run = cs.solve(feasible_only_with_cuts(5, "chain", tmp_path), store=tmp_path, iterations=1, forward=3)
    assert cs.verify(run, sample=ALL).sound
    lower = {"feasibility": 1e3, "optimality": 0.0}
    forge(
        run.folder, "cuts", 1, lambda rows: [row | {"intercept": row["intercept"] - lower[row["kind"]]} for row in rows]
    )
    assert "does not rule out its trial point" in cs.verify(run, sample=ALL).damage[0].cause


def assert_sound(run, sample=12):
    found, rows = cs.verify(run, sample=sample, threads=1), contents(run)
    assert found.damage == []
    assert found.decisions == len(rows["selections", "cut"])
    assert found.cuts_solved == min(sample, rows["cuts", "imported"].count(False)) > 0


def bounded_only_by_cuts(seed, shape, store):
    """Its states are free, so that the first iterations take several passes."""
    for attempt in range(seed, seed + 1000, 10):
        problem = random_problem(attempt, shape, sense=("min", "max")[seed % 2], scale=1e3 ** (seed - 1), free=True)
        with suppress(cs.UnboundedError):
            return cs.solve(problem, store=store, iterations=12, forward=3, threads=1).problem
    raise AssertionError("no such problem")


@pytest.mark.parametrize("seed", range(8))
def test_sound_runs_of_every_kind(seed, tmp_path):
    shape, risk = ("chain", "tree", "lattice", "graph")[seed % 4], ("expectation", "avar:0.5:0.3", "worst")[seed % 3]
    problem = (
        bounded_only_by_cuts(seed, shape, tmp_path) if seed < 4 else feasible_only_with_cuts(seed, shape, tmp_path)
    )
    method = {"cuts": ("single", "multi")[seed // 2 % 2], "selector": ("level1", "lml1", "level:2")[seed % 3]}
    assert_sound(cs.solve(problem, store=tmp_path, iterations=5, forward=2, risk=risk, **method))


def test_sound_forks_replays_and_imports(original, tmp_path):
    fork = cs.fork(original, at=4, selector="none", store=tmp_path, iterations=8)
    again = cs.fork(fork, at=6, selector="lml1", iterations=9)
    replay = cs.replay(again, selector="level:2", run="replay", store=tmp_path)
    imported = solve(tmp_path, "imported", start_from=original, iterations=3)
    family = [
        fork,
        again,
        replay,
        cs.fork(replay, at=5, iterations=8),
        cs.fork(replay, selector="level1", iterations=11),
    ]
    family += [imported, cs.fork(imported, at=0, selector="lml1"), cs.replay(imported, selector="lml1", store=tmp_path)]
    for run in family:
        assert_sound(run)
    assert "taken on trust" in cs.verify(imported).notes[0]


def test_the_command(original, cusmuda):
    status, output, _ = cusmuda("verify", original.folder, "--sample", 5)
    assert (status, "5 cuts solved" in output, "sound through iteration 12" in output) == (0, True, True)
    assert cusmuda("verify", original.folder, "--sample", -1)[0] == cusmuda("verify", "nowhere")[0] == 2
