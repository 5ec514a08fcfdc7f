"""A selector that is the user's code is named again, since opening a run never imports the module that it names."""

import pytest

import cusmuda_store as cs
from tests.journal.harness import At, assert_same, contents, solve

RULE = """
import pathlib
pathlib.Path(__file__).with_suffix(".imported").touch()
def keep(m):
    return range(1, (m + 1) // {} + 1)
"""


def test_it_is_named_again(cusmuda, tmp_path):
    rules, store = tmp_path / "rules.py", tmp_path / "store"
    rules.write_text(RULE.format(2))
    name, mark = f"{rules}:keep", rules.with_suffix(".imported")
    unbroken = solve(store, "unbroken", selector=name)
    run = solve(store, selector=name, watcher=At(5, lambda: cs.pause("a", store=store, wait=False)))
    mark.unlink()
    for command in ("resume", "fork"):
        status, _, errors = cusmuda(command, run.folder)
        assert (status, "name it again with --selector" in errors) == (2, True)
    unchecked = cs.verify(run)
    assert (unchecked.sound, unchecked.decisions, "--selector" in unchecked.notes[0]) == (True, 0, True)
    assert not mark.exists()
    assert cusmuda(cusmuda("pause", run.folder)[2].splitlines()[-1])[0] == 0
    assert_same(run, unbroken)
    checked = cs.verify(run, selector=name)
    assert (checked.sound, checked.decisions) == (True, len(contents(run)["selections", "cut"]))


def test_it_is_known_by_what_it_keeps(tmp_path):
    half, first = (lambda m: range(1, (m + 1) // 2 + 1)), (lambda m: [1])
    options = {"store": tmp_path, "forward": 4, "selector": half}
    unbroken = cs.solve(cs.inventory(3, 4), iterations=8, **options)
    run = cs.solve(cs.inventory(3, 4), iterations=5, **options)
    for other in (first, "level1"):
        with pytest.raises(cs.InputError, match="fork the run"):
            cs.resume(run, iterations=8, selector=other)
        with pytest.raises(cs.InputError, match="not the same selector"):
            cs.verify(run, selector=other)
    fork = cs.fork(run, iterations=8, selector=first)
    assert "selector changed" in contents(fork)["selections", "reason"]
    found = [cs.verify(fork, selector=rule) for rule in (half, first)]
    assert [(result.sound, len(result.notes)) for result in found] == [(True, 1)] * 2
    assert sum(result.decisions for result in found) == len(contents(fork)["selections", "cut"])

    def renamed(m):
        return half(m)

    assert_same(cs.resume(run, iterations=8, selector=renamed), unbroken)


def test_a_rule_that_fails_late_leaves_a_run_that_forks(tmp_path):
    with pytest.raises(cs.InputError, match="H3"):
        cs.solve(
            cs.inventory(2, 2), store=tmp_path, run="a", forward=100, iterations=9, selector=lambda m: [1 + m // 280]
        )
    run = cs.open_run("a", store=tmp_path)
    assert (run.status, run.iterations) == ("failed", 2)
    assert cs.verify(cs.fork(run, selector="lml1", iterations=4)).sound
