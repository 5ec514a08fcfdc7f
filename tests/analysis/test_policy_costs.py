"""`compare --paths`: the policies' costs on common paths, their value functions' drops, and the report's figure."""

import numpy as np
import pytest
from scipy import stats

import cusmuda_store as cs
from cusmuda_store.analysis.comparison import ComparisonWarning, reading_runs
from cusmuda_store.analysis.report.cost_figure import cost_caption, cost_figure, read_policy_costs
from tests.analysis.logged import active_sets, functions, rows
from tests.analysis.problems import solve_case


def test_costs_are_paired_stored_and_drawn(cusmuda):
    run = cs.solve(cs.hydro_thermal(2, 6, 4), run="base", iterations=20)
    first, tight = cs.compare(run, selectors="budget:1", paths=60, seed=5).to_pylist()
    costs = [cs.simulate(row["run"], 60, seed=5, record="none").costs for row in (first, tight)]
    assert [row["policy_cost"] for row in (first, tight)] == pytest.approx(np.mean(costs, axis=1))
    interval = stats.ttest_rel(costs[1], costs[0]).confidence_interval()
    assert [tight["difference_low"], tight["difference_high"]] == pytest.approx(list(interval))
    assert interval.low < interval.high
    assert first["difference"] == first["difference_high"] == 0 < first["seconds_per_path"]

    printed = cusmuda("compare", "base", tight["run"], "--paths", 80, "--seed", 5).out
    assert "against the first" in printed and f"{tight['stage_drops'][-1]['mean']:.3g}" in printed
    stored = rows(run, "SELECT path, cost FROM policy_costs ORDER BY path")
    assert [row["path"] for row in stored] == list(range(1, 81))
    assert [row["cost"] for row in stored[:60]] == pytest.approx(costs[0])

    with reading_runs([run.folder, run.folder.parent / tight["run"]]) as (connection, _):
        drawn = read_policy_costs(connection, [first, tight])
    bars = cost_figure(drawn, {"base": "red", tight["run"]: "blue"}).axes[0].containers
    sizes, means = np.concatenate([bar.lines[0].get_xydata() for bar in bars]).T
    assert sizes.tolist() == [first["active_cuts"], 5] and "80 paths" in cost_caption(drawn)
    assert means[0] == pytest.approx(np.mean([row["cost"] for row in stored]))
    assert means[1] == pytest.approx(cs.simulate(tight["run"], 80, seed=5, record="none").mean)


@pytest.mark.parametrize(("case", "cuts"), [("portfolio", "multi"), ("no recourse", "single"), ("graph", "single")])
def test_the_drops_are_those_of_plain_python(tmp_path, case, cuts):
    run = solve_case(case, tmp_path, cuts=cuts, selector="budget:1", select_every=4)
    problem, active, drops = run.problem, active_sets(run)[-1], {}
    for (node, realization), own in functions(run).items():
        heights = np.array([[cut[0] + np.dot(cut[1:], point) for cut in own.cuts] for point in own.points])
        kept = [(node, realization, number) in active for number in own.numbers]
        weight = problem.nodes[problem.index[node]].probabilities[realization - 1] if realization else 1
        drops[node] = drops.get(node, 0) + weight * (heights.max(axis=1) - heights[:, kept].max(axis=1))
    (row,) = cs.compare(run, paths=2).to_pylist()
    for found in row["stage_drops"]:
        own = np.concatenate([drops[node] for node in drops if problem.stages[problem.index[node]] == found["stage"]])
        assert [found["mean"], found["largest"]] == pytest.approx([own.mean(), own.max()], abs=1e-9)
    assert row["largest_drop"] == pytest.approx(max(map(max, drops.values()))) and row["largest_drop"] > 0


def test_another_problem_has_a_cost_but_no_difference(tmp_path):
    runs = [solve_case(case, tmp_path, iterations=2) for case in ("inventory", "portfolio")]
    with pytest.warns(ComparisonWarning):
        _, other = cs.compare(runs, paths=5).to_pylist()
    assert other["difference"] is None and other["policy_cost"] == pytest.approx(cs.simulate(runs[1], 5).mean)
