import os
import shutil
import subprocess
import sys

from tests.shared import ROOT

PROGRAM = "from cusmuda_store.own.top import twice; print(twice(3))"
TOP = """from cusmuda_store.compiled.jit import entry
from cusmuda_store.own import (
    first,
    second,
)
@entry
def twice(x): return first.f(x) + second.f(x)
"""
PART = "from cusmuda_store.compiled.jit import inner\n@inner\ndef f(x): return {} * x\n"


def test_the_kernel_cache_may_be_damaged_outdated_or_impossible(tmp_path):
    package = tmp_path / "cusmuda_store"
    shutil.copytree(ROOT / "cusmuda_store" / "compiled", package / "compiled", ignore=shutil.ignore_patterns("__py*"))
    (package / "own").mkdir()
    for name, text in {
        "__init__": "",
        "own/top": TOP,
        "own/first": PART.format(1),
        "own/second": PART.format(1),
    }.items():
        (package / f"{name}.py").write_text(text)

    def result(**variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")} | variables
        return int(subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, env=environment))

    assert result() == 6
    for ending in ("nbc", "nbi"):
        (file,) = package.rglob(f"*.{ending}")
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        assert result() == 6
    (package / "own" / "second.py").write_text(PART.format(2))
    assert result() == 9
    shutil.rmtree(package / "own" / "__pycache__")
    (blocked := package / "own" / "__pycache__").touch()
    assert result(HOME=str(blocked), XDG_CACHE_HOME=str(blocked), LOCALAPPDATA=str(blocked)) == 9
