"""A run's log as plain Python, for the tests to work out their own answers."""

from collections import defaultdict
from typing import NamedTuple

from cusmuda_store.store.log import RunLog
from tests.pseudocode import selected_sets


def rows(run, query, parameters=None):
    return run.sql(query, parameters).to_pylist()


def decisions(run):
    return logged(run, "selections", "iteration", "node", "realization", "cut").to_pylist()


def logged(run, table, *order):
    """Without DuckDB, which takes longer to open than these small runs take to solve."""
    return RunLog(run.folder).read(table).sort_by([(column, "ascending") for column in order])


class Function(NamedTuple):
    """The cuts that a selector saw, oldest first and in the minimising sense."""

    iterations: list
    numbers: list
    points: list
    cuts: list

    def sets(self, selector, last, tolerance=1e-6):
        """The numbers of the cuts that the pseudo-code selects after each iteration 0..last."""
        steps = [set(), *selected_sets(selector, self.points, self.cuts, tolerance)]
        return [{self.numbers[i - 1] for i in steps[self.count(k)]} for k in range(last + 1)]

    def count(self, k):
        return sum(iteration <= k for iteration in self.iterations)


def functions(run):
    """By node and realization."""
    sign, found = run.problem.sign, defaultdict(lambda: Function([], [], [], []))
    states = {(row["node"], row["point"]): row["state"] for row in logged(run, "trial_points", "point").to_pylist()}
    for row in logged(run, "cuts", "cut").to_pylist():
        if row["kind"] != "optimality" or row["imported"]:
            continue
        cut = [sign * value for value in (row["intercept"], *row["slope"])]
        values = (row["iteration"], row["cut"], states[row["node"], row["cut"]], cut)
        for column, value in zip(found[row["node"], row["realization"]], values, strict=True):
            column.append(value)
    return dict(found)


def active_sets(run):
    """For each iteration 0..last, the set of (node, realization, cut) that `active_cuts` gives."""
    sets = [set() for _ in range(run.iterations + 1)]
    query = "SELECT k, node, realization, cut FROM range($last + 1) AS r(k), active_cuts($run, k)"
    for row in rows(run, query, {"last": run.iterations, "run": run.name}):
        sets[row["k"]].add((row["node"], row["realization"], row["cut"]))
    return sets
