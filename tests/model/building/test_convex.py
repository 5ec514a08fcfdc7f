"""Functions in a model mean what they mean in NumPy, and what is not convex is refused."""

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.method.solver import GraphSolver
from cusmuda_store.model.convex.quadratic import NotConvex, sum_of_squares
from cusmuda_store.workers.threads import ThreadPool

PRICES, Q = np.array([0.5, 2.0]), np.array([[2.0, -1.0, 0.5], [-1.0, 1.0, 0.0], [0.5, 0.0, 3.0]])
CONVEX = [
    lambda x, p: (x**2).sum() + p**2,
    lambda x, p: x @ Q @ x - p * x[0],
    lambda x, p: (x - p) @ Q @ (x - p),
    lambda x, p: (p * x - 1) @ Q @ (p * x - 1),
    lambda x, p: p * (x @ Q @ x) + p * x[0] * x[0],
    lambda x, p: x[0] ** 2 + x[1] ** 2 - x[0] * x[1] + 2 * x[2] ** 2 - x[2] ** 2,
    lambda x, p: -(10 - p * x[0]) * x[0] + (3 - p) * x[1] ** 2,
    lambda x, p: (x[0] + 4) * (2 * x[0] - p),
    lambda x, p: abs(x - p).sum() + abs(x[0] - 2) ** 1.5,
    lambda x, p: cs.maximum(x[0], p * x[1], 1.5) - cs.minimum(x, [1, 2, p]).sum(),
    lambda x, p: (cs.maximum(x - 1, 0) ** 2)[1:].sum() + cs.maximum(x[0] ** 2, x[1] * x[1] + p),
    lambda x, p: cs.piecewise(x, [0, 1, 2], [1, 0, 3]).sum() - cs.piecewise(x[0], [1, 2, 3, 4], [0, 2, 4, 5]),
    lambda x, p: cs.exp(x - p).sum() + cs.exp(x[0] ** 2 / 4) + 2 ** x[1],
    lambda x, p: -p * cs.log(x + p).sum() - cs.log(cs.minimum(x[0], x[1])) - cs.log(20 - x[2] ** 2),
    lambda x, p: (x**3 + x**-1 + x**1.5 - x**0.3 + x**1 + x**0 + (x - 2) ** 4).sum(),
    lambda x, p: -(cs.minimum(x[0], p) ** 0.5) + (x[0] ** 2) ** 2 + 0 * cs.log(x[0]),
]


def stage_costs(problem):
    graph = PolicyGraph(problem, Settings())
    with ThreadPool(1) as threads:
        answers, optimal = GraphSolver(graph, threads).solve_all(graph.nodes[0], graph.initial_state)
    assert optimal
    return graph.problem.sign * answers.stage_cost[0]


@pytest.mark.parametrize("number", range(len(CONVEX)))
@pytest.mark.parametrize("place", ["cost", "reward", "constraint"])
def test_a_function_has_the_value_that_numpy_gives(number, place):
    function, point = CONVEX[number], np.random.default_rng(number).uniform(0.3, 3, 3)
    model = cs.Model(sense="max" if place == "reward" else "min")
    stage = model.stage()
    value = function(stage.control("x", lower=point, upper=point, index=3), stage.noise("p", PRICES))
    if place == "constraint":
        stage.constraint((above := stage.control("above")) >= value)
    stage.objective(above if place == "constraint" else -value if place == "reward" else value)
    expected = [function(point, p) for p in PRICES]
    assert stage_costs(model.build()) * (-1 if place == "reward" else 1) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s, x, y, w: s.objective(-(x**2)), r"term x \* x in the objective .* only be a cost"),
        (lambda s, x, y, w: s.objective(x * y), r"term x \* y in the objective .* convex quadratic form"),
        (lambda s, x, y, w: s.objective(x**2 + y**2 + 2.01 * x * y), r"term (x \* y|y \* x)"),
        (lambda s, x, y, w: s.objective(s.state("price", initial=1).incoming * x), r"price.incoming \* x.*fit_lattice"),
        (lambda s, x, y, w: s.objective(w * x**2), r"w \* x \* x .* w takes both signs"),
        (lambda s, x, y, w: s.objective(w * abs(x)), r"abs\(x\) .* ranges from -1 to 2"),
        (lambda s, x, y, w: s.objective(cs.log(2 * x - 1)), r"log\(2\*x - 1\) in the objective .* only be a reward"),
        (lambda s, x, y, w: s.objective(cs.minimum(x, y)), r"minimum\(x, y\) .* binary variables"),
        (lambda s, x, y, w: s.objective(-cs.exp(w)), "joint_noise"),
        (lambda s, x, y, w: s.constraint(abs(x) >= 1, name="away"), r"abs\(x\) in constraint 'away' .* lesser side"),
        (lambda s, x, y, w: s.constraint(cs.exp(x) == y), "constraint 1 .* one inequality"),
        (lambda s, x, y, w: s.constraint(x * x, lower=1, upper=2), r"x \* x in constraint 1"),
        (lambda s, x, y, w: s.objective(cs.exp(-abs(x))), r"abs\(x\) in exp\(.*\) of the objective"),
        (lambda s, x, y, w: s.objective((abs(x) - 1) ** 2), r"abs\(x\) in \(abs\(x\) - 1\)\*\*2"),
        (lambda s, x, y, w: s.objective(x**3), "not convex below 0.*lower=0"),
        (lambda s, x, y, w: x * x * y, "both factors must be linear"),
        (lambda s, x, y, w: x**y, "exponent must be one number"),
        (lambda s, x, y, w: cs.exp(s.state("v")), ".incoming"),
        (lambda s, x, y, w: cs.piecewise(x, [0, 1, 2, 3], [0, 1, 3, 4]), "up at 1 and down at 2"),
        (lambda s, x, y, w: cs.piecewise(x, [0, 0], [0, 1]), "rising order"),
    ],
)
def test_what_is_not_convex_is_refused_with_its_term_and_a_remedy(mistake, message):
    model = cs.Model()
    stage = model.stage()
    with pytest.raises(cs.InputError, match=message):
        mistake(stage, stage.control("x"), stage.control("y"), stage.noise("w", [-1, 2]))
        model.build()


def test_a_model_can_be_built_twice_and_changed_in_between():
    model = cs.Model()
    stage = model.stage()
    x = stage.control("x")
    stage.objective((x - 3) * (x - 1))
    assert stage_costs(model.build()) == pytest.approx([-1])
    stage.constraint(abs(x) <= stage.control("y", upper=1.5))
    assert stage_costs(model.build()) == pytest.approx([-0.75])


@pytest.mark.parametrize("seed", range(20))
def test_a_form_of_any_rank_is_the_sum_of_its_squares_unless_it_is_indefinite(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(7, 1 + seed % 7)) * 10.0 ** rng.integers(-3, 4, (7, 1))
    matrix, point = root @ root.T, rng.normal(size=7) / np.abs(root).max(axis=1)
    products = [(i, j, matrix[i, j]) for i in range(7) for j in range(7)]
    squares, rest = sum_of_squares(products, lambda factor: factor < 6)
    total = sum(weight * sum(v * point[k] for k, v in form.items()) ** 2 for weight, form in squares)
    assert total + sum(value * point[a] * point[b] for a, b, value in rest) == pytest.approx(point @ matrix @ point)
    assert len(squares) == min(6, root.shape[1])
    with pytest.raises(NotConvex):
        sum_of_squares([*products, (0, 1, 4.1 * np.sqrt(matrix[0, 0] * matrix[1, 1]))], lambda factor: factor < 6)
