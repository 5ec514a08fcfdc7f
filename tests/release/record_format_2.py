"""How store_format_2/ and rows_format_2.json were made. They stand for users' runs: never make them again.

With a checkout of the release c8790ee first on the path: python tests/release/record_format_2.py
"""

import json
import shutil
import tempfile
import time
from pathlib import Path

from surface import digest_of_rows, view_columns

import cusmuda_store as cs

HERE = Path(__file__).parent
STORE = HERE / "store_format_2"
CALLS = {"active_cuts": "('averse', 4)", "cut_history": "('defaults', '3', 1)", "value_at": "('averse', '3', [15])"}


class Pause(cs.Watcher):
    def iteration(self, progress):
        if progress.iteration == 4:
            cs.pause(progress.run, store=STORE, wait=False)
            time.sleep(0.1)


def cycle():
    model = cs.Model("for ever")
    for inflows, price in ([60, 120], 10), ([0, 30], 40):
        season = model.stage()
        volume = season.state("volume", initial=50, lower=0, upper=100)
        hydro, thermal = season.control("hydro", lower=0), season.control("thermal", lower=0)
        season.constraint(volume.outgoing <= volume.incoming + season.noise("inflow", inflows) - hydro)
        season.constraint(hydro + thermal == 60)
        season.objective(price * thermal)
    model.repeat(discount=0.9)
    return model.build()


paused = {"store": STORE, "watcher": Pause(), "threads": 1}
run = cs.solve(cs.hydro_thermal(reservoirs=2, stages=4, realizations=3), run="defaults", **paused)
cs.simulate(run, 5)
method = {"risk": "avar:0.4:0.5", "cuts": "multi", "selector": "recent:3", "select_every": 2, "sync_every": 3}
cs.solve(cs.inventory(4, 3), run="averse", iterations=20, **method, **paused)
cs.solve(cycle(), run="cycle", iterations=12, check_every=3, **paused)
for path in [*STORE.rglob("*.lock"), *STORE.glob("*/cache")]:
    shutil.rmtree(path) if path.is_dir() else path.unlink()
(STORE / ".gitattributes").write_text("* -text\n")  # a changed line end would break a hash

with tempfile.TemporaryDirectory() as scratch:
    copy = shutil.copytree(STORE, Path(scratch, "runs"))
    views = view_columns(copy)
    plain = set(views) - {"active_overlap", "tied_cuts", "slopes_at"}
    rows = {}
    for view in sorted(plain):
        source = view + CALLS.get(view, "")
        rows[source] = [list(views[view]), digest_of_rows(copy, source, views[view])]
    bounds = {name: cs.resume(name, store=copy).bound for name in ("defaults", "averse", "cycle")}
    (HERE / "rows_format_2.json").write_text(json.dumps({"views": rows, "bound_after_resume": bounds}) + "\n")
