"""Turn simulated paths into the rows of the tables in schemas/60_simulations.sql."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.lp.answers import Answers
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.subproblem import Subproblem
from cusmuda_store.policy.simulation.chunks import Chunk, Visits


class _Layout(NamedTuple):
    number: int
    controls: Ints  # their columns in the LP


class SimulationRows:
    """The rows of one simulation. Without `details` they have no controls and no duals."""

    def __init__(self, problem: Problem, number: int, labels: Sequence[str] | None, details: bool) -> None:
        self.problem, self.number, self.labels, self.details = problem, number, labels, details
        self._nodes = pa.array(list(problem.index), pa.string())
        self._layouts: dict[Subproblem, _Layout] = {}
        self._names: dict[tuple[tuple[str, tuple[str, ...]], ...], int] = {}

    def of_chunk(self, chunk: Chunk) -> dict[str, pa.Table]:
        start, stop, feasible = chunk.paths.start, chunk.paths.stop, ~np.isnan(chunk.costs)
        paths = {
            "path": np.arange(start, stop) + 1,
            "label": pa.array(self.labels[start:stop], pa.string()) if self.labels else pa.nulls(stop - start),
            "feasible": feasible,
            "cost": pa.array(self.problem.sign * chunk.costs + 0.0, mask=~feasible),
        }
        return {"simulation_paths": self._table(paths), "simulation_steps": self._table(self._steps(chunk.visits))}

    def names(self) -> pa.Table:
        """The rows of `simulation_names`, once all chunks are done."""
        rows = [
            {"simulation": self.number, "layout": layout, "kind": kind, "position": position, "name": name}
            for lists, layout in self._names.items()
            for kind, names in lists
            for position, name in enumerate(names, start=1)
        ]
        return pa.Table.from_pylist(rows)

    def _steps(self, visits: list[Visits]) -> dict[str, Any]:
        sign, counts = self.problem.sign, [len(visit.paths) for visit in visits]
        layouts = [self._layout(visit.node.subproblem) for visit in visits]
        feasible = np.concatenate([visit.feasible for visit in visits])
        answers = [visit.answers if visit.feasible.all() else _feasible_answers(visit) for visit in visits]
        stage_costs = np.concatenate([visit.answers.stage_cost for visit in visits])
        values = np.concatenate([visit.answers.attained for visit in visits])
        ahead = np.subtract(values, stage_costs, out=np.zeros(len(values)), where=feasible)
        last = np.repeat([not visit.node.branches.children for visit in visits], counts)
        positions = np.repeat([visit.node.position for visit in visits], counts).astype(np.int32)
        columns = {
            "path": np.concatenate([visit.paths for visit in visits]) + 1,
            "stage": np.repeat([visit.stage for visit in visits], counts),
            "node": pa.DictionaryArray.from_arrays(positions, self._nodes),
            "feasible": feasible,
            "discount": np.concatenate([visit.discounts for visit in visits]),
            "stage_cost": pa.array(sign * stage_costs + 0.0, mask=~feasible),
            "cost_to_go": pa.array(np.where(last, 0.0, sign * ahead + 0.0), mask=~feasible),
            "layout": np.repeat([layout.number for layout in layouts], counts),
            "noise": _lists([visit.noise for visit in visits], np.ones_like(feasible)),
            "incoming": _lists([visit.incoming for visit in visits], np.ones_like(feasible)),
            "state": _lists([each.state for each in answers], feasible),
            "marginal_value": _lists([sign * each.slope + 0.0 for each in answers], feasible),
        }
        if drawn := [visit.realizations for visit in visits if visit.realizations is not None]:
            columns["realization"] = np.concatenate(drawn) + 1
        if self.details:
            controls = [
                each.primal.take(layout.controls, axis=1) for each, layout in zip(answers, layouts, strict=True)
            ]
            columns["control"] = _lists(controls, feasible)
            columns["dual"] = _lists([sign * each.dual + 0.0 for each in answers], feasible)
        return columns

    def _layout(self, subproblem: Subproblem) -> _Layout:
        """Nodes whose LPs use the same names share a number."""
        if subproblem not in self._layouts:
            controls = np.setdiff1d(np.arange(len(subproblem.variables)), subproblem.outgoing_columns)
            names = {
                "noise": subproblem.random_variables,
                "incoming": subproblem.incoming,
                "state": subproblem.outgoing,
                "marginal_value": subproblem.incoming,
            }
            if self.details:
                names |= {"control": tuple(subproblem.variables[k] for k in controls), "dual": subproblem.constraints}
            number = self._names.setdefault(tuple(names.items()), len(self._names) + 1)
            self._layouts[subproblem] = _Layout(number, controls)
        return self._layouts[subproblem]

    def _table(self, columns: dict[str, Any]) -> pa.Table:
        return pa.table({"simulation": np.full(len(columns["path"]), self.number, np.int32), **columns})


def _feasible_answers(visit: Visits) -> Answers:
    return visit.answers._replace(table=visit.answers.table[visit.feasible])


def _lists(matrices: Sequence[Floats], present: Flags) -> pa.Array:
    """The matrices' rows as lists, with a null wherever `present` is false."""
    lengths = np.zeros(len(present) + 1, np.int32)
    lengths[1:][present] = np.repeat([matrix.shape[1] for matrix in matrices], [len(matrix) for matrix in matrices])
    values = np.concatenate([matrix.ravel() for matrix in matrices])
    mask = None if present.all() else pa.array(~present)
    return pa.ListArray.from_arrays(lengths.cumsum(dtype=np.int32), values, mask=mask)
