"""Each kind of component of each library is imported rightly, or refused by name."""

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pe
import pytest
import xarray as xr
from pyomo import dae, gdp, mpec, network
from pyomo.core.base.component import ModelComponentFactory

import cusmuda_store as cs
from cusmuda_store.formats.existing import linopy_model, pyomo_model
from cusmuda_store.formats.existing.program import checked
from tests.extensive import extensive_optimum


def optimum(source, sense="min", **options):
    model = cs.Model(sense=sense)
    cs.include(model.stage(), source, **options)
    return extensive_optimum(model.build())


def expect(source, expected):
    if isinstance(expected, str):
        with pytest.raises(cs.InputError, match=expected):
            optimum(source)
    else:
        assert optimum(source) == pytest.approx(expected)


def pyomo_base():
    """Its optimum is 1."""
    m = pe.ConcreteModel()
    m.x, m.y = pe.Var(bounds=(1, 9)), pe.Var(bounds=(0, 9))
    m.cost = pe.Objective(expr=m.x + m.y)
    return m


def add(m, component, name="it"):
    m.add_component(name, component)
    return component


def at_least(m, side):
    add(m, pe.Constraint(expr=m.y >= side), "row")


def transformed(name, build):
    return lambda m: (build(m), pe.TransformationFactory(name).apply_to(m))


def either(m):
    add(m, gdp.Disjunction(expr=[[m.x >= 4], [m.y >= 2]]))


def arc(m):
    m.a, m.b = network.Port(initialize={"flow": m.x}), network.Port(initialize={"flow": m.y})
    add(m, network.Arc(source=m.a, destination=m.b))


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.v = pe.Var(m.t)
    add(m, dae.DerivativeVar(m.v))


def piecewise(form):
    options = {"pw_pts": [1, 2, 9], "f_rule": [5, 1, 9], "pw_constr_type": "EQ", "pw_repn": form}
    return lambda m: add(m, pe.Piecewise(m.y, m.x, **options))


def logical(m):
    m.flag = pe.BooleanVar()
    add(m, pe.LogicalConstraint(expr=m.flag.equivalent_to(True)))


PYOMO = {
    "Var": (lambda m: at_least(m, add(m, pe.Var(within=pe.RangeSet(2, 5))) + 0.5), 3.5),
    "Var with holes": (lambda m: add(m, pe.Var(within=pe.RangeSet(0, 10, 2))), "domain of the Pyomo variable 'it'"),
    "Var in a set": (
        lambda m: add(m, pe.Var(within=pe.Set(initialize=[1, 5, 6]))),
        "domain of the Pyomo variable 'it'",
    ),
    "Var of another model": (lambda m: at_least(m, pyomo_base().x), "'row' holds the variable 'x' of another"),
    "Var fixed at nothing": (lambda m: m.y.fix(None), "'y'"),
    "Param": (lambda m: at_least(m, add(m, pe.Param(initialize=2, mutable=True))), 3),
    "Expression": (lambda m: at_least(m, add(m, pe.Expression(expr=2 * m.x + 1))), 4),
    "Constraint": (lambda m: add(m, pe.Constraint(expr=pe.inequality(m.x + 1, m.y, 3 * m.x))), 3),
    "Constraint switched off": (lambda m: add(m, pe.Constraint(expr=m.x * m.y >= 5)).deactivate(), 1),
    "Constraint not linear": (lambda m: add(m, pe.Constraint(expr=m.x * m.y >= 5)), "'it' .* not linear"),
    "Objective": (lambda m: add(m, pe.Objective(expr=m.x)), "objectives 'cost' and 'it'"),
    "Block": (lambda m: add(add(m, pe.Block()), pe.Constraint(expr=m.y >= 2)), 3),
    "Set": (lambda m: add(m, pe.Set(initialize=[1])), 1),
    "RangeSet": (lambda m: add(m, pe.RangeSet(3)), 1),
    "Suffix": (lambda m: add(m, pe.Suffix(direction=pe.Suffix.IMPORT)), 1),
    "Suffix of sets": (lambda m: add(m, pe.Suffix(direction=pe.Suffix.EXPORT), "sosno"), "special ordered sets"),
    "BuildAction": (lambda m: add(m, pe.BuildAction(rule=lambda m: m.y.setlb(2))), 3),
    "BuildCheck": (lambda m: add(m, pe.BuildCheck(rule=lambda _: True)), 1),
    "Piecewise": (piecewise("CC"), 3),
    "SOSConstraint": (piecewise("SOS2"), "the SOSConstraint 'it"),
    "BooleanVar": (lambda m: add(m, pe.BooleanVar()), 1),
    "LogicalConstraint": (logical, "the LogicalConstraint 'it'"),
    "Disjunction": (either, "the Disjunct(ion)? 'it.*gdp.bigm"),
    "Disjunction transformed": (transformed("gdp.bigm", either), 3),
    "Disjunct": (lambda m: add(m, gdp.Disjunct()), "the Disjunct 'it'"),
    "Complementarity": (lambda m: add(m, mpec.Complementarity(expr=mpec.complements(m.x >= 2, m.y >= 1))), "ity 'it'"),
    "Port": (lambda m: add(m, network.Port(initialize={"flow": m.x})), 1),
    "Arc": (arc, "the Arc 'it'"),
    "Arc expanded": (transformed("network.expand_arcs", arc), 2),
    "ContinuousSet": (lambda m: add(m, dae.ContinuousSet(bounds=(0, 1))), 1),
    "DerivativeVar": (derivative, "the DerivativeVar 'it'"),
    "DerivativeVar discretised": (transformed("dae.finite_difference", derivative), 1),
}


@pytest.mark.parametrize("kind", PYOMO)
def test_pyomo(kind):
    (build, expected), m = PYOMO[kind], pyomo_base()
    build(m)
    expect(m, expected)


def test_every_kind_that_pyomo_lets_through_is_tried():
    accepted = set(ModelComponentFactory) & (pyomo_model._READ | pyomo_model._PASSIVE)
    assert accepted and accepted <= PYOMO.keys()


def test_a_ranged_side_takes_the_noise_and_the_model_stays_as_it_was():
    m, model = pyomo_base(), cs.Model()
    m.floor = pe.Var()
    m.floor.fix(3)
    m.row = pe.Constraint(expr=pe.inequality(m.floor, m.y, 8))
    cs.include(stage := model.stage(), m, noise={"floor": stage.noise("n", [4, 7])})
    assert extensive_optimum(model.build()) == pytest.approx(6.5)
    assert (m.floor.fixed, m.floor.value, m.x.value) == (True, 3, None)
    with pytest.raises(cs.InputError, match="'x' belongs to another Pyomo model"):
        optimum(m, noise=[(pyomo_base().x, 1)])


def linopy_base(**options):
    """Its optimum is 3."""
    m = linopy.Model(**options)
    x = m.add_variables(1, 9, coords=[pd.Index(["a", "b"], name="k")], name="x")
    m.add_objective(x.sum() + m.add_variables(1, 9, name="y"))
    return m


def scaled(m):
    z = m.add_variables(0, 4, name="z", scaling=1e-3)
    m.add_constraints(m["y"] + z >= 7, scaling=50)
    m.add_objective(m.objective.expression + 0.5 * z, overwrite=True, scaling=1e-2)


def indicator(m):
    m.add_indicator_constraints(m.add_variables(binary=True), 0, m["y"] <= 0, name="it")


MASK = xr.DataArray([False, True], {"k": ["a", "b"]})
LINOPY = {
    "scaling": (scaled, 7),
    "integer": (lambda m: m.add_constraints(m["y"] - m.add_variables(1.5, 5, integer=True) >= 0), 4),
    "binary": (lambda m: m.add_constraints(m["y"] + 3 * m.add_variables(binary=True) >= 6), 5),
    "masked variable": (lambda m: m.add_constraints(m.add_variables(2, 2, MASK.coords, mask=MASK).sum() <= m["y"]), 4),
    "masked constraint": (lambda m: m.add_constraints(m["x"] >= 5, mask=MASK), 7),
    "repeated terms": (lambda m: m.add_constraints(m["y"] + m["y"] + 2 - m["x"] + m["x"] == 8), 5),
    "frozen constraint": (lambda m: m.add_constraints(m["x"] >= 2, freeze=True), 5),
    "soft constraint": (lambda m: m.add_constraints(m["y"] >= 5).soften(0.5), 5),
    "named expression": (lambda m: m.add_constraints(m.add_expressions(2 * m["y"], name="e") >= 6), 5),
    "fixed": (lambda m: m["y"].fix(4), 6),
    "indicator": (indicator, "indicator constraint 'it'"),
    "sos": (
        lambda m: m.add_sos_constraints(m.add_variables(0, 1, [pd.RangeIndex(2, name="i")], name="it"), 1, "i"),
        "'it'",
    ),
    "semi-continuous": (
        lambda m: m.add_variables(1, 2, name="it", semi_continuous=True),
        "semi-continuous variable 'it'",
    ),
}


@pytest.mark.parametrize("kind", LINOPY)
def test_linopy(kind):
    (build, expected), m = LINOPY[kind], linopy_base()
    build(m)
    expect(m, expected)
    assert m.status == "initialized" and "solution" not in m["y"].data


def test_linopy_labels_count_and_strangers_do_not():
    m, coords = linopy.Model(), [pd.RangeIndex(2, name="i"), pd.RangeIndex(2, name="j")]
    after, before = m.add_variables(coords=coords, name="after"), m.add_variables(coords=coords[::-1], name="before")
    rain = m.add_variables(coords=[pd.Index(["a", "b"], name="k")], name="rain")
    m.add_constraints(after - before >= 0)
    m.add_objective(1 * after.sel(i=0, j=1) + 10 * rain.sel(k="a"))
    start, model = xr.DataArray([[3, 4], [1, 2]], {"i": [1, 0], "j": [0, 1]}), cs.Model()
    stage, rains = model.stage(), xr.DataArray([[0, 5], [0, 7]], {"s": [0, 1], "k": ["b", "a"]})
    noise = {"rain": stage.noise("n", rains, index=["a", "b"])}
    cs.include(stage, m, states={"v": (before, "after")}, initial={"v": start.T}, noise=noise)
    assert extensive_optimum(model.build()) == pytest.approx(62)
    with pytest.raises(cs.InputError, match="another linopy model"):
        optimum(m, noise=[(linopy_base()["x"], 1)])


@pytest.mark.parametrize("part", ["cost", "values", "row_lower"])
@pytest.mark.parametrize("adapter", [linopy_model, pyomo_model])
def test_the_library_would_notice_a_wrong_import(monkeypatch, adapter, part):
    def spoiled(program, *rest):
        return checked(program._replace(**{part: getattr(program, part) * 1.0001}), *rest)

    monkeypatch.setattr(adapter, "checked", spoiled)
    m = linopy_base() if adapter is linopy_model else pyomo_base()
    scaled(m) if adapter is linopy_model else at_least(m, 2)
    expect(m, "cannot be imported: at a trial point")


def test_an_entry_that_is_a_state_stays_among_its_variable_and_keeps_its_integrality():
    m, model = pe.ConcreteModel(), cs.Model()
    m.level, m.before = pe.Var(range(3), bounds=(0.5, 9)), pe.Var([1, 2])
    m.level[2].domain = pe.Integers
    m.cost = pe.Objective(expr=sum(m.level.values()))
    cs.include(model.stage(), m, states={"s": (m.before, [m.level[1], m.level[2]])}, initial={"s": 0})
    problem = model.build()
    assert extensive_optimum(problem) == 2
    assert {f"level[{k}]" for k in range(3)} <= {*problem.nodes[0].subproblem.variables}


LP_FILES = {
    "min\n x\nst\n c: x + 2 >= 5\nend": 3,
    "Minimize\n obj: 2x - 3 + x\nSubject To\n 5 <= x + 1\n c: -x >= -9\nEnd": 9,
    "\\* title *\\\nmax\n+1 x[1,a]\n+1 y(-1)\ns.t.\nc1:\n-2 <= x[1,a] - -1 y(-1) <= 4 \\ both\nend": -4,
    "Minimize\n - b - 2 g\nBounds\n -1 <= b <= 5\n g <= 2.5\nBinaries\n b\nGenerals\n g\nEnd": -5,
    "Minimize\n bin + z + w\nSubject To\n st: z => -4\nBounds\n bin >= 2\n z Free\n w = 1e1\nsemi\nsos\nEnd": 8,
    "min\n x\nst\n x >= 2 y\n - x <= 4\nend": "line 4, at 'y': the right-hand side must be one number",
    "min\n x\nst\n c: b = 1 -> x >= 2\nend": "line 4.*indicator constraints",
    "min\n x\nst\n c: x + [ x ^ 2 ] <= 2\nend": "line 4.*quadratic terms",
    "min\n x + y\nst\n c: x + y >= 2\nsos\n s: S1:: x:1 y:2\nend": "the section 'sos' is not supported",
    "min\n x\nst\n c: 1 <= x >= 2\nend": "must both be",
    "min\n x y\nend": "line 2, at 'y': expected",
    "*SENSE:Maximize\nNAME m\nROWS\n N OBJ\nCOLUMNS\n x OBJ 1\nBOUNDS\n BV B x\n UP B x 5\nENDATA": -1,
}


@pytest.mark.parametrize("text", LP_FILES)
def test_files(tmp_path, text):
    (tmp_path / "stage").write_text(text)
    expect(tmp_path / "stage", LP_FILES[text])


def test_the_entries_of_a_file_go_by_their_labels(tmp_path):
    def value(first, second, start):
        rows = "".join(f" a({k}) - b({k}) >= 0\n" for k in (second, first))
        (tmp_path / "s.lp").write_text(f"min\n 100 a({second}) + a({first})\nst\n{rows}end")
        return optimum(tmp_path / "s.lp", states={"v": ("b", "a")}, initial={"v": start})

    assert value(2, 10, [5, 0]) == value("t9", "t10", np.array([5, 0])) == value(1, 2, pd.Series({2: 0, 1: 5})) == 5
    with pytest.warns(UserWarning, match="taken in the file's order: south, north"):
        assert value("north", "south", [0, 5]) == 5


@pytest.mark.parametrize("library", ["linopy", "pyomo"])
def test_what_a_library_writes_is_read(tmp_path, library):
    if library == "linopy":
        LINOPY["integer"][0](m := linopy_base())
        m.to_file(tmp_path / "stage.lp", explicit_coordinate_names=True, progress=False)
    else:
        piecewise("CC")(m := pyomo_base())
        m.cost.expr += 4
        m.write(str(tmp_path / "stage.lp"), io_options={"symbolic_solver_labels": True})
    assert optimum(tmp_path / "stage.lp") == pytest.approx(optimum(m))
