import numpy as np
import pytest

from tests.journal.harness import column

SIX = [(cuts, selector) for cuts in ("single", "multi") for selector in ("none", "level1", "lml1")]

six_methods = pytest.mark.parametrize(("cuts", "selector"), SIX)
both_engines = pytest.mark.parametrize("engine", ["auto", "highs"])


def assert_reaches(run, optimum, tolerance=2e-5):
    """The bound is within `tolerance` of the optimum, relatively, and no logged bound passes it."""
    sign, scale = run.problem.sign, abs(optimum)
    assert run.bound == pytest.approx(optimum, rel=tolerance)
    bounds = np.array([bound for bound in column(run, "bound") if bound is not None])
    assert (sign * (bounds - optimum)).max() <= 1e-7 * scale
