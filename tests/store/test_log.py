import dataclasses

import numpy as np
import pyarrow as pa
import pytest

from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.store import segments
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.problem_files import problem_hash
from cusmuda_store.store.files.tables import SCHEMAS, list_column, matrix_of
from cusmuda_store.store.writer import RunWriter
from tests.store import logs


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return logs.make_run(tmp_path_factory.mktemp("store"), 33, step=3)


@pytest.fixture
def writer(tmp_path):
    with Store(tmp_path).create("a", logs.small_problem(), logs.SETTINGS) as writer:
        yield writer


def bits(value):
    if dataclasses.is_dataclass(value):
        return [bits(getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes(), value.flags.writeable, value.flags.c_contiguous
    if isinstance(value, tuple):
        return tuple(map(bits, value))
    return repr(value)


def test_the_problem_returns_bit_for_bit(log):
    problem = log.problem()
    assert bits(problem) == bits(logs.small_problem())
    assert problem.nodes[1].subproblem is problem.nodes[2].subproblem
    assert (log.settings, log.kind, log.parent) == (logs.SETTINGS, "solve", None)


def test_the_hash_follows_the_numbers_and_not_the_title():
    original = problem_hash(logs.small_problem())
    assert problem_hash(logs.small_problem("other")) == original
    assert problem_hash(logs.small_problem(rain=np.nextafter(2, 3))) != original


def test_a_name_that_is_not_unicode_is_refused(tmp_path):
    with pytest.raises(InputError, match="not valid Unicode"):
        Store(tmp_path / "store").create("a", logs.small_problem("\udc80"), {})
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("table", list(logs.rows_of(1)))
@pytest.mark.parametrize(("after", "through"), [(-1, 33), (0, 1), (4, 26), (24, 27), (5, 5), (33, 33)])
def test_reading_a_range(log, table, after, through):
    rows = log.read(table, after=after, through=through)
    assert rows.schema == SCHEMAS[table]
    assert rows.to_pylist() == logs.expected(table, through, max(after, 0))


def test_reading_some_columns(log):
    assert log.read("cuts", through=1, columns=["cut", "stage"]).to_pydict() == {"cut": [1, 1], "stage": [2, 2]}
    assert log.read("cuts", after=99, columns=["cut"]).column_names == ["cut"]


def test_active_cuts_follow_the_last_decision(log):
    for k in range(36):
        assert logs.keys(log.active_cuts(k)) == logs.active_at(min(k, 33))
    assert log.active_cuts(3, threads=2).column_names == SCHEMAS["cuts"].names


def test_active_cuts_come_in_small_batches_in_the_order_appended(log, monkeypatch):
    monkeypatch.setattr("cusmuda_store.store.log._BATCH_BYTES", 1)
    batches = list(log.active_batches(33))
    rows = pa.concat_tables(batches)
    assert len(batches) > 1 and logs.keys(rows) == logs.active_at(33)
    assert rows["iteration"].to_pylist() == sorted(rows["iteration"].to_pylist())


def test_a_snapshot_outlives_the_compaction_of_its_files(writer):
    for k in range(1, 6):
        logs.commit(writer, k)
    snapshot = Store(writer.folder.parent).open("a")
    batches = snapshot.batches("cuts")
    first = next(batches)
    for k in range(6, 12):
        logs.commit(writer, k)
    writer.close()
    assert not (writer.folder / snapshot.record.files[0].path).exists()
    assert pa.concat_tables([first, *batches]).to_pylist() == logs.expected("cuts", 5)
    logs.assert_holds(snapshot, 5)
    assert logs.keys(snapshot.active_cuts(11)) == logs.active_at(5)


def test_the_number_of_files_is_logarithmic(writer):
    for k in range(1, 131):
        writer.commit({"iterations": pa.table({"iteration": [k]})}, iteration=k, status="running", summary={})
        assert len(writer.log.record.files) == sum(map(int, f"{k - 1:o}")) + 1
    writer.close()
    assert len(list((writer.folder / "log").iterdir())) == 4
    assert writer.log.read("iterations")["iteration"].to_pylist() == list(range(1, 131))


def test_merges_stay_within_their_memory(writer, monkeypatch):
    monkeypatch.setattr(segments, "_MERGED_BYTES", 400)
    for k in range(1, 11):
        logs.commit(writer, k)
    assert len(writer.log.record.files_of("cuts")) == 10


def test_imported_cuts_and_a_commit_of_status_alone(writer):
    rows = {table: logs.rows_of(1)[table] for table in ("cuts", "selections")}
    rows = {table: part.set_column(0, "iteration", [[0, 0]]) for table, part in rows.items()}
    writer.commit(rows, iteration=0, status="running", summary={})
    writer.commit({}, iteration=0, status="paused", summary={"bound": np.float32(2), "limits": {"gap": np.inf}})
    log = Store(writer.folder.parent).open("a")
    assert (log.iteration, log.status, log.summary) == (0, "paused", {"bound": 2, "limits": {"gap": np.inf}})
    assert len(log.read("cuts")) == 2
    assert logs.keys(log.active_cuts(0)) == logs.active_at(1)


def test_rows_that_would_spoil_the_log_are_refused(writer):
    logs.commit(writer, 2)
    cuts = logs.rows_of(3)["cuts"]
    for tables, iteration, message in [
        (logs.rows_of(2), 3, "can take iterations 3 to 3"),
        (logs.rows_of(4), 3, "can take iterations 3 to 3"),
        ({}, 1, "comes before"),
        ({"cutz": cuts}, 3, "no table"),
        ({"cuts": cuts.drop_columns("intercept")}, 3, "intercept needs a value"),
        ({"cuts": cuts.append_column("extra", [[1, 2]])}, 3, "no column"),
    ]:
        with pytest.raises(ValueError, match=message):
            writer.commit(tables, iteration=iteration, status="running", summary={})
    logs.assert_holds(Store(writer.folder.parent).open("a"), 2)
    writer.close()
    with pytest.raises(StoreError, match="closed"):
        logs.commit(writer, 3)


def test_the_cache_is_checked_and_can_be_lost(writer):
    assert writer.log.read_cache("bases") is None
    writer.write_cache("bases", {"old": np.ones(3)})
    writer.write_cache("bases", {"file": np.eye(2, dtype=np.int8), "a/b": np.array(1.5)})
    assert {name: array.tolist() for name, array in writer.log.read_cache("bases").items()} == {
        "file": [[1, 0], [0, 1]],
        "a/b": 1.5,
    }
    logs.flip_bit(writer.folder / "cache" / "bases.arrays")
    assert writer.log.read_cache("bases") is None
    with pytest.raises(ValueError, match="pickle"):
        writer.write_cache("bases", {"code": np.array([print], dtype=object)})


def test_a_copy_without_empty_files_and_folders_goes_on(writer):
    writer.close()
    (writer.folder / "log").rmdir()
    (writer.folder / "writer.lock").unlink()
    with RunWriter(writer.folder) as again:
        logs.commit(again, 1)
    logs.assert_holds(again.log, 1)


def test_lists_and_matrices():
    matrix = np.arange(12.0).reshape(4, 3)
    column = list_column(matrix)
    assert np.shares_memory(column.values.to_numpy(), matrix)
    assert matrix_of(pa.chunked_array([column[3:], column[:0], column[1:2]])).tolist() == matrix[[3, 1]].tolist()
    assert matrix_of(list_column(matrix.T)).tolist() == matrix.T.tolist()
    assert matrix_of(list_column(np.empty((4, 0)))).shape == (4, 0)
    with pytest.raises(ValueError, match="different lengths"):
        matrix_of(pa.array([[1.0, 2.0], [3.0], [4.0, 5.0, 6.0]]))
