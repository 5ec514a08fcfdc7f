"""The problem's graph, arranged for solving: which functions each node has, and where their cuts lie."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints, plain
from cusmuda_store.errors import InputError
from cusmuda_store.lp.control import Control
from cusmuda_store.lp.engines import Engines
from cusmuda_store.lp.floors import cost_floors
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future
from cusmuda_store.lp.scaling import scale_problem
from cusmuda_store.lp.solver import NodeLp
from cusmuda_store.method.risk.combined import CombinedCuts, Functions
from cusmuda_store.method.risk.risk_set import RiskSet
from cusmuda_store.method.settings import Settings
from cusmuda_store.model.cycles import refuse_undiscounted_cycle
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.risk import Risk, parse_risk
from cusmuda_store.workers.ordering import nearest_order

_CACHED_TASKS = 8
_UNLIKELY = 0.01
_MOST_THETAS = 100_000  # a single LP with more takes minutes


class Ranking(NamedTuple):
    """Several functions under a risk measure that has no rows of its own, and is known by its logged weights."""

    node: "PolicyNode"
    outcomes: str  # the node's "realizations", or its "successors"
    functions: Functions
    risk_set: RiskSet


@dataclass(eq=False)
class Branches:
    """Where the root or a node leads."""

    children: list["PolicyNode"]
    probabilities: Floats  # their sum is the discount
    risk: Risk  # ranks their outcomes
    ranking: Ranking | None = None

    @cached_property
    def discount(self) -> float:
        return float(self.probabilities.sum())

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.probabilities) / self.discount

    @cached_property
    def outcome_probabilities(self) -> Floats:
        """Of each child's realizations in turn."""
        pairs = zip(self.children, self.probabilities, strict=True)
        return np.concatenate([probability * child.probabilities for child, probability in pairs])

    def measure(self, costs: Floats) -> Floats:
        """The discounted risk of each row of costs, which has one for each outcome."""
        return self.risk.measure(costs, self.outcome_probabilities)

    @cached_property
    def starts(self) -> Ints:
        """Where each child's realizations begin among the outcomes."""
        return np.cumsum([0, *(child.realizations for child in self.children[:-1])])

    @cached_property
    def rare(self) -> Flags:
        """The outcomes that a sample is likely to miss, and with them the states that they lead to."""
        if not any(child.branches.children for child in self.children):
            return np.zeros(sum(child.realizations for child in self.children), bool)
        shares = self.outcome_probabilities / self.discount
        extreme = np.concatenate([child.extreme for child in self.children])
        return (shares * len(shares) < 0.1) | (extreme & (shares < _UNLIKELY))


class PolicyNode(Node):
    """A node in its place in the graph.

    Its value, as a function of the incoming state, is approximated by one function, or by one a realization if
    `multicut`. They are the pool's functions from `first` on, and the next one holds its feasibility cuts.
    """

    pool: CutPool
    first: int
    branches: Branches
    lp: NodeLp
    risk: Risk  # ranks its realizations
    held_risk: Risk  # the same as the LPs know it, to rank the node's functions
    future: Future  # its successors' functions, in their pool
    combined: CombinedCuts | None = None  # what its LP holds in their place, if they have a `Ranking`
    last_point: Floats | None = None  # of its newest optimality cut
    takes_cuts = False  # whether some node leads to it

    def __init__(self, node: Node, position: int, stage: int, multicut: bool, floor: float) -> None:
        super().__init__(*(getattr(node, field.name) for field in fields(Node)))
        self.position, self.stage, self.multicut, self.floor = position, stage, multicut, floor
        self.last_infeasible: tuple[int, Any] | None = None  # when, and the `FailedLp`
        self.rankings: list[Ranking] = []  # those that its functions are in
        self._tasks: dict[int, Ints] = {}

    @cached_property
    def realizations(self) -> int:
        return len(self.probabilities)

    @cached_property
    def functions(self) -> int:
        return self.realizations if self.multicut else 1

    @cached_property
    def dimension(self) -> int:
        return len(self.subproblem.incoming)

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.probabilities)

    @cached_property
    def extreme(self) -> Flags:
        """The realizations in which a random variable takes its least or largest value, where that is unlikely."""
        if self.probabilities.min() >= _UNLIKELY:
            return np.zeros(self.realizations, bool)
        ends = np.hstack([self.support == self.support.min(axis=0), self.support == self.support.max(axis=0)])
        return (ends & ((self.probabilities[:, None] * ends).sum(axis=0) < _UNLIKELY)).any(axis=1)

    @property
    def gives_bounds(self) -> bool:
        """Whether each function in this node's LP has a cut or a floor. Only then is the LP's value a bound."""
        return not len(self._floorless) or 0 not in self.branches.children[0].pool.cuts.counts[self._floorless].tolist()

    @property
    def lacks_cuts(self) -> bool:
        """Whether this node's own value has neither a cut nor a floor yet."""
        return self.floor == -np.inf and not self.pool.cuts.counts[self.first : self.first + self.functions].all()

    def heights(self, state: Floats) -> Floats:
        """The highest cut of each function at a state, or -inf."""
        cuts, own = self.pool.cuts, slice(self.first, self.first + self.functions)
        heights = cuts.coefficients[own, 0] + (cuts.coefficients[own, 1:] * state[:, None]).sum(axis=1)
        return heights.max(axis=1, where=np.arange(heights.shape[1]) < cuts.counts[own, None], initial=-np.inf)

    def every_realization(self, points: int) -> Ints:
        """The tasks for all realizations at each of so many points, to and fro so that neighbours are alike."""
        if points not in self._tasks:
            if len(self._tasks) >= _CACHED_TASKS:
                self._tasks.clear()
            order = np.tile(self._order, (points, 1))
            order[1::2] = order[1::2, ::-1]
            point = np.repeat(np.arange(points), self.realizations)
            self._tasks[points] = np.column_stack([point, order.ravel(), point * self.realizations + order.ravel()])
        return self._tasks[points]

    @cached_property
    def _order(self) -> Ints:
        return nearest_order(self.support)

    @cached_property
    def _floorless(self) -> Ints:
        return self.future.functions[self.future.floors == -np.inf]


def multicut_nodes(problem: Problem, settings: Settings) -> set[str]:
    """The nodes that have a function for each realization.

    A risk measure ranks the realizations of all successors together, so it cannot use their means.
    """
    if settings.cuts == "multi":
        return set(problem.index)
    if parse_risk(settings.risk).neutral:
        return set()
    siblings = {name for node in problem.nodes if len(node.successors) > 1 for name in node.successors}
    return {name for name in siblings if len(problem.nodes[problem.index[name]].probabilities) > 1}


class PolicyGraph:
    """The nodes of a problem, and through their pools the present approximation of every cost-to-go."""

    iteration = 0  # whose cuts the pools hold, or are being given

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.risks = problem, settings, parse_risk(settings.risk, settings.own)
        self.neutral, self.cyclic = self.risks.neutral, problem.cyclic
        self.integer = any(len(node.subproblem.integers) for node in problem.nodes)
        if self.cyclic and not self.neutral:
            refuse_undiscounted_cycle({node.name: node.successors for node in problem.nodes})
        _check_sizes(problem, multicut := multicut_nodes(problem, settings), settings)
        self.control, scales = Control(), scale_problem(problem)
        floors = cost_floors(problem, scales)
        self.nodes = [
            PolicyNode(node, position, problem.stages[position], node.name in multicut, floors[position])
            for position, node in enumerate(problem.nodes)
        ]
        self.reachable = [node for node in self.nodes if node.name not in problem.unreachable]
        for name in {name for node in self.nodes for name in node.successors}.union(problem.unreachable):
            self[name].takes_cuts = True
        self.pools = [_share_pool(family, self.control) for family in self._families()]
        self.count_infeasible = count().__next__
        self.root = self._branches(problem.first)
        self.initial_state = np.array([list(problem.initial_state.values())], dtype=float)
        self.engines, no_cuts = Engines(settings.engine, settings.own.get("engine")), CutPool(0, 0, self.control)
        self.rankings: list[Ranking] = []
        own_rankings: dict[PolicyNode, Ranking | None] = {}
        for node in self.nodes:
            node.branches, node.risk = self._branches(node.successors), self.risks.at(node.stage).on([node])
            own = _future(Branches([node], np.ones(1), node.risk)) if node.takes_cuts and not self.neutral else None
            ranking = own_rankings[node] = self._ranking(node, "realizations", [node], own, node.risk) if own else None
            node.held_risk = ranking.risk_set if ranking else node.risk
        for node in self.nodes:
            subproblem, children = node.subproblem, node.branches.children
            pool, future = children[0].pool if children else no_cuts, _future(node.branches)
            future = future._replace(summed=node.branches.risk.neutral and _better_summed(node, future, settings))
            node.future, risk = future, node.branches.risk
            if len(children) == 1:
                node.branches.ranking = own_rankings[children[0]]
            elif children:
                node.branches.ranking = self._ranking(node, "successors", children, future, risk)
            if node.branches.ranking:
                node.combined = CombinedCuts(pool, future, node.branches.ranking.risk_set)
                pool, future, risk = node.combined.pool, node.combined.future, Risk()
            node.lp = NodeLp(
                subproblem,
                problem.sign,
                scales[node.position],
                future,
                risk,
                pool,
                plain(node.support),
                self.engines,
            )
        self.engines.prefer_for([node.lp.program for node in self.nodes], [node.realizations for node in self.nodes])

    @cached_property
    def widest_answer(self) -> int:
        return max(node.lp.answer_width() for node in self.nodes)

    @cached_property
    def most_outcomes(self) -> int:
        branches = [self.root, *(node.branches for node in self.nodes)]
        return max(sum(child.realizations for child in each.children) for each in branches)

    @cached_property
    def typical_pass_work(self) -> int:
        """A guess at the work of solving each realization of each node once."""
        return sum(node.realizations * node.lp.typical_work for node in self.nodes)

    def flip(self, value: float | None) -> float | None:
        """Turn a cost into the problem's own sense, or back. An infinite one is no value."""
        return None if value is None or abs(value) == np.inf else self.problem.sign * value + 0.0

    def __getitem__(self, name: str) -> PolicyNode:
        return self.nodes[self.problem.index[name]]

    def _branches(self, successors: Mapping[str, float]) -> Branches:
        children = [self[name] for name in successors]
        risk = self.risks.at(min((child.stage for child in children), default=1))
        return Branches(children, np.array(list(successors.values())), risk.on(children))

    def _ranking(
        self, node: PolicyNode, outcomes: str, owners: list[PolicyNode], future: Future, risk: Risk
    ) -> Ranking | None:
        """For the functions of `owners`. None if the measure has rows of its own."""
        if risk.linear_form(future.weights):
            return None
        functions = Functions(owners[0].pool, future.functions, future.floors)
        ranking = Ranking(node, outcomes, functions, RiskSet(risk, future.weights))
        for listed in (self.rankings, *(owner.rankings for owner in owners)):
            listed.append(ranking)
        return ranking

    def _families(self) -> Iterable[list[PolicyNode]]:
        """The groups of nodes that are linked by common predecessors."""
        head = list(range(len(self.nodes)))

        def find(position: int) -> int:
            while head[position] != position:
                head[position] = head[head[position]]
                position = head[position]
            return position

        for node in self.problem.nodes:
            heads = {find(self.problem.index[name]) for name in node.successors}
            for position in heads:
                head[position] = min(heads)
        families: dict[int, list[PolicyNode]] = {}
        for node in self.nodes:
            families.setdefault(find(node.position), []).append(node)
        return families.values()


def _better_summed(node: PolicyNode, future: Future, settings: Settings) -> bool:
    """One theta keeps an LP small, and takes more rounds of pricing. It also keeps tiny weights out of the costs."""
    count, subproblem = len(future.functions), node.subproblem
    many = count >= max(4 * len(subproblem.outgoing), len(subproblem.constraints) // 4, 8)
    if count < 2 or len(subproblem.integers):  # a MILP holds all its cuts as rows
        return False
    return (many and settings.method == "auto") or future.weights.min() < 1e-7


def _check_sizes(problem: Problem, multicut: set[str], settings: Settings) -> None:
    sizes = {node.name: len(node.probabilities) for node in problem.nodes if node.name in multicut}
    for node in problem.nodes if sizes else ():
        if (functions := sum(sizes.get(name, 1) for name in node.successors)) > max(_MOST_THETAS, len(node.successors)):
            remedy = "--cuts single" if settings.cuts == "multi" else "a risk-neutral run"
            raise InputError(
                f"the LP of node {node.name!r} would need {functions:,} cost-to-go variables, one for "
                f"each outcome that follows it, and the limit is {_MOST_THETAS:,}; use {remedy}, or --sample M"
            )


def _share_pool(family: list[PolicyNode], control: Control) -> CutPool:
    # A node of the first stage gets no cuts, so its many realizations need no room.
    sizes = [node.functions + 1 if node.takes_cuts else 0 for node in family]
    pool = CutPool(sum(sizes), family[0].dimension, control)
    for node, end, size in zip(family, np.cumsum(sizes).tolist(), sizes, strict=True):
        node.pool, node.first = pool, end - size
    return pool


def _future(branches: Branches) -> Future:
    functions: list[int] = []
    weights: list[float] = []
    floors: list[float] = []
    for child, probability in zip(branches.children, branches.probabilities.tolist(), strict=True):
        functions += range(child.first, child.first + child.functions)
        weights += (probability * child.probabilities).tolist() if child.multicut else [probability]
        floors += [child.floor] * child.functions
    feasibility = [child.first + child.functions for child in branches.children]
    return Future(np.array(functions, np.int64), np.array(weights), np.array(floors), np.array(feasibility, np.int64))
