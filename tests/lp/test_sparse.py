"""The sparse engine on LPs that are large enough to need updates and new factors, and that presolve can shrink."""

import numpy as np
import pytest

import cusmuda_store as cs
from cusmuda_store.lp.answers import BOXED, FALLBACKS, INFEASIBLE, OPTIMAL, PIVOTS, UNBOUNDED
from cusmuda_store.lp.engines import Engines
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future
from cusmuda_store.lp.scaling import scale_problem
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.lp.sparse.presolve import presolve
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.draft import Random, SubproblemDraft
from cusmuda_store.model.problem import Node, assemble
from cusmuda_store.model.risk import Risk
from tests.extensive import extensive_optimum
from tests.lp.random_lps import KINDS, Case, reference_value

VERDICTS = {INFEASIBLE: "infeasible", BOXED: "unbounded", UNBOUNDED: "unbounded"}
MOVED, LAGS = 4, 5


def sparse_case(seed, kind, stretch=True):
    """Four states that decisions move, and five lags whose noise adds or multiplies. Some rows have one unknown."""
    rng = np.random.default_rng(seed)
    n, m, whole = int(rng.integers(60, 200)), int(rng.integers(30, 120)), kind == "degenerate"
    column, row = (10.0 ** rng.integers(-4, 5, size) for size in (n, m))
    if kind != "badly scaled" or not stretch:
        column, row = np.ones(n), np.ones(m)
    column[:MOVED] = 1.0

    def number(low, high):
        return float(rng.integers(low, high + 1) if whole else rng.uniform(low, high))

    states = [f"y{k}" for k in range(MOVED)] + [f"lag{k}" for k in range(LAGS)]
    draft = SubproblemDraft({name: f"{name}_in" for name in states}, "uv")
    for j in range(n):
        fixed, free = j >= MOVED and rng.random() < 0.05, kind == "unbounded" and rng.random() < 0.02
        bounds = (1, 1) if fixed else (-np.inf, np.inf) if free else (number(-3, -1), number(1, 3))
        draft.add_variable(f"y{j}", bounds[0] / column[j], bounds[1] / column[j])
        draft.add_cost(f"y{j}", number(-2, 2) * column[j])
    for k in range(LAGS):
        draft.add_variable(f"lag{k}")
        factor = -1.0 if k > 1 else Random(-0.5, {"u": 0.3}) if k else -0.5
        side = Random(0.1, {"v": 1.0}) if k == 0 else 0.0
        earlier = [("lag0", 0.5)] if k == 1 else []
        draft.add_constraint(f"shift{k}", [(f"lag{k}", 1.0), (f"lag{max(k - 1, 0)}_in", factor), *earlier], side, side)
    for i in range(m):
        terms = [(f"y{j}", (number(-2, 2) or 1) * row[i] * column[j]) for j in rng.choice(n, rng.integers(1, 6), False)]
        terms.append((rng.choice([*states[MOVED:], *(f"{name}_in" for name in states)]), 0.1 * row[i]))
        if len(terms) > 2 and not (kind == "infeasible" and rng.random() < 0.2):
            for name, sign in ((f"over{i}", -1.0), (f"under{i}", 1.0)):
                draft.add_variable(name, 0.0)
                draft.add_cost(name, 3.0)
                terms.append((name, sign * row[i]))
        side = Random(number(-2, 2) * row[i], {"uv"[i % 2]: row[i]})
        sides = (side, side) if len(terms) > 2 and i % 3 else (-3 * row[i], number(3, 4) * row[i])
        draft.add_constraint(f"r{i}", terms, *sides)
    subproblem, noises = draft.finish({name: name for name in states}), rng.uniform(-1, 1, (3, 2))
    pool, cuts = CutPool(1, len(states)), rng.uniform(-2, 2, (80, 1 + len(states))).round(0 if whole else 9)
    pool.insert(np.zeros(80, np.int64), np.arange(1, 81), cuts)
    future = Future(np.arange(1), np.ones(1), np.full(1, -np.inf), np.arange(0))
    node = Node("1", subproblem, np.full(3, 1 / 3), noises)
    scales = scale_problem(assemble("lp", "min", dict.fromkeys(states, 1.0), {"1": 1.0}, [node]))[0]
    lp = NodeLp(subproblem, 1.0, scales, future, Risk(), pool, noises, Engines("sparse"))
    return Case(lp, rng.uniform(-2, 2, (2, len(states))), noises, [cuts])


@pytest.mark.parametrize("kind", KINDS)
def test_values_verdicts_and_cuts_are_those_of_a_cold_highs(kind):
    verdicts, fallbacks, pivots = [], 0, 0
    for seed in range(10):
        (answers, counters), plain = sparse_case(seed, kind).solve(), sparse_case(seed, kind, stretch=False)
        fallbacks, pivots = fallbacks + counters[FALLBACKS], pivots + counters[PIVOTS]
        expected = [reference_value(plain, *instance) for instance in plain.instances()]
        for index, (status, value) in enumerate(zip(answers.status, answers.value, strict=True)):
            verdicts.append(VERDICTS.get(status, "optimal"))
            assert VERDICTS.get(status, pytest.approx(value, rel=1e-7, abs=1e-7)) == expected[index], f"seed {seed}"
            if status == OPTIMAL and not isinstance(there := expected[(index + 3) % 6], str):
                assert answers.cut[index] @ [1, *plain.states[1 - index // 3]] <= there + 1e-7 * (1 + abs(there))
    assert verdicts.count("optimal") >= 12 and pivots > 500
    assert kind not in ("infeasible", "unbounded") or verdicts.count(kind) >= 6
    assert fallbacks == len(verdicts) - verdicts.count("optimal")


def test_presolve_takes_the_lags_out_and_turns_rows_with_one_unknown_into_bounds():
    program = sparse_case(1, "plain").node.program
    reduction = presolve(program)
    assert sorted(reduction.states[: reduction.moved_count]) == list(range(MOVED))
    assert reduction.steady_count == LAGS - 2  # those that are only handed on
    assert reduction.single_count > LAGS + 5
    assert np.diff(reduction.starts).min() >= 2


def reservoirs_with_lags(multiplies):
    model = cs.Model("lags")
    for t in range(4):
        stage = model.stage()
        level = stage.state("level", index=2, initial=3, lower=0, upper=8)
        inflow, before = stage.state("inflow", index=2, initial=2), stage.state("before", index=2, initial=3)
        shock = stage.noise("shock", [[0.5, 0.7], [1.0, 1.4], [1.5, 0.9]], index=2)
        expected = 0.5 * inflow.incoming + 0.2 * before.incoming + 0.5
        stage.constraint(inflow.outgoing == (shock * expected if multiplies else shock + expected))
        stage.constraint(before.outgoing == inflow.incoming)
        used, spilt = stage.control("used", index=2, lower=0, upper=4), stage.control("spilt", index=2, lower=0)
        stage.constraint(level.outgoing == level.incoming + inflow.outgoing - used - spilt)
        stage.constraint(used.sum() + (burnt := stage.control("burnt", lower=0)) == 7.5)
        stage.objective((1 + t) * burnt)
    return model.build()


@pytest.mark.parametrize("multiplies", [False, True])
@pytest.mark.parametrize("cuts", ["single", "multi"])
def test_lags_leave_the_lp_and_stay_in_the_log_and_the_decision(multiplies, cuts, tmp_path):
    problem = reservoirs_with_lags(multiplies)
    assert presolve(PolicyGraph(problem, Settings()).nodes[1].lp.program).moved_count == 2
    run = cs.solve(problem, store=tmp_path, engine="sparse", method="paper", cuts=cuts, gap=1e-9, estimate="exact")
    assert run.bound == pytest.approx(extensive_optimum(problem), rel=1e-7)
    assert run.sql("SELECT sum(fallbacks) AS n FROM iterations")["n"][0].as_py() == 0
    slopes = np.array(run.sql("SELECT slope FROM cuts")["slope"].to_pylist())
    assert slopes.shape[1] == 6 and slopes.any(axis=0).all()
    assert len(cs.decide(run).state) == 6
