import os

import pytest


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    """No test cuts the power. Child processes still sync."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
