"""Files that were written before a column or a table was added to the log."""

import duckdb
import pyarrow as pa
import pytest

from cusmuda_store.store import segments
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.tables import conform
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.sql.query import query
from cusmuda_store.store.writer import RunWriter
from tests.store import logs


@pytest.fixture
def older(tmp_path):
    """A run of three iterations whose files lack two columns of `selections`."""

    def without(table, rows):
        return conform(table, rows).drop_columns(["point", "reason"] if table == "selections" else [])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segments, "conform", without)
        log = logs.make_run(tmp_path, 3)
    files = [str(log.folder / file.path) for file in log.record.files_of("selections")]
    assert "reason" not in duckdb.read_parquet(files).columns
    return log


def test_they_read_as_null(older):
    logs.assert_holds(older, 3)
    assert older.read("selections", columns=["reason"], coded=True)["reason"].null_count == 12
    assert query(older.folder.parent, "SELECT count(*) AS n FROM selections WHERE reason IS NULL")["n"][0].as_py() == 12
    assert logs.keys(older.active_cuts(3)) == logs.active_at(3)


@pytest.mark.parametrize("last", [4, 12])
def test_newer_files_join_them_in_queries_merges_and_forks(older, last):
    with RunWriter(older.folder) as writer:
        for k in range(4, last + 1):
            rows = logs.rows_of(k)
            rows["selections"] = rows["selections"].append_column("reason", pa.array(["new"] * 8))
            writer.commit(rows, iteration=k, status="running", summary={})
    store = Store(older.folder.parent)
    store.branch(writer.log, last, "b", {}).close()
    reasons = [None] * 12 + ["new"] * 8 * (last - 3)
    for name in "ab":
        assert store.open(name).read("selections", coded=True)["reason"].to_pylist() == reasons
        found = query(store.path, "SELECT reason FROM selections WHERE run = ? ORDER BY iteration", [name])
        assert found["reason"].to_pylist() == reasons
        assert check_files(store.path / name).sound
