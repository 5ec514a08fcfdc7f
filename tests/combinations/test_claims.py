import pytest

from tests.combinations.drawing import judged


@pytest.mark.parametrize("seed", range(12))
def test_no_claim_is_false(seed, tmp_path):
    trial = judged(seed, tmp_path)
    assert trial.faults == [], str(trial)
