import json
import shutil

import pyarrow as pa
import pytest

from cusmuda_store.errors import StoreError
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.atomic import is_sealed, seal
from cusmuda_store.store.integrity import check_files, check_hashes
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.writer import RunWriter
from tests.store import logs

HARMS = {
    "flipped": logs.flip_bit,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "emptied": lambda path: path.write_bytes(b""),
    "missing": lambda path: path.unlink(),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return logs.make_run(tmp_path_factory.mktemp("store"), 6, step=2)


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.folder, tmp_path / "a")


@pytest.mark.parametrize("harm", HARMS)
def test_harm_to_any_file_is_named(folder, harm):
    paths = [*folder.glob("*.json"), *folder.rglob("*.parquet")]
    assert len(paths) == check_hashes(folder).files == 19
    for path in paths:
        data = path.read_bytes()
        HARMS[harm](path)
        report = check_hashes(folder)
        assert [folder / damage.file for damage in report.damage] == [path]
        if path.parent.name == "log":
            first, last = map(int, path.stem.split("-")[1:])
            assert (report.damage[0].iterations, report.last_sound_iteration) == ((first, last), first - 1)
        else:
            assert report.last_sound_iteration == (6 if path.suffix == ".json" else None)
        with pytest.raises(StoreError, match=path.name):
            report.raise_if_damaged()
        path.write_bytes(data)


def test_every_bit_of_a_record_counts():
    data = seal({"format": 1, "a": [1.5]})
    assert is_sealed(data)
    assert json.loads(data)["a"] == [1.5]
    for place in range(len(data)):
        for bit in range(8):
            assert not is_sealed(data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :])


def test_readers_check_what_they_read_and_a_fork_saves_the_rest(folder):
    logs.flip_bit(folder / "log" / "cuts-0000003-0000004.parquet")
    log, store = RunLog(folder), Store(folder.parent)
    for read in (lambda: log.read("cuts"), lambda: log.active_cuts(6), lambda: store.branch(log, 3, "b", {})):
        with pytest.raises(StoreError, match=r"cuts-0000003-0000004.parquet \(iterations 3 to 4\) does not match"):
            read()
    assert check_files(folder).last_sound_iteration == 2
    with store.branch(log, 2, "b", {}) as fork:
        logs.assert_holds(fork.log, 2)


@pytest.mark.parametrize("record", ["run.json", "commit.json"])
def test_a_run_with_a_damaged_record_forks_but_is_not_written(folder, record):
    (folder / record).unlink()
    before, store = logs.contents(folder), Store(folder.parent)
    with pytest.raises(StoreError, match=f"{record} is missing"):
        RunWriter(folder)
    assert store.open("a").status == "damaged"
    with store.branch(store.open("a"), 6, "b", {}) as fork:
        logs.assert_holds(fork.log, 6)
    assert logs.contents(folder) == before
    shutil.rmtree(folder / "cache")
    assert check_files(folder).last_sound_iteration == {"run.json": None, "commit.json": 0}[record]


def test_a_lost_commit_is_noticed(folder):
    earlier = (folder / "commit.json").read_bytes()
    with RunWriter(folder) as writer:
        logs.commit(writer, 7)
    (folder / "commit.json").write_bytes(earlier)
    assert "out of date" in str(check_hashes(folder).damage[0])


def test_the_cache_may_go(folder):
    shutil.rmtree(folder / "cache")
    assert check_files(folder).sound


@pytest.mark.parametrize("record", ["run.json", "commit.json"])
def test_a_newer_format_is_refused_by_name(folder, record):
    (folder / record).write_bytes(seal({"format": 99}))
    for use in (RunLog, RunWriter, check_files):
        with pytest.raises(StoreError, match="has store format 99, and"):
            use(folder)


def test_a_record_cannot_list_files_outside_its_run(folder):
    record = json.loads((folder / "commit.json").read_bytes())
    del record["sha256"]
    record["files"][0]["path"] = "../other/log/a.parquet"
    (folder / "commit.json").write_bytes(seal(record))
    assert [damage.file for damage in check_hashes(folder).damage] == ["commit.json"]


@pytest.mark.parametrize(
    ("table", "copies", "cause"),
    [
        ("iterations", 0, "lacks an iteration"),
        ("trial_points", 0, "lacks the trial point"),
        ("cuts", 0, "lacks a cut"),
        ("selections", 0, "lacks the decision"),
        *((table, 2, "twice") for table in ("iterations", "trial_points", "cuts", "selections")),
    ],
)
def test_gaps_and_doubled_rows(folder, table, copies, cause):
    with RunWriter(folder) as writer:
        rows = logs.rows_of(7)
        rows[table] = pa.concat_tables([rows[table][:0], *[rows[table]] * copies])
        writer.commit(rows, iteration=7, status="running", summary={})
        logs.commit(writer, 8)
    report = check_files(folder)
    (damage,) = report.damage
    assert cause in damage.cause
    assert table in damage.file
    assert (damage.iterations[0], report.last_sound_iteration) == (7, 6)
