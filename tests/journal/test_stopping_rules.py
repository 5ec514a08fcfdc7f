"""The contract of a stopping rule, built in or the user's own: it follows from the log, and changes no cut."""

import json
import time

import pytest

import cusmuda_store as cs
from tests.journal.harness import At, assert_same, contents, problem


def stalls(history):
    return len(history) > 3 and history[-1].bound - history[-4].bound < 1e-3 * history[-1].bound


class GapSeenTwice:
    def __call__(self, history):
        return len({each.estimate_iteration for each in history if each.gap is not None and each.gap < 0.05}) > 1


RULES = {
    "iterations": ({"iterations": 9}, "iteration_limit"),
    "default": ({}, "optimal"),
    "gap": ({"gap": 0.01, "estimate": "sampled"}, "converged"),
    "paper": ({"gap": 0.02, "simulations": 2000, "check_every": 2}, "converged"),
    "function": ({"stopping_rule": stalls}, "stopping_rule"),
    "object": ({"stopping_rule": GapSeenTwice(), "check_every": 2, "iterations": 99}, "stopping_rule"),
    "file": ({"stopping_rule": f"{__file__}:stalls"}, "stopping_rule"),
}


def solve(store, run, **options):
    return cs.solve(problem(), store=store, run=run, threads=1, method="paper", **options)


def pausing(store, run):
    return At(3, lambda: (cs.pause(run, store=store, wait=False), time.sleep(0.06)))


@pytest.fixture(scope="module")
def unstopped(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("unstopped"), "a", iterations=60)


@pytest.mark.parametrize("rule", RULES)
def test_a_paused_run_stops_where_an_unbroken_one_does_and_the_rule_changes_no_cut(rule, unstopped, tmp_path):
    options, status = RULES[rule]
    whole = solve(tmp_path, "whole", **options)
    assert whole.status == status
    assert solve(tmp_path, "paused", watcher=pausing(tmp_path, "paused"), **options).status == "paused"
    resumed = cs.resume("paused", store=tmp_path, threads=1, stopping_rule=options.get("stopping_rule"))
    assert resumed.status == status
    assert_same(resumed, whole)
    through = min(whole.iterations, unstopped.iterations)
    assert contents(whole, through)["cuts", "intercept"] == contents(unstopped, through)["cuts", "intercept"]


def test_an_own_rule_must_be_given_again_as_the_printed_command_does(tmp_path, cusmuda):
    name = f"{__file__}:stalls"
    solve(tmp_path, "a", stopping_rule=name, watcher=pausing(tmp_path, "a"))
    for go_on in (cs.resume, cs.fork):
        with pytest.raises(cs.InputError, match=r"own stopping rule 'own:stalls'.*--stopping-rule"):
            go_on("a", store=tmp_path)
    assert "--stopping-rule" in cusmuda("pause", "a", "--store", tmp_path)[2]
    status, output, _ = cusmuda("resume", "a", "--store", tmp_path, "--stopping-rule", name, "--json")
    assert (status, json.loads(output)["status"]) == (0, "stopping_rule")


@pytest.mark.parametrize(
    ("rule", "message"),
    [(lambda history: len(history) > 2 and 1 / 0, "failed at iteration 3: ZeroDivisionError"), (len, "returned 1")],
)
def test_a_faulty_rule_is_named_and_loses_no_iteration(tmp_path, rule, message):
    with pytest.raises(cs.InputError, match=message):
        solve(tmp_path, "a", stopping_rule=rule)
    assert cs.open_run("a", store=tmp_path).iterations in (1, 3)
    assert cs.resume("a", store=tmp_path, iterations=5).iterations == 5


@pytest.mark.parametrize("rule", [3, "soon", GapSeenTwice])
def test_what_is_no_rule_is_refused_before_anything_is_stored(tmp_path, rule):
    with pytest.raises(cs.InputError, match="--stopping-rule"):
        solve(tmp_path, "a", stopping_rule=rule)
    assert not (tmp_path / "a").exists()
