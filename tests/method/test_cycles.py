from dataclasses import replace

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.model.problem import assemble
from tests.combinations.families import Shop
from tests.combinations.oracles import EXPECTATION
from tests.journal.harness import assert_same
from tests.random_problems import random_problem


def seasons(months, *, repeat=None, sense="min", discount=1.0):
    model = cs.Model("seasons", sense=sense, discount=discount)
    for number in range(months):
        stage = model.stage(regimes=["dry", "wet"], transition=[[0.7, 0.3], [0.4, 0.6]] if number else [0.5, 0.5])
        volume = stage.state("volume", initial=10, lower=0, upper=20)
        hydro, spill, fuel = (stage.control(name, lower=0) for name in ("hydro", "spill", "fuel"))
        inflow = stage.noise("inflow", {"dry": [0, 4], "wet": [6, 14]})
        stage.constraint(volume.outgoing == volume.incoming + inflow - hydro - spill)
        stage.constraint(hydro + fuel == 8)
        stage.objective((1 if sense == "min" else -1) * ((1 + 3 * (number % 2)) * fuel - 5))
    if repeat:
        model.repeat(**repeat)
    return model.build()


def by_value_iteration(discount, weight, tail):
    """The optimum of `seasons`, whose data are whole numbers, so that whole volumes are enough when it is neutral."""
    volumes, values = np.arange(21), np.zeros((2, 2, 21, 2))  # by month, regime, volume and realization

    def measure(costs, chances):
        costs, chances = costs.transpose(1, 0, 2).reshape(21, 4), np.repeat(chances, 2) / 2
        level = costs[:, :, None] + np.maximum(costs[:, None] - costs[:, :, None], 0) @ chances[:, None] / tail
        return (1 - weight) * costs @ chances + weight * level.min(axis=(1, 2))

    for step in range(400):
        month = 1 - step % 2
        for regime, (chances, inflows) in enumerate((([0.7, 0.3], [0, 4]), ([0.4, 0.6], [6, 14]))):
            ahead = discount * measure(values[1 - month], chances)
            for j, inflow in enumerate(inflows):
                used = volumes[:, None] + inflow - volumes
                costs = (1 + 3 * month) * np.maximum(8 - used, 0) - 5 + ahead
                values[month, regime, :, j] = np.where(used >= 0, costs, np.inf).min(axis=1)
    return measure(values[0], [0.5, 0.5])[10]


@pytest.mark.parametrize(
    ("sense", "cuts", "weight"), [("min", "single", 0), ("max", "multi", 0), ("min", "single", 0.5)]
)
def test_a_cycle_reaches_the_value_of_dynamic_programming_with_a_proof(tmp_path, sense, cuts, weight):
    problem = seasons(2, repeat={"transition": [[0.7, 0.3], [0.4, 0.6]]}, sense=sense, discount=0.8)
    run = cs.solve(problem, store=tmp_path, gap=1e-5, cuts=cuts, risk=f"avar:{weight}:0.5")
    optimum = by_value_iteration(0.8, weight, 0.5)
    assert (run.status, run.gap_kind) == ("optimal", "proven")
    assert problem.sign * run.bound == pytest.approx(optimum, rel=1e-5)
    assert problem.sign * run.bound <= optimum + 1e-7 * abs(optimum)


def looped(chain, rounds=None):
    """The chain's last node leads back to its first, or on to the next of so many copies."""
    nodes, last = [], chain.nodes[-1].name
    for copy in range(rounds or 1):
        for node in chain.nodes:
            onward = {f"{name}/{copy}": p for name, p in node.successors.items()}
            if node.name == last and copy + 1 != rounds:
                onward = {f"{chain.nodes[0].name}/{copy + 1 if rounds else 0}": 0.4}
            nodes.append(replace(node, name=f"{node.name}/{copy}", successors=onward))
    return assemble("loop", chain.sense, chain.initial_state, {nodes[0].name: 1.0}, nodes)


@pytest.mark.parametrize("seed", range(2, 8))
def test_a_random_cycle_agrees_with_a_long_unrolled_chain(tmp_path, seed):
    chain = random_problem(seed, sense=("min", "max")[seed % 2])
    cycle = cs.solve(looped(chain), store=tmp_path, iterations=150, method=("auto", "paper")[seed // 4])
    unrolled = cs.solve(looped(chain, 12), store=tmp_path, iterations=100)
    assert cycle.bound == pytest.approx(unrolled.bound, rel=2e-3)
    assert cs.verify(cycle, sample=10).sound


def test_a_cycle_without_a_discount_is_refused_by_its_nodes():
    with pytest.raises(cs.InputError, match=r"cycle '\d:\w+' -> '\d:\w+' -> .* loses no probability"):
        seasons(2, repeat={"first": 1})


def test_it_resumes_replays_saves_and_simulates(tmp_path):
    problem = seasons(3, repeat={"first": 2, "discount": 0.7})
    cs.write_problem(problem, tmp_path / "p.sof.json")
    assert cs.check(tmp_path / "p.sof.json").structure == "cyclic"
    whole = cs.solve(problem, store=tmp_path, iterations=30, threads=1)
    assert_same(cs.resume(cs.solve(tmp_path / "p.sof.json", store=tmp_path, iterations=11), iterations=30), whole)
    assert cs.verify(cs.replay(whole, selector="lml1")).sound
    short, long = cs.simulate(whole, 5, stages=7), cs.simulate(whole, 4000, record="none")
    assert short.frame("volume").shape == (5, 7) and short.bound is None
    assert abs(long.mean - whole.bound) < 4 * long.standard_error + 0.01 * abs(whole.bound)
    given = cs.simulate(whole, scenarios={"stage": [1, 2, 3, 4, 5], "inflow": [0, 14, 5.5, 1, 13]})
    assert given.values("inflow")["node"].to_pylist() == ["1:dry", "2:wet", "3:wet", "2:dry", "3:wet"]
    assert cs.solve(problem, store=tmp_path, start_from=whole, iterations=1).bound >= whole.bound - 1e-9
    assert cs.report(whole, output=tmp_path / "r.html")


@pytest.mark.parametrize("fee", [0, 0.1])
def test_a_state_may_grow_faster_than_the_discount_shrinks(tmp_path, fee):
    """Spending 5 for ever is best. Its limit is a row, so that no floor gives the answer away."""
    model = cs.Model(sense="max", discount=0.8)
    year = model.stage()
    wealth, spent = year.state("wealth", initial=100, lower=0), year.control("spent", lower=0)
    withdrawn = year.control("withdrawn", lower=0, upper=np.inf if fee else 0)
    year.constraint(wealth.outgoing == year.noise("return", [1.2, 1.4]) * wealth.incoming - spent - withdrawn)
    year.constraint(spent <= 5)
    year.objective(spent - fee * withdrawn)
    model.repeat()
    assert cs.solve(model.build(), store=tmp_path, iterations=3).bound == pytest.approx(25)


@pytest.mark.parametrize("memory", [-0.9, 1.0, 1.2, 1.3])
def test_a_free_state_counts_only_if_the_discount_outweighs_its_growth(tmp_path, memory):
    model = cs.Model(discount=0.8)
    stage = model.stage()
    level = stage.state("level", initial=-1)
    stage.constraint(level.outgoing == memory * level.incoming + stage.noise("shock", [-1, 1]))
    stage.objective(level.outgoing)
    model.repeat()
    if 0.8 * memory < 1:
        assert cs.solve(model.build(), store=tmp_path, iterations=1).bound == pytest.approx(
            -memory / (1 - 0.8 * memory)
        )
    else:
        with pytest.raises(cs.SolveError, match="'level' may grow faster"):
            cs.solve(model.build(), store=tmp_path, iterations=1)


@pytest.mark.parametrize(("as_rows", "whole", "holding"), [(False, False, 1), (True, False, 1), (True, True, 0)])
def test_a_shop_whose_stock_has_no_limit(tmp_path, as_rows, whole, holding):
    shop = Shop("max", (2,), ([[2, 4]],), 0.6, cyclic=True, holding=holding, whole_stock=whole, limits_as_rows=as_rows)
    optimum = -shop.optimum(EXPECTATION).high
    run = cs.solve(shop.build(), store=tmp_path, iterations=25)
    assert optimum - 1e-6 <= run.bound <= 1.01 * optimum


def test_the_last_stage_may_declare_its_states_in_another_order(tmp_path):
    model = cs.Model()
    for names in ("ab", "ba"):
        stage = model.stage()
        states = {name: stage.state(name, initial=0, lower=1 + (name == "b"), upper=3) for name in names}
        stage.objective(states["a"].incoming + 10 * states["b"].incoming)
    model.repeat(discount=0.5)
    assert cs.solve(model.build(), store=tmp_path, iterations=3).bound == pytest.approx(4 * 21 - 21)
