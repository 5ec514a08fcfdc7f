"""A program that was written against the release a1e4d80 still works. `record.py` tells how that was described."""

from pathlib import Path

from tests.release.surface import surface

RELEASED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_all_that_it_offered_is_still_offered_and_nothing_more_is_needed(store):
    today = set(surface(store))
    assert sorted(line for line in RELEASED - today if " needs " not in line) == []
    old = {line.partition(" takes ")[0] for line in RELEASED}
    assert sorted(line for line in today - RELEASED if " needs " in line and line.partition(" needs ")[0] in old) == []
