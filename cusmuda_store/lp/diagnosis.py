"""One LP in the model's own names and units, for a person who must find what is wrong with it."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

import highspy
import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.lp.solver import NodeLp

_SECONDS = 10.0


class Diagnosis:
    """The node's LP with all its active cuts, as a minimisation. `labels` name the functions of the pool."""

    def __init__(self, node: NodeLp, state: Floats, noise: Floats, labels: Mapping[int, str]) -> None:
        subproblem, parts, n = node.subproblem, node.subproblem.realize(noise), len(node.subproblem.variables)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.columns, self.rows = list(subproblem.variables), list(subproblem.constraints)
        self.highs.addVars(n, parts.lower, parts.upper)
        self.highs.changeColsCost(n, np.arange(n), node.sign * parts.cost[:n])
        own = subproblem.columns < n
        pull = parts.matrix[~own] * state[subproblem.columns[~own] - n]
        shift = np.bincount(subproblem.rows[~own], pull, len(self.rows))
        starts = np.searchsorted(subproblem.rows[own], np.arange(len(self.rows)))
        matrix = (int(own.sum()), starts, subproblem.columns[own], parts.matrix[own])
        self.highs.addRows(len(self.rows), parts.row_lower - shift, parts.row_upper - shift, *matrix)
        future = node.future
        for function, weight, floor in zip(future.functions, future.weights, future.floors, strict=True):
            self.highs.addCol(weight, floor, np.inf, 0, np.zeros(0, np.int32), np.zeros(0))
            self.columns.append(f"future_{labels[function]}")
            self._add_cuts(node, function, len(self.columns) - 1, f"cut_{labels[function]}")
        for function in future.feasibility:
            self._add_cuts(node, function, None, f"feasibility_{labels[function]}")

    def _add_cuts(self, node: NodeLp, function: int, theta: int | None, label: str) -> None:
        cuts, outgoing = node.pool.cuts, node.subproblem.outgoing_columns
        columns = outgoing if theta is None else np.append(outgoing, theta)
        for place in range(cuts.counts[function]):
            cut = cuts.coefficients[function, :, place]
            status = self.highs.addRow(cut[0], np.inf, len(columns), columns, np.append(-cut[1:], 1.0)[: len(columns)])
            if status != highspy.HighsStatus.kError:
                self.rows.append(f"{label}_{place + 1}")

    def conflict(self) -> list[str]:
        """Rows and bounds that cannot all hold, where HiGHS finds such a set."""
        self.highs.setOptionValue("time_limit", _SECONDS)
        self.highs.setOptionValue("iis_time_limit", _SECONDS)
        self.highs.setOptionValue("iis_strategy", int(highspy.IisStrategy.kIisStrategyIrreducible))
        self.highs.run()
        status, iis = self.highs.getIis()
        if status == highspy.HighsStatus.kError or not iis.valid_:
            return []
        free = int(highspy.IisBoundStatus.kIisBoundStatusFree)
        bounded = [column for column, side in zip(iis.col_index_, iis.col_bound_, strict=False) if int(side) != free]
        return [f"row {self.rows[row]!r}" for row in iis.row_index_] + [
            f"the bounds of {self.columns[column]!r}" for column in bounded
        ]

    def write(self, path: Path) -> bool:
        """Write the LP format. False if that was not possible."""
        for index, name in enumerate(_writable(self.columns)):
            self.highs.passColName(index, name)
        for index, name in enumerate(_writable(self.rows)):
            self.highs.passRowName(index, name)
        try:
            with tempfile.TemporaryDirectory() as folder:  # HiGHS cannot open every path that Python can
                self.highs.writeModel(str(Path(folder, "node.lp")))
                shutil.copyfile(Path(folder, "node.lp"), path)
        except OSError:
            return False
        return True


def _writable(names: list[str]) -> list[str]:
    """Distinct names within the LP format's alphabet."""
    chosen: dict[str, None] = {}
    for index, name in enumerate(names):
        plain = re.sub(r"^(?=[\d.]|$)", "_", re.sub(r"[^A-Za-z0-9_.]", "_", name))[:200]
        chosen[f"{plain}#{index}" if plain in chosen else plain] = None
    return list(chosen)
