"""The contests of `rivals.py`: who runs what, with and without the reference problems."""

import sys
from dataclasses import dataclass
from pathlib import Path

CUSMUDA = (sys.executable, "-m", "cusmuda_store")

# Stand-ins of the same shape for the reference problems, and the large problems, which are always generated.
BUILT_IN = {
    "hydro_T12": "hydro --stages 12",
    "hydro_T60": "hydro --stages 60",
    "inventory_T30": "inventory --stages 30",
    "portfolio_M3_T48_n50": "portfolio --realizations 3 --stages 48 --assets 50",
    "portfolio_M50_T4_n500": "portfolio --realizations 50 --stages 4 --assets 500",
    "portfolio_M3_T12_n500": "portfolio --realizations 3 --stages 12 --assets 500 --fee 0.001",
    "hydro_R100_T12": "hydro --reservoirs 100 --stages 12",
    "hydro_R500_T6": "hydro --reservoirs 500 --stages 6 --realizations 10",
}

# Problem, cuts, forward paths and iterations.
SMALL_NODES = [
    ("hydro_T12", "single", 1, 500),
    ("hydro_T12", "multi", 1, 100),
    ("hydro_T60", "single", 1, 500),
    ("inventory_T30", "multi", 20, 5),
    ("portfolio_M3_T48_n50", "single", 1, 300),
]
LARGE_NODES = [
    ("portfolio_M50_T4_n500", "single", 1, 100),
    ("portfolio_M3_T12_n500", "single", 1, 200),
    ("hydro_R100_T12", "single", 1, 100),
    ("hydro_R100_T12", "multi", 1, 15),
    ("hydro_R500_T6", "single", 1, 40),
]
# Problem, the bound to reach, and iterations that suffice.
RACES = [("hydro_T12", 14.1e6, 500), ("hydro_T60", 122e6, 450)]


@dataclass(frozen=True)
class Entrant:
    """A command that prints one JSON object with `seconds` and `bound`. Ours is given a store to write to."""

    name: str
    command: tuple[str, ...]
    ours: bool = True


@dataclass(frozen=True)
class Contest:
    """Ratios are to the first entrant. With a `target`, the time is that until the bound reaches it."""

    title: str
    entrants: tuple[Entrant, ...]
    target: float | None = None


@dataclass(frozen=True)
class Ground:
    """Where the problems and the rivals are."""

    shared: Path | None
    scratch: Path
    cobre_python: str | None

    def problem(self, name: str) -> str:
        given = self.shared and self.shared / "problems" / f"{name}.sof.json.gz"
        return str(given if given and given.exists() else self.scratch / f"{name}.sof.json.gz")

    def solve(self, label: str, problem: str, options: str, launcher: tuple[str, ...] = ()) -> Entrant:
        return Entrant(label, (*launcher, *CUSMUDA, "solve", self.problem(problem), "--json", *options.split()))


def same_iterations(ground: Ground, cases: list[tuple[str, str, int, int]], with_highs: bool) -> list[Contest]:
    contests = []
    for problem, cuts, forward, iterations in cases:
        method = f"--cuts {cuts} --forward {forward} --iterations {iterations}"
        entrants = []
        if ground.shared:
            floor = "1e5" if "n500" in problem else "1e4" if problem.startswith("portfolio") else "0"
            script = (sys.executable, str(ground.shared / "tools" / "baseline.py"), ground.problem(problem))
            entrants.append(Entrant("baseline", (*script, *method.split(), "--floor", floor), ours=False))
        for engine in ("highs", "auto") if with_highs or not ground.shared else ("auto",):
            options = f"{method} --method paper --selector none --threads 1 --engine {engine}"
            entrants.append(ground.solve(f"--engine {engine}", problem, options))
        contests.append(Contest(f"{problem} {cuts} {forward} x {iterations}", tuple(entrants)))
    return contests


def races(ground: Ground) -> list[Contest]:
    if not (ground.shared and ground.cobre_python):
        return []
    contests = []
    for problem, target, iterations in RACES:
        script = (ground.cobre_python, str(ground.shared / "tools" / "cobre" / "run.py"), problem)
        options = f"--select-every 50 --iterations {iterations} --target {target}"
        cobre = Entrant("cobre", (*script, *options.split()), ours=False)
        ours = ground.solve("defaults", problem, f"--threads 1 --iterations {iterations}")
        contests.append(Contest(f"{problem} to a bound of {target:g}", (cobre, ours), target))
    return contests


def workers(ground: Ground, mpiexec: str | None) -> list[Contest]:
    method = "--forward 20 --iterations 100"
    entrants = [ground.solve(f"--threads {count}", "hydro_T60", f"{method} --threads {count}") for count in (1, 2)]
    if mpiexec:
        entrants.append(ground.solve("2 ranks", "hydro_T60", f"{method} --threads 1 --mpi", (mpiexec, "-n", "2")))
    return [Contest("hydro_T60 single 20 x 100, Level 1", tuple(entrants))]
