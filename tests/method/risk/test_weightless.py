"""An outcome whose LP is unbounded leaves the optimum finite if it has no weight."""

import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.method.methods import assert_reaches


def market(stages=3):
    """At a negative price, any amount is worth buying. Even then, something must be kept for the last stage."""
    model = cs.Model()
    for number in range(stages):
        stage = model.stage()
        kept, bought = stage.state("kept", initial=0, lower=0, upper=2), stage.control("bought", lower=0)
        stage.constraint(bought >= 1 + kept.outgoing - kept.incoming)
        stage.objective(stage.noise("price", [-1, 2, 3] if 0 < number < stages - 1 else [2.5]) * bought)
    stage.constraint(kept.incoming >= 0.5)
    return model.build()


@pytest.mark.parametrize(
    ("risk", "tail", "options"),
    [
        ("worst", 0, {}),
        ("avar:1:0.5", 0.5, {"method": "paper"}),
        (f"avar:1:{2 / 3}", 2 / 3, {"method": "paper", "cuts": "multi"}),
    ],
)
def test_the_optimum_is_found(risk, tail, options, tmp_path):
    run = cs.solve(market(4), risk=risk, store=tmp_path, **options)
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(market(4), 1.0, tail))
    assert cs.verify(run, sample=6).sound
    with pytest.raises(cs.UnboundedError):
        cs.simulate(run, paths=20)


@pytest.mark.parametrize("risk", ["expectation", "avar:0.9:0.1", "avar:1:0.7", "chi2:0.1"])
def test_with_any_weight_the_problem_is_unbounded(risk, tmp_path):
    with pytest.raises(cs.UnboundedError):
        cs.solve(market(), risk=risk, store=tmp_path)


@pytest.mark.parametrize("risk", ["entropic:1", "chi2:1"])
def test_other_measures_make_no_claim(risk, tmp_path):
    with pytest.raises(cs.SolveError, match="need not be unbounded") as caught:
        cs.solve(market(), risk=risk, store=tmp_path)
    assert not isinstance(caught.value, cs.UnboundedError)
