"""The strategy: every choice that a run makes from the problem's shape and the options, each with its reason.

A run stores its strategy and keeps it when it is resumed. Only the checks are chosen again, since they follow the
limits and change no cut.
"""

from collections import Counter
from collections.abc import Container, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

from cusmuda_store import tuning
from cusmuda_store.method.auto.one_state import most_varying_states, state_ranges
from cusmuda_store.method.graph import PolicyGraph
from cusmuda_store.method.integers.states import possible_states
from cusmuda_store.method.outcomes import rare_steps
from cusmuda_store.method.plans.timing import whole_iteration
from cusmuda_store.method.settings import Limits, Settings
from cusmuda_store.method.stopping.cheapest_first import choose_evidence
from cusmuda_store.method.stopping.evidence import Evidence
from cusmuda_store.method.stopping.exact import walkable

T = TypeVar("T")
_NAMED, _PAPER = "you named it", "--method is paper"


class Choice(NamedTuple, Generic[T]):
    value: T  # what the method reads
    text: str  # the same in words
    reason: str


@dataclass(frozen=True)
class Strategy:
    engine: Choice[str]
    selector: Choice[str]
    forward_paths: Choice[int]  # the most
    whole_problem: Choice[int | None]  # the iteration that solves it as one LP or MILP
    mean_start: Choice[bool]
    spread_points: Choice[bool]
    importance_sampling: Choice[bool]
    weighted_paths: Choice[bool]
    damping: Choice[tuple[float, int]]  # the first step, and the iteration by which steps have full length, or 0
    integer_sweep: Choice[int | None]  # the iteration that cuts at every state
    feasibility_search: Choice[bool]
    evidence: Choice[str]
    stop: Choice[float | None]  # the gap

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(**{each.name: Choice(**settings.strategy[each.name]) for each in fields(cls)})


def choose(graph: PolicyGraph, limits: Limits, named: Container[str] | None = None) -> Settings:
    """The graph's settings with a strategy. `named` has a new run's options, and is None for a run that goes on."""
    settings, shape, evidence = graph.settings, _Shape(graph), choose_evidence(graph, limits)
    forward, selector = _forward_paths(shape, named), _selector(shape, named)
    whole = _whole_problem(shape)
    importance = _importance_sampling(shape)
    strategy = Strategy(
        engine=_engine(shape),
        selector=selector,
        forward_paths=forward,
        whole_problem=whole,
        mean_start=_mean_start(shape, whole.value),
        spread_points=_spread_points(shape),
        importance_sampling=importance,
        weighted_paths=_weighted_paths(shape, importance.value),
        damping=_damping(shape),
        integer_sweep=_integer_sweep(shape),
        feasibility_search=_feasibility_search(shape),
        evidence=_evidence(shape, evidence),
        stop=_stop(limits, evidence),
    )
    record = {name: choice._asdict() for name, choice in vars(strategy).items()}
    if named is None:
        return replace(settings, strategy=record | _kept(settings, record))
    if not shape.paper and "tie_tolerance" not in named:
        settings = replace(settings, tie_unit=min(1.0, *(node.lp.scales.unit for node in graph.nodes)))
    if graph.risks.total:  # its passes are wide from the start
        settings = replace(settings, forward=forward.value)
    if shape.large_nodes:
        settings = replace(settings, doubling_every=tuning.LARGE_DOUBLING)
    most_forward = forward.value if forward.value > settings.forward else 1
    return replace(settings, selector=selector.value, most_forward=most_forward, strategy=record)


def _kept(settings: Settings, record: Mapping[str, Any]) -> dict[str, Any]:
    """The stored choices that still stand. A fork may have another selector."""
    kept = {name: each for name, each in settings.strategy.items() if name in record}
    same_selector = kept.get("selector", {}).get("value") == settings.selector
    anew = ("engine", "evidence", "stop", *(() if same_selector else ("selector",)))
    return {name: each for name, each in kept.items() if name not in anew}


class _Shape:
    """What the choices go by."""

    def __init__(self, graph: PolicyGraph) -> None:
        self.graph, self.settings, self.paper = graph, graph.settings, graph.settings.method == "paper"
        self.stages = graph.nodes[-1].stage
        self.states = most_varying_states(graph)
        self.is_chain = (
            self.stages == len(graph.nodes)
            and len(graph.root.children) == 1
            and all(len(node.successors) <= 1 for node in graph.nodes)
            and not graph.cyclic
        )

    @cached_property
    def small_tree(self) -> bool:
        return walkable(self.graph)

    @cached_property
    def large_nodes(self) -> bool:
        return any(node.lp.typical_work > tuning.LARGE_NODE_WORK for node in self.graph.nodes)

    @cached_property
    def one_smooth_state(self) -> bool:
        graph = self.graph
        smooth = self.states == 1 and any(len(node.subproblem.curve_heights) for node in graph.nodes)
        return smooth and not (self.paper or graph.integer or graph.cyclic or self.large_nodes or self.small_tree)

    @cached_property
    def against_wide_passes(self) -> str | None:
        """They pay where one path's LPs are too few to share among threads, or to outweigh the Python around them."""
        graph = self.graph
        return _first(
            (self.paper, _PAPER),
            (graph.integer, "the problem has integers"),
            (self.states < 2, "a single state needs few trial points"),
            (self.settings.cuts == "multi", "each trial point gives many cuts"),
            (graph.most_outcomes > tuning.FEW_OUTCOMES, "one path has many LPs already"),
            (self.small_tree, "the tree is small"),
        )


def _first(*cases: tuple[bool, str]) -> str | None:
    """The first reason that applies."""
    return next((reason for applies, reason in cases if applies), None)


def _either(against: str | None, text: str, reason: str) -> Choice[bool]:
    return Choice(False, "no", against) if against else Choice(True, text, reason)


def _engine(shape: _Shape) -> Choice[str]:
    nodes = Counter(node.lp.engine.name for node in shape.graph.nodes)
    text = ", ".join(f"{name} at {count:,} node{'s' * (count > 1)}" for name, count in nodes.most_common())
    reason = "it has the least expected work for LPs of this shape" if shape.settings.engine == "auto" else _NAMED
    return Choice(shape.settings.engine, text, reason)


def _selector(shape: _Shape, named: Container[str] | None) -> Choice[str]:
    name = shape.settings.selector
    if named is None or "selector" in named:
        return Choice(name, name, "the run has it" if named is None else _NAMED)
    against = shape.against_wide_passes or _first(
        (shape.graph.cyclic, "the tolerance of lml1 can stall a cycle"),
        (shape.large_nodes, "its LPs cost far more than its cuts"),
    )
    if against:
        return Choice(name, name, f"it is the default, and {against}")
    return Choice("lml1", "lml1", "it is the quickest where a large tree of small nodes makes many cuts")


def _forward_paths(shape: _Shape, named: Container[str] | None) -> Choice[int]:
    first, most = shape.settings.forward, max(shape.settings.forward, shape.settings.most_forward)
    if named is None or "forward" in named:
        reason = "the run began so" if named is None else _NAMED
    elif shape.graph.risks.total and not (shape.paper or shape.graph.integer or shape.small_tree):
        path_work = shape.graph.typical_pass_work * max(node.functions for node in shape.graph.nodes)
        most = min(max(tuning.TOTAL_RISK_WORK // path_work, 1), tuning.TOTAL_RISK_PATHS)
        return Choice(most, str(most), "the threshold's state spreads widely, and few paths reach the tail")
    elif shape.one_smooth_state:
        most, reason = tuning.MOST_SMOOTH_FORWARD, "a smooth function of one state is best cut at many points at once"
    elif shape.against_wide_passes:
        reason = shape.against_wide_passes
    else:
        most, reason = tuning.MOST_FORWARD, "one path has too few LPs to share among threads"
    return Choice(most, f"{first}, doubling up to {most}" if most > first else str(first), reason)


def _whole_problem(shape: _Shape) -> Choice[int | None]:
    if (iteration := whole_iteration(shape.graph)) is None:
        return Choice(None, "no", _PAPER if shape.paper else "it has no small enough form as one LP or MILP")
    return Choice(iteration, f"as one LP or MILP, in iteration {iteration}", "the tree is small enough")


def _mean_start(shape: _Shape, whole_at: int | None) -> Choice[bool]:
    nodes, wide = shape.graph.nodes, shape.stages > 2 and shape.graph.nodes[1].dimension >= tuning.MEAN_START_STATES
    pays = (
        len(nodes) >= tuning.LONG_CHAIN
        or wide
        or (len(nodes) > 1 and nodes[1].lp.typical_work > tuning.LARGE_NODE_WORK)
    )
    entries = sum(len(node.subproblem.rows) for node in nodes)
    most_entries = tuning.LARGE_MEAN_START_ENTRIES if shape.large_nodes else tuning.MEAN_START_ENTRIES
    against = _first(
        (shape.paper, _PAPER),
        (whole_at == 1, "the whole problem is solved at once"),
        (not shape.is_chain, "the graph is no chain"),
        (shape.graph.integer, "the problem has integers"),
        (not pays, "a short chain of small nodes converges as soon without"),
        (entries > most_entries, "that LP would take longer than the first passes"),
    )
    return _either(
        against, "from the mean-value problem", "a pass without cuts finds poor states in a chain of this size"
    )


def _spread_points(shape: _Shape) -> Choice[bool]:
    against = _first(
        (shape.paper, _PAPER),
        (shape.graph.integer, "the problem has integers"),
        (shape.stages < tuning.LONG_CHAIN and shape.small_tree, "paths soon cover so small a tree"),
    ) or _first((not state_ranges(shape.graph), "there is not just one state with bounds"))
    return _either(against, "over the state's whole range", "a few points cover the range of one bounded state")


def _importance_sampling(shape: _Shape) -> Choice[bool]:
    graph = shape.graph
    against = _first(
        (shape.paper, _PAPER),
        (graph.integer, "the problem has integers"),
        (not shape.large_nodes, "small LPs are quicker in plain passes"),
        (shape.small_tree or (shape.stages <= 2 and not graph.cyclic), "plain paths soon meet every state"),
    )
    return _either(against, "most paths lean to costly outcomes", "they make up most of the cost-to-go, and its error")


def _weighted_paths(shape: _Shape, importance_sampling: bool) -> Choice[bool]:
    rare = len(rare_steps(shape.graph)) > 0
    against = _first(
        (shape.paper, _PAPER),
        (shape.graph.neutral and not rare, "there is no risk measure and no rare outcome"),
        (importance_sampling and not rare, "importance sampling follows the risk measure at less cost"),
    )
    missed = "rare outcomes" if shape.graph.neutral else "the outcomes that the risk measure weighs most"
    return _either(against, "every other pass", f"plain paths would seldom meet {missed}")


def _damping(shape: _Shape) -> Choice[tuple[float, int]]:
    """The more states, the shorter the steps."""
    states, shortest = tuning.TWO_STAGE_DAMPING if shape.stages == 2 else tuning.CHAIN_DAMPING
    step, until = max(shortest, states / max(shape.states, 1)), tuning.DAMPED_ITERATIONS * (shape.stages > 2)
    against = _first(
        (shape.paper, _PAPER),
        (step >= 1, "there are few states"),
        (shape.graph.cyclic or shape.graph.integer, "the problem has a cycle or integers"),
        (shape.stages == 2 and shape.settings.cuts == "multi", "each trial point gives many cuts"),
        (shape.stages > 2 and not shape.is_chain, "the graph is no chain"),
    )
    if against:
        return Choice((1.0, 0), "no", against)
    text = f"trial points move {step:.0%} of the way" + f", and all of it by iteration {until}" * bool(until)
    return Choice((step, until), text, f"cutting planes zigzag in {shape.states:,} dimensions")


def _integer_sweep(shape: _Shape) -> Choice[int | None]:
    graph = shape.graph
    most = max((possible_states(graph, node) for node in graph.reachable if node.takes_cuts), default=float("inf"))
    against = _first(
        (shape.paper, _PAPER),
        (most > tuning.MOST_SWEPT_STATES, "the states are not a few whole numbers"),
        (shape.stages <= 2 or graph.cyclic, "the problem has two stages or a cycle"),
    )
    if against:
        return Choice(None, "no", against)
    iteration = max(16, int(most) // 4)  # by when it costs little more than the search so far
    return Choice(iteration, f"cuts at every state, in iteration {iteration}", f"a node has at most {most:,.0f} states")


def _feasibility_search(shape: _Shape) -> Choice[bool]:
    graph = shape.graph
    few = not graph.cyclic and (shape.stages <= 2 or graph.problem.tree_size <= 64 * len(graph.nodes))
    against = _first((shape.paper, _PAPER), (few, "sampled paths soon meet every scenario"))
    return _either(against, "now and then, along the worst outcomes", "sampled paths can miss an infeasible state")


def _evidence(shape: _Shape, evidence: Evidence) -> Choice[str]:
    limits = evidence.limits
    if limits.estimate not in (None, "auto") or limits.simulations:
        reason = "you named --estimate or --simulations"
    elif shape.small_tree:
        reason = "the tree is small enough to evaluate in full"
    else:
        reason = f"the tree is too large to evaluate in full, and the best gap to be had is {evidence.strongest_kind}"
    return Choice(limits.estimate or "auto", evidence.name, reason)


def _stop(limits: Limits, evidence: Evidence) -> Choice[float | None]:
    if limits.by_default_rule:
        return Choice(evidence.target, f"at a gap of {evidence.target:g}", "it is the default for this evidence")
    ends = {"gap": "at a gap of {:g}", "iterations": "after {:,} iterations", "time_limit": "after {:g} s"}
    ends["stopping_rule"] = "by the rule {}"
    texts = [text.format(getattr(limits, name)) for name, text in ends.items() if getattr(limits, name) is not None]
    return Choice(limits.gap, ", or ".join(texts), _NAMED)
