"""What each run's policy costs, against its size. The costs are those that `compare --paths` has stored."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from cusmuda_store.analysis.policy_costs import mean_with_interval
from cusmuda_store.analysis.report.drawing import FAINT, PAGE_WIDTH, add_legend
from cusmuda_store.store.sql.query import Connection

# Of the seeds, the one that most runs have.
_COSTS = """
WITH samples AS (
    SELECT run, seed, list(coalesce(cost, 'nan') ORDER BY path) AS costs
    FROM (SELECT DISTINCT * FROM policy_costs) JOIN stored.runs USING (run, iteration)
    GROUP BY run, seed
)
SELECT run, costs FROM samples
WHERE seed = (SELECT seed FROM samples GROUP BY seed ORDER BY count(*) DESC, min(len(costs)) DESC, seed LIMIT 1)
"""


class PolicyCost(NamedTuple):
    run: str
    cuts: int
    cost: float  # the first run's, plus the paired difference
    margin: float  # half the width of that difference's interval
    paths: int
    infeasible: bool  # on some of them


def read_policy_costs(connection: Connection, runs: Sequence[Mapping[str, Any]]) -> list[PolicyCost]:
    """`runs` are rows of a comparison. Those of the first one's problem count, on the paths that they all have."""
    stored = {row["run"]: np.array(row["costs"]) for row in connection.query(_COSTS).to_pylist()}
    runs = [run for run in runs if run["same_problem"] and run["run"] in stored]
    paths, found = min((len(stored[run["run"]]) for run in runs), default=0), []
    for run in runs:
        first, own = stored[runs[0]["run"]][:paths], stored[run["run"]][:paths]
        mean, low, _ = mean_with_interval("", own - first).values()
        if mean is not None:
            cost, margin = float(np.nanmean(first)) + mean, 0.0 if low is None else mean - low
            found.append(PolicyCost(run["run"], run["active_cuts"] or 0, cost, margin, paths, np.isnan(own).any()))
    return found


def cost_caption(costs: Sequence[PolicyCost]) -> str:
    caption = f"The mean of the same {costs[0].paths:,} paths. "
    caption += f"A bar is the 95% interval of the paired difference from {costs[0].run}."
    if any(each.infeasible for each in costs):
        caption += " A cross marks a policy that is infeasible on some paths, which its figure leaves out."
    return caption


def cost_figure(costs: Sequence[PolicyCost], colours: Mapping[str, str]) -> Figure:
    figure = Figure((PAGE_WIDTH / 2.07, 3.4))
    axes, entries = figure.add_subplot(), []
    axes.axhline(costs[0].cost, color=FAINT, linewidth=1, linestyle=":")
    for each in costs:
        style: dict[str, Any] = {"color": colours[each.run], "marker": "x" if each.infeasible else "o", "linestyle": ""}
        axes.errorbar(each.cuts, each.cost, each.margin, capsize=3, **style)
        entries.append((each.run, style))
    sizes = [each.cuts for each in costs]
    if max(sizes) > 15 * min(sizes) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{count:,.0f}"))
    axes.set(xlabel="active cuts", ylabel="mean objective")
    axes.set_title("The policy's cost against its size", pad=14)
    add_legend(figure, entries)
    return figure
