import doctest
import math

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_matrix

from cusmuda_store.errors import InputError
from cusmuda_store.model.building import builder, matrices
from cusmuda_store.model.building.builder import Model
from cusmuda_store.model.building.matrices import from_arrays
from tests.extensive import extensive_optimum


@pytest.mark.parametrize("module", [builder, matrices])
def test_docstrings_run(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


def reservoir(**options):
    model = Model(**options)
    for price in (50, 100, 150):
        stage = model.stage()
        volume = stage.state("volume", initial=200, lower=0, upper=200)
        hydro, spill, thermal = (stage.control(name, lower=0) for name in ("hydro", "spill", "thermal"))
        inflow = stage.noise("inflow", [0, 50, 100])
        stage.constraint(volume.outgoing == volume.incoming + inflow - hydro - spill, name="water")
        stage.constraint(hydro + thermal == 150)
        stage.objective(price * thermal)
    return model


def test_the_textbook_reservoir():
    problem = reservoir().build()
    assert extensive_optimum(problem) == pytest.approx(25000 / 3)
    subproblem = problem.nodes[1].subproblem
    assert (subproblem.random_variables, subproblem.outgoing) == (("inflow",), ("volume",))
    assert subproblem.realize(np.array([77.0])).row_lower.tolist() == [77, 150]


def test_noise_enters_everywhere():
    model = Model(sense="max")
    stage = model.stage()
    price, limit = stage.joint_noise({"price": [2, 3], "limit": [1, 10]}, [0.25, 0.75])
    weight = stage.noise("weight", [1, 4])
    x = stage.control("x", lower=0, upper=2 * limit + 1)
    stage.constraint((1 + weight) * x / 2, lower=-limit, upper=4 + price)
    stage.objective((price - 1) * (x + weight) + price * price)
    expected = sum(
        chance / 2 * ((p - 1) * (min(2 * cap + 1, 2 * (4 + p) / (1 + w)) + w) + p * p)
        for chance, p, cap in [(0.25, 2, 1), (0.75, 3, 10)]
        for w in (1, 4)
    )
    assert extensive_optimum(model.build()) == pytest.approx(expected)


def test_markov_regimes_and_a_discount():
    model = Model(discount=0.9)
    matrix, start = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([0.3, 0.7])
    for transition in (start, matrix, matrix):
        stage = model.stage(regimes=["wet", "dry"], transition=transition)
        stage.objective(stage.noise("cost", {"wet": 1, "dry": [4, 8]}, {"wet": 1, "dry": [0.75, 0.25]}))
    model.stage().objective(100)
    problem = model.build()
    expected = sum(0.9**t * start @ np.linalg.matrix_power(matrix, t) @ [1, 5] for t in range(3)) + 100 * 0.9**3
    assert extensive_optimum(problem) == pytest.approx(expected)
    assert [node.name for node in problem.nodes][:3] == ["1:wet", "1:dry", "2:wet"]
    assert problem.nodes[0].subproblem is problem.nodes[1].subproblem


def test_rounded_transitions_are_no_discount():
    model = Model()
    model.stage(regimes=["a", "b", "c"], transition=[0.33] * 3).objective(7)
    assert extensive_optimum(model.build()) == pytest.approx(7)
    assert "0.99" in model.build().notes[0]


def test_states_may_come_go_and_change_their_order():
    model = Model()
    first = model.stage()
    first.state("a", lower=1, upper=1), first.state("b", lower=2, upper=2)
    second = model.stage()
    b, c, a = second.state("b"), second.state("c"), second.state("a")
    second.control("a_in")
    second.constraint(c.outgoing == 10 * a.incoming + b.incoming)
    third = model.stage()
    third.objective(third.state("c").incoming)
    assert extensive_optimum(model.build()) == pytest.approx(12)


def test_numpy_numbers_and_arrays_mix_with_expressions():
    model = Model()
    stage = model.stage()
    x = [stage.control(f"x{i}", lower=np.int64(0), upper=None) for i in range(2)]
    for row, need in zip(np.array([[1, 2], [3, 1]]) @ x, np.array([4, 7]), strict=True):
        stage.constraint(need <= row)
    stage.constraint(x[0] <= math.inf)
    total = x[0]
    total += np.float32(1) * x[1]
    stage.objective(total + (np.float64(5) - x[0]) + x[0])
    assert extensive_optimum(model.build()) == pytest.approx(8)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s, x, old: 1 / x, "division"),
        (lambda s, x, old: x / 0, "division"),
        (lambda s, x, old: math.exp(x), "no value yet"),
        (lambda s, x, old: x < 1, "only =="),
        (lambda s, x, old: 0 <= x <= 1, "lower=a"),
        (lambda s, x, old: x + old, "make it a state"),
        (lambda s, x, old: s.objective(old), "make it a state"),
        (lambda s, x, old: x + "1", "not a str"),
        (lambda s, x, old: s.state("v") + 1, ".incoming"),
        (lambda s, x, old: x + s.state("v"), ".incoming"),
        (lambda s, x, old: s.constraint(True), "comparison"),
        (lambda s, x, old: s.constraint(x), "comparison"),
        (lambda s, x, old: s.constraint(x <= math.nan), "nan"),
        (lambda s, x, old: s.control("x"), "used twice"),
        (lambda s, x, old: s.control("y", upper=x), "bound of 'y'"),
        (lambda s, x, old: s.noise("w", [1, math.nan]), "finite"),
        (lambda s, x, old: s.noise("w", []), "list"),
        (lambda s, x, old: s.noise("w", [1, 2], [0.5, 0.6]), "sum to 1.1"),
        (lambda s, x, old: s.noise("w", [1, 2], [1]), "1 probabilities"),
        (lambda s, x, old: s.noise("w", {"wet": 1}), "regimes"),
        (lambda s, x, old: s.joint_noise({"a": [1, 2], "b": [1, 2, 3]}), "'a' has 2 values"),
        (lambda s, x, old: s.noise("a", [1]) * s.noise("b", [1]) * x, "joint noise"),
        (lambda s, x, old: [s.noise(f"w{i}", range(10)) for i in range(30)], "limit"),
        (lambda s, x, old: s.objective(s.state("v").incoming), "stage 1 has no such state"),
        (lambda s, x, old: s.state("v", initial=3), "initial value"),
        (lambda s, x, old: (s.objective(x), s.objective(x)), "set twice"),
    ],
)
def test_mistakes_are_named_with_their_stage(mistake, message):
    model = Model()
    old = model.stage().control("old")
    stage = model.stage()
    with pytest.raises(InputError, match=f"^stage 2.*{message}"):
        mistake(stage, stage.control("x"), old)
        model.build()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Model(sense="up"), "sense"),
        (lambda: Model(discount=1.1), "discount"),
        (lambda: Model().build(), "no stage"),
        (lambda: Model().stage(regimes=["a"]), "together"),
        (lambda: Model().stage(regimes="ab", transition=[0.5, 0.5]), "different names"),
        (lambda: Model().stage(regimes=["a", "b"], transition=np.eye(2)), "shape"),
        (lambda: Model().stage(regimes=["a", "b"], transition=[0.5, 0.4]), "sum to 0.9"),
    ],
)
def test_bad_models_are_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@pytest.mark.parametrize("seed", range(8))
def test_arrays_give_the_problem_that_expressions_give(seed):
    rng = np.random.default_rng(seed)
    widths, counts, x0 = [2, 3, 4, 2], [1, 3, 2], rng.uniform(0, 1, 2)
    A = [rng.uniform(0.5, 2, (m, 2, n)) for m, n in zip(counts, widths[1:], strict=True)]
    B = [rng.normal(size=(m, 2, n)) * (rng.random((m, 2, n)) < 0.4) for m, n in zip(counts, widths, strict=False)]
    b, c = [rng.uniform(1, 5, (m, 2)) for m in counts], [rng.uniform(1, 5, (len(a), a.shape[2])) for a in A]
    chances = [rng.dirichlet(np.ones(m)) for m in counts]
    model = Model()
    for t in range(3):
        stage = model.stage()
        data = {"A": A[t], "B": B[t], "b": b[t], "c": c[t]}
        values = {f"{key}{i}": column for key, v in data.items() for i, column in enumerate(v.reshape(len(v), -1).T)}
        noise = iter(stage.joint_noise(values, chances[t]))
        At, Bt, bt, ct = (np.array([next(noise) for _ in v[0].flat]).reshape(v.shape[1:]) for v in data.values())
        x = [stage.state(f"x{i}", lower=0, initial=x0[i] if t == 0 and i < 2 else None) for i in range(4)]
        now, before = [s.outgoing for s in x[: widths[t + 1]]], [s.incoming for s in x[: widths[t]]]
        for row, side in zip(At @ now + Bt @ before, bt, strict=True):
            stage.constraint(row >= side)
        stage.objective(ct @ now)
    expected = extensive_optimum(model.build())
    for kind in (np.array, csr_matrix, coo_array):
        As, Bs = ([[kind(matrix) for matrix in stage] for stage in given] for given in (A, B))
        problem = from_arrays(As, Bs, b, c, x0=x0, probabilities=chances, relations=[">="] * 3)
        assert extensive_optimum(problem) == pytest.approx(expected, rel=1e-9)


def test_arrays_name_only_what_is_random_and_carry_only_what_is_used():
    problem = from_arrays(
        A=[csr_matrix([[1, 1]]), [[1, -1]]],
        B=[None, [[0, 1]]],
        b=[[5], [[2], [6]]],
        c=[[0, 1], [3, 0]],
        upper=[4, [[math.inf, math.inf], [9, math.inf]]],
    )
    assert problem.nodes[0].subproblem.outgoing == ("x[1]",)
    assert problem.nodes[1].subproblem.random_variables == ("b[0]", "upper[0]")
    assert extensive_optimum(problem) == pytest.approx(4 + 3 * 2 / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": []}, "item for each stage"),
        ({"b": [[1], [1]]}, "b has 2 stages"),
        ({"A": [[1]]}, "must be a matrix"),
        ({"A": [csr_matrix([[math.nan]])]}, "finite"),
        ({"B": [[[1]]]}, "x0"),
        ({"c": [[1, 2]]}, "c needs 1 entries"),
        ({"b": [[[1], [2]]], "c": [[[1], [2], [3]]]}, "b has 2 realizations"),
        ({"probabilities": [[0.5, 0.5]]}, "2 probabilities"),
        ({"relations": ["<"]}, "relations"),
        ({"lower": [math.nan]}, "finite"),
        ({"sense": "up"}, "sense"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        from_arrays(**{"A": [[[1]]], "B": [None], "b": [[1]], "c": [[1]]} | change)
