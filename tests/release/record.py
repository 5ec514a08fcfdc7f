"""How store/, surface.txt and rows.json were made. They stand for users' programs and runs: never make them again.

With a checkout of the release a1e4d80 first on the path: python tests/release/record.py
"""

import json
import shutil
import tempfile
import time
from pathlib import Path

from surface import digest_of_rows, surface, view_columns

import cusmuda_store as cs

HERE = Path(__file__).parent
STORE = HERE / "store"
CALLS = {
    "active_cuts": "('fork', 4)",
    "active_overlap": "('replay', 'paused', 4)",
    "cut_history": "('paused', '3', 1)",
    "tied_cuts": "('paused', '3', 1)",
    "value_at": "('paused', '3', [15])",
    "slopes_at": "('paused', '3', [15])",
}


class Pause(cs.Watcher):
    def iteration(self, progress):
        if progress.iteration == 4:
            cs.pause(progress.run, store=STORE, wait=False)
            time.sleep(0.1)


method = {"cuts": "multi", "selector": "level1", "sync_every": 3, "threads": 1}
run = cs.solve(cs.inventory(4, 3), store=STORE, run="paused", iterations=40, watcher=Pause(), **method)
cs.simulate(run, 5)
cs.fork(run, at=2, selector="lml1", run="fork", iterations=5)
cs.replay(run, selector="lml1", run="replay", bounds=True)
cs.solve(cs.hydro_thermal(reservoirs=2, stages=4, realizations=3), store=STORE, run="defaults", watcher=Pause())
for path in [*STORE.rglob("*.lock"), *STORE.glob("*/cache")]:
    shutil.rmtree(path) if path.is_dir() else path.unlink()
(STORE / ".gitattributes").write_text("* -text\n")  # a changed line end would break a hash

with tempfile.TemporaryDirectory() as scratch:
    copy = shutil.copytree(STORE, Path(scratch, "runs"))
    sources = {view + CALLS.get(view, ""): list(columns) for view, columns in view_columns(copy).items()}
    rows = {source: [columns, digest_of_rows(copy, source, columns)] for source, columns in sources.items()}
    (HERE / "surface.txt").write_text("\n".join(surface(copy)) + "\n")
    bounds = {}
    for name in ("paused", "defaults"):
        ended = cs.resume(name, store=copy)
        bounds[name] = ended.sql("SELECT bound FROM iterations ORDER BY iteration")["bound"].to_pylist()
    (HERE / "rows.json").write_text(json.dumps({"views": rows, "bounds_after_resume": bounds}) + "\n")
