"""One model, written in six ways, has one optimum."""

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyomo
import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum

DAMS, SIZES, START = ["north", "south"], [60.0, 40.0], pd.Series({"south": 10.0, "north": 30.0})
INFLOWS = pd.DataFrame({"south": [2.0, 25.0], "north": [5.0, 20.0]})
LP = """Minimize
 cost: {price} fuel + 7 start + 1
Subject To
 north: after(north) - before(north) + used(north) - inflow(north) <= 0
 south: after(south) - before(south) + used(south) - inflow(south) <= 0
 load: used(north) + 0.5 used(south) + fuel = 40
 on: fuel - 50 start <= 0
Bounds
 after(north) <= 60
 after(south) <= 40
Binary
 start
End
"""


def with_scalars(stage, price, _):
    inflows, used = stage.joint_noise(INFLOWS[DAMS]), [stage.control(f"used_{dam}", lower=0) for dam in DAMS]
    for dam, size, inflow, own in zip(DAMS, SIZES, inflows, used, strict=True):
        volume = stage.state(f"volume_{dam}", initial=START[dam], lower=0, upper=size)
        stage.constraint(volume.outgoing <= volume.incoming + inflow - own)
    finish(stage, price, used[0] + 0.5 * used[1])


def with_indices(stage, price, _):
    volume = stage.state("volume", index=DAMS, initial=START, lower=0, upper=SIZES)
    used = stage.control("used", index=DAMS, lower=0)
    stage.constraint(volume.outgoing <= volume.incoming + stage.noise("inflow", INFLOWS, index=DAMS) - used)
    finish(stage, price, used @ [1, 0.5])


def finish(stage, price, power):
    fuel, start = stage.control("fuel", lower=0), stage.control("start", binary=True)
    stage.constraint(power + fuel == 40)
    stage.constraint(fuel <= 50 * start)
    stage.objective(price * fuel + 7 * start + 1)


def include(stage, source):
    noise = {"inflow": stage.noise("rain", INFLOWS, index=DAMS[::-1])}
    return cs.include(stage, source, states={"volume": ("before", "after")}, initial={"volume": START}, noise=noise)


def with_linopy(stage, price, _):
    model, dams = linopy.Model(), pd.Index(DAMS, name="dam")
    before, used, inflow = (model.add_variables(0, coords=[dams], name=name) for name in ("before", "used", "inflow"))
    after = model.add_variables(0, pd.Series(SIZES, dams), name="after")
    fuel, start = model.add_variables(0, name="fuel"), model.add_variables(binary=True, name="start")
    model.add_constraints(after - before + used - inflow <= 0)
    model.add_constraints((used * pd.Series([1, 0.5], dams)).sum() + fuel == 40)
    model.add_constraints(fuel - 50 * start <= 0)
    model.add_objective(-price * fuel, sense="max")
    stage.objective(7 * include(stage, model)["start"] + 1)


def with_pyomo(stage, price, _):
    m = pyomo.ConcreteModel()
    m.before, m.used, m.inflow = (pyomo.Var(DAMS, within=pyomo.NonNegativeReals) for _ in range(3))
    m.after = pyomo.Var(DAMS, bounds=lambda _, dam: (0, SIZES[DAMS.index(dam)]))
    m.fuel, m.start = pyomo.Var(bounds=(0, None)), pyomo.Var(within=pyomo.Binary)
    m.inflow.fix(3)
    m.water = pyomo.Constraint(DAMS, rule=lambda m, k: m.after[k] <= m.before[k] + m.inflow[k] - m.used[k])
    m.demand = pyomo.Constraint(expr=m.used["north"] + 0.5 * m.used["south"] + m.fuel - 15 == 25)
    m.on, m.cost = pyomo.Constraint(expr=m.fuel <= 50 * m.start), pyomo.Objective(expr=price * m.fuel + 7 * m.start + 1)
    include(stage, m)
    assert m.inflow["north"].fixed


def with_lp(stage, price, folder):
    (folder / "stage.lp").write_text(LP.format(price=price), encoding="utf-16", newline="\r\n")
    include(stage, folder / "stage.lp")


def with_mps(stage, price, folder):
    import highspy

    (folder / "stage.lp").write_text(LP.format(price=price))
    highs = highspy.Highs()
    highs.readModel(str(folder / "stage.lp"))
    highs.writeModel(str(folder / "stage.mps"))
    include(stage, folder / "stage.mps")


def problem_of(write, folder):
    model = cs.Model()
    for price in (2, 5, 3):
        write(model.stage(), price, folder)
    return model.build()


@pytest.mark.parametrize("write", [with_indices, with_linopy, with_pyomo, with_lp, with_mps])
def test_one_optimum(tmp_path, write):
    problem, expected = problem_of(write, tmp_path), extensive_optimum(problem_of(with_scalars, tmp_path))
    assert extensive_optimum(problem) == pytest.approx(expected)
    run = cs.solve(problem, store=tmp_path / "runs", iterations=3)
    assert sorted(cs.decide(run)["volume"].index) == DAMS and np.isfinite(run.bound)


def test_mistakes_are_named(tmp_path):
    (tmp_path / "stage.lp").write_text(LP.format(price=1))
    with pytest.raises(cs.InputError, match=r"stage 1: the model has no variable 'volume'; it has 'fuel'"):
        cs.include(cs.Model().stage(), tmp_path / "stage.lp", states={"v": ("volume", "after")})
    (tmp_path / "stage.lp").write_text("hello")
    with pytest.raises(cs.InputError, match=r"stage\.lp: this is no LP"):
        cs.include(cs.Model().stage(), tmp_path / "stage.lp")
