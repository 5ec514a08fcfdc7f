import numpy as np
import pytest
from scipy.optimize import linprog

import cusmuda_store as cs
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.highs.mixed import MixedProgram, solve_mixed, tightened
from cusmuda_store.lp.highs.plain import entries_of
from cusmuda_store.model.ranges.states import implied_ranges
from tests.extensive import extensive_optimum
from tests.journal.harness import assert_same
from tests.method.methods import assert_reaches


def expansion(seed, *, most=1, continuous=False, slack=True):
    """Units are built in whole numbers, and run in whole shifts."""
    rng, sign = np.random.default_rng(seed), 1 - 2 * (seed % 2)
    model = cs.Model("expansion", sense="min" if sign > 0 else "max")
    for _ in range(3):
        stage = model.stage()
        units = stage.state("units", index=2, initial=0, lower=0, upper=most, integer=not continuous)
        started, shifts = stage.control("started", index=2, binary=True), stage.control("shifts", lower=0, integer=True)
        short = stage.control("short", lower=0, upper=np.inf if slack else 0)
        stage.constraint(units.outgoing - units.incoming <= most * started)
        demand = stage.noise("demand", rng.uniform(0, 3 * most, 2))
        stage.constraint(units.incoming @ rng.uniform(1, 3, 2) + 0.7 * shifts + short >= demand)
        stage.constraint(shifts <= (2 if slack else 3 * most) + 0.5 * units.incoming[0])
        costs = started @ rng.uniform(1, 5, 2) + units.outgoing @ rng.uniform(0.2, 1, 2) + 2 * shifts + 9 * short
        stage.objective(sign * costs)
    return model.build()


@pytest.mark.parametrize("seed", range(8))
def test_integer_states_are_solved_exactly(tmp_path, seed):
    problem, averse = expansion(seed, most=1 if seed in (0, 3, 5, 6) else 5), seed % 4 == 3
    options = {"cuts": ("single", "multi")[seed // 4], "risk": "avar:0.5:0.5" if averse else "expectation"}
    run = cs.solve(problem, store=tmp_path, **options)
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(problem, 0.5 * averse, 0.5))


@pytest.mark.parametrize("seed", range(6))
def test_without_recourse_a_binary_state_is_ruled_out_or_the_problem_is_infeasible(tmp_path, seed):
    problem = expansion(seed, slack=False)
    if (optimum := extensive_optimum(problem)) == "infeasible":
        with pytest.raises(cs.InfeasibleError):
            cs.solve(problem, store=tmp_path)
    else:
        assert_reaches(cs.solve(problem, store=tmp_path), optimum)


def full_crates(seed, most, integer=True):
    """What is held must fill whole crates, which the relaxation allows of any amount."""
    rng, sign = np.random.default_rng(seed), 1 - 2 * (seed % 2)
    model = cs.Model(sense="min" if sign > 0 else "max")
    for _ in range(3):
        stage = model.stage()
        held = stage.state("held", index=2, initial=0, lower=0, upper=most, integer=integer)
        crates = stage.control("crates", lower=0, upper=50, integer=True)
        stage.constraint(held.incoming @ [2, 5] + stage.noise("delivered", [0, 3]) == 3 * crates)
        stage.objective(sign * (held.outgoing @ rng.uniform(-3, 0.5, 2) + 0.1 * crates))
    return model.build()


@pytest.mark.parametrize("seed", range(8))
def test_a_state_that_only_the_relaxation_allows_is_ruled_out(tmp_path, seed):
    problem = full_crates(seed, most=(1, 5)[seed // 4])
    run = cs.solve(problem, store=tmp_path, cuts=("single", "multi")[seed // 2 % 2])
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(problem))


def test_no_cut_can_rule_out_one_continuous_state(tmp_path):
    problem = full_crates(2, most=1, integer=False)
    with pytest.raises(cs.SolveError, match="though the LP relaxation has one"):
        cs.solve(problem, store=tmp_path, method="paper")
    assert_reaches(cs.solve(problem, store=tmp_path), extensive_optimum(problem))  # the whole MILP needs no such cut


@pytest.mark.parametrize("seed", range(3))
def test_with_continuous_states_the_run_ends_with_a_true_gap(tmp_path, seed):
    problem = expansion(seed, most=3, continuous=True)
    run, optimum = cs.solve(problem, store=tmp_path), extensive_optimum(problem)
    assert run.status == ("optimal" if run.gap <= 1e-5 else "stalled") and run.gap_kind == "proven"
    assert problem.sign * run.bound - 1e-6 <= problem.sign * optimum <= problem.sign * run.estimate + 1e-6
    assert problem.sign * run.bound >= problem.sign * cs.solve(problem, store=tmp_path, relax=True).bound - 1e-6


def test_the_log_the_files_and_the_policy(tmp_path):
    problem = expansion(0, most=5)
    cs.write_problem(problem, path := tmp_path / "p.sof.json")
    whole = cs.solve(problem, store=tmp_path, iterations=18, sync_every=5, threads=1)
    assert_same(cs.resume(cs.solve(path, store=tmp_path, iterations=7, sync_every=5), iterations=18, threads=2), whole)
    families = whole.sql("SELECT DISTINCT family FROM cuts")[0].to_pylist()
    assert set(families) == {"benders", "strengthened", "lagrangian"}
    assert cs.verify(whole, sample=20).sound and cs.verify(cs.replay(whole, selector="lml1")).sound
    simulation = cs.simulate(whole, 50, exact=True)
    assert simulation.exact_cost == pytest.approx(extensive_optimum(problem))
    assert not (simulation.frame("units") % 1).any(axis=None) and not (simulation.frame("shifts") % 1).any(axis=None)
    assert cs.decide(whole, stage=2, state={"units": [3, 1]}, noise={"demand": 9.3})["shifts"] % 1 == 0
    relaxed = cs.solve(path, store=tmp_path, relax=True)
    assert relaxed.bound < whole.bound - 0.1 and "relaxed" in relaxed.summary()["notes"][0]


def test_a_range_that_only_a_constraint_states_strengthens_the_cuts(tmp_path):
    """No capacity that can be built takes the job. Mixing one that does with none would seem to take most of it."""
    model = cs.Model()
    first, second = model.stage(), model.stage()
    capacity, built = first.state("capacity", initial=0, lower=0), first.control("built", binary=True)
    first.constraint(capacity.outgoing <= built)
    first.objective(built + capacity.outgoing)
    taken = second.control("taken", binary=True)
    second.constraint(second.noise("job", [1.1, 1.2]) * taken <= second.state("capacity").incoming)
    second.objective(100 * (1 - taken))
    run = cs.solve(model.build(), store=tmp_path)
    assert run.status == "optimal" and run.bound == pytest.approx(100)


@pytest.mark.parametrize("seed", range(20))
def test_implied_ranges_hold_all_that_a_stage_can_pass_on(seed):
    def problem(objective):
        rng, model = np.random.default_rng(seed), cs.Model()
        stage = model.stage()
        x, y = stage.state("x", initial=rng.normal()), stage.control("y", index=3, lower=-1, upper=rng.uniform(1, 4, 3))
        for side in (1, -1):
            stage.constraint(side * rng.uniform(0.1, 3) * x.outgoing + y @ rng.normal(size=3) <= rng.uniform(5, 9))
            stage.constraint(side * x.outgoing >= side * x.incoming - stage.noise(f"room{side + 1}", [20, 30]))
        stage.objective(objective * x.outgoing)
        model.stage().state("x", lower=0, upper=0)
        return model.build()

    low, high = implied_ranges(problem(1))["x"]
    assert -np.inf < low <= extensive_optimum(problem(1)) <= -extensive_optimum(problem(-1)) <= high < np.inf


def lots(big, room=(10,)):
    model = cs.Model()
    for _ in range(3):
        stage = model.stage()
        stock = stage.state("stock", initial=0, lower=0, upper=stage.noise("room", room), integer=True)
        made, setup = stage.control("made", lower=0), stage.control("setup", binary=True)
        stage.constraint(stock.outgoing == stock.incoming + made - stage.noise("demand", [2, 4]))
        stage.constraint(made <= big * setup)
        stage.objective(30 * setup + made + stock.outgoing)
    return model.build()


@pytest.mark.parametrize("big", [1e9, 1e12])
def test_nothing_is_made_without_a_set_up(tmp_path, big):
    run = cs.solve(lots(big), store=tmp_path)
    assert run.status == "optimal"
    assert_reaches(run, extensive_optimum(lots(20)))


def test_a_solution_that_rounding_spoils_is_branched_on():
    """Nothing limits x, so its coefficient cannot be tightened, and y = 1e-9 is whole to HiGHS."""
    matrix = entries_of(np.array([[1.0, -1e9, 0.0], [-1.0, 0.0, -1.0]]))
    bounds, sides = np.array([[0, 0, 0], [np.inf, 1, np.inf]]), np.array([[-np.inf, -np.inf], [0, -1]])
    for penalty, optimum in ((5.0, 5), (50.0, 30)):
        program = MixedProgram(np.array([0, 30, penalty]), bounds, sides, matrix, np.array([1]))
        assert solve_mixed(program, Control(), {})[:2] == pytest.approx((optimum, optimum))


@pytest.mark.parametrize("seed", range(6))
def test_tightening_changes_no_optimum(seed):
    """A switch of either kind, in a row of either sense, against the better of its two values."""
    rng, sign, on = np.random.default_rng(seed), (-1) ** seed, seed // 2 % 2
    row = sign * np.array([*rng.uniform(-2, 2, 2), -1e7 if on else 1e7])
    side = sign * (rng.uniform(-1, 1) + 1e7 * (not on))
    sides = np.array([[-np.inf], [side]] if sign > 0 else [[side], [np.inf]])
    cost, bounds = np.append(-sign * row[:2], rng.uniform(0, 9) * (2 * on - 1)), np.array([[-3.0, -3, 0], [3, 3, 1]])
    program = tightened(MixedProgram(cost, bounds, sides, entries_of(row[None]), np.array([2])))
    assert np.abs(program.matrix.values).max() < 20
    cases = [linprog(cost, [sign * row], [sign * side], bounds=[(-3, 3), (-3, 3), (y, y)]) for y in (0, 1)]
    assert solve_mixed(program, Control(), {}).cost == pytest.approx(min(c.fun for c in cases if c.success), abs=1e-6)


def test_a_random_bound_leaves_the_cuts_exact(tmp_path):
    run = cs.solve(problem := lots(20, room=(2.5, 7)), store=tmp_path, method="paper")
    assert run.status == "optimal" and "stock:bit2" in run.problem.initial_state
    assert_reaches(run, extensive_optimum(problem))


def test_a_resume_after_iterations_that_made_decisions_and_no_cut(tmp_path):
    options = {"store": tmp_path, "selector": "recent:1", "select_every": 12, "sync_every": 11}
    begun = cs.solve(expansion(0), iterations=12, **options)
    assert not begun.sql("FROM cuts WHERE iteration = 12") and begun.sql("FROM selections WHERE iteration = 12")
    assert_same(cs.resume(begun, iterations=13), cs.solve(expansion(0), iterations=13, **options))
