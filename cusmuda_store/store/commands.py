"""The command lines that messages suggest, ready to be pasted."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from cusmuda_store.store.records import read_commit, read_metadata

DEFAULT_STORE = "runs"
_BUILT_IN = re.compile(r"(?i)none|level1|lml1|useful|(level|recent|budget):\d+|.*\.sql")  # a user's code is named again


def resume_command(folder: Path) -> str:
    return _command("resume", folder)


def fork_command(folder: Path, at: int) -> str:
    return _command("fork", folder, "--at", str(at))


def _command(verb: str, folder: Path, *options: str) -> str:
    words = ["cusmuda", verb, str(folder) if folder.name.startswith("-") else folder.name, *options]
    if folder.parent != Path(DEFAULT_STORE).resolve():
        words += ["--store", str(folder.parent)]
    metadata, _ = read_metadata(folder)
    settings = metadata.settings if metadata else {}
    selector = settings.get("selector", "none")
    # By itself, a fork takes the selector that was in force at its iteration.
    if not _BUILT_IN.fullmatch(str(selector)) or (verb == "fork" and settings.get("earlier_selectors")):
        words += ["--selector", selector]
    for option in settings.get("fingerprints", ()):  # the run does not know where that code is now
        words += [f"--{option}", "FILE" if str(settings.get(option)).startswith("table") else "FILE.py:OBJECT"]
    if str(settings.get("engine")).startswith("own:"):
        words += ["--engine", "FILE.py:OBJECT"]
    if "stopping_rule" in read_commit(folder)[0].summary.get("limits", ()):
        words += ["--stopping-rule", "FILE.py:OBJECT"]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
