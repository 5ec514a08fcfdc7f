"""What a simulation returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.optional import require
from cusmuda_store.policy.frames import entries_of, pairs_html, simulated_frame, unit_of_kind, with_unit
from cusmuda_store.policy.wording import in_unit

_KINDS = ("state", "control", "noise", "cost", "incoming", "marginal_value", "dual")  # the first with a name is meant


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """What the policy cost on some paths: the columns of the view `simulations`, and a few more.

    The figures cover the feasible paths, in the problem's own sense. They are estimates, and never bounds.
    """

    run: str  # the run's name
    simulation: int | None  # its number in the store, unless it was not recorded
    iteration: int  # the one whose cuts the policy has
    source: str  # sampled, validation or given
    file: str | None  # that the paths came from
    seed: int | None  # of sampled paths
    paths: int  # how many there were
    infeasible_paths: int  # how many met a state with no decision
    mean: float | None = None  # of the paths' discounted costs
    standard_deviation: float | None = None  # of those costs
    standard_error: float | None = None  # of the mean
    mean_low: float | None = None  # the lower end of the 95% confidence interval of the mean
    mean_high: float | None = None  # its upper end
    minimum: float | None = None  # the least cost of a path
    p05: float | None = None  # the 5% quantile
    p25: float | None = None  # the 25% quantile
    p50: float | None = None  # the median
    p75: float | None = None  # the 75% quantile
    p95: float | None = None  # the 95% quantile
    maximum: float | None = None  # the greatest cost of a path
    tail: float  # the share of worst paths behind `tail_mean`
    tail_mean: float | None = None  # their mean cost
    exact_cost: float | None  # over the whole tree, under the run's risk measure
    bound: float | None  # the run's best by this iteration; None unless the mean estimates the same quantity
    sense: str  # min or max
    risk: str  # the run's risk measure
    seconds: float  # that the simulation took
    notes: tuple[str, ...]  # what a reader of these figures should know
    costs: Floats = field(repr=False, compare=False)  # of each path; NaN where it is infeasible
    _folder: Path = field(repr=False, compare=False)
    _labels: Labels = field(default_factory=Labels, repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {name: value for name, value in vars(self).items() if name not in ("costs", "_folder", "_labels")}

    def values(self, name: str, kind: str | None = None) -> pa.Table:
        """The rows of `simulation_values` for one state, control, random variable or constraint, or `stage_cost`.

        A state's name gives the state that leaves each stage, unless `kind` is incoming or marginal_value.
        """
        return self._rows(name, kind, "path, stage, node, kind, value", indexed=False)[0]

    def frame(self, name: str, kind: str | None = None) -> Any:
        """The same as a data frame, with a row for each path and a column for each stage.

        An indexed variable has a row for each path and stage, and a column for each label. Where stages have dates,
        these take the place of their numbers, and a PyPSA variable has a row for each path and snapshot. The unit is in
        the frame's `attrs`.
        """
        require("pandas")
        table, entries, kind = self._rows(name, kind, "path, label, stage, name, value", indexed=True)
        rows = table.to_pandas()
        rows["path"] = rows["label"].fillna(rows["path"]) if rows["label"].notna().any() else rows["path"]
        return with_unit(simulated_frame(rows, name, entries, self._labels), unit_of_kind(self._labels, name, kind))

    def _rows(self, name: str, kind: str | None, columns: str, indexed: bool) -> tuple[pa.Table, list[str], str]:
        from cusmuda_store.store.sql.query import Connection

        if self.simulation is None:
            raise InputError("this simulation was not recorded")
        if kind not in (None, *_KINDS):
            raise InputError(f"kind is {kind!r}; it must be one of {', '.join(_KINDS)}")
        with Connection(self._folder.parent, [self._folder.name]) as connection:
            query = "SELECT kind, name FROM simulation_names WHERE simulation = ? ORDER BY layout, position"
            known = [("cost", "stage_cost"), ("cost", "cost_to_go")]
            known += zip(*connection.query(query, [self.simulation]).to_pydict().values(), strict=True)
            entries = entries_of(name, (each for own, each in known if kind in (None, own)))
            if entries != [name] and not indexed:
                raise InputError(f"{name!r} is indexed: name an entry such as {entries[0]!r}, or use frame()")
            kind = kind or next(own for own in _KINDS if (own, entries[0]) in known)
            query = f"""SELECT {columns} FROM simulation_values JOIN simulation_paths USING (simulation, path)
                WHERE simulation = $1 AND kind = $2 AND name IN (SELECT unnest($3)) ORDER BY path, stage"""
            return connection.query(query, [self.simulation, kind, entries]), entries, kind

    def _repr_html_(self) -> str:
        return pairs_html(describe_simulation(self))


def describe_simulation(result: Simulation) -> list[tuple[str, str]]:
    origin = {"sampled": f"sampled with seed {result.seed}", "validation": "validation scenarios"}
    lines = [
        ("run", f"{result.run} after iteration {result.iteration}"),
        ("paths", f"{result.paths:,} {origin.get(result.source, f'from {result.file}')}"),
    ]
    if result.infeasible_paths:
        lines.append(("infeasible", f"{result.infeasible_paths:,}"))
    if result.mean is not None:
        mean = in_unit(f"{result.mean:.7g}", result._labels.cost_unit)
        if result.standard_error is not None:
            mean += f" (95% confidence: {result.mean_low:.7g} to {result.mean_high:.7g})"
        shares = {"5%": result.p05, "25%": result.p25, "50%": result.p50, "75%": result.p75, "95%": result.p95}
        lines += [
            ("mean", mean),
            ("range", f"{result.minimum:.7g} to {result.maximum:.7g}"),
            ("quantiles", ", ".join(f"{share}: {value:.7g}" for share, value in shares.items())),
            ("tail mean", f"{result.tail_mean:.7g} over the worst {100 * result.tail:g}%"),
        ]
    if result.exact_cost is not None:
        lines.append(("exact", f"{result.exact_cost:.10g} over the whole tree, under {result.risk}"))
    if result.bound is not None:
        lines.append((f"{'lower' if result.sense == 'min' else 'upper'} bound", f"{result.bound:.10g}"))
    if result.simulation is not None:
        lines.append(
            ("recorded", f"as simulation {result.simulation}: see the views simulation_values and simulation_fans")
        )
    return lines + [("note", note) for note in result.notes]
