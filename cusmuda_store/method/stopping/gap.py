"""The one gap that a run states, and what a check found. All values here are costs."""

from typing import NamedTuple

from cusmuda_store.method.graph import PolicyGraph

PROVEN, STATISTICAL, HEURISTIC = "proven", "statistical", "heuristic"
OPTIMAL_GAP = 1e-5
_ROUNDING = 1e-7  # in the LPs' unit of cost; `OPTIMAL_GAP` of this is what rounding leaves of a cost of 0


class Check(NamedTuple):
    """One evaluation of the policy. The default shows nothing: it was cut off, or an earlier release gave it up."""

    paths: int | None = None  # 0 if it was exact
    gap: float | None = None  # None if the policy is infeasible
    kind: str | None = None
    mean: float | None = None  # None also where a sample says nothing of a risk-averse cost
    margin: float = 0.0  # from the mean to either end of the confidence interval
    inner_bound: float | None = None
    feasibility: str | None = None  # `PROVEN`, or on what it was tried, or where it failed
    solves: int = 0
    work: int = 0
    pilot_work: int = 0  # the part of `work` up to the first result
    # The log has neither of the last two, so they bear only on this check's own verdict.
    is_pilot: bool = False  # too small a sample to end a run
    noise_limited: bool = False  # no sample that may be taken could show the target


class PolicyInfeasible(Exception):
    """A sample of so many paths met a state from which the policy cannot go on."""

    def __init__(self, paths: int) -> None:
        self.paths = paths


def cost_scale(graph: PolicyGraph, bound: float, cost: float) -> float:
    """What a gap is relative to: the least size that an optimum between the two can have, rounding aside."""
    least = max(bound, -cost, 0.0) if bound <= cost else min(abs(bound), abs(cost))
    return max(least, _ROUNDING * graph.nodes[0].lp.scales.unit)


def relative_gap(graph: PolicyGraph, bound: float, cost: float) -> float:
    """By how much `cost` exceeds the bound."""
    return max(cost - bound, 0.0) / cost_scale(graph, bound, cost)


def smallest_gap(graph: PolicyGraph, bound: float) -> float:
    """Rounding can leave this much of a gap of 0, so no smaller target is pursued."""
    return max(1e-9, OPTIMAL_GAP * _ROUNDING * graph.nodes[0].lp.scales.unit / cost_scale(graph, bound, bound))
