"""What a simulation returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """What the policy cost on some paths: the columns of the view `simulations`, and a few more.

    The figures cover the feasible paths, in the problem's own sense. They are estimates, and never bounds.
    """

    run: str
    simulation: int | None  # its number in the store, unless it was not recorded
    iteration: int
    source: str  # sampled, validation or given
    file: str | None
    seed: int | None
    paths: int
    infeasible_paths: int
    mean: float | None = None
    standard_deviation: float | None = None
    standard_error: float | None = None
    mean_low: float | None = None  # the 95% confidence interval of the mean
    mean_high: float | None = None
    minimum: float | None = None
    p05: float | None = None
    p25: float | None = None
    p50: float | None = None
    p75: float | None = None
    p95: float | None = None
    maximum: float | None = None
    tail: float
    tail_mean: float | None = None
    exact_cost: float | None  # over the whole tree, under the run's risk measure
    bound: float | None  # the run's best by this iteration; None unless the mean estimates the same quantity
    sense: str
    risk: str
    seconds: float
    notes: tuple[str, ...]
    costs: Floats = field(repr=False, compare=False)  # of each path; NaN where it is infeasible
    _folder: Path = field(repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {name: value for name, value in vars(self).items() if name not in ("costs", "_folder")}

    def values(self, name: str, kind: str | None = None) -> pa.Table:
        """The rows of `simulation_values` for one state, control, constraint or random variable, or `stage_cost`."""
        from cusmuda_store.store.sql.query import query as ask

        if self.simulation is None:
            raise InputError("this simulation was not recorded")
        query = """SELECT path, stage, node, kind, value FROM simulation_values
            WHERE simulation = $1 AND name = $2 AND ($3::VARCHAR IS NULL OR kind = $3) ORDER BY kind, path, stage"""
        return ask(self._folder.parent, query, [self.simulation, name, kind], runs=[self._folder.name])
