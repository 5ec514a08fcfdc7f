"""General graphs, and a discount for each stage."""

import pytest

import cusmuda_store as cs
from tests.extensive import extensive_optimum


def pay(stage, amount):
    """It counts the visits too, so that a state passes along every edge."""
    visits = stage.state("visits", initial=0, lower=0, upper=1000)
    stage.constraint(visits.outgoing == 0.5 * visits.incoming + 1)
    stage.objective(amount * visits.outgoing)
    return stage


def test_each_stage_may_have_its_own_discount():
    model = cs.Model(discount=0.5)
    for discount in (0.9, None, 0.8):
        model.stage(discount=discount).objective(1.0)
    assert extensive_optimum(model.build()) == pytest.approx(0.9 * (1 + 0.5 * (1 + 0.8)))
    model.repeat(3, discount=0.25)
    assert model.build().nodes[-1].successors == {"3": pytest.approx(0.2)}


def test_a_graph_may_branch_skip_and_end_anywhere():
    model = cs.Model(discount=0.9)
    a, b, c = (pay(model.node(name), amount) for name, amount in zip("abc", (1, 10, 100), strict=True))
    for edge in ((None, a, 0.75), (None, "c", 0.25), (a, b, 0.5), (a, c, 0.4), ("b", c)):
        model.edge(*edge)
    after_a = 0.5 * (10 * 1.5 + 0.9 * 100 * 1.75) + 0.4 * 100 * 1.5
    assert extensive_optimum(model.build()) == pytest.approx(0.75 * (1 + 0.9 * after_a) + 0.25 * 100)


def test_a_graph_may_have_cycles(tmp_path):
    model = cs.Model()
    pay(model.node("again"), 1)
    model.edge("again", "again", 0.8)
    optimum = sum(0.8**t * (2 - 0.5**t) for t in range(200))
    assert cs.solve(model.build(), store=tmp_path, iterations=30, threads=1).bound == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda model: model.node("a"), "used twice"),
        (lambda model: model.node("c"), "no path leads from the start to node 'c'"),
        (lambda model: model.stage(), "either stages, or nodes"),
        (lambda model: model.edge("a", "z"), "'z' is neither"),
        (lambda model: model.edge("a", "b"), "given twice"),
        (lambda model: model.edge("a", "a", 0.5), "sum to 1.5"),
        (lambda model: model.edge("b", "a", float("nan")), "between 0 and 1"),
        (lambda model: model.edge("b", "a"), "loses no probability"),
        (
            lambda model: (model.node("c").state("x"), model.edge("b", "c"), model.edge("c", "a", 0.5)),
            "node 'c': state",
        ),
    ],
)
def test_a_mistake_in_a_graph_is_named(mistake, cause):
    model = cs.Model()
    model.edge(pay(model.node("a"), 1), pay(model.node("b"), 1))
    with pytest.raises(cs.InputError, match=cause):
        mistake(model)
        model.build()
