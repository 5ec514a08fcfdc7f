import shlex
import sys

import pytest

from cusmuda_store.cli import main
from cusmuda_store.journal import loop


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    """Hear a pause at once."""
    monkeypatch.setattr(loop, "_POLL_SECONDS", 0)


@pytest.fixture
def every_commit(monkeypatch):
    """A commit, and so a file for each table, at every iteration."""
    monkeypatch.setattr(loop, "COMMIT_SECONDS", 0)


@pytest.fixture
def cusmuda(monkeypatch, capsys):
    """Run a command in this process, given as words or as a line to paste. Returns (status, output, errors)."""

    def call(*words):
        monkeypatch.setattr(sys, "argv", shlex.split(words[0]) if len(words) == 1 else ["cusmuda", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or 0, *capsys.readouterr()

    return call
