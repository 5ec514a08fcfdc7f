"""Writers, readers and creators as real processes."""

import random
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import duckdb
import pytest

from cusmuda_store.errors import StoreError
from cusmuda_store.store.catalog import Store
from cusmuda_store.store.integrity import check_files
from cusmuda_store.store.locks import has_writer
from cusmuda_store.store.log import RunLog
from cusmuda_store.store.sql.query import query
from cusmuda_store.store.writer import RunWriter, request_pause
from tests.store import logs

ROOT = Path(__file__).parents[2]
WRITER = """
import sys
from cusmuda_store.store.writer import RunWriter
from tests.store import logs
with RunWriter(sys.argv[1]) as writer:
    while not writer.pause_requested():
        logs.commit(writer, writer.log.iteration + 2)
        print(writer.log.iteration, flush=True)
    logs.commit(writer, writer.log.iteration, "paused")
"""
CREATOR = """
import sys
from cusmuda_store.store.catalog import NameTakenError, Store
from tests.store import logs
print("ready", flush=True)
input()
for number in range(6):
    try:
        Store(sys.argv[1]).create(f"{sys.argv[2]}{number}", logs.small_problem(), {}).close()
        print(number)
    except NameTakenError:
        pass
"""


@contextmanager
def running(script, *arguments):
    """A process that has printed its first line."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


def recipe(language, folder):
    page = (ROOT / "docs" / "store.md").read_text(encoding="utf-8")
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1].replace("runs/inventory", folder.as_posix())


def test_a_second_writer_is_told_who_holds_the_run_and_a_pause_frees_it(tmp_path):
    log = logs.make_run(tmp_path, 0)
    request_pause(log.folder)
    assert not (log.folder / "pause").exists()
    (log.folder / "pause").touch()  # a stale request
    with running(WRITER, log.folder) as process:
        assert RunLog(log.folder).status == "running"
        with pytest.raises(StoreError, match=r"being written by process \d+ on"):
            RunWriter(log.folder)
        request_pause(log.folder)
        assert process.wait(60) == 0
    assert RunLog(log.folder).status == "paused"


def test_kills_at_random_moments_lose_no_commit(tmp_path):
    folder, rng = logs.make_run(tmp_path, 0).folder, random.Random(1)
    for _ in range(4):
        with running(WRITER, folder) as process:
            time.sleep(rng.uniform(0, 0.25))
            process.kill()
            reported = max(map(int, process.stdout.read().split()), default=0)
        log = RunLog(folder)
        assert log.status == "crashed"
        assert log.iteration >= reported
        logs.assert_holds(log, log.iteration)
    assert check_files(folder).sound


def test_polling_readers_see_whole_iterations(tmp_path):
    folder = logs.make_run(tmp_path, 2).folder
    counts = "SELECT iterations, (SELECT count(*) FROM cuts), (SELECT max(iteration) FROM selections) FROM runs"
    with running(WRITER, folder), duckdb.connect() as plain:
        for poll in range(6):
            log = RunLog(folder)
            k, cuts, decided = query(tmp_path, counts).to_pylist()[0].values()
            assert (k % 2, cuts, decided) == (0, 2 * k, k)
            rows = plain.execute(recipe("sql", folder)).fetchall()
            assert len(rows) >= k
            assert rows == [(i, -1 / i, 2) for i in range(1, len(rows) + 1)]
            scope = {}
            exec(recipe("python", folder), scope)
            assert len(scope["cuts"]) % 4 == 0
            assert scope["cuts"][:4].to_pylist() == logs.expected("cuts", 2)
            assert logs.keys(log.active_cuts(log.iteration)) == logs.active_at(log.iteration)
            assert check_files(folder).sound
            with Store(tmp_path / ".forks").branch(log, 3, f"fork{poll}", {}) as fork:
                logs.assert_holds(fork.log, 3)


def test_racing_creators_each_name_goes_to_one(tmp_path):
    with ExitStack() as stack:
        racers = [stack.enter_context(running(CREATOR, tmp_path / "store", stem)) for stem in ("run", "run", "RUN")]
        for racer in racers:
            print(file=racer.stdin, flush=True)
        won = [int(number) for racer in racers for number in racer.stdout.read().split()]
        assert [racer.wait(60) for racer in racers] == [0, 0, 0]
    assert sorted(won) == list(range(6))
    assert len(list((tmp_path / "store").iterdir())) == 1 + len(Store(tmp_path / "store").names()) == 7


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot tell an unbroken train of probes from a writer")
def test_probes_never_turn_a_writer_away(tmp_path):
    folder, done, seen = logs.make_run(tmp_path, 0).folder, threading.Event(), set()

    def probe():
        while not done.is_set():
            seen.add(has_writer(folder))

    prober = threading.Thread(target=probe)
    prober.start()
    try:
        for _ in range(30):
            RunWriter(folder).close()
    finally:
        done.set()
        prober.join()
    assert True in seen
