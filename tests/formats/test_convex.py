"""Quadratic and other convex terms from files and libraries, and back to a file."""

import highspy
import numpy as np
import pytest

import cusmuda_store as cs
from tests.formats.json_samples import one_stage, quadratic, save, variable, within
from tests.model.building.test_convex import CONVEX, PRICES, stage_costs

# The least of 2 x**2 + y**2 - 2 x y - 2 x over x, y >= 0 and x + y <= 1 is at (3/5, 2/5).
OPTIMUM = -0.8
LP = "min\n obj: - 2 x + [ 4 x^2 - 4 x * y + 2 y ^ 2 ]/2\nst\n c: x + y <= 1\nend"
MPS = "NAME q\nROWS\n N obj\n L c\nCOLUMNS\n x obj -2 c 1\n y c 1\nRHS\n r c 1\n{}\nENDATA"
FILES = {
    LP: OPTIMUM,
    "max\n - [ 2 x ^ 2 ] + 2 x + [ 2 x * y - y * y ]\nst\n x + y <= 1\nend": OPTIMUM,
    MPS.format("QUADOBJ\n x x 4\n x y -2\n y y 2"): OPTIMUM,
    MPS.format("QSECTION obj\n x x 4 y -2\n y y 2"): OPTIMUM,
    MPS.format("QMATRIX\n x x 4\n x y -2\n y x -2\n y y 2"): OPTIMUM,
    "min\n 100000000.5 - 20000 x + [ x ^ 2 ]\nend": 0.5,
    MPS.format("QUADOBJ\n x y -2\n y x -2"): "line 12: .* twice",
    MPS.format("QSECTION c\n x x 4"): "only the objective",
    "min\n [ x ^ 3 ]\nend": "line 2.* must be like",
    "min\n [ x ^ 2 y ^ 2 ]\nend": "expected",
    "min\n [ x * y ] / 2\nend": r"x \* y in the objective .* nonconvex",
}


def included(source, **options):
    model = cs.Model()
    stage = model.stage()
    cs.include(stage, source, **{key: value(stage) for key, value in options.items()})
    return stage_costs(model.build())


@pytest.mark.parametrize("text", FILES)
def test_lp_and_mps_files(tmp_path, text):
    (path := tmp_path / "stage").write_text(text)
    if isinstance(FILES[text], str):
        with pytest.raises(cs.InputError, match=FILES[text]):
            included(path)
    else:
        assert included(path) == pytest.approx([FILES[text]])


@pytest.mark.parametrize("name", ["q.lp", "q.mps"])
def test_what_highs_writes_has_the_optimum_that_it_finds(tmp_path, name):
    (tmp_path / "first.lp").write_text(LP)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "first.lp"))
    highs.writeModel(str(tmp_path / name))
    highs.run()
    assert included(tmp_path / name) == pytest.approx([highs.getObjectiveValue()])


@pytest.mark.parametrize("library", ["linopy", "pyomo.environ"])
def test_a_library_s_quadratic_objective_may_hold_noise(library):
    module = pytest.importorskip(library)
    if library == "linopy":
        m = module.Model()
        x, y, price = (m.add_variables(0, name=name) for name in ("x", "y", "price"))
        m.add_constraints(x + y <= 1)
        m.add_objective(2 * x * x + y * y - 2 * x * y - price * x - x)
    else:
        m = module.ConcreteModel()
        m.x, m.y, m.price = (module.Var(bounds=(0, None)) for _ in range(3))
        m.limit = module.Constraint(expr=m.x + m.y <= 1)
        m.cost = module.Objective(expr=m.x**2 + (m.x - m.y) ** 2 - (m.price + 1) * m.x)
    assert included(m, noise=lambda stage: {"price": stage.noise("p", [1, 0])}) == pytest.approx([OPTIMUM, -0.25])


def call(operator, *arguments):
    return {"type": operator, "args": list(arguments)}


def nonlinear(root, *nodes):
    return {"type": "ScalarNonlinearFunction", "root": root, "node_list": list(nodes)}


FIRST = {"type": "node", "index": 1}


@pytest.mark.parametrize(
    ("objective", "constraints", "expected"),
    [
        (quadratic([(-2, "x", "x"), (2, "x", "a"), (-2, "a", "a")], 1, x=2), [], [6, 10]),
        (quadratic([(-2, "x", "x"), (2, "x", "s_in"), (-4, "s_in", "s_in")]), [], [-49, -49]),
        (variable("x"), [within(quadratic([(2, "x", "x"), (2, "y", "y")], a=-1), "LessThan", upper=0)], [2**0.5, 2]),
        (nonlinear(call("-", call("*", 2, FIRST), "x"), call("sqrt", call("+", "x", "a"))), [], [3, 5]),
        (nonlinear(call("-", call("/", call("abs", call("-", "a", "b")), 2))), [], [-0.5, -0.5]),
        (quadratic([(2, "x", "x")]), [], "the objective: the term 'x' . 'x' .* only be a cost"),
        (variable("x"), [within(quadratic([(2, "x", "x")]), "EqualTo", value=1)], "nonconvex"),
        (nonlinear(call("exp", "x")), [], "exp makes the problem nonconvex"),
        (nonlinear(call("sin", "x")), [], "'sin' cannot be shown to be convex"),
        (nonlinear(call("-", call("^", "x", 3))), [], "not convex below 0"),
        (nonlinear(FIRST, call("+", FIRST, FIRST)), [], "nested too deeply"),
    ],
)
def test_stochoptformat(tmp_path, objective, constraints, expected):
    path = save(tmp_path, one_stage(objective, *constraints))
    if isinstance(expected, str):
        with pytest.raises(cs.InputError, match=expected):
            cs.read_problem(path)
    else:
        assert stage_costs(cs.read_problem(path)) == pytest.approx(expected, rel=1e-6)


def test_every_function_is_written_and_read_back(tmp_path):
    point, model = np.array([0.7, 2.5, 1.2]), cs.Model(sense="max")
    stage = model.stage()
    x, price = stage.control("x", lower=point, upper=point, index=3), stage.noise("p", PRICES)
    stage.objective(-sum(function(x, price) for function in CONVEX))
    cs.write_problem(model.build(), path := tmp_path / "all.sof.json")
    assert "ScalarNonlinearFunction" in path.read_text()
    expected = [-sum(function(point, p) for function in CONVEX) for p in PRICES]
    assert stage_costs(cs.read_problem(path)) == pytest.approx(expected, rel=1e-7)
