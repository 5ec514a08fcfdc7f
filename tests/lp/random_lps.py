"""Seeded random node LPs with cuts, and their answers from a plain, cold HiGHS model."""

from dataclasses import dataclass
from functools import cache

import highspy
import numpy as np

from cusmuda_store.lp.answers import COUNTERS, Answers
from cusmuda_store.lp.engines import Engines
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future
from cusmuda_store.lp.scaling import scale_problem
from cusmuda_store.lp.solver import NodeLp, NodeSolver
from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.problem import Node, assemble
from cusmuda_store.model.risk import Risk
from tests.shared import ROOT

KINDS = ("plain", "degenerate", "badly scaled", "infeasible", "unbounded")


@cache
def scipy_engine():
    """The manual's example of a user's engine."""
    page, names = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), {"np": np}
    exec(page[page.index("from scipy.optimize") : page.index("run = cs.solve(problem, engine=")], names)
    return names["with_scipy"]


@dataclass
class Case:
    node: NodeLp
    states: np.ndarray
    noises: np.ndarray
    cuts: list  # for each function, rows of (intercept, slope)

    def solve(self, solver=None):
        """Every noise at every state, through one warm solver. Returns the answers in that order, and the counters."""
        pairs = np.array([(i, j) for i in range(len(self.states)) for j in range(len(self.noises))])
        table, counters = np.empty((len(pairs), self.node.answer_width(details=True))), np.zeros(COUNTERS, np.int64)
        tasks = np.column_stack([pairs, np.arange(len(pairs))])
        (solver or NodeSolver(self.node)).solve(self.states, self.noises, tasks, table, counters)
        subproblem = self.node.subproblem
        return Answers(table, len(subproblem.incoming), len(subproblem.outgoing), len(subproblem.variables)), counters

    def instances(self):
        return [(state, noise) for state in self.states for noise in self.noises]


def random_case(seed, kind, engine, *, stretch=True):
    """Without `stretch`, a badly scaled LP comes in its original units, in which it has the same value."""
    rng = np.random.default_rng(seed)
    n, m, d, functions = (int(rng.integers(*sizes)) for sizes in ((2, 14), (1, 10), (1, 3), (0, 4)))
    column, row = 10.0 ** rng.integers(-4, 5, n), 10.0 ** rng.integers(-4, 5, m)
    if kind != "badly scaled" or not stretch:
        column, row = np.ones(n), np.ones(m)
    column[:d] = 1.0

    def number(low, high, factor=1.0, chance=0.2):
        base = float(rng.integers(low, high + 1) if kind == "degenerate" else rng.uniform(low, high)) * factor
        return Random(base, {"uv"[rng.integers(2)]: factor}) if rng.random() < chance else base

    draft, random_matrix = SubproblemDraft({f"y{k}": f"x{k}" for k in range(d)}, "uv"), rng.random() < 0.3
    open_share = 0.4 if kind == "unbounded" else 0.0
    for j in range(n):
        lower = -np.inf if rng.random() < open_share else number(-3, -1, 1 / column[j])
        draft.add_variable(f"y{j}", lower, np.inf if rng.random() < open_share else number(1, 3, 1 / column[j]))
        draft.add_cost(f"y{j}", number(-2, 2, column[j], 0.2 * random_matrix))
    for i in range(m):
        terms = [(f"y{j}", number(-2, 2, row[i] * column[j], 0.1 * random_matrix)) for j in range(n)]
        terms = [term for term in (*terms, *((f"x{k}", number(-1, 1, row[i])) for k in range(d))) if rng.random() < 0.5]
        if kind != "infeasible":
            for name, sign in ((f"over{i}", -1.0), (f"under{i}", 1.0)):
                draft.add_variable(name, 0.0)
                draft.add_cost(name, 3.0)
                terms.append((name, sign * row[i]))
        side, sides = number(-2, 2, row[i], 0.5), (number(-3, -1, row[i]), number(1, 3, row[i]))
        draft.add_constraint(f"r{i}", terms, *[(side, side), (side, np.inf), (-np.inf, side), sides][rng.integers(4)])
    subproblem = draft.finish({f"y{k}": f"y{k}" for k in range(d)})

    def draw(*shape):
        return rng.integers(-1, 2, shape).astype(float) if kind == "degenerate" else rng.uniform(-1, 1, shape)

    noises, pool = draw(3, 2), CutPool(functions, d)
    cuts = [2 * draw(int(rng.integers(1, 50)), 1 + d) for _ in range(functions)]
    for function, rows in enumerate(cuts):
        pool.insert(np.full(len(rows), function), np.arange(1, len(rows) + 1), rows)
    future = Future(np.arange(functions), rng.uniform(0.1, 1, functions), np.full(functions, -np.inf), np.arange(0))
    start = dict.fromkeys(subproblem.incoming, 1.0)
    problem = assemble("lp", "min", start, {"1": 1.0}, [Node("1", subproblem, np.full(3, 1 / 3), noises)])
    scales = scale_problem(problem)[0]
    return Case(
        NodeLp(
            subproblem,
            1.0,
            scales,
            future,
            Risk(),
            pool,
            noises,
            Engines("own:scipy", scipy_engine()) if engine == "own" else Engines(engine),
        ),
        2 * draw(2, d),
        noises,
        cuts,
    )


def reference_value(case, state, noise):
    """The optimal value, or "infeasible" or "unbounded"."""
    subproblem, highs = case.node.subproblem, highspy.Highs()
    parts, n = subproblem.realize(noise), len(subproblem.variables)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(n + len(state), np.r_[parts.lower, state], np.r_[parts.upper, state])
    starts = np.searchsorted(subproblem.rows, np.arange(len(subproblem.constraints)))
    matrix = (len(parts.matrix), starts, subproblem.columns, parts.matrix)
    highs.addRows(len(starts), parts.row_lower, parts.row_upper, *matrix)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return "infeasible"
    highs.changeColsCost(len(parts.cost), np.arange(len(parts.cost)), parts.cost)
    for weight, rows in zip(case.node.future.weights, case.cuts, strict=True):
        columns = np.append(subproblem.outgoing_columns, highs.getNumCol())
        highs.addCol(weight, -np.inf, np.inf, 0, np.zeros(0, np.int32), np.zeros(0))
        values, starts = np.column_stack([-rows[:, 1:], np.ones(len(rows))]), np.arange(len(rows)) * len(columns)
        matrix = (values.size, starts, np.tile(columns, len(rows)), values.ravel())
        highs.addRows(len(rows), rows[:, 0], np.full(len(rows), np.inf), *matrix)
    highs.run()
    return highs.getObjectiveValue() if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else "unbounded"
