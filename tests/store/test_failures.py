"""A kill, a full disk or Ctrl-C at each step of writing."""

import errno
import os
import shutil
import sys
from contextlib import contextmanager
from itertools import count

import numpy as np
import pyarrow as pa
import pytest

from cusmuda_store.errors import StoreError
from cusmuda_store.store import locks
from cusmuda_store.store import writer as writer_module
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files import atomic as files
from cusmuda_store.store.integrity import check_hashes
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import query
from cusmuda_store.store.writer import RunWriter
from tests.store import logs


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(writer_module, "FAN_IN", 2)


@contextmanager
def at_each_step(action):
    """Call `action` before and after every call that changes the disk."""

    def watched(function):
        def call(*arguments):
            action()
            result = function(*arguments)
            try:
                action()
            except BaseException:
                if result:
                    result.close()
                raise
            return result

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace", "rename"):
            patch.setattr(os, name, watched(getattr(os, name)))
        patch.setattr(files, "open", watched(open), raising=False)
        yield


def failing(step, error):
    """The steps so far, and an action that fails at one of them."""
    steps = []

    def action():
        steps.append(None)
        if len(steps) == step:
            raise error

    return steps, action


def snapshots_into(target, source):
    """An action that keeps what a kill would leave at that moment."""
    numbers = count()
    return lambda: shutil.copytree(source, target / f"{next(numbers):03}", ignore=shutil.ignore_patterns("*.lock"))


def assert_goes_on(folder, held):
    with RunWriter(folder) as writer:
        logs.assert_holds(writer.log, held)
        logs.commit(writer, 4)
    assert check_hashes(folder).sound
    assert writer.log.read("cuts").to_pylist() == logs.expected("cuts", 4)
    assert len(os.listdir(folder / "log")) == len(writer.log.record.files)


def test_a_kill_at_each_step_of_a_commit_that_compacts(tmp_path):
    folder = logs.make_run(tmp_path / "store", 2, status="paused").folder
    with RunWriter(folder) as writer, at_each_step(snapshots_into(tmp_path / "kills", folder)):
        logs.commit(writer, 3)
    held = []
    for killed in sorted((tmp_path / "kills").iterdir()):
        held.append(RunLog(killed).iteration)
        assert_goes_on(killed, held[-1])
    assert len(held) > 50
    assert held == sorted(held)
    assert set(held) == {2, 3}
    assert any(file.level for file in writer.log.record.files)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_an_error_at_each_step_of_a_commit_that_compacts(tmp_path, error):
    original = logs.make_run(tmp_path / "store", 2, status="paused").folder
    assert len(RunLog(original).record.files) == 8
    for step in count(1):
        folder = shutil.copytree(original, tmp_path / str(step))
        steps, action = failing(step, error)
        with RunWriter(folder) as writer:
            try:
                with at_each_step(action):
                    logs.commit(writer, 3)
                assert writer.log.iteration == 3
            except (StoreError, KeyboardInterrupt) as raised:
                assert raised is error or "the disk is full. Everything up to iteration 2 is safe" in str(raised)
            assert writer.log.iteration == RunLog(folder).iteration >= 2
            logs.commit(writer, 4)
        assert check_hashes(folder).sound
        assert RunLog(folder).read("cuts").to_pylist() == logs.expected("cuts", 4)
        if len(steps) < step:
            break
    assert step > 50


def test_a_new_run_appears_whole_or_not_at_all(tmp_path):
    store = Store(tmp_path / "store")
    with at_each_step(snapshots_into(tmp_path / "kills", store.path)):
        store.create("a", logs.small_problem(), {}).close()
    killed = [Store(path) for path in sorted((tmp_path / "kills").iterdir())]
    assert {len(store.names()) for store in killed} == {0, 1}
    assert all(check_hashes(store.path / name).sound for store in killed for name in store.names())
    killed[20].create("a", logs.small_problem(), {}).close()
    assert sorted(os.listdir(killed[20].path)) == [".lock", "a"]


def test_a_full_disk_leaves_no_half_made_run(tmp_path):
    _, action = failing(20, OSError(errno.ENOSPC, "No space left on device"))
    with at_each_step(action), pytest.raises(StoreError, match="the disk is full"):
        Store(tmp_path).create("a", logs.small_problem(), {})
    assert os.listdir(tmp_path) == [".lock"]


@pytest.mark.skipif(sys.platform == "win32", reason="no limit on file size")
def test_a_write_that_the_system_cuts_short(tmp_path):
    import resource

    folder = logs.make_run(tmp_path, 2).folder
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with RunWriter(folder) as writer, pytest.raises(StoreError, match="iteration 2 is safe"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
        try:
            logs.commit(writer, 3)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_goes_on(folder, 2)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
def test_a_disk_that_fills_in_the_middle_of_a_file(tmp_path):
    folder = logs.make_run(tmp_path, 2).folder
    cuts = pa.concat_tables([logs.rows_of(3)["cuts"]] * 5000).combine_chunks()
    cuts = cuts.set_column(6, "intercept", [np.random.default_rng(1).random(len(cuts))])
    with RunWriter(folder) as writer, pytest.raises(StoreError, match="the disk is full"):
        (folder / "log" / "cuts-0000003-0000003.parquet.tmp").symlink_to("/dev/full")
        writer.commit({"cuts": cuts}, iteration=3, status="running", summary={})
    assert_goes_on(folder, 2)


def test_a_read_only_store_reads_and_says_why_it_cannot_be_written(tmp_path, monkeypatch):
    def read_only(path, mode):
        if mode != "rb":
            raise OSError(errno.EROFS, "Read-only file system")
        return open(path, mode)

    folder = logs.make_run(tmp_path, 2, status="running").folder
    for module in (files, locks):
        monkeypatch.setattr(module, "open", read_only, raising=False)
    assert query(tmp_path, "SELECT state FROM runs").to_pylist() == [{"state": "crashed"}]
    with pytest.raises(StoreError, match="read-only"):
        RunWriter(folder)
    with pytest.raises(StoreError, match="read-only"):
        Store(tmp_path).create("b", logs.small_problem(), {})
