import shutil
from pathlib import Path

import pytest


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(Path(__file__).with_name("store"), tmp_path / "runs")


@pytest.fixture
def store_format_2(tmp_path):
    return shutil.copytree(Path(__file__).with_name("store_format_2"), tmp_path / "runs")
