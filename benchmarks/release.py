"""An earlier commit of this project, unpacked beside the present one for benchmarks that compare the two."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"  # the reference problems and rivals, which are no part of the repository
RELEASE, LAST_RELEASE = "a1e4d80", "c8790ee"  # the first, with store format 1, and the last, with format 2


def checkout(commit: str = RELEASE) -> Path:
    """The folder stays between calls, so that its kernels are compiled once."""
    folder = Path(tempfile.gettempdir()) / f"cusmuda-{commit}"
    if not (folder / "cli.py").exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def environment(folder: Path) -> dict[str, str]:
    """Variables under which Python imports the package from `folder`."""
    return os.environ | {
        "PYTHONPATH": os.pathsep.join([str(folder), *os.environ.get("PYTHONPATH", "").split(os.pathsep)])
    }
