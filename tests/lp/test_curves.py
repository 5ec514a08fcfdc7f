"""LPs with curves, against a general nonlinear solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from cusmuda_store.lp.answers import FALLBACKS, INFEASIBLE, OPTIMAL, PIVOTS, SOLVES
from cusmuda_store.lp.engines import Engines
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future
from cusmuda_store.lp.scaling import scale_problem
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.problem import Node, assemble
from cusmuda_store.model.risk import Risk
from tests.lp.random_lps import Case

FUNCTIONS = {
    2.0: np.square,
    1.5: lambda a: abs(a) ** 1.5,
    4.0: lambda a: a**4,
    np.inf: np.exp,
    0.5: lambda a: -np.sqrt(a),
    0.0: lambda a: -np.log(a),
    -2.0: lambda a: a**-2.0,
}
engines = pytest.mark.parametrize("engine", ["dense", "sparse", "highs"])


def case_of(draft, exponents, engine, states, noises, cuts=()):
    """Variable 2k is the argument of curve k, and the next one its height. Variable 0 is the outgoing state."""
    places = 2 * np.arange(len(exponents))
    curves = {"curve_arguments": places, "curve_heights": places + 1, "curve_exponents": np.array(exponents)}
    subproblem, pool = replace(draft.finish({"a0": "a0"}), **curves), CutPool(len(cuts), 1)
    for function, rows in enumerate(cuts):
        pool.insert(np.full(len(rows), function), np.arange(1, len(rows) + 1), rows)
    future = Future(np.arange(len(cuts)), np.ones(len(cuts)), np.full(len(cuts), -np.inf), np.arange(0))
    node = Node("1", subproblem, np.full(len(noises), 1 / len(noises)), noises)
    (scales,) = scale_problem(assemble("lp", "min", {"a0": float(states[0, 0])}, {"1": 1.0}, [node]))
    lp = NodeLp(subproblem, 1.0, scales, future, Risk(), pool, noises, Engines(engine))
    return Case(lp, states, noises, list(cuts))


def allocation(exponents, weights, prices, engine, states, noises, cuts=(), most=np.inf):
    """Share the state plus the noise among the arguments. The first curve may reach `most`."""
    draft = SubproblemDraft({"a0": "x"}, "u")
    for k, (exponent, weight, price) in enumerate(zip(exponents, weights, prices, strict=True)):
        draft.add_variable(f"a{k}", 0.0 if exponent < 1 else -9.0 if exponent == np.inf else -np.inf)
        draft.add_variable(f"t{k}", -np.inf if 0 <= exponent < 1 else 0.0, np.inf if k else most)
        draft.add_cost(f"a{k}", price)
        draft.add_cost(f"t{k}", weight)
    side = Random(0.0, {"u": 1.0})
    draft.add_constraint("all", [*((f"a{k}", 1.0) for k in range(len(exponents))), ("x", -1.0)], side, side)
    return case_of(draft, exponents, engine, states, noises, cuts)


@engines
def test_the_value_is_a_tight_bound_and_the_cost_that_of_the_true_functions(engine):
    fallbacks = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        exponents = rng.choice(list(FUNCTIONS), rng.integers(2, 6)).tolist()
        weights, prices, cuts = *rng.uniform(0.2, 2, (2, len(exponents))), rng.uniform(-1, 1, (9, 2))
        case = allocation(exponents, weights, prices, engine, rng.uniform(2, 9, (2, 1)), rng.random((2, 1)), [cuts])
        answers, counters = case.solve()
        fallbacks += counters[FALLBACKS]

        def cost(a, own=(exponents, weights, prices)):
            return sum(w * FUNCTIONS[p](x) + c * x for p, w, c, x in zip(*own, a, strict=False))

        for row, (state, noise) in enumerate(case.instances()):
            chosen, total = answers.primal[row, ::2], state[0] + noise[0]
            rows = [
                {"type": "eq", "fun": lambda z, total=total: z[:-1].sum() - total},
                {"type": "ineq", "fun": lambda z, cuts=cuts: z[-1] - cuts @ [1, z[0]]},
            ]
            bounds = [(1e-6 if p < 1 else -9 if p == np.inf else None, None) for p in (*exponents, 2)]
            start = np.full(len(bounds), total / len(exponents))
            best = minimize(lambda z: cost(z) + z[-1], start, bounds=bounds, constraints=rows, tol=1e-11).fun
            assert answers.status[row] == OPTIMAL and chosen.sum() == pytest.approx(total)
            assert answers.value[row] <= best + 1e-8 and answers.attained[row] == pytest.approx(best, abs=1e-6), seed
            assert answers.stage_cost[row] == pytest.approx(cost(chosen), rel=1e-11, abs=1e-11)
            assert -1e-9 < answers.excess[row] < 1e-6
    assert fallbacks <= 1


@engines
@pytest.mark.parametrize("size", [1e-5, 1.0, 1e7])
@pytest.mark.parametrize("exponent", [2.0, 3.0, 0.5, -4.0])
def test_the_units_do_not_matter(engine, size, exponent):
    states, noises = size * np.array([[3.0], [40.0], [1.0]]), size * np.ones((1, 1))
    answers, _ = allocation([exponent] * 3, [1.0] * 3, [0.0] * 3, engine, states, noises).solve()
    expected = 3 * ((states[:, 0] + size) / 3) ** exponent * (-1 if exponent == 0.5 else 1)
    assert answers.value == pytest.approx(expected, rel=1e-6, abs=1e-8 * np.abs(expected).max())


def test_many_coupled_curves_take_a_few_pivots_for_each_digit():
    rng = np.random.default_rng(0)
    states, noises = rng.uniform(2, 9, (10, 1)), rng.random((2, 1))
    _, counters = allocation([2.0] * 20, *rng.uniform(0.2, 2, (2, 20)), "auto", states, noises).solve()
    assert counters[FALLBACKS] == 0 and counters[PIVOTS] < 30 * 20 * counters[SOLVES]


@engines
def test_the_logarithm_of_0_has_a_valid_cut_and_an_infinite_cost(engine):
    answers, _ = allocation([0.0], [1.0], [0.0], engine, np.array([[1.0], [0.0], [2.0]]), np.zeros((1, 1))).solve()
    assert answers.stage_cost == pytest.approx([0.0, np.inf, -np.log(2)])
    states = np.geomspace(1e-12, 10, 200)
    assert answers.value[1] > 10 and (answers.cut[1, 0] + answers.cut[1, 1] * states <= -np.log(states)).all()


@engines
def test_a_curve_in_a_constraint_gives_a_feasibility_cut(engine):
    case = allocation([2.0], [0.0], [1.0], engine, np.array([[1.9], [3.0], [-5.0]]), np.zeros((1, 1)), most=4.0)
    answers, _ = case.solve()
    assert answers.status.tolist() == [OPTIMAL, INFEASIBLE, INFEASIBLE]
    assert -answers.cut[1:, 0] / answers.cut[1:, 1] == pytest.approx([2.0, -2.0])
