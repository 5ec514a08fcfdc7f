import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_matrix, csr_array

import cusmuda_store as cs
from cusmuda_store.model.building.expressions import ENTRY, VARIABLE

X = np.random.default_rng(0).normal(size=(3, 4))
A, B = np.arange(6.0).reshape(2, 3), np.arange(8.0).reshape(4, 2) - 3
ROWS, COLUMNS = ["a", "b", "c"], [10, 20, 30, 40]


def evaluated(expression):
    """With the stage's variables at X."""
    terms = expression.values * np.append(X.ravel(), 1.0)[expression.keys[VARIABLE]]
    return np.bincount(expression.keys[ENTRY], terms, expression.size).reshape([*map(len, expression.axes)])


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: 2 * x - X[0] + x[1] / 4,
        lambda x: X[:, :1] * x + x[:, :1],
        lambda x: x[::-1, 1:3].T,
        lambda x: x[[2, 0]][..., -1],
        lambda x: x[0, None] - x[:, 0, None],
        lambda x: x[X[:, 0] > 0],
        lambda x: x.sum() + x.sum(axis=0) + np.sum(x, axis=1)[1],
        lambda x: A @ x @ B,
        lambda x: csr_array(A) @ x + coo_matrix(A) @ x,
        lambda x: x[0] @ csr_array(B) + A @ x[:, 0],
        lambda x: X[1] @ x[0] + x[1] @ X[2],
        lambda x: sum(row[0] for row in x) + [1, 2] / np.array([2, 4]),
    ],
)
def test_arrays_compute_as_numpy_does(formula):
    np.testing.assert_allclose(
        evaluated(formula(cs.Model().stage().control("x", index=(3, 4)))), formula(X), atol=1e-12
    )


def test_labels_are_matched_whatever_their_order():
    x, frame = cs.Model().stage().control("x", index=(ROWS, pd.Index(COLUMNS))), pd.DataFrame(X, ROWS, COLUMNS)
    shuffled = frame.iloc[::-1, [2, 0, 3, 1]]
    np.testing.assert_allclose(evaluated(shuffled * x + shuffled.T), X * X + X)
    np.testing.assert_allclose(evaluated(x * shuffled[10] + shuffled.loc["b"]), X * X[:, :1] + X[1])
    np.testing.assert_allclose(evaluated(x[["c", "a"], 20] - x[["a", "c"], 30]), X[[2, 0], 1] - X[[2, 0], 2])
    np.testing.assert_allclose(evaluated(x @ shuffled.T)[:, ::-1], X @ X.T)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s, x: x + pd.Series({"a": 1, "b": 2, "d": 3}), "label 'c' is missing"),
        (lambda s, x: s.control("y", index=ROWS, upper=pd.Series(1, [*ROWS, "z"])), "bound of 'y'.*label 'z'"),
        (lambda s, x: x["d"], "no label 'd'"),
        (lambda s, x: x + np.ones(4), "4 entries do not fit 3"),
        (lambda s, x: s.control("y", index=["a", "a"]), "'a' occurs twice"),
        (lambda s, x: s.control("x[b]"), r"'x\[b\]' is used twice"),
        (lambda s, x: s.objective(x), r"\.sum\(\)"),
        (lambda s, x: s.control("y", index=(10**4, 10**4)), "limit"),
        (lambda s, x: s.noise("d", pd.Series({"low": 0, "high": 1}), pd.Series({"low": 0.5, "mid": 0.5})), "'high'"),
    ],
)
def test_mistakes_name_the_label(mistake, message):
    stage = cs.Model().stage()
    with pytest.raises(cs.InputError, match=f"^stage 1.*{message}"):
        mistake(stage, stage.control("x", index=ROWS))


def test_probabilities_and_transitions_go_by_label():
    model, regimes = cs.Model(), ["dry", "wet"]
    first = model.stage(regimes=regimes, transition=pd.Series({"wet": 0.2, "dry": 0.8}))
    first.noise("d", pd.Series({"low": 0, "high": 100}), pd.Series({"high": 0.1, "low": 0.9}))
    second = model.stage(
        regimes=regimes, transition=pd.DataFrame([[0.6, 0.4], [0.3, 0.7]], regimes[::-1], regimes[::-1])
    )
    second.noise("e", pd.DataFrame({"wet": [5, 6], "dry": [1, 2]}))
    problem = model.build()
    assert problem.first == {"1:dry": 0.8, "1:wet": 0.2}
    assert problem.nodes[0].probabilities @ problem.nodes[0].support == pytest.approx([10])
    assert problem.nodes[0].successors == {"2:dry": 0.7, "2:wet": 0.3}
    assert problem.nodes[2].support.ravel().tolist() == [1, 2]
    with pytest.raises(cs.InputError, match="label the variables differently"):
        cs.from_arrays([pd.DataFrame({"u": [1], "v": [2]})], [None], [[1]], [pd.Series({"v": 1, "u": 2})])


def test_a_model_shows_itself_as_it_is_built():
    model = cs.Model("<b>")
    assert "cannot be built yet" in model._repr_html_()
    stage = model.stage()
    x = stage.state("x", index=2, initial=0, lower=0)
    assert repr(2 * x.incoming[0] <= 3) == "2*x[0].incoming + -3 <= 0" and "shape (2,)" in repr(x.outgoing)
    stage.objective(x.outgoing.sum())
    assert "&lt;b&gt;" in model._repr_html_() and "<b><b>" not in model._repr_html_()


@pytest.mark.parametrize("key", [np.s_[:, None], np.s_[None, :], np.s_[..., None], np.s_[None, 1:, None]])
def test_a_vector_takes_new_axes(key):
    x = cs.Model("m").stage().control("x", index=ROWS)
    assert x[key].shape == np.zeros(3)[key].shape and (x[:, None] + X).shape == X.shape
