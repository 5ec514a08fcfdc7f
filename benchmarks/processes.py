"""Run a command as a process of its own, and measure it. Needs Linux or macOS."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import Any

CUSMUDA = (sys.executable, "-m", "cusmuda_store")


def run_process(command: Sequence[str], **environment: str) -> tuple[Any, float, float]:
    """Its JSON output, its seconds, and its peak memory in MB. That starts at the caller's, so keep that small."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=errors, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read().decode()}")
        return json.loads(out.read() or "null"), seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
