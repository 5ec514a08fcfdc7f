"""No status and no gap claims more than was shown: under rare outcomes, risk, odd units and idle huge numbers."""

import json

import numpy as np
import pytest

import cusmuda_store as cs
from benchmarks.rewritten import verdict
from cusmuda_store import tuning
from tests.extensive import extensive_optimum
from tests.method.methods import assert_reaches, both_engines
from tests.random_problems import random_problem
from tests.shared import SHARED, needs_shared


def reservoir(stages, inflows, probabilities=None, penalty=50.0, big=np.inf, discount=1.0):
    model = cs.Model("reservoir")
    for number in range(stages):
        stage = model.stage()
        volume = stage.state("volume", initial=30, lower=0, upper=80)
        hydro, spill, short = (stage.control(name, lower=0, upper=big) for name in ("hydro", "spill", "short"))
        fuel = stage.control("fuel", lower=0, upper=12)
        inflow = stage.noise("inflow", inflows, probabilities)
        stage.constraint(volume.outgoing == volume.incoming + inflow - hydro - spill)
        stage.constraint(hydro + fuel + short == 25)
        stage.objective(discount**number * ((2 + number % 3) * fuel + penalty * short))
    return model.build()


def storm(stages):
    """Damage costs much at every stage until it is repaired, and only a rare storm does any."""
    model = cs.Model("storm")
    for _ in range(stages):
        stage = model.stage()
        damage, repair = stage.state("damage", initial=0, lower=0, upper=10), stage.control("repair", lower=0)
        stage.constraint(damage.outgoing == damage.incoming + stage.noise("storm", [0, 2], [0.9999, 1e-4]) - repair)
        stage.objective(100 * repair + 1000 * damage.incoming + stage.noise("demand", [8, 10, 12]))
        for k in range(3):  # too many states for an inner bound
            stage.state(f"idle{k}", initial=0, lower=0, upper=1)
    return model.build()


@pytest.mark.parametrize("seed", range(60))
def test_a_rewritten_problem_has_the_same_optimum(seed):
    kind, report = verdict(seed)
    assert kind == "solved", report


def test_the_policy_is_ready_for_a_rare_outcome(tmp_path):
    run = cs.solve(storm(20), store=tmp_path)
    assert (run.status, run.gap_kind) == ("converged", "statistical")
    for stage in range(2, 20):
        state = dict.fromkeys(run.problem.initial_state, 0)
        assert cs.decide(run, stage=stage, state=state, noise={"storm": 2, "demand": 8})["repair"] == pytest.approx(2)


@pytest.mark.parametrize(("risk", "measure"), [("expectation", ()), ("avar:0.9:0.05", (0.9, 0.05)), ("worst", (1, 0))])
def test_an_inner_bound_proves_the_gap(tmp_path, risk, measure):
    problem = reservoir(5, [0, 20, 35], [0.05, 0.55, 0.4])
    run, optimum = cs.solve(problem, store=tmp_path, risk=risk, estimate="upper"), extensive_optimum(problem, *measure)
    assert run.gap_kind == "proven" and run.gap <= 0.01
    assert run.bound - 1e-7 * optimum <= optimum <= run.summary()["inner_bound"] * (1 + 1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimate": "exact"}, "the scenario tree has over"), ({"estimate": "totals", "risk": "worst"}, "say nothing")],
)
def test_an_estimate_that_cannot_serve_is_refused(tmp_path, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.solve(reservoir(40, [0, 20, 35]), store=tmp_path, **options)


def test_multicuts_spread_over_one_state_are_valid(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "LONG_CHAIN", 1)
    monkeypatch.setattr(tuning, "FEW_FUNCTIONS", 2)
    problem = reservoir(4, [0, 7, 18, 29, 40])
    assert_reaches(cs.solve(problem, store=tmp_path, cuts="multi"), extensive_optimum(problem))


@pytest.mark.parametrize("shape", ["chain", "lattice", "tree", "graph"])
@pytest.mark.parametrize("seed", range(5))
def test_no_inner_bound_passes_the_optimum(tmp_path, seed, shape):
    problem = random_problem(seed, shape, sense=("min", "max")[seed % 2])
    run = cs.solve(problem, store=tmp_path, estimate="upper", iterations=4, check_every=1, risk="avar:0.5:0.4")
    bounds = run.sql("SELECT inner_bound FROM iterations WHERE inner_bound IS NOT NULL")[0].to_numpy()
    optimum = extensive_optimum(problem, 0.5, 0.4)
    assert len(bounds) and (problem.sign * (bounds - optimum)).min() >= -1e-7 * abs(optimum)


@pytest.mark.parametrize("seed", range(12))
def test_cuts_from_the_mean_are_valid(tmp_path, monkeypatch, seed):
    """The random problems have noise in their costs and matrices, where those cuts must not be used."""
    monkeypatch.setattr(tuning, "LONG_CHAIN", 1)
    inflows = np.random.default_rng(seed).uniform(0, 40, 1 + seed % 3)
    problem = random_problem(seed) if seed % 2 else reservoir(5, inflows)
    assert_reaches(cs.solve(problem, store=tmp_path), extensive_optimum(problem))


def test_a_long_problem_without_noise_takes_one_iteration(tmp_path):
    problem = reservoir(120, [18.0])
    run = cs.solve(problem, store=tmp_path)
    assert (run.status, run.iterations) == ("optimal", 1)
    assert_reaches(run, extensive_optimum(problem))


@both_engines
@pytest.mark.parametrize("change", [{"big": 1e15}, {"big": 1e19}, {"penalty": 1e10}, {"discount": 1e-2}])
def test_huge_and_tiny_numbers(tmp_path, engine, change):
    run = cs.solve(reservoir(5, [10, 20, 35], **change), store=tmp_path, engine=engine)
    plain = {"penalty": 1e4} if "penalty" in change else {"discount": change.get("discount", 1.0)}
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(reservoir(5, [10, 20, 35], **plain)))


@pytest.mark.parametrize("limit", [np.inf, 1e12])
def test_free_cash_that_earns_interest(tmp_path, limit):
    def problem(limit):
        model = cs.Model("cash", sense="max")
        for number in range(5):
            stage = model.stage()
            cash, spent = (
                stage.state("cash", initial=10, lower=-limit, upper=limit),
                stage.control("spent", lower=0, upper=4),
            )
            stage.constraint(cash.outgoing == 1.05 * cash.incoming + stage.noise("income", [0, 3]) - spent)
            stage.objective(1.1 * spent + (number == 4) * cash.outgoing)
        return model.build()

    assert_reaches(cs.solve(problem(limit), store=tmp_path), extensive_optimum(problem(np.inf)))


def test_check_warns_of_a_huge_limit(tmp_path):
    cs.write_problem(reservoir(2, [10], big=1e15), tmp_path / "p.sof.json")
    assert any("1e+15. If it stands for no limit" in text for text in cs.check(tmp_path / "p.sof.json").warnings)


def test_cuts_that_pass_the_policy_s_cost_are_called_invalid(tmp_path):
    dear = cs.solve(reservoir(4, [0, 20], penalty=500), store=tmp_path)
    with pytest.raises(cs.SolveError, match="cuts are invalid") as raised:
        cs.solve(reservoir(4, [0, 20]), store=tmp_path, start_from=dear)
    assert (raised.value.run.status, raised.value.run.bound) == ("failed", None)


@pytest.mark.parametrize("seed", range(4))
def test_a_risk_measure_for_each_stage(tmp_path, seed):
    problem = reservoir(4, [0, 20, 35]) if seed < 2 else random_problem(seed + 2, "lattice")
    options = {"risk": {2: "worst", 3: "cvar:0.5:0.4", 4: "expectation"}, "cuts": ("single", "multi")[seed % 2]}
    optimum = extensive_optimum(problem, by_stage={2: (1, 0), 3: (0.5, 0.4)})
    assert_reaches(run := cs.solve(problem, store=tmp_path, **options), optimum)
    assert run.summary()["settings"]["risk"] == "2=worst,3=avar:0.5:0.4,4=expectation"


def test_two_stages_with_many_states(tmp_path):
    rng, model = np.random.default_rng(0), cs.Model()
    first, second = model.stage(), model.stage()
    first.objective(first.state("built", index=25, lower=0, upper=10).outgoing @ rng.uniform(1, 2, 25))
    short = second.control("short", index=10, lower=0)
    demand = second.noise("demand", rng.uniform(5, 30, (20, 10)), index=10)
    second.constraint(rng.random((10, 25)) @ second.state("built", index=25).incoming + short >= demand)
    second.objective(3 * short.sum())
    run = cs.solve(model.build(), store=tmp_path, sync_every=4)
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(model.build()))
    resumed = cs.resume(cs.solve(model.build(), store=tmp_path, sync_every=4, iterations=9), iterations=run.iterations)
    assert cs.export(resumed).equals(cs.export(run))


@needs_shared
@pytest.mark.parametrize(
    "name", ["drought_T12", "rare_outage", "huge_rows", "huge_bounds", "fading_costs", "tiny_costs"]
)
def test_the_reference_problems_that_tempt_a_false_status(tmp_path, name):
    entry = json.loads((SHARED / "hard" / "manifest.json").read_text())[name]
    options = dict(zip((flag[2:] for flag in entry["options"][::2]), entry["options"][1::2], strict=True))
    run = cs.solve(next((SHARED / "hard").glob(f"{name}.*")), store=tmp_path, **options)
    assert run.gap <= 0.01 and abs(run.bound - entry["optimum"]) <= (run.gap + 1e-7) * abs(entry["optimum"])
