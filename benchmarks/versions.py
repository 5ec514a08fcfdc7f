"""Install the lowest versions that pyproject.toml allows, and the newest, and run the README's commands in both.

    python benchmarks/versions.py [lowest] [newest] [--folder DIR]

Each environment stays in the folder, so a second run downloads nothing. Most of the time goes into compiling.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTRAS = ("excel", "linopy", "pandas", "pyomo")
AS_JSON = [["example", "inventory"], ["decide", "plan"], ["simulate", "plan", "--paths", "10"], ["show", "plan"]]
TESTS = ["tests/formats/tables/test_history.py", "tests/formats/existing/test_components.py"]  # they use the extras


def requirements(which: str) -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = project["dependencies"] + [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]
    return [each.replace(">=", "==") for each in wanted] if which == "lowest" else wanted


def install(which: str, home: Path) -> Path:
    """The folder of the environment's programs."""
    if not home.exists():
        venv.create(home, with_pip=True)
    programs = home / ("Scripts" if sys.platform == "win32" else "bin")
    pip = [programs / "python", "-m", "pip", "--disable-pip-version-check"]
    options = ["--quiet", "--no-compile", "--only-binary=:all:", *["--upgrade"] * (which == "newest")]
    subprocess.run([*pip, "install", *options, *requirements(which), "pytest"], check=True)
    subprocess.run([*pip, "install", "--quiet", "--no-deps", "--force-reinstall", ROOT], check=True)
    names = {re.match(r"[\w-]+", each)[0] for each in requirements(which)}
    installed = json.loads(subprocess.check_output([*pip, "list", "--format=json"]))
    print(which, *(f"{p['name']} {p['version']}" for p in installed if p["name"].lower() in names), sep=", ")
    return programs


def works(command: list, folder: str | Path, prints_json: bool = False) -> bool:
    own = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": str(Path(command[0]).parents[1] / "compiled")}  # not the checkout's
    done = subprocess.run(command, cwd=folder, env=os.environ | own, capture_output=True, text=True)
    fault = (done.stdout + done.stderr)[-3000:] if done.returncode else ""
    if prints_json and not fault:
        try:
            json.loads(done.stdout)
        except ValueError:
            fault = f"not JSON: {done.stdout[:300]}"
    print("  FAILS" if fault else "  works", Path(command[0]).name, shlex.join(command[1:])[:70], fault, flush=True)
    return not fault


def try_out(programs: Path) -> bool:
    readme, cusmuda = (ROOT / "README.md").read_text(encoding="utf-8"), programs / "cusmuda"
    lines = [shlex.split(line, comments=True)[1:] for line in re.findall(r"^cusmuda .*", readme, re.M)]
    with tempfile.TemporaryDirectory() as folder:
        results = [works([cusmuda, *words], folder) for words in [["--help"], *lines]]
        results += [works([cusmuda, *words, "--json"], folder, prints_json=True) for words in AS_JSON]
        for number, code in enumerate(re.findall(r"```python\n(.*?)```", readme, re.S)):
            Path(folder, f"readme_{number}.py").write_text(code, encoding="utf-8")
            results.append(works([programs / "python", f"readme_{number}.py"], folder))
    results.append(works([programs / "python", "-m", "pytest", "-q", "--tb=line", *TESTS], ROOT))
    return all(results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", nargs="*", default=["lowest", "newest"])
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "cusmuda-versions")
    arguments = parser.parse_args()
    sys.exit(not all([try_out(install(which, arguments.folder / which)) for which in arguments.which]))  # noqa: C419
