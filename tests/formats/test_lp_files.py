"""HiGHS reads what `write_lp` writes, and finds the optimum of an extensive form that shares no code with it."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
from typer.testing import CliRunner

import cusmuda_store as cs
from cusmuda_store.cli.app import app
from tests.extensive import extensive_optimum
from tests.random_problems import random_problem

RISKS = {"expectation": (0.0, 1.0), "avar:0.6:0.3": (0.6, 0.3), "worst": (1.0, 0.0)}


def read_by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


def reservoir(stages=2, sense="min"):
    model = cs.Model(sense=sense)
    for _ in range(stages):
        stage = model.stage()
        level = stage.state("inflow level", initial=3, lower=0, upper=4)
        used = stage.control("e1", index=["a b", "a+b"], lower=0, integer=True)
        stage.constraint(level.outgoing == level.incoming + stage.noise("rain", [1, 6]) - used.sum())
        stage.objective(7 + used @ [1, 2])
    return model


@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_the_extensive_form(seed, ending, tmp_path):
    shape, risk = ("chain", "lattice", "tree", "graph")[seed % 4], list(RISKS)[seed % 3]
    problem = random_problem(seed, shape, sense=("min", "max")[seed // 2 % 2], free=seed == 5)
    if seed >= 6 and problem.tree_size < 30:
        whole = (replace(node.subproblem, integers=np.zeros(1, np.int64)) for node in problem.nodes)
        problem = replace(problem, nodes=tuple(replace(v, subproblem=next(whole)) for v in problem.nodes))
    cs.write_lp(problem, path := tmp_path / f"p.{ending}", risk=risk)
    assert read_by_highs(path).getObjectiveValue() == pytest.approx(extensive_optimum(problem, *RISKS[risk]), rel=1e-6)


def test_avar_of_the_total_cost(tmp_path):
    """The totals are 0, 1, 1 and 2, so the worst half has the mean 1.5. The nested measure would give 2."""
    model = cs.Model()
    for stage in (model.stage(), model.stage()):
        stage.objective(stage.control("paid", lower=stage.noise("due", [0, 1])))
    cs.write_lp(model.build(), path := tmp_path / "p.lp", risk="total-avar:1:0.5")
    assert read_by_highs(path).getObjectiveValue() == pytest.approx(1.5)


@pytest.mark.parametrize("ending", ["lp", "MPS"])
def test_one_node_and_the_command(ending, tmp_path):
    cs.write_problem(problem := reservoir(sense="max").build(), source := tmp_path / "p.sof.json")
    words = ["write-lp", str(source), "--output", str(path := tmp_path / f"p.{ending}")]
    for options, optimum in [
        ([], extensive_optimum(problem)),
        (["--node", "1"], 7 + 2 * (3 + 1)),
        (["--node", "2", "--realization", "2"], 7 + 2 * (4 + 6)),
    ]:
        assert CliRunner().invoke(app, words + options).exit_code == 0
        assert read_by_highs(path).getObjectiveValue() == pytest.approx(optimum)
    assert "s2_inflow_level" in path.read_text()


def test_what_no_file_can_hold_is_refused(tmp_path):
    (cycle := reservoir()).repeat(discount=0.9)
    (curved := cs.Model()).stage().objective(0)
    (stage := curved.stage()).objective(stage.control("x") ** 2)
    for model, name, options, message in [
        (reservoir(40), "p.lp", {}, r"2\.2e\+12 LPs"),
        (cycle, "p.lp", {}, "has a cycle"),
        (curved, "p.lp", {}, "node '2' has nonlinear"),
        (reservoir(), "p.lp", {"risk": "entropic:0.1"}, "can hold expectation"),
        (reservoir(), "p.txt", {}, "end the name"),
        (reservoir(), "p.lp", {"node": 3}, "no node '3'"),
        (reservoir(), "p.lp", {"node": 2, "realization": 3}, "has 1 to 2"),
        (reservoir(), "missing/p.lp", {}, "cannot be written"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            cs.write_lp(model.build(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
