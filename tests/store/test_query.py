import re
import shutil
import signal
import sys
import threading
from pathlib import Path

import pyarrow as pa
import pytest

from cusmuda_store.errors import InputError, StoreError
from cusmuda_store.store.attachments import Attachment
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.files.atomic import seal
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.sql import snapshot
from cusmuda_store.store.sql.database import open_database
from cusmuda_store.store.sql.definitions import definitions, needed_by, parse
from cusmuda_store.store.sql.query import Connection, connect, describe, query
from cusmuda_store.store.sql.snapshot import StoreWarning
from cusmuda_store.store.writer import RunWriter
from tests.store import logs

SUMMARY = {
    "bound": float("-inf"),
    "message": "it's \udc80\0",
    "first_stage": [{"node": "first", "realization": 1, "probability": 1.0, "values": {'x"': 0.1 + 0.2, "X": 2}}],
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store")
    with Store(path).branch(logs.make_run(path, 3), 2, "b", {}) as writer:
        writer.commit({}, iteration=2, status="infeasible", summary=SUMMARY)
    return path


@pytest.fixture(scope="module")
def connection(store):
    with connect(store) as connection:
        yield connection


@pytest.fixture
def copy(store, tmp_path):
    return shutil.copytree(store, tmp_path / "copy")


def rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def test_the_views(connection):
    def ask(sql):
        return rows(connection.query(f"{sql} ORDER BY ALL"))

    assert ask("SELECT run, state, status, iterations, bound, seed, parent_run, parent_iteration, notes FROM runs") == [
        ("a", "finished", "iteration_limit", 3, -1 / 3, 7, None, None, ["A note."]),
        ("b", "failed", "infeasible", 2, float("-inf"), None, "a", 2, ["A note."]),
    ]
    assert ask("FROM first_stage") == [("b", "first", 1, 1.0, "X", 2.0), ("b", "first", 1, 1.0, 'x"', 0.1 + 0.2)]
    assert ask("SELECT DISTINCT position, name FROM states") == [(1, "water"), (2, "fuel")]
    assert ask("SELECT DISTINCT successors, transitions FROM nodes WHERE stage = 1") == [
        ([logs.NODE, "dry"], [0.6, 0.3])
    ]
    assert ask("SELECT DISTINCT probability, noise FROM realizations WHERE realization = 2") == [(0.7, [2.0])]
    cuts = connection.query("SELECT * EXCLUDE (run) FROM cuts WHERE run = $run", {"run": "a"})
    assert cuts.to_pylist() == logs.expected("cuts", 3)


def test_a_callers_own_columns_can_be_arguments_of_active_cuts(connection):
    sql = "SELECT (SELECT count(*) FROM active_cuts(run, iteration)) FROM iterations ORDER BY run, iteration"
    assert rows(connection.query(sql)) == [(len(logs.active_at(k)),) for k in (1, 2, 3, 1, 2)]


def test_a_filter_on_run_opens_no_file_of_another(copy):
    with connect(copy) as connection:
        (copy / "b" / "log" / "cuts-0000002-0000002.parquet").write_bytes(b"")
        assert logs.keys(connection.sql("FROM active_cuts('a', 3)").to_arrow_table()) == logs.active_at(3)


def test_a_missing_store_reads_as_empty_with_the_same_types(tmp_path, connection):
    with connect(tmp_path / "none") as empty:
        for view in ("runs", "cuts", "iterations", "nodes", "first_stage", "active_cuts('a', 1)"):
            assert empty.query(f"FROM {view}").equals(connection.query(f"FROM {view} LIMIT 0"))
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM stored.runs",
        "DROP VIEW cuts",
        "SELECT 'é'; /* é */ COPY cuts TO '{new}'",
        "COPY cuts TO '{held}' (USE_TMP_FILE false)",
        "EXPLAIN ANALYZE COPY cuts TO '{held}' (USE_TMP_FILE false)",
        "WITH c AS (COPY cuts TO '{held}' (USE_TMP_FILE false)) SELECT 1",
        "WITH c AS (SELECT 1) DELETE FROM stored.runs",
        "ATTACH '{new}'",
        "EXPORT DATABASE '{new}'",
        "SET enable_external_access = true",
    ],
)
def test_only_reading_statements_run(store, connection, sql):
    before = logs.contents(store)
    with pytest.raises(InputError, match="can only be read"):
        connection.query(sql.format(new=store / "new", held=store / "a" / "problem" / "nodes.parquet"))
    assert logs.contents(store) == before


@pytest.mark.parametrize(
    "sql",
    [
        "-- copy\n(SELECT 'a; drop' AS \"delete\"); -- done",
        "SELECT count(*) copy FROM cuts",
        "DESCRIBE cuts",
        "SHOW TABLES",
        "EXPLAIN FROM cuts",
        "PIVOT cuts ON run USING count(*) GROUP BY stage",
    ],
)
def test_reading_statements_run(connection, sql):
    assert len(connection.query(sql))


@pytest.mark.parametrize(
    ("sql", "message"),
    [("SELEC 1", "syntax error"), ("FROM cutz", "cutz"), ("SELECT 'a'::INT", "Conversion"), (" -- ", "empty")],
)
def test_a_wrong_query_gets_a_message(connection, sql, message):
    with pytest.raises(InputError, match=message):
        connection.query(sql)


def test_a_single_query_creates_what_it_needs_and_no_more(tmp_path):
    assert [each.name for each in needed_by('from "Iterations"')] == ["iterations"]
    for definition in definitions().values():
        with Connection(tmp_path, only_for=definition.name):  # DuckDB binds each view and macro as it is created
            assert definition in needed_by(definition.name)


@pytest.mark.parametrize(
    "sql",
    [
        "SHOW TABLES",
        "SELECT count(*) FROM information_schema.tables WHERE table_name <> 'cuts'",
        "SELECT count(*) FROM duckdb_views() WHERE view_name <> 'cuts'",
        "SELECT count(*) FROM runs, query_table('cu' || 'ts')",
    ],
)
def test_a_single_query_sees_what_a_connection_sees(store, connection, sql):
    assert query(store, sql) == connection.query(sql)


def test_a_single_query_suggests_a_view_that_it_did_not_name(store):
    with pytest.raises(InputError, match='Did you mean "selections"'):
        query(store, "FROM cuts, selectons")


def test_other_files_are_out_of_reach(connection, tmp_path):
    (tmp_path / "own.csv").write_text("a\n1\n")
    with pytest.raises(InputError, match="Permission"):
        connection.query("FROM read_csv(?)", [str(tmp_path / "own.csv")])


def test_bad_runs_and_stray_folders_do_not_hide_the_others(copy):
    (copy / "stray").mkdir()
    (shutil.copytree(copy / "a", copy / "newer") / "run.json").write_bytes(seal({"format": 99}))
    logs.flip_bit(copy / "b" / "log" / "cuts-0000001-0000001.parquet")
    with pytest.warns(StoreWarning) as warnings, connect(copy) as connection:
        states = rows(connection.query("SELECT run, state FROM runs ORDER BY run"))
        assert rows(connection.query("SELECT DISTINCT run FROM cuts")) == [("a",)]
    assert states == [("a", "finished"), ("b", "damaged"), ("newer", "unreadable")]
    assert len(warnings) == 3
    with pytest.raises(StoreError, match="does not match its hash"):
        query(copy, "FROM cuts", runs=["b"])


@pytest.mark.parametrize("file", ["a/log/cuts-0000001-0000001.parquet", "b/log/cuts-0000002-0000002.parquet"])
def test_a_store_too_large_to_hash_is_hashed_when_a_file_fails(copy, monkeypatch, file):
    monkeypatch.setattr(snapshot, "_HASHED_BYTES", 0)
    logs.flip_bit(copy / file, place=1)
    with pytest.warns(StoreWarning, match="does not match its hash"):
        assert rows(query(copy, "SELECT DISTINCT run FROM cuts")) == [("b" if file[0] == "a" else "a",)]


@pytest.mark.skipif(sys.platform == "win32", reason="readers there retry instead")
def test_a_connection_keeps_its_snapshot_through_compaction(copy):
    with RunWriter(copy / "a") as writer, connect(copy, ["a"]) as connection:
        for k in range(4, 11):
            logs.commit(writer, k)
        writer.close()
        assert connection.sql("SELECT max(cut) FROM cuts").fetchall() == [(3,)]
    assert check_files(copy / "a").leftovers
    RunWriter(copy / "a").close()
    assert not check_files(copy / "a").leftovers


@pytest.mark.parametrize("delay", [0.05, 0.1, 0.8])
def test_ctrl_c_ends_a_query_as_it_opens_or_computes(store, monkeypatch, delay):
    monkeypatch.setattr("cusmuda_store.store.sql.query.open_database", lambda: open_database(threads=1))
    timer, rescue = (threading.Timer(seconds, signal.raise_signal, [signal.SIGINT]) for seconds in (delay, 60))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rescue.start()
            timer.start()
            query(store, "SELECT sum(hash(range)) FROM range(1_000_000_000_000_000)")  # it would take months
        assert not rescue.finished.wait(0.1), "the first Ctrl-C went unheard"
    finally:
        timer.cancel()
        rescue.cancel()
        signal.signal(signal.SIGINT, previous)


def test_a_query_whose_files_have_gone_runs_again(copy):
    with connect(copy, ["a"]) as connection:
        with RunWriter(copy / "a") as writer:
            for k in range(4, 11):
                logs.commit(writer, k)
        assert rows(connection.query("SELECT max(cut) FROM cuts")) == [(10,)]


def test_describe_covers_every_statement_of_the_schemas(tmp_path):
    texts = [path.read_text(encoding="utf-8") for path in (Path(__file__).parents[2] / "schemas").glob("*.sql")]
    assert len(definitions()) == sum(len(re.findall(r"^\s*CREATE\b", text, re.MULTILINE)) for text in texts)
    described = {entry.name: entry for entry in describe(tmp_path)}
    assert described["active_cuts"].parameters == ("run", "k")
    assert [c.name for c in described["active_cuts"].columns] == [c.name for c in described["cuts"].columns]
    assert described["runs"].columns[1].comment.startswith("running, paused")
    assert all(entry.comment for entry in described.values())


def test_a_new_table_takes_attached_rows_while_the_run_is_written(copy, monkeypatch):
    (table,) = parse("-- Costs; of paths.\nCREATE TABLE path_costs (\n    cost DOUBLE NOT NULL  -- all;\n);\n")
    monkeypatch.setitem(definitions(), table.name, table)
    with RunWriter(copy / "a"):
        with Attachment(copy / "a") as kept:
            kept.append({"path_costs": pa.table({"cost": [1, 2]})})
            assert not len(query(copy, "FROM path_costs"))
        with pytest.raises(KeyboardInterrupt), Attachment(copy / "a") as dropped:
            dropped.append({"path_costs": pa.table({"cost": [3]})})
            raise KeyboardInterrupt
    assert (kept.number, dropped.number) == (1, 2)
    assert rows(query(copy, "FROM path_costs")) == [("a", 1.0), ("a", 2.0)]
    logs.flip_bit(next((copy / "a" / "attachments").rglob("*.parquet")))
    with pytest.warns(StoreWarning, match="attachment"):
        assert len(query(copy, "FROM cuts", runs=["a"])) == 6
    report = check_files(copy / "a")
    assert (len(report.damage), report.last_sound_iteration) == (1, 3)
