"""The optimum of a small tree under any nested measure, or under AVaR of the total cost. No cut is involved."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.extensive import _Form

_MOST_ROUNDS = 40


class _Nested(_Form):
    """Each branching has a column for its risk, which tangents hold up."""

    def __init__(self, problem):
        super().__init__(problem, 0.0, 1.0, {})
        self.branchings = []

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
        """Under the tangents so far."""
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


def nested_bounds(problem, measure):
    """Two costs between which the optimum lies. `measure` is one of `definitions`."""
    form, start, unit = _Nested(problem), list(problem.initial_state.values()), _unit(problem)
    objective = form.future(problem.first, form.columns(start, start), unit)
    for _ in range(_MOST_ROUNDS // 4 if form.integers else _MOST_ROUNDS):  # each MILP is slower than the last
        if (result := form.solve(objective)).status:  # what is unbounded under these tangents need not be so
            return (np.inf, np.inf) if form.solve({0: 0.0}).status == 2 else (-np.inf, np.inf)
        shortfalls = []
        for risk, outcomes, p, noise in form.branchings:
            value, slopes = measure(unit * (costs := result.x[outcomes]), p, noise)
            shortfalls.append(value / unit - result.x[risk])
            if shortfalls[-1] > 1e-8:
                form.at_least(dict(zip(outcomes, slopes, strict=True)) | {0: value / unit - slopes @ costs}, risk)
        if not (below_curves := form.refine(result.x)) and max(shortfalls) <= 2e-7:
            break
    if below_curves:
        return unit * (result.fun - 1e-8), np.inf
    return unit * (result.fun - 1e-8), unit * (result.fun + max(problem.stages) * max(*shortfalls, 1e-8))


def _unit(problem):
    costs = [np.abs(node.subproblem.realize(node.support[0]).cost) for node in problem.nodes]
    return 0.1 * max(cost.max(initial=0.0) for cost in costs) or 1.0


class _Total(_Nested):
    """A stage's cost is a column, and `leaves` has each path's probability and the discounted sum of its columns."""

    def __init__(self, problem):
        super().__init__(problem)
        self.leaves, self._path = [], (1.0, 1.0, [])

    def future(self, successors, state, unit):
        (chance, weight, terms), discount = self._path, sum(successors.values())
        for name, transition in successors.items():
            node = self.problem.nodes[self.problem.index[name]]
            for probability, noise in zip(node.probabilities * transition / discount, node.support, strict=True):
                (column,) = self.columns([-np.inf], [np.inf])
                self._path = chance * probability, weight * discount, [*terms, (column, weight * discount)]
                self.at_least(self.outcome(node, noise, state, unit), column)
        self.leaves += [] if successors else [(chance, dict(terms))]
        return {}


def total_optimum(problem, weight, tail):
    """Under (1 - weight) mean + weight AVaR(tail) of the paths' total costs."""
    form, start = _Total(problem), list(problem.initial_state.values())
    form.future(problem.first, form.columns(start, start), unit := _unit(problem))
    (level,) = form.columns([-np.inf], [np.inf])
    objective = {level: weight}
    for chance, total in form.leaves:
        whole, excess = form.columns([-np.inf, 0.0], [np.inf, np.inf])
        form.at_least(total, whole)
        form.at_least(total, level, excess)
        objective |= {whole: (1 - weight) * chance, excess: weight / tail * chance}
    while not (result := form.solve(objective)).status and form.refine(result.x):
        pass
    if result.status:
        return "infeasible" if form.solve({0: 0.0}).status == 2 else "unbounded"
    return problem.sign * unit * result.fun
