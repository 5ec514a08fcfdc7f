"""How the store in format_1/ was made. It stands for users' old runs: never make it again, add another beside it.

python -m tests.journal.make_format_1 FOLDER
"""

import shutil
import sys
from pathlib import Path

import cusmuda_store as cs
from tests.journal.harness import At


def make(store: Path) -> None:
    pause = At(4, lambda: cs.pause("paused", store=store, wait=False))
    method = {"cuts": "multi", "selector": "level1", "sync_every": 3, "threads": 1}
    run = cs.solve(cs.inventory(4, 3), store=store, run="paused", iterations=40, watcher=pause, **method)
    cs.simulate(run, 5)
    cs.fork(run, at=2, selector="lml1", run="fork", iterations=5)
    for path in [*store.rglob("*.lock"), *store.glob("*/cache")]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    (store / ".gitattributes").write_text("* -text\n")  # a changed line end would break a hash


if __name__ == "__main__":
    from cusmuda_store.journal import loop

    loop._POLL_SECONDS = 0
    make(Path(sys.argv[1]))
