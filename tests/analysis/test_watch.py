import json

import pytest

import cusmuda_store as cs
from cusmuda_store.journal import loop
from tests.analysis.logged import rows
from tests.journal.harness import assert_same, solve


def test_it_follows_a_solve_to_its_end_and_changes_nothing(tmp_path, monkeypatch, cusmuda):
    monkeypatch.setattr(loop, "COMMIT_SECONDS", 0)
    seen, watching = [], []

    class Looking(cs.Watcher):
        def iteration(self, progress):
            watching[:] = watching or [cs.watch("a", every=1e-3, store=tmp_path)]
            seen.append(next(watching[0]))

    run = solve(tmp_path, watcher=Looking(), check_every=3)
    *_, last = watching[0]
    logged = rows(run, "FROM iterations ORDER BY iteration")
    assert [(row["status"], row["iterations"], row["bound"], row["active_cuts"]) for row in seen] == [
        ("running", row["iteration"], row["best_bound"], row["active_cuts"]) for row in logged
    ]
    assert (last["status"], last["gap"], last["cuts"]) == (run.status, run.gap, logged[-1]["cuts"])
    assert last["backward_seconds"] == pytest.approx(sum(row["backward_seconds"] for row in logged))
    assert_same(run, solve(tmp_path, "unwatched", check_every=3))

    assert json.loads(cusmuda("watch", run.folder, "--json").out) == pytest.approx(last)
    line = cusmuda("watch", run.folder).out.splitlines()[0]
    assert all(word in line for word in ("bound", "gap", f"cuts {last['active_cuts']} of", "backward", "store"))
    assert [cusmuda("watch", *words).status for words in (["missing"], [run.folder, "--every", "0"])] == [2, 2]
