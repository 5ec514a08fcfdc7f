"""What every risk measure must do, whether built in or a user's."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

from cusmuda_store.errors import InputError
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.model.risk.own import tried_values
from cusmuda_store.model.risk.parsing import named_risk
from tests.model.risk.definitions import MEASURES


def ranking(spec, noise):
    node = SimpleNamespace(subproblem=SimpleNamespace(random_variables="uv"), support=noise, probabilities=noise)
    return parse_risk(*named_risk(spec)).at(1).on([node])


@pytest.fixture(params=[1, 2, 7])
def outcomes(request):
    """With ties among the costs and among the noise."""
    rng, count = np.random.default_rng(request.param), request.param
    costs = np.vstack([rng.normal(0, 3, (5, count)), rng.integers(0, 3, (3, count)), np.ones(count)])
    return costs, rng.dirichlet(np.ones(count)), rng.integers(0, 3, (count, 2)).astype(float)


@pytest.mark.parametrize("spec", MEASURES)
def test_a_measure_meets_its_definition_and_its_weights_bound_it_everywhere(spec, outcomes):
    costs, p, noise = outcomes
    risk, expected = ranking(spec, noise), np.array([MEASURES[spec](row, p, noise)[0] for row in costs])
    weights, penalties = risk.weigh(costs, 0.9 * p)
    assert risk.measure(costs, 0.9 * p) == pytest.approx(0.9 * expected, abs=1e-9)
    assert weights.min() >= 0 and weights.sum(axis=1) == pytest.approx(0.9)
    assert (costs @ weights.T - penalties <= 0.9 * expected[:, None] + 1e-9).all()
    assert (expected >= costs @ p - 1e-9).all()
    assert [risk.measure(row, p) for row in costs] == risk.measure(costs, p).tolist()
    if form := risk.linear_form(p):
        matrix = np.zeros((form.height, len(form.cost)))
        matrix[form.rows, form.columns] = form.values
        bounds = [*zip(costs[0], costs[0], strict=True), *((low, None) for low in form.lower)]
        assert linprog(form.cost, -matrix, np.zeros(form.height), bounds=bounds).fun == pytest.approx(expected[0])


def test_a_measure_is_at_most_another_only_if_its_values_are(outcomes):
    costs, p, noise = outcomes
    texts = [*MEASURES, "avar:0.7:0.3", "avar:1:0.6", "entropic:1", "chi2:0.3", "wasserstein:1", "avar:0:0.1"]
    risks = [ranking(text, noise) for text in texts]
    ordered = [(a, b) for a in risks for b in risks if a.at_most(b)]
    assert len(ordered) > 3 * len(risks)
    assert all((a.measure(costs, p) <= b.measure(costs, p) + 1e-9).all() for a, b in ordered)


@pytest.mark.parametrize(("gamma", "value"), [(1e-15, 1.5e6), (1e3, 2e6 - np.log(2) / 1e3)])
def test_entropic_keeps_its_digits_at_extremes(gamma, value):
    risk = parse_risk(f"entropic:{gamma}").at(1)
    assert risk.measure(np.array([1e6, 2e6]), np.full(2, 0.5)) == pytest.approx(value, abs=2e-4)


@pytest.mark.parametrize(
    "text",
    ["entropic", "chi2:-1", "wasserstein:nan", "0.5*worst", "2*worst+-1*worst", "1=total-avar:1:0.1", "avar:1", "os:x"],
)
def test_bad_text_is_refused_and_never_imported(text):
    with pytest.raises(InputError, match="--risk"):
        parse_risk(text)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (lambda costs, p, noise: 1 / 0, "ZeroDivisionError"),
        (lambda costs, p, noise: (p[:2], 0), "a weight for each of 3"),
        (lambda costs, p, noise: (2 * p, 0), "sum to 1"),
        (lambda costs, p, noise: (p, np.nan), "penalty of at least 0"),
        (lambda costs, p, noise: (np.eye(3)[costs.argmin()], 0), "at least the mean"),
        (lambda costs, p, noise: (costs**4 / sum(costs**4), 0), "not convex"),
    ],
)
def test_a_users_measure_that_breaks_the_contract_is_refused(code, cause):
    with pytest.raises(InputError, match=cause):
        tried_values(ranking(code, np.zeros((3, 2))), np.full(3, 1 / 3))
