"""Problems without an optimum, and those that only seem so at first."""

import highspy
import pytest

import cusmuda_store as cs
from tests.method.methods import assert_reaches, both_engines


def reservoir(dry_inflow):
    """Water sells well today, but the last week needs 6 and the reservoir holds 5."""
    model = cs.Model("reservoir")
    for price, inflows, need in ((9, [0], 0), (1, [0, 1], 0), (1, [4, dry_inflow], 6)):
        week = model.stage()
        volume, release = week.state("volume", initial=5, lower=0, upper=5), week.control("release", lower=0)
        week.constraint(volume.outgoing == volume.incoming + week.noise("inflow", inflows) - release, name="water")
        week.constraint(release >= need, name="supply")
        week.objective(-price * release)
    return model.build()


def trader(price_of_excess):
    """The first stage gains 1 for each unit that it promises, and only the last makes more than 3 or 7 costly."""
    model = cs.Model("trader", sense="max")
    first = model.stage()
    first.objective(first.state("promised", lower=0).outgoing)
    middle = model.stage()
    promised = middle.state("promised")
    middle.constraint(promised.outgoing == promised.incoming)
    last = model.stage()
    excess = last.control("excess", lower=0)
    last.constraint(excess >= last.state("promised").incoming - last.noise("stock", [3e6, 7e6]))
    last.objective(-price_of_excess * excess)
    return model.build()


@both_engines
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_feasibility_cuts_keep_water_for_the_dry_week(cuts, engine, tmp_path):
    run = cs.solve(reservoir(2), store=tmp_path, cuts=cuts, engine=engine)
    assert run.decision["release"] == pytest.approx(1)
    assert_reaches(run, -(9 + 4 + 0.5 + 3))


@both_engines
def test_an_infeasible_problem_names_the_conflict_and_leaves_its_lp(engine, tmp_path):
    with pytest.raises(cs.InfeasibleError) as caught:
        cs.solve(reservoir(0.5), store=tmp_path, engine=engine)
    message, run = str(caught.value), caught.value.run
    for part in ("node '3'", "realization 2", "volume = ", "row 'water'", "row 'supply'", "infeasible.lp"):
        assert part in message
    assert (run.status, run.summary()["message"]) == ("infeasible", message)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(run.folder / "infeasible.lp"))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


@both_engines
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_a_first_stage_that_is_unbounded_on_its_own_solves(cuts, engine, tmp_path):
    run = cs.solve(trader(1.5), store=tmp_path, cuts=cuts, engine=engine)
    assert run.decision["promised"] == pytest.approx(7e6)
    assert_reaches(run, 7e6 - 0.75 * 4e6)


@both_engines
def test_an_unbounded_problem_is_named_and_never_given_a_bound(engine, tmp_path):
    with pytest.raises(cs.UnboundedError, match="node '1'") as caught:
        cs.solve(trader(0.9), store=tmp_path, engine=engine)
    run = caught.value.run
    assert (run.status, run.bound) == ("unbounded", None)
    assert (run.folder / "unbounded.lp").is_file()


def test_too_many_multicuts_are_refused_at_once(tmp_path):
    model = cs.Model("wide")
    model.stage()
    stage = model.stage()
    stage.objective(stage.control("x", lower=stage.noise("u", range(400)) + stage.noise("v", range(400))))
    with pytest.raises(cs.InputError, match=r"160,000 cost-to-go variables.*--cuts single"):
        cs.solve(model.build(), store=tmp_path, cuts="multi")


def test_one_stage_is_a_plain_lp(tmp_path):
    model = cs.Model("plain")
    stage = model.stage()
    stage.objective(3 * stage.control("x", lower=stage.noise("least", [1, 2], [0.25, 0.75])))
    run = cs.solve(model.build(), store=tmp_path)
    assert (run.status, run.bound) == ("optimal", 5.25)
