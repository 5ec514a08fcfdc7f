"""A store that an earlier version wrote still works. `make_format_1.py` tells how it was made."""

import json
import shutil
from pathlib import Path

import pytest

import cusmuda_store as cs
from cusmuda_store.store.files.atomic import seal
from cusmuda_store.store.sql.query import describe
from cusmuda_store.store.sql.snapshot import StoreWarning
from tests.extensive import extensive_optimum
from tests.journal.harness import contents


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "runs")


def rows(query, store):
    return [tuple(row.values()) for row in cs.sql(query, store=store).to_pylist()]


@pytest.mark.filterwarnings("error")
def test_it_opens_and_answers_queries(store):
    assert rows("SELECT run, state, iterations, selector, parent_run, format FROM runs ORDER BY run", store) == [
        ("fork", "finished", 5, "lml1", "paused", 1),
        ("paused", "paused", 4, "level1", None, 1),
    ]
    assert rows("SELECT count(*) FROM cuts WHERE run = 'paused'", store) == [(4 * 3 * 3,)]
    assert rows("SELECT count(*), max(iteration) FROM active_cuts('fork', 1)", store) == [(3 * 3, 1)]
    assert rows("SELECT run, iteration, paths FROM simulations", store) == [("paused", 4, 5)]
    for view in describe(store):
        if view.kind != "macro":
            assert cs.sql(f"FROM {view.name}", store=store).column_names == [column.name for column in view.columns]


@pytest.mark.parametrize("name", ["paused", "fork"])
def test_it_verifies_and_resumes(name, store):
    old = cs.open_run(name, store=store)
    before = contents(old)
    run = cs.resume(old, iterations=None if name == "paused" else 40)
    assert (run.status, run.iterations) == ("iteration_limit", 40)
    assert contents(run, through=old.iterations) == before
    assert run.bound == pytest.approx(extensive_optimum(run.problem), rel=1e-7)
    assert cs.verify(run, sample=40).sound


def test_a_newer_format_is_refused_by_name(store, cusmuda):
    record = json.loads((path := store / "paused" / "run.json").read_bytes())
    del record["sha256"]
    path.write_bytes(seal(record | {"format": 2}))
    before = sorted(store.rglob("*"))
    for command in ("show", "resume", "fork", "verify"):
        status, _, errors = cusmuda(command, "paused", "--store", store)
        assert (status, "run 'paused' has store format 2" in errors, "Upgrade" in errors) == (1, True, True)
    assert sorted(store.rglob("*")) == before
    with pytest.warns(StoreWarning, match="store format 2"):
        assert rows("SELECT run, state FROM runs ORDER BY run", store) == [
            ("fork", "finished"),
            ("paused", "unreadable"),
        ]
