"""A run stores the choices that were made for it, shows them with their reasons, and keeps them."""

import re

import cusmuda_store as cs
from cusmuda_store import tuning
from tests.journal.harness import assert_same
from tests.shared import ROOT


def solve(store, **options):
    return cs.solve(cs.hydro_thermal(10, 8, 10), store=store, threads=1, **{"iterations": 3, **options})


def choices(run):
    return {name: each["choice"] for name, each in run.summary()["strategy"].items()}


def test_the_paper_s_method_adds_nothing_and_named_options_stand(tmp_path):
    auto, paper = choices(solve(tmp_path)), choices(solve(tmp_path, method="paper", forward=3, selector="none"))
    assert auto["mean_start"] != "no" and auto["feasibility_search"] != "no"
    assert (paper["forward_paths"], paper["selector"], paper["stop"]) == ("3", "none", "after 3 iterations")
    assert {paper[name] for name in paper.keys() - {"forward_paths", "selector", "stop", "engine", "evidence"}} == {
        "no"
    }


def test_a_resumed_run_keeps_its_strategy_though_the_rules_have_changed(tmp_path, monkeypatch):
    whole, begun = solve(tmp_path, iterations=5), solve(tmp_path)
    monkeypatch.setattr(tuning, "MEAN_START_ENTRIES", 0)
    assert choices(solve(tmp_path))["mean_start"] == "no"
    assert_same(resumed := cs.resume(begun, iterations=5), whole)
    assert choices(resumed) == choices(whole) != choices(begun)


def test_a_fork_shows_its_own_selector_and_a_replay_no_strategy(tmp_path):
    run = solve(tmp_path)
    assert choices(cs.fork(run, selector="level:2")) == choices(run) | {"selector": "level:2"}
    assert choices(cs.replay(run, selector="level:2")) == {}


def test_show_prints_a_reason_for_each_choice(tmp_path, cusmuda):
    run = solve(tmp_path)
    lines = cusmuda("show", run.folder)[1].splitlines()
    for name, each in run.summary()["strategy"].items():
        assert any(
            re.fullmatch(rf"{name.replace('_', ' ')} +{re.escape(each['choice'])}, because \S.*", x) for x in lines
        )


def test_every_tuning_constant_is_used():
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "cusmuda_store").rglob("*.py"))
    assert [name for name in vars(tuning) if name.isupper() and not re.search(rf"\btuning\.{name}\b", sources)] == []
