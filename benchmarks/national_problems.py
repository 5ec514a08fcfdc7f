"""The national reference problems, built once from the scripts in ../shared/national and kept in a temporary folder."""

import subprocess
import sys
import tempfile
from pathlib import Path

SOURCES = Path(__file__).resolve().parents[2] / "shared" / "national"
CACHE = Path(tempfile.gettempdir()) / "cusmuda-national"

BRAZIL_RISK = "avar:0.35:0.5"
RECIPES = {
    "brazil_T12": ["make_brazil.py", "--stages", "12", "--order", "0", "--inflows", "none"],
    "brazil_par_T12": ["make_brazil.py", "--stages", "12"],
    "brazil_par_T60": ["make_brazil.py", "--stages", "60"],
    "nz_T52": ["make_nz.py"],
    "nz_cycle": ["make_nz.py", "--cycle", "0.9"],
}


def problem_file(name: str) -> Path:
    if name not in RECIPES:
        return SOURCES / f"{name}.sof.json.gz"
    file = CACHE / f"{name}.sof.json.gz"
    if not file.exists():
        CACHE.mkdir(exist_ok=True)
        script, *words = RECIPES[name]
        subprocess.run([sys.executable, SOURCES / script, *words, "--output", file], check=True, stdout=sys.stderr)
    return file


def risk_of(name: str) -> str:
    """The measure that the problem is solved under."""
    return BRAZIL_RISK if name.startswith("brazil") else "expectation"
