"""Whether the paper's methods make the same cuts here as at an earlier commit, bit for bit.

python benchmarks/same_cuts.py [COMMIT]
"""

import hashlib
import json
import subprocess
import sys
import tempfile

from release import ROOT, checkout, environment

import cusmuda_store as cs


def lattice() -> cs.Problem:
    model = cs.Model("lattice")
    for number in range(5):
        stage = model.stage(regimes=["dry", "wet"], transition=[[0.7, 0.3], [0.4, 0.6]] if number else [0.5, 0.5])
        volume = stage.state("volume", initial=60, lower=0, upper=100)
        hydro, spill, thermal = (stage.control(name, lower=0) for name in ("hydro", "spill", "thermal"))
        inflow = stage.noise("inflow", {"dry": [0, 15, 33], "wet": [20, 35, 53]})
        stage.constraint(volume.outgoing == volume.incoming + inflow - hydro - spill)
        stage.constraint(hydro + thermal == 50)
        stage.objective((3 + number % 3) * thermal)
    return model.build()


def digests() -> dict[str, str]:
    problems = {"hydro": cs.hydro_thermal(stages=8, realizations=12), "lattice": lattice()}
    problems |= {"inventory": cs.inventory(stages=8), "portfolio": cs.portfolio(stages=5, assets=6)}
    selectors = ("none", "level1", "lml1")
    runs = [("hydro", {"cuts": cuts, "selector": selector}) for cuts in ("single", "multi") for selector in selectors]
    runs += [("inventory", {"selector": "level:2", "forward": 20}), ("portfolio", {"cuts": "multi", "forward": 3})]
    runs += [("hydro", {"risk": "avar:0.5:0.2"}), ("lattice", {}), ("lattice", {"risk": "avar:0.5:0.3"})]
    runs += [("hydro", {"engine": "highs"}), ("lattice", {"engine": "highs", "cuts": "multi", "sync_every": 7})]
    paper = (
        {"method": "paper"}
        if "--method" in subprocess.getoutput(f"{sys.executable} -P -m cusmuda_store solve --help")
        else {}
    )
    found = {}
    for name, options in runs:
        with tempfile.TemporaryDirectory() as store:
            cs.solve(problems[name], store=store, iterations=40, tie_tolerance=1e-6, **options, **paper)
            cuts = "SELECT node, realization, cut, intercept, slope FROM cuts ORDER BY ALL"
            decisions = "SELECT iteration, node, realization, cut, selected FROM selections ORDER BY ALL"
            rows = [cs.sql(query, store=store).to_pylist() for query in (cuts, decisions)]
        found[f"{name} {options}"] = f"{len(rows[0]):>6} cuts {hashlib.sha256(repr(rows).encode()).hexdigest()[:12]}"
    return found


def main() -> None:
    if sys.argv[1:] == ["--digests"]:
        print(json.dumps(digests()))
        return
    before, after = (
        json.loads(subprocess.check_output([sys.executable, __file__, "--digests"], env=environment(folder)))
        for folder in (checkout(*sys.argv[1:]), ROOT)
    )
    for run in before:
        print("same " if before[run] == after[run] else "OTHER", after[run], run)
    sys.exit(before != after)


if __name__ == "__main__":
    main()
