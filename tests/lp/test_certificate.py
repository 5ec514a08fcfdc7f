import numpy as np
import pytest

from cusmuda_store.lp.answers import SLOPE, VALUE
from cusmuda_store.lp.highs import steps as highs_steps
from cusmuda_store.lp.instance import open_instance
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future, build_program
from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.draft import SubproblemDraft
from cusmuda_store.model.risk import Risk


def certified_value(primal, dual):
    """Of min a + 3 b subject to a + b >= 5 - x, 0 <= a <= 2 and b >= 0, at x = 1. The optimum is 8, at (2, 2)."""
    draft = SubproblemDraft({"x": "x"})
    draft.add_variable("a", 0.0, 2.0)
    draft.add_variable("b", 0.0)
    draft.costs.update(a=1.0, b=3.0)
    draft.add_constraint("need", [("a", 1.0), ("b", 1.0), ("x", 1.0)], 5.0, np.inf)
    nothing = Future(np.arange(0), np.zeros(0), np.zeros(0), np.arange(0))
    program = build_program(draft.finish({}), 1.0, Scales(np.ones(2), np.ones(1), 1.0), nothing, Risk())
    pool, state, answer = CutPool(0, 0), np.ones(1), np.zeros(SLOPE + 1)
    shared = highs_steps.AddressedExchange(program, pool, 2)
    highs_steps.prepare(shared.address, state, np.zeros(0), np.inf)
    lp = open_instance(shared.exchange.instances, 0)
    lp.primal[:2], lp.dual[0] = primal, dual
    return answer[VALUE] if highs_steps.conclude(shared.address, state, answer, 1.0) else None


def test_the_optimum_passes():
    assert certified_value([2, 2], 3) == 8


@pytest.mark.parametrize(
    ("primal", "dual"),
    [
        pytest.param([2, 1.999], 3, id="row violated"),
        pytest.param([2.001, 1.999], 3, id="bound violated"),
        pytest.param([1.999, 2.001], 3, id="feasible, not optimal"),
        pytest.param([2, 2], 2.999, id="multiplier too small"),
        pytest.param([2, 2], 3.001, id="reduced cost leans on no bound"),
        pytest.param([2, 2], -3, id="wrong sign"),
        pytest.param([2, np.nan], 3, id="NaN value"),
        pytest.param([2, 2], np.nan, id="NaN multiplier"),
        pytest.param([2, np.inf], 3, id="infinite value"),
    ],
)
def test_a_wrong_answer_fails(primal, dual):
    assert certified_value(primal, dual) is None
