"""The package's shape: its rooms, its public names, and what it takes to install and start it."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import cusmuda_store as cs
from tests.reference import PAGE, reference
from tests.shared import ROOT

ROOMS = "compiled model formats lp selection store workers method journal policy analysis api cli".split()  # noqa: SIM905
STRANGERS = {
    "lp": {"formats"},
    "selection": {"lp"},
    "store": {"lp", "selection"},
    "workers": {"formats", "selection", "store"},
    "method": {"formats", "store"},
    "journal": {"formats"},
}


def rooms_imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [f"{prefix}{alias.name}".split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "cusmuda_store" and name[1:2] and name[1] in ROOMS)


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_from_rooms_above_it(room):
    allowed = set(ROOMS[: ROOMS.index(room) + 1]) - STRANGERS.get(room, set())
    imports = {
        (path, other) for path in (ROOT / "cusmuda_store" / room).rglob("*.py") for other in rooms_imported_by(path)
    }
    assert imports or room == ROOMS[0]
    assert [(path.name, other) for path, other in imports if other not in allowed] == []


def test_no_folder_holds_more_than_15_files():
    folders = Counter(path.parent for path in (ROOT / "cusmuda_store").rglob("*.py"))
    assert {folder: files for folder, files in folders.items() if files > 15} == {}


def test_every_public_name_exists_and_is_documented():
    assert [name for name in cs.__all__ if not getattr(cs, name).__doc__] == []


@pytest.mark.parametrize("words", [["--help"], ["solve", "--help"]])
def test_help_loads_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "cli.py", *words]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded and "Usage" in done.stdout
    assert not loaded & {"numba", "duckdb", "highspy", "pyarrow", "matplotlib", "scipy"}


@pytest.mark.skipif(not (shutil.which("git") and (ROOT / ".git").exists()), reason="needs a git checkout")
def test_a_wheel_built_from_the_git_url_solves_and_queries_outside_the_checkout(tmp_path):
    site, pip = tmp_path / "site", [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run(
        [*pip, "wheel", "--no-deps", "--no-build-isolation", f"git+{ROOT.as_uri()}"], cwd=tmp_path, check=True
    )
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *tmp_path.glob("*.whl")], check=True)

    for cached in (ROOT / "cusmuda_store").rglob("__pycache__/*.nb[ic]"):  # which spares it a minute of compiling
        source, copy = cached.parents[1] / f"{cached.name.split('.')[0]}.py", site / cached.relative_to(ROOT)
        if (installed := copy.parents[1] / source.name).exists() and source.exists():
            shutil.copy(cached, copy)
            shutil.copystat(source, installed)

    def cusmuda(*words):
        command, environment = [site / "bin" / "cusmuda", *words], os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)

    assert "optimal" in cusmuda("example", "inventory").stdout
    assert "inventory_T5" in cusmuda("sql", "SELECT problem FROM runs").stdout
    assert "Compiling" not in cusmuda("example", "inventory").stderr


def test_the_first_solve_says_that_it_compiles(tmp_path):
    command, cold = [sys.executable, ROOT / "cli.py", "example", "inventory"], {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | cold, stderr=subprocess.PIPE, text=True) as solve:
        said = any("Compiling" in line for line in solve.stderr)
        solve.kill()
    assert said


def test_the_reference_is_what_the_code_says():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run python -m tests.reference"


def test_the_reference_gives_every_field_and_column_a_meaning():
    assert [line for line in reference().splitlines() if line.endswith("|  |")] == []


def test_no_page_names_a_commit():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    commit = re.compile(r"\b(?![0-9]+e?[0-9]*\b)(?![a-f]+\b)[0-9a-f]{7}\b")
    assert [(page.name, found) for page in pages for found in commit.findall(page.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("room", ["model", "policy"])
def test_no_modules_import_each_other(room):
    imports = {}
    for path in (ROOT / "cusmuda_store" / room).rglob("*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        names = {name for node in nodes for name in (node.module, *(f"{node.module}.{x.name}" for x in node.names))}
        imports[".".join(path.relative_to(ROOT).with_suffix("").parts)] = names
    assert len(list(TopologicalSorter(imports).static_order())) > len(imports)  # a circle raises CycleError
