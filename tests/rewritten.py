"""Rewrite a small problem in ways that keep its optimum, up to the unit of cost."""

from dataclasses import replace

import numpy as np

from cusmuda_store.model.problem import assemble
from cusmuda_store.model.subproblem import INFINITE, part_starts
from tests.extensive import extensive_optimum
from tests.random_problems import random_problem

SHAPES = ("chain", "lattice", "tree", "graph")


def _rebuilt(problem, nodes, initial_state=None):
    return assemble(problem.name, problem.sense, initial_state or problem.initial_state, problem.first, nodes)


def _scaled(node, cost=1.0, units=None):
    """A variable with the unit u takes values u times as large."""
    sub = node.subproblem
    unit = np.array([(units or {}).get(name, 1.0) for name in sub.variables + sub.incoming])
    own, ones = unit[: len(sub.variables)], np.ones(2 * len(sub.constraints))
    factors = np.concatenate([cost / unit, [cost], own, own, ones, 1 / unit[sub.columns]])
    weights = sub.noise_weights * factors[sub.noise_entries]
    data = sub.data * factors
    data = np.where(np.abs(data) < INFINITE, data, np.copysign(np.inf, data))
    return replace(node, subproblem=replace(sub, data=data, noise_weights=weights))


def cost_units(problem, rng):
    factor = 10.0 ** rng.uniform(-9, 9)
    return _rebuilt(problem, [_scaled(node, factor) for node in problem.nodes]), factor


def variable_units(problem, rng):
    units = {name: 10.0 ** rng.uniform(-9, 9) for node in problem.nodes for name in node.subproblem.variables}
    initial = {name: value * units[name] for name, value in problem.initial_state.items()}
    return _rebuilt(problem, [_scaled(node, units=units) for node in problem.nodes], initial), 1.0


def idle_limits(problem, rng):
    """Big numbers in place of the missing bounds and sides, and more rows that only such a number limits."""
    big, nodes = 10.0 ** rng.uniform(6, 19), []
    for node in problem.nodes:
        sub, extra = node.subproblem, int(rng.integers(0, 9))
        parts, n, m = sub.split(sub.data), len(sub.variables), len(sub.constraints)
        columns = rng.integers(0, n, extra)
        sides = [np.r_[parts.row_lower.clip(-big), [-big] * extra], np.r_[parts.row_upper.clip(max=big), [big] * extra]]
        bounds = [parts.lower.clip(-big), parts.upper.clip(max=big)]
        data = np.concatenate([parts.cost, parts.offset, *bounds, *sides, parts.matrix, np.ones(extra)])
        starts = part_starts(n, len(sub.incoming), m + extra, len(sub.rows) + extra)
        moved = np.subtract(starts, sub.starts)[np.searchsorted(sub.starts, sub.noise_entries, "right") - 1]
        wider = replace(
            sub,
            constraints=sub.constraints + tuple(f"idle{m + k}" for k in range(extra)),
            rows=np.r_[sub.rows, m + np.arange(extra)],
            columns=np.r_[sub.columns, columns],
            data=data,
            noise_entries=sub.noise_entries + moved,
        )
        nodes.append(replace(node, subproblem=wider))
    return _rebuilt(problem, nodes), 1.0


def discounted(problem, discount):
    nodes = [replace(v, successors={name: discount * p for name, p in v.successors.items()}) for v in problem.nodes]
    return _rebuilt(problem, nodes)


def discount_in_costs(problem, discount):
    """The twin of `discounted`, where no edge skips a stage."""
    nodes = [_scaled(node, discount ** (stage - 1)) for node, stage in zip(problem.nodes, problem.stages, strict=True)]
    return _rebuilt(problem, nodes)


def rare_twins(problem, rng):
    nodes = []
    for node in problem.nodes:
        twin = int(rng.integers(len(node.probabilities)))
        probabilities = np.append(node.probabilities, 1e-12)
        probabilities[twin] -= 1e-12
        nodes.append(replace(node, probabilities=probabilities, support=np.vstack([node.support, node.support[twin]])))
    return _rebuilt(problem, nodes), 1.0


def rewritten_case(seed):
    """A plain problem, its rewritten twin, the factor between their optima, and the names of what was done."""
    rng, shape = np.random.default_rng([7, seed]), SHAPES[seed % 4]
    plain = twin = random_problem(seed, shape, sense=("min", "max")[seed // 4 % 2], free=seed % 3 == 0)
    factor, done = 1.0, []
    if shape != "graph" and rng.random() < 0.3:
        discount = 10.0 ** rng.uniform(-5, 0)
        plain, twin, done = discounted(plain, discount), discount_in_costs(plain, discount), ["discount"]
    bounded = extensive_optimum(plain) != "unbounded"  # or else no limit is idle
    for rewrite in (cost_units, idle_limits, variable_units, rare_twins):
        if rng.random() < 0.5 and (bounded or rewrite is not idle_limits):
            twin, more = rewrite(twin, rng)
            factor, done = factor * more, [*done, rewrite.__name__]
    return plain, twin, factor, done
