"""What `--method auto` does for wide and tall problems changes no optimum, and repeats after a pause."""

import numpy as np
import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum
from tests.method.methods import assert_reaches


def tall():
    """The last node has more rows than columns, and a random matrix."""
    rng, model = np.random.default_rng(0), cs.Model()
    first = model.stage()
    first.objective(200 * first.state("capacity", index=2, lower=0, upper=9).outgoing.sum())
    second = model.stage()
    capacity, made = second.state("capacity", index=2), second.control("made", index=1100, lower=0)
    for k in range(2):
        second.constraint(second.noise(f"wear{k}", [0.8, 1.3]) * made <= capacity.incoming[k] + rng.random(1100))
    second.constraint(made[1:] + made[:-1] <= rng.uniform(1, 9, 1099))
    second.objective(-(made @ rng.uniform(0.5, 1.5, 1100)))
    return model.build()


PROBLEMS = {"tall": tall, "wide": lambda: cs.hydro_thermal(20, 3, 3)}


@pytest.mark.parametrize("shape", PROBLEMS)
def test_the_optimum_and_the_bits(shape, tmp_path):
    problem = PROBLEMS[shape]()
    whole = cs.solve(problem, store=tmp_path, threads=2)
    assert whole.status == "optimal" and whole.iterations > 4
    assert_reaches(whole, extensive_optimum(problem))
    begun = cs.solve(problem, store=tmp_path, iterations=3, threads=1)
    assert cs.export(cs.resume(begun, iterations=whole.iterations)) == cs.export(whole)


def test_a_wide_chain_starts_far_closer_from_the_mean(tmp_path):
    problem = cs.hydro_thermal(20, 6, 3)
    auto, paper = (cs.solve(problem, store=tmp_path, iterations=1, method=each).bound for each in ("auto", "paper"))
    assert 1.5 * paper < auto <= extensive_optimum(problem)


@pytest.mark.parametrize(
    ("stages", "options", "selector"),
    [(12, {}, "lml1"), (3, {}, "level1"), (12, {"method": "paper"}, "level1"), (12, {"selector": "none"}, "none")],
)
def test_the_default_selector_follows_the_tree_s_size(stages, options, selector, tmp_path):
    problem = cs.hydro_thermal(2, stages, 5)
    begun = cs.solve(problem, store=tmp_path, iterations=10, **options)
    named = cs.solve(problem, store=tmp_path, iterations=20, **options | {"selector": selector})
    assert begun.summary()["settings"]["selector"] == selector
    assert cs.export(cs.resume(begun, iterations=20)) == cs.export(named)
