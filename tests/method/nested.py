"""The nested optimum of a small tree under any convex measure, from the measure's values alone."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.extensive import _Form


class _Nested(_Form):
    """Each branching has a column for its risk, which tangents hold up. They come from central differences."""

    def __init__(self, problem, value):
        super().__init__(problem, 0.0, 1.0, {})
        self.value, self.branchings = value, []

    def future(self, successors, state, unit):
        if not successors:
            return {}
        nodes, discount = (
            [self.problem.nodes[self.problem.index[name]] for name in successors],
            sum(successors.values()),
        )
        p = np.concatenate([node.probabilities * successors[node.name] / discount for node in nodes])
        costs = [self.outcome(node, noise, state, unit) for node in nodes for noise in node.support]
        *outcomes, risk = self.columns([-np.inf] * (len(p) + 1), [np.inf] * (len(p) + 1))
        for cost, column in zip(costs, outcomes, strict=True):
            self.at_least(cost, column)
        self.at_least(dict(zip(outcomes, p, strict=True)), risk)
        self.branchings.append((risk, outcomes, p, np.vstack([node.support for node in nodes])))
        return {risk: discount}

    def solve(self, objective):
        cost = np.zeros(len(self.lower))
        cost[list(objective)] = list(objective.values())
        rows, columns, values = zip(*self.entries, strict=True)
        matrix = coo_array((values, np.array([rows, columns], np.int32)), shape=(len(self.row_lower), len(cost)))
        constraints, whole = (
            LinearConstraint(matrix, self.row_lower, self.row_upper),
            np.isin(range(len(cost)), self.integers),
        )
        return milp(
            cost,
            constraints=constraints,
            bounds=Bounds(self.lower, self.upper),
            integrality=whole,
            options={"mip_rel_gap": 1e-9},
        )


def nested_optimum(problem, value):
    """`value(costs, probabilities, noise)` is the measure. The answer may be "infeasible" or "unbounded"."""
    form, start, random = _Nested(problem, value), list(problem.initial_state.values()), np.random.default_rng(0)
    objective = form.future(problem.first, form.columns(start, start), 1.0)
    while (result := form.solve(objective)).status == 0:
        known = len(form.row_lower)
        for risk, outcomes, p, noise in form.branchings:
            if value(costs := result.x[outcomes], p, noise) > result.x[risk] + 2e-6:
                near, steps = costs + random.normal(0, 1e-3, len(p)), 1e-6 * np.eye(len(p))  # off any kink
                slopes = np.array([value(near + h, p, noise) - value(near - h, p, noise) for h in steps]) / 2e-6
                form.at_least(
                    dict(zip(outcomes, slopes, strict=True)) | {0: value(near, p, noise) - slopes @ near}, risk
                )
        if len(form.row_lower) == known:
            return problem.sign * result.fun
    return {2: "infeasible", 3: "unbounded"}[result.status]
