"""The figures that the report opens with, in words that need no knowledge of the method."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from functools import cached_property
from typing import Any, NamedTuple

from cusmuda_store.analysis.report.baseline import Baseline, find_baseline, is_neutral, sample_figures
from cusmuda_store.analysis.summary import summary_of
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.worth import FORECAST, FORESIGHT, MEAN
from cusmuda_store.store.sql.query import Connection

Row = Mapping[str, Any]

_SURENESS = {
    "walked": "{} is proven to come this close to the best.",
    "proven": "The best is proven to lie this close to the model's limit. {} came as close in a sample.",
    "statistical": "{} comes this close to the best, at the confidence level of the run's test.",
    "heuristic": "{} seems to come this close to the best. That is only a heuristic.",
}
_RIVALS = {MEAN: "planning on averages", FORECAST: "planning on the forecast"}
_SMALLEST_GAP = 1e-4  # that is told apart from 0
_NEWEST = "FROM simulations WHERE run = ? AND (source = 'sampled') = ? ORDER BY simulation DESC LIMIT 1"
_SPAN = """SELECT min(stage) AS first, max(stage) AS last, arg_min(incoming, stage) AS state FROM simulation_steps
WHERE run = ? AND simulation = ?"""
_WORST = """SELECT coalesce(label, 'path ' || path) AS name, cost FROM simulation_paths
WHERE run = ? AND simulation = ? AND feasible ORDER BY ? * cost DESC, path LIMIT 1"""


class Fact(NamedTuple):
    label: str
    figure: str
    remark: str


def amount(value: float, unit: str | None = None, rounding: str = ROUND_HALF_EVEN) -> str:
    """Four digits at most.

    >>> amount(5_834_200_000.0, "EUR"), amount(4223.4), amount(0.0251)
    ('5.834 billion EUR', '4,223', '0.0251')
    """
    value = float(Context(prec=4, rounding=rounding).create_decimal(f"{value:.9g}")) + 0.0
    size, word = next(
        (each for each in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")) if abs(value) >= each[0]), (1, "")
    )
    digits = f"{value / size:,.0f}" if 1e3 <= abs(value / size) < 1e6 else f"{value / size:.4g}"
    return " ".join(filter(None, (digits, word, unit)))


class Facts:
    """`worth` is the argument of `report`."""

    def __init__(self, connection: Connection, policy: RecordedPolicy, worth: Any) -> None:
        self._connection, self._policy, self._worth, self._summary = connection, policy, worth, summary_of(policy.log)
        self._sign, self._unit = policy.problem.sign, policy.problem.labels.cost_unit
        self._word = "cost" if self._sign > 0 else "profit"

    def __iter__(self) -> Iterator[Fact]:
        problem, summary = self._policy.problem, self._summary
        is_certain = len(problem.first) == 1 and all(
            len(node.probabilities) == 1 and len(node.successors) <= 1 for node in problem.nodes
        )
        if summary["bound"] is not None:
            yield self._expected(is_certain)
            if not is_certain:
                yield self._against(find_baseline(self._policy, self._worth))
                yield self._risk(self._sample)
        if given := self._newest(sampled=False):
            yield self._back_test(given)
        yield self._sureness()

    def _newest(self, sampled: bool) -> Row | None:
        return next(iter(self._connection.query(_NEWEST, [self._policy.log.name, sampled]).to_pylist()), None)

    def _money(self, value: float, rounding: str = ROUND_HALF_EVEN) -> str:
        return amount(value, self._unit, rounding)

    @cached_property
    def _sample(self) -> Row | None:
        """The newest recorded one, if it runs from the problem's own start to its last stage. Otherwise a new one."""
        problem = self._policy.problem
        if newest := self._newest(sampled=True):
            (span,) = self._connection.query(_SPAN, [newest["run"], newest["simulation"]]).to_pylist()
            from_the_start = span["first"] == 1 and span["state"] == list(problem.initial_state.values())
            if from_the_start and (span["last"] >= max(problem.stages) or newest["mean"] is None):
                return newest
        return sample_figures(self._policy)

    @cached_property
    def _estimate(self) -> tuple[float, float] | None:
        """This policy's objective, and half the width of its interval: from the run's check, or else from a sample."""
        summary, iteration = self._summary, self._policy.iteration
        if summary["estimate"] is not None and summary["estimate_iteration"] == iteration:
            worst = summary["estimate_high" if self._sign > 0 else "estimate_low"]
            return summary["estimate"], abs(worst - summary["estimate"]) if summary["estimate_paths"] else 0.0
        sample = self._sample if is_neutral(self._policy.graph) and not self._policy.problem.cyclic else None
        if sample and sample["iteration"] == iteration and not sample["infeasible_paths"] and sample["paths"] > 1:
            return sample["mean"], sample["mean_high"] - sample["mean"]
        return None

    def _expected(self, is_certain: bool) -> Fact:
        side = "less" if self._sign > 0 else "more"
        measure = "Total" if is_certain else "Expected" if is_neutral(self._policy.graph) else "Risk-adjusted"
        bound = self._money(self._summary["bound"], ROUND_FLOOR if self._sign > 0 else ROUND_CEILING)
        limit = "In the model, no plan has" if is_certain else "Over the model's own scenarios, no policy can expect"
        if self._estimate is None:
            return Fact(f"{measure} {self._word}, at best", bound, f"{limit} {side}.")
        mean, margin = self._estimate
        remark = f"A sample's mean, give or take {amount(margin)}. " * (margin > _SMALLEST_GAP * abs(mean))
        return Fact(f"{measure} {self._word}", self._money(mean), f"{remark}{limit} {side} than {bound}.")

    def _against(self, baseline: Baseline) -> Fact:
        plans = {row["plan"]: row for row in baseline.plans or ()}
        if rival := next((name for name in (FORECAST, MEAN) if name in plans), None):
            return self._against_plan(_RIVALS[rival], plans[rival], plans.get(FORESIGHT))
        label = f"Against {_RIVALS[MEAN]}"
        if baseline.first_decision is not None and self._estimate:
            gain = self._sign * (baseline.first_decision - self._estimate[0]) - self._estimate[1]
            if gain > _SMALLEST_GAP * abs(baseline.first_decision):
                bound = self._money(baseline.first_decision, ROUND_FLOOR if self._sign > 0 else ROUND_CEILING)
                remark = f"At least. After that plan's first decision, the best {self._word} to expect is {bound}."
                return Fact(label, f"{self._money(gain, ROUND_FLOOR)} better", remark)
        remark = "To compare them on N scenarios, make the report with --worth N."
        return Fact(label, "not worked out", f"It cannot be: {baseline.obstacle}." if baseline.obstacle else remark)

    def _against_plan(self, name: str, rival: Row, foresight: Row | None) -> Fact:
        label, paths, failed = f"Against {name}", rival["paths"], rival["infeasible_paths"]
        if rival["difference"] is None:
            return Fact(label, "no comparison", f"That plan finds no feasible decision in any of {paths:,} scenarios.")
        gain, size = self._sign * rival["difference"], abs(rival["mean"])
        if abs(gain) <= 1e-6 * size:
            figure, remark = "the same", f"Over the same {paths:,} scenarios."
        else:
            figure = f"{self._money(abs(gain))} {'better' if gain > 0 else 'worse'}"
            remark = f"{_share(abs(gain) / size)} of that plan's {self._word}, over" if size else "Over"
            remark += f" the same {paths:,} scenarios"
            margin = 0 if rival["difference_high"] is None else rival["difference_high"] - rival["difference"]
            remark += f", give or take {amount(margin)}" * (margin > 1e-6 * size)
            remark += ": it may be chance." if margin >= abs(gain) else "."
        remark += f" That leaves out {failed:,} in which one of them finds no feasible decision." * bool(failed)
        if gain < 0 and not is_neutral(self._policy.graph):
            remark += " This policy gives up some of the mean for less risk."
        if foresight and foresight["difference"] is not None:
            remark += f" Knowing the future would gain {self._money(abs(foresight['difference']))} on this policy."
        return Fact(label, figure, remark)

    def _risk(self, sample: Row | None) -> Fact:
        if sample is None:
            return Fact("Risk", "not worked out", "Run cusmuda simulate, and make the report again.")
        if sample.get("mean") is None:
            return Fact("Risk", "infeasible", f"The policy fails in all of {sample['paths']:,} scenarios.")
        remark = f"The mean {self._word} in the worst {100 * sample['tail']:g}% of {sample['paths']:,} scenarios. "
        remark += f"Nine in ten lie between {amount(sample['p05'])} and {self._money(sample['p95'])}."
        return Fact("Risk: in a bad case", self._money(sample["tail_mean"]), remark + self._caveats(sample))

    def _back_test(self, given: Row) -> Fact:
        label, paths = f"Back-test: mean {self._word}", f"{given['paths']:,} given path{'s' * (given['paths'] > 1)}"
        if given["mean"] is None:
            return Fact(label, "infeasible", f"The policy fails on all of {paths}.")
        remark = f"On {paths}, which can be better or worse than the model expects."
        if given["paths"] > 1:
            (worst,) = self._connection.query(_WORST, [given["run"], given["simulation"], self._sign]).to_pylist()
            remark += f" The worst is {worst['name']}, at {self._money(worst['cost'])}."
        return Fact(label, self._money(given["mean"]), remark + self._caveats(given))

    def _caveats(self, simulation: Row) -> str:
        failed, earlier = simulation["infeasible_paths"], simulation["iteration"] != self._policy.iteration
        caveats = f" That leaves out {failed:,} in which the policy finds no feasible decision." * bool(failed)
        return caveats + " This is for an earlier policy of the run." * earlier

    def _sureness(self) -> Fact:
        summary, label = self._summary, "How close to the best"
        if summary["gap"] is None:
            return Fact(label, "unknown", "The policy has not been checked. Solving with --gap does that.")
        whose = "This policy" if summary["estimate_iteration"] == summary["iterations"] else "An earlier policy"
        sureness = _SURENESS["walked" if summary["estimate_paths"] == 0 else summary["gap_kind"]]
        figure = f"within {_share(summary['gap'], ROUND_CEILING)}" if summary["gap"] < 10 else "far off"
        return Fact(label, figure, sureness.format(whose))


def _share(share: float, rounding: str = ROUND_HALF_EVEN) -> str:
    if share < _SMALLEST_GAP:
        return "0.01%" if rounding == ROUND_CEILING else "Under 0.01%"
    return f"{amount(float(Context(prec=2, rounding=rounding).create_decimal(f'{100 * share:.9g}')))}%"
