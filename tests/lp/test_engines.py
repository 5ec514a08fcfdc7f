"""The contract of an LP engine, held against the built-in ones and a user's alike."""

from collections import Counter

import numpy as np
import pytest

from cusmuda_store.lp.answers import BOXED, FALLBACKS, INFEASIBLE, OPTIMAL, SOLVES, UNBOUNDED
from cusmuda_store.lp.solver import NodeSolver
from tests.lp.random_lps import KINDS, random_case, reference_value

all_engines = pytest.mark.parametrize("engine", ["dense", "sparse", "highs", "own"])
SEEDS = {"dense": 100, "sparse": 100, "highs": 30, "own": 25}
VERDICTS = {INFEASIBLE: "infeasible", BOXED: "unbounded", UNBOUNDED: "unbounded"}


@all_engines
@pytest.mark.parametrize("kind", KINDS)
def test_values_and_verdicts_are_those_of_a_cold_highs(kind, engine):
    outcomes, fallbacks = Counter(), 0
    for seed in range(SEEDS[engine]):
        answers, counters = random_case(seed, kind, engine).solve()
        plain = random_case(seed, kind, engine, stretch=False)
        fallbacks += counters[FALLBACKS]
        for status, value, instance in zip(answers.status, answers.value, plain.instances(), strict=True):
            expected = reference_value(plain, *instance)
            if not isinstance(expected, str):
                expected = pytest.approx(expected, rel=1e-7, abs=1e-7)
            assert VERDICTS.get(status, value) == expected, f"seed {seed}"
            outcomes[VERDICTS.get(status, "optimal")] += 1
    assert outcomes["optimal"] > SEEDS[engine]
    assert kind not in ("infeasible", "unbounded") or outcomes[kind] > SEEDS[engine] // 3
    if (engine, kind) != ("own", "unbounded"):  # it gets few cuts at first, and only the judge can go on without more
        assert fallbacks - outcomes["infeasible"] - outcomes["unbounded"] < 0.01 * outcomes["optimal"]


@all_engines
@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_touches_the_value_at_its_state_and_lies_below_it_elsewhere(kind, engine):
    for seed in range(200, 200 + SEEDS[engine] // 5):
        case, plain = random_case(seed, kind, engine), random_case(seed, kind, engine, stretch=False)
        answers, _ = case.solve()
        elsewhere = np.random.default_rng(seed).uniform(-4, 4, case.states.shape[1])
        for status, value, cut, (state, noise) in zip(
            answers.status, answers.value, answers.cut, case.instances(), strict=True
        ):
            if status not in (OPTIMAL, INFEASIBLE):
                continue
            assert cut @ [1, *state] == pytest.approx(value, abs=1e-9)
            there = reference_value(plain, elsewhere, noise)
            if status == INFEASIBLE:
                assert value > 0
                assert there == "infeasible" or cut @ [1, *elsewhere] <= 1e-7
            elif there != "infeasible":
                assert cut @ [1, *elsewhere] <= there + 1e-7 * (1 + abs(there))


@all_engines
def test_the_decision_is_feasible_and_has_the_reported_cost(engine):
    for seed in range(SEEDS[engine] // 4):
        case = random_case(seed, "plain", engine)
        subproblem, (answers, _) = case.node.subproblem, case.solve()
        for index, (state, noise) in enumerate(case.instances()):
            parts, decision = subproblem.realize(noise), answers.primal[index]
            both = np.r_[decision, state]
            rows = np.bincount(subproblem.rows, parts.matrix * both[subproblem.columns])
            assert (parts.lower <= decision).all() and (decision <= parts.upper).all()
            assert (parts.row_lower - 1e-8 <= rows).all() and (rows <= parts.row_upper + 1e-8).all()
            assert answers.stage_cost[index] == pytest.approx(parts.cost @ both, abs=1e-8)
            assert np.array_equal(answers.state[index], decision[subproblem.outgoing_columns])
            future = [(cuts @ [1, *answers.state[index]]).max() for cuts in case.cuts]
            assert answers.value[index] == pytest.approx(parts.cost @ both + case.node.future.weights @ future)


@all_engines
def test_a_warm_solver_forgets_cuts_that_leave_the_pool(engine):
    changed = 0
    for seed in range(SEEDS[engine] // 3):
        case = random_case(seed, "plain", engine)
        solver, pool = NodeSolver(case.node), case.node.pool
        before, _ = case.solve(solver)
        pool.clear()
        case.cuts = [cuts[::3] for cuts in case.cuts]
        for function, cuts in enumerate(case.cuts):
            pool.insert(np.full(len(cuts), function), 1 + 3 * np.arange(len(cuts)), cuts)
        after, _ = case.solve(solver)
        assert after.value == pytest.approx([reference_value(case, *instance) for instance in case.instances()])
        changed += (after.value < before.value - 1e-6).any()
    assert changed > SEEDS[engine] // 12


@all_engines
def test_answers_depend_on_the_solver_s_past_alone(engine):
    case = random_case(3, "degenerate", engine)
    (first, counters), (second, _) = case.solve(), case.solve()
    assert first.table.tobytes() == second.table.tobytes()
    assert counters[SOLVES] == len(first.table)
