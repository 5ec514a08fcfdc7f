import shutil
import sys

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.sql.query import query
from cusmuda_store.store.writer import RunWriter
from tests.store import logs

UNIX_ONLY = [] if sys.platform == "win32" else ['"q"*?', "<script>"]


@pytest.mark.parametrize(
    "name", ["", " ", ".", "..", "a/b", "a\\b", "C:a", ".a", "a.", "a ", "NUL", "com1.txt", "a\n", "a*", "é" * 101]
)
def test_unusable_names_touch_nothing(tmp_path, name):
    store = Store(tmp_path / "store")
    with pytest.raises(InputError, match="cannot name a run"):
        store.create(name, logs.small_problem(), {})
    store.check_new_name(store.unused_name(name))
    assert not store.path.exists()


def test_taken_and_unknown_names(tmp_path):
    logs.make_run(tmp_path, 0, "Café")
    store = Store(tmp_path)
    for name in ("Café", "CAFÉ", "Cafe\u0301"):
        with pytest.raises(InputError, match="taken"):
            store.check_new_name(name)
    assert store.unused_name("café") == "café-2"
    with pytest.raises(InputError, match=r"no run 'tea'.*Café"):
        store.open("tea")


def test_a_file_is_no_store(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be a store"):
        Store(tmp_path / "file").names()


@pytest.mark.parametrize("odd", ["a b é'日本", "r[1]", "cut=7", "{a,b}%20#", *UNIX_ONLY])
def test_odd_paths_and_names(tmp_path, odd):
    logs.make_run(tmp_path / "r1", 1, "r1")  # which the pattern r[1] would match
    name = odd.strip("*?")
    log = logs.make_run(tmp_path / odd, 2, name)
    assert logs.keys(log.active_cuts(2)) == logs.active_at(2)
    found = query(tmp_path / odd, "SELECT run, max(cut) AS cut FROM cuts WHERE run = ? GROUP BY run", [name])
    assert found.to_pylist() == [{"run": name, "cut": 2}]
    assert check_files(log.folder).sound


@pytest.mark.skipif(sys.platform == "win32", reason="a backslash separates folders")
def test_a_path_that_duckdb_cannot_read_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="backslash"):
        logs.make_run(tmp_path / "a\\b[1]", 0)


def test_a_moved_folder_is_a_run_of_its_new_name(tmp_path):
    logs.make_run(tmp_path / "old", 2).folder.rename(tmp_path / "moved")
    log = Store(tmp_path / "elsewhere").open(tmp_path / "moved")
    with RunWriter(log.folder) as writer:
        logs.commit(writer, 3)
    found = query(tmp_path / "elsewhere", "SELECT run, iterations FROM runs", runs=[log.folder])
    assert found.to_pylist() == [{"run": "moved", "iterations": 3}]


@pytest.mark.parametrize("at", [0, 5, 16, 20])
def test_a_fork_outlives_its_parent(tmp_path, at):
    parent = logs.make_run(tmp_path, 20, step=2)
    with Store(tmp_path).branch(parent, at, "b", {"seed": 1}) as writer:
        shutil.rmtree(parent.folder)
        logs.assert_holds(writer.log, at)
        logs.commit(writer, 22)
    fork = Store(tmp_path).open("b")
    logs.assert_holds(fork, 22)
    assert (fork.kind, fork.parent, fork.settings, fork.problem().name) == ("fork", ("a", at), {"seed": 1}, "small")
    assert check_files(fork.folder).sound


def test_a_fork_past_the_end_is_refused(tmp_path):
    with pytest.raises(InputError, match="no iteration 3"):
        Store(tmp_path).branch(logs.make_run(tmp_path, 2), 3, "b", {})


def test_a_replay_adds_its_decisions_to_copied_cuts(tmp_path):
    parent = logs.make_run(tmp_path, 3)
    with Store(tmp_path).branch(parent, 3, "b", {}, kind="replay", tables=("cuts", "trial_points")) as writer:
        for k in (1, 2, 3):
            writer.commit({"selections": logs.rows_of(k)["selections"]}, iteration=k, status="replayed", summary={})
    assert logs.keys(writer.log.active_cuts(3)) == logs.active_at(3)
    assert check_files(writer.folder).sound
