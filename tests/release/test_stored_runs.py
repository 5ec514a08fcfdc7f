"""Stores of formats 1 and 2 still work. `record.py` and `record_format_2.py` tell how they were made."""

import json
from pathlib import Path

import pytest

import cusmuda_store as cs
from cusmuda_store.store.files.atomic import seal
from cusmuda_store.store.records import FORMAT
from cusmuda_store.store.sql.snapshot import StoreWarning
from tests.extensive import extensive_optimum
from tests.journal.harness import At, contents
from tests.release.surface import digest_of_rows

RECORDED = json.loads(Path(__file__).with_name("rows.json").read_text())
RECORDED_2 = json.loads(Path(__file__).with_name("rows_format_2.json").read_text())


@pytest.mark.filterwarnings("error")
def test_every_view_has_the_rows_that_it_had(store):
    for source, (columns, digest) in RECORDED["views"].items():
        assert digest_of_rows(store, source, columns) == digest, source


@pytest.mark.parametrize("name", ["paused", "defaults"])
def test_a_paused_run_goes_on_as_the_release_would_have(name, store):
    old, watcher = cs.open_run(name, store=store), At()
    before = contents(old)
    assert old.status == "paused"
    run = cs.resume(old, watcher=watcher)
    assert watcher.notes == []
    assert contents(run, through=old.iterations) == before
    bounds = run.sql("SELECT bound FROM iterations ORDER BY iteration")["bound"].to_pylist()
    expected = RECORDED["bounds_after_resume"][name]
    assert bounds[: len(expected)] == pytest.approx(expected[: len(bounds)], rel=1e-9)
    assert run.bound == pytest.approx(extensive_optimum(run.problem), rel=1e-5)
    assert cs.verify(run, sample=20).sound


@pytest.mark.parametrize("name", ["fork", "replay"])
def test_a_branch_verifies_and_can_be_forked(name, store):
    assert cs.verify(name, store=store).sound
    run = cs.fork(name, store=store, iterations=40)
    assert run.bound == pytest.approx(extensive_optimum(run.problem), rel=1e-7)
    assert cs.verify(run).sound


def test_a_newer_format_is_refused_by_name(store):
    record = json.loads((path := store / "paused" / "run.json").read_bytes())
    del record["sha256"]
    path.write_bytes(seal(record | {"format": FORMAT + 1}))
    before = sorted(store.rglob("*"))
    for function in (cs.show, cs.resume, cs.fork, cs.verify):
        with pytest.raises(cs.StoreError, match=f"run 'paused' has store format {FORMAT + 1}.*Upgrade"):
            function("paused", store=store)
    assert sorted(store.rglob("*")) == before
    with pytest.warns(StoreWarning, match="store format"):
        assert cs.sql("SELECT run FROM runs WHERE state = 'unreadable'", store=store).to_pylist() == [{"run": "paused"}]


def test_new_runs_have_the_new_format_and_the_same_problem_hash(store):
    cs.solve(cs.inventory(4, 3), store=store, run="new", iterations=1)
    rows = cs.sql("SELECT format, problem_hash FROM runs WHERE run IN ('new', 'paused') ORDER BY run", store=store)
    assert rows["format"].to_pylist() == [3, 1]
    assert len(set(rows["problem_hash"].to_pylist())) == 1


@pytest.mark.filterwarnings("error")
def test_every_view_of_format_2_has_the_rows_that_it_had(store_format_2):
    for source, (columns, digest) in RECORDED_2["views"].items():
        assert digest_of_rows(store_format_2, source, columns) == digest, source


@pytest.mark.parametrize("name", ["defaults", "averse", "cycle"])
def test_a_paused_run_of_format_2_keeps_its_log_and_reaches_the_same_bound(name, store_format_2):
    old = cs.open_run(name, store=store_format_2)
    before = contents(old)
    assert old.status == "paused"
    run = cs.resume(old, threads=1)
    assert run.iterations > old.iterations and contents(run, through=old.iterations) == before
    assert run.bound == pytest.approx(RECORDED_2["bound_after_resume"][name], rel=1e-3)
    assert cs.verify(run, sample=5).sound
