"""The examples of docs/extending.md run, and each part that a user writes there takes at most 40 lines."""

from tests.policy.test_docs import blocks


def test_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("extending.md", "python"):
        assert len(block.splitlines()) <= 40
        exec(block, names)
        if run := names.pop("run", None):
            assert run.status not in ("failed", "crashed") and run.bound > 0
