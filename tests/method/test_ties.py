"""The policy that a check certifies is the one that `decide` and `simulate` follow."""

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.workers.threads import ThreadPool
from tests.combinations.oracles import EXPECTATION, cost_of_deciding
from tests.extensive import extensive_optimum


def one_price(room, integer=False):
    """Buying now costs the same as buying later, so the cuts leave many ties."""
    model = cs.Model()
    for extras in ([0, 1, 2], [0, 2], [0, 1, 2], [0]):
        stage = model.stage()
        held = stage.state("held", initial=2, lower=0, upper=room)
        bought, short = stage.control("bought", lower=0, upper=2, integer=integer), stage.control("short", lower=0)
        stage.constraint(held.outgoing == held.incoming + bought + short - 1 - stage.noise("extra", extras))
        stage.objective(3 * bought + 10 * short)
    return model.build()


@pytest.mark.parametrize(
    ("room", "integer", "method"), [(4, False, "auto"), (np.inf, False, "paper"), (4, True, "paper")]
)
def test_deciding_and_simulating_cost_what_the_check_found(tmp_path, room, integer, method):
    run = cs.solve(problem := one_price(room, integer), store=tmp_path, method=method)
    assert run.status == "optimal"
    costs = cost_of_deciding(run, EXPECTATION), cs.simulate(run, 1, exact=True).exact_cost, extensive_optimum(problem)
    assert costs == pytest.approx([run.estimate] * 3)


@pytest.mark.parametrize("engine", ["auto", "highs"])
@pytest.mark.parametrize("details", [False, True])
def test_no_basis_and_no_engine_breaks_a_tie(engine, details):
    """Every split of the total is optimal. The state with an upper bound is filled, and the free one stays at 0."""
    model = cs.Model()
    for _ in range(2):
        stage = model.stage()
        limits = {"capped": {"lower": 0, "upper": 3}, "open": {"lower": 0}, "free": {}}
        capped, open_, free = (stage.state(name, initial=0, **own) for name, own in limits.items())
        stage.constraint(capped.outgoing + open_.outgoing == stage.noise("total", [9, 1, 5, 2]))
        stage.constraint(free.outgoing <= open_.outgoing + 1)
        stage.objective(capped.outgoing + open_.outgoing)
    graph = PolicyGraph(model.build(), Settings(engine=engine))
    solver, node = PolicySolver(graph, ThreadPool()), graph.nodes[0]
    for order in ([0, 1, 2, 3], [3, 1, 0, 2]):
        answers, _ = solver.solve(node, graph.initial_state, np.c_[[0] * 4, order, order], details=details)
        assert answers.state == pytest.approx(np.array([[3, 6, 0], [1, 0, 0], [3, 2, 0], [2, 0, 0]]))
        assert answers.stage_cost == pytest.approx([9, 1, 5, 2], rel=1e-13)
