"""Past each limit the refusal is clear, under a cap on memory. And names stay text."""

import csv
import gzip
import io
import os
import subprocess
import sys

import pytest

import cusmuda_store as cs
from tests.journal.harness import COMMAND
from tests.shared import ROOT

HIDDEN = [
    'WITH c AS (COPY "cuts" TO {}) PIVOT cuts ON kind',
    "FROM (WITH c AS/**/((SELECT 1)), d AS NOT MATERIALIZED /* ( */(COPY cuts TO {}) PIVOT cuts ON kind)",
    "WITH c AS (COPY (PIVOT cuts ON kind) TO {}) SELECT 1",
    "COPY (PIVOT cuts ON kind) TO {}",
    "FROM json_execute_serialized_sql(json_serialize_sql($$WITH c AS (COPY cuts TO {}) SELECT 1$$))",
    "FROM query($$WITH c AS (COPY cuts TO {}) SELECT 1$$)",
]
ENDLESS = "WITH RECURSIVE t(i, s) AS (SELECT 1, repeat('x', 999) UNION ALL SELECT i + 1, s FROM t, range(2)) FROM t"


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["check", "big.sof.json.gz"], "unpack it first"),
        (["example", "portfolio", "--assets", "100000"], "10,000 assets"),
        (["example", "inventory", "--threads", "100000"], "at most 256"),
        (["sql", ENDLESS], "CUSMUDA_SQL_MEGABYTES"),
        (["sql", "FROM range(10000000000)"], "CUSMUDA_SQL_MEGABYTES"),
    ],
)
def test_past_a_limit(tmp_path, words, message):
    import resource

    with gzip.open(tmp_path / "big.sof.json.gz", "wb") as file:
        file.write(b'{"version": [' + b"[]," * (15_000_000 * ("check" in words)))
    done = subprocess.run(
        [*COMMAND, *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])},
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2),
    )
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_a_query_is_judged_by_the_parser(tmp_path):
    run = cs.solve(cs.inventory(2), store=tmp_path)
    file = next((run.folder / "log").glob("iterations*"))
    for query in ('EXPLAIN ANALYZE COPY "iterations" TO {}', *HIDDEN):
        with pytest.raises(cs.InputError):
            run.sql(query.format(f"'{file}' (USE_TMP_FILE false)"))
        assert cs.verify(run).sound, query
    assert len(run.sql("FROM (SELECT 1 AS export) WHERE (export IS NOT NULL)")) == 1


def test_csv_keeps_a_carriage_return_and_a_terminal_gets_no_escape_code(cusmuda, monkeypatch):
    query = "SELECT 'a' || chr(13) || 'b' || chr(27) || '[2J' AS name"
    rows = list(csv.reader(io.StringIO(cusmuda("sql", query, "--format", "csv").out, newline="")))
    assert rows == [["name"], ["a\rb\x1b[2J"]]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "\x1b" not in cusmuda("sql", query, "--format", "csv").out


def test_a_name_that_is_not_ascii_under_an_ascii_locale(tmp_path):
    model = cs.Model()
    stage = model.stage()
    stage.objective(stage.state("água", initial=1, lower=0).incoming)
    run = cs.solve(model.build(), store=tmp_path)
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*COMMAND, "decide", run.folder, "--state", "água=7", "--json"]
    assert b'"value": 7.0' in subprocess.check_output(command, cwd=ROOT, env=environment)
