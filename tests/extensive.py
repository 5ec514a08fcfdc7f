"""The extensive form: an answer that shares no code with the solver."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array


def _curve(exponent, a):
    if exponent == np.inf:
        return np.exp(a)
    return abs(a) ** exponent if exponent > 1 else -np.log(a) if exponent == 0 else -np.sign(exponent) * a**exponent


class _Form:
    """One LP over the whole tree. An expression is a dict from column to coefficient; column 0 is the number 1."""

    def __init__(self, problem, weight, tail, by_stage):
        self.problem, self.measure, self.by_stage, self.integers = problem, (weight, tail), by_stage, []
        self.lower, self.upper, self.row_lower, self.row_upper, self.entries = [1.0], [1.0], [], [], []
        self.curves = []

    def columns(self, lower, upper):
        start = len(self.lower)
        self.lower.extend(lower)
        self.upper.extend(upper)
        return np.arange(start, len(self.lower))

    def at_least(self, expression, *columns):
        """sum(columns) >= expression"""
        row = len(self.row_lower)
        self.entries += [(row, column, 1.0) for column in columns]
        self.entries += [(row, column, -value) for column, value in expression.items()]
        self.row_lower.append(0.0)
        self.row_upper.append(np.inf)

    def add_tangent(self, height, argument, exponent, point):
        step = 1e-6 * (abs(point) if exponent < 1 else 1.0)
        slope = (_curve(exponent, point + step) - _curve(exponent, point - step)) / (2 * step)
        self.at_least({argument: slope, 0: _curve(exponent, point) - slope * point}, height)

    def refine(self, solution):
        """Add a tangent wherever the solution lies below a curve, and say whether there was one."""
        known = len(self.row_lower)
        for height, argument, exponent in self.curves:
            point = max(solution[argument], 1e-4) if exponent < 1 else solution[argument]
            if _curve(exponent, point) > solution[height] + (2e-6 if self.integers else 2e-7):
                self.add_tangent(height, argument, exponent, point)
        return len(self.row_lower) > known

    def outcome(self, node, noise, state, unit):
        sub, parts = node.subproblem, node.subproblem.realize(noise)
        own = self.columns(parts.lower, parts.upper)
        columns = np.r_[own, state].astype(int)
        self.integers.extend(own[sub.integers])
        self.entries += zip(sub.rows + len(self.row_lower), columns[sub.columns], parts.matrix, strict=True)
        self.row_lower.extend(parts.row_lower)
        self.row_upper.extend(parts.row_upper)
        for curve in zip(own[sub.curve_heights], own[sub.curve_arguments], sub.curve_exponents, strict=True):
            self.curves.append(curve)
            for point in (0.01, 1.0, 4.0, 1000.0 if curve[2] < 1 else -4.0):
                self.add_tangent(*curve, point)
        cost = self.future(node.successors, own[sub.outgoing_columns], unit)
        for column, value in zip([*columns, 0], [*parts.cost, parts.offset[0]], strict=True):
            cost[column] = cost.get(column, 0.0) + self.problem.sign * value / unit
        return cost

    def future(self, successors, state, unit):
        total, discount = {}, sum(successors.values())
        stage = min((self.problem.stages[self.problem.index[name]] for name in successors), default=0)
        weight, tail = self.by_stage.get(stage, self.measure)
        if successors and weight:
            (level,) = self.columns([-np.inf], [np.inf])
            total[level] = discount * weight
        for name, transition in successors.items():
            node = self.problem.nodes[self.problem.index[name]]
            for probability, noise in zip(node.probabilities * transition, node.support, strict=True):
                cost = self.outcome(node, noise, state, unit)
                for column, value in cost.items():
                    total[column] = total.get(column, 0.0) + (1 - weight) * probability * value
                if weight and tail:
                    (excess,) = self.columns([0.0], [np.inf])
                    self.at_least(cost, level, excess)
                    total[excess] = weight * probability / tail
                elif weight:
                    self.at_least(cost, level)
        return total


def extensive_optimum(problem, weight=0.0, tail=1.0, by_stage=None):
    """The optimum, or "infeasible" or "unbounded", under nested (1 - weight) mean + weight AVaR(tail).

    A tail of 0 is the worst case. `by_stage` gives some stages a weight and a tail of their own.
    """
    costs = [np.abs(node.subproblem.realize(node.support[0]).cost) for node in problem.nodes]
    unit = max(cost.max(initial=0.0) for cost in costs) or 1.0
    form = _Form(problem, weight, tail, by_stage or {})
    start = list(problem.initial_state.values())
    objective = form.future(problem.first, form.columns(start, start), unit)
    cost = np.zeros(len(form.lower))
    cost[list(objective)] = list(objective.values())
    while True:
        rows, columns, values = zip((0, 0, 0.0), *form.entries, strict=True)
        matrix = coo_array((values, np.array([rows, columns], np.int32)), shape=(len(form.row_lower) + 1, len(cost)))
        constraints = LinearConstraint(matrix, [*form.row_lower, -np.inf], [*form.row_upper, np.inf])
        bounds = Bounds(form.lower, form.upper)
        # Tiny path probabilities would otherwise fall under HiGHS's absolute tolerances.
        boost = 1e6
        program = {
            "constraints": constraints,
            "bounds": bounds,
            "integrality": np.isin(range(len(cost)), form.integers),
        }
        result = milp(cost * boost, **program, options={"mip_rel_gap": 1e-9})
        if result.status or not form.refine(result.x):
            break
    if result.status == 0:
        return problem.sign * result.fun / boost * unit
    return "unbounded" if milp(0 * cost, **program).status == 0 else "infeasible"
