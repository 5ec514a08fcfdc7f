"""The policy's decision at one node, state and noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InfeasibleError, InputError
from cusmuda_store.lp.answers import BOXED, INFEASIBLE, UNBOUNDED, Answers
from cusmuda_store.method.deciding.solver import PolicySolver
from cusmuda_store.method.failures import FailedLp, listing, unbounded
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.model.bits import integer_states, with_bit_values
from cusmuda_store.model.building.labels import Labels
from cusmuda_store.model.draft import LARGEST_COEFFICIENT
from cusmuda_store.model.observations import distances_to, implied_noise, links
from cusmuda_store.model.paths import noise_fault, with_constants
from cusmuda_store.optional import require
from cusmuda_store.policy.frames import flattened, labelled, pairs_html, unit_of_kind
from cusmuda_store.policy.recorded import RecordedPolicy, is_whole, make_costs_plain, missing_cut_notes
from cusmuda_store.policy.wording import in_unit, value_lines
from cusmuda_store.workers.threads import ThreadPool

Values: TypeAlias = Mapping[str, float] | Sequence[float] | Floats
"""By name, or all of them in the model's order."""


@dataclass(frozen=True)
class Decision:
    """What the policy does at one node, state and noise. Values are in the problem's own sense."""

    run: str  # the run's name
    iteration: int  # the one whose cuts the policy has
    node: str  # the node's name
    stage: int  # counted from 1
    incoming: dict[str, float]  # the state that enters the node
    noise: dict[str, float]  # the values of the node's random variables
    variables: dict[str, float]  # the decision
    state: dict[str, float]  # the state that it leaves
    stage_cost: float  # of this stage alone
    cost_to_go: float  # of the later stages as the cuts have it, under the run's risk measure
    value: float  # the sum of `stage_cost` and `cost_to_go`
    marginal_values: dict[str, float]  # the rate at which `value` grows with each incoming state
    duals: dict[str, float]  # the rate at which it grows with each constraint's right-hand side
    risk: str  # the run's risk measure
    notes: tuple[str, ...]  # what a reader of this decision should know
    _labels: Labels = field(default_factory=Labels, repr=False, compare=False)

    @property
    def date(self) -> str | None:
        """When the stage begins, if the model has dates."""
        return self._labels.text_of(self.stage)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        about = {"date": self.date, "cost_unit": self._labels.cost_unit, "units": dict(self._labels.units)}
        return {name: value for name, value in asdict(self).items() if name != "_labels"} | about

    def frame(self) -> Any:
        """Every number as a row of a data frame, by kind and name, with its unit if the model has any."""
        kinds = {"incoming": self.incoming, "noise": self.noise, "variable": self.variables}
        kinds |= {"marginal_value": self.marginal_values, "dual": self.duals}
        rows = [(kind, name, value) for kind, values in kinds.items() for name, value in values.items()]
        frame = require("pandas").DataFrame(rows, columns=["kind", "name", "value"]).set_index(["kind", "name"])
        if self._labels.units:
            frame["unit"] = [unit_of_kind(self._labels, name, kind) for kind, name, _ in rows]
        return frame

    def __getitem__(self, name: str) -> Any:
        """One variable of the decision: a number or, if it is indexed, a Series or data frame with its labels."""
        return labelled(self.variables, name, self._labels)

    def _repr_html_(self) -> str:
        return pairs_html(describe_decision(self))


def decide_at(
    policy: RecordedPolicy,
    name: str | None,
    stage: int | None,
    state: Values | None,
    noise: Values | None,
    realization: int | None,
) -> Decision:
    """The arguments are those of `Policy.decide`."""
    graph, notes, sign = policy.graph, list(policy.notes), policy.problem.sign
    node = _chosen_node(graph, name, stage, noise, notes)
    incoming = full_state(graph, node, state)
    values = _full_noise(graph, node, _behind_observed(node, incoming, noise), realization, notes)
    answer, subproblem = _solve_one(graph, node, incoming, values), node.subproblem
    stage_cost = float(sign * answer.stage_cost + 0.0)
    value = float(sign * answer.attained + 0.0) if node.branches.children else stage_cost
    return Decision(
        run=policy.log.name,
        iteration=policy.iteration,
        node=node.name,
        stage=node.stage,
        incoming=_by_name(subproblem.incoming, incoming),
        noise=_by_name(subproblem.random_variables, values),
        variables=_by_name(subproblem.variables, answer.primal),
        state=_by_name(subproblem.outgoing, answer.state),
        stage_cost=stage_cost,
        cost_to_go=value - stage_cost,
        value=value,
        marginal_values=_by_name(subproblem.incoming, sign * answer.slope),
        duals=_by_name(subproblem.constraints, sign * answer.dual),
        risk=graph.settings.risk,
        notes=(*notes, *missing_cut_notes([node], bool(answer.status == BOXED))),
        _labels=policy.problem.labels,
    )


def _solve_one(graph: PolicyGraph, node: PolicyNode, state: Floats, noise: Floats) -> Answers:
    tasks = np.zeros((1, 3), np.int64)
    answers, _ = PolicySolver(graph, ThreadPool()).solve(
        node, np.array([state]), tasks, noises=np.array([noise]), details=True
    )
    failed = FailedLp(node, state, None)
    if answers.status[0] == UNBOUNDED:
        raise unbounded(failed)
    if answers.status[0] == INFEASIBLE:
        guarded = node.lp.pool.cuts.counts[node.lp.future.feasibility].any()
        demand = "meets the constraints and keeps the later stages feasible" if guarded else "meets the constraints"
        raise InfeasibleError(f"No decision {demand} at {failed}.", [failed])
    make_costs_plain(graph, node, answers)
    if answers.excess[0] == np.inf:
        raise InfeasibleError(f"The decision at {failed}, takes the logarithm or a negative power of 0.", [failed])
    return answers._replace(table=answers.table[0])


def candidate_nodes(graph: PolicyGraph, node: str | None, stage: int | None) -> list[PolicyNode]:
    """The node that is named, or else those of the stage, or else the first ones."""
    problem = graph.problem
    if node is not None:
        if str(node) not in problem.index:
            raise InputError(f"there is no node {node!r}; the nodes are {listing([*map(repr, problem.index)])}")
        if stage not in (None, graph[str(node)].stage):
            raise InputError(f"node {node!r} is in stage {graph[str(node)].stage}, not {stage!r}")
        return [graph[str(node)]]
    if not (found := graph.root.children if stage is None else [node for node in graph.nodes if node.stage == stage]):
        raise InputError(f"--stage is {stage!r}; the problem has the stages 1 to {max(problem.stages)}")
    return found


def _chosen_node(
    graph: PolicyGraph, name: str | None, stage: int | None, noise: Values | None, notes: list[str]
) -> PolicyNode:
    """Among several, the one whose noise is nearest to what was observed, as in a back-test."""
    if len(found := candidate_nodes(graph, name, stage)) == 1:
        return found[0]
    given, among = flattened(noise), [n for n in graph.nodes if n.stage == 1] if stage is None else found
    if given is not None and not hasattr(given, "keys"):
        names = among[0].subproblem.random_variables
        given = _by_name(names, _in_order(given, names, "random variable", among[0]))
    pairs = () if given is None else given.items()
    observed = {key: np.array([own], float) for key, own in pairs if isinstance(own, Real) and math.isfinite(own)}
    if (distances := distances_to(among, observed, 1)[0]).any():
        notes.append(f"Of the stage's {len(among)} nodes, this one's noise is nearest to what was observed.")
        return among[int(distances.argmin())]
    if stage is not None:
        nodes = listing([repr(node.name) for node in found])
        raise InputError(f"stage {stage} has the nodes {nodes}; name one with --node, or give noise that tells which")
    notes.append(f"The problem begins at one of {len(found)} nodes. This is the likeliest.")
    return found[int(graph.root.probabilities.argmax())]


def full_state(graph: PolicyGraph, node: PolicyNode, given: Values | None) -> Floats:
    names = node.subproblem.incoming
    state = _in_order(given, names, "state", node)
    if node.name in graph.problem.first:
        is_bit = np.array([":bit" in name for name in names], bool) & graph.integer
        state = np.where(np.isnan(state) & ~is_bit, graph.initial_state[0], state)
    if graph.integer and np.isnan(state).any():
        state = with_bit_values(names, state, integer_states(graph.problem))
    if missing := [repr(name) for name, value in zip(names, state, strict=True) if np.isnan(value)]:
        raise InputError(f"node {node.name!r} needs the state {listing(missing)}: --state NAME=VALUE")
    for place in np.flatnonzero(np.abs(state) >= LARGEST_COEFFICIENT)[:1]:
        raise InputError(f"the state {names[place]!r} is {state[place]:g}, which no LP solver can use")
    return state


def _behind_observed(node: PolicyNode, incoming: Floats, given: Values | None) -> Values | None:
    """The noise by name, with each observed variable replaced by the shock that gives it its value."""
    subproblem, values = node.subproblem, flattened(given)
    if not isinstance(values, dict):
        return given
    for link in links(subproblem, values.keys() - set(subproblem.random_variables)):
        if (shock := subproblem.random_variables[link.noise]) in values:
            raise InputError(f"{link.variable!r} follows from {shock!r}, so give only one of them")
        observed = _in_order({link.variable: values.pop(link.variable)}, [link.variable], "variable", node)
        values[shock] = float(implied_noise(subproblem, link, observed, incoming[None])[0])
    return values


def _full_noise(
    graph: PolicyGraph, node: PolicyNode, given: Values | None, realization: int | None, notes: list[str]
) -> Floats:
    count = node.realizations
    noise = _in_order(given, node.subproblem.random_variables, "random variable", node)
    if realization is None and count > 1 and np.isnan(noise).all() and node.name in graph.problem.first:
        realization = int(node.probabilities.argmax()) + 1
        notes.append(f"No noise was given, so this is for realization {realization}, the likeliest of {count}.")
    if realization is not None:
        if not is_whole(realization, 1, count):
            raise InputError(f"--realization is {realization!r}; node {node.name!r} has 1 to {count}")
        noise = np.where(np.isnan(noise), node.support[realization - 1], noise)
    noise = with_constants(node, noise)
    if fault := noise_fault(node, noise[None]):
        raise InputError(f"{fault[2]}: give --noise NAME=VALUE or --realization J")
    return noise


def _by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (values + 0.0).tolist(), strict=True))


def _in_order(given: Values | None, names: Sequence[str], what: str, node: PolicyNode) -> Floats:
    """The values of `names`, with NaN for those that are not given."""
    known = f"it has {listing([*map(repr, names)]) or 'none'}"
    given = flattened(given)
    if given is None or hasattr(given, "keys"):
        values: dict[str, Any] = dict({} if given is None else given)
    elif (isinstance(given, Sequence) or np.ndim(given) == 1) and len(given) == len(names):
        values = dict(zip(names, given, strict=True))
    else:
        raise InputError(f"node {node.name!r} needs a dict, or a list with a value of each {what}; {known}")
    places, ordered = {name: place for place, name in enumerate(names)}, np.full(len(names), np.nan)
    for name, value in values.items():
        if name not in places:
            raise InputError(f"node {node.name!r} has no {what} {name!r}; {known}")
        if not isinstance(value, Real) or value != value:
            raise InputError(f"the {what} {name!r} is {value!r}; it must be a number")
        ordered[places[name]] = value
    return ordered


def describe_decision(decision: Decision) -> list[tuple[str, str]]:
    future = "as the cuts have it" + ("" if decision.risk == "expectation" else f", under {decision.risk}")
    labels, date = decision._labels, f", {decision.date}" if decision.date else ""
    stage_cost, cost_to_go, value = (
        in_unit(f"{each:.10g}", labels.cost_unit) for each in (decision.stage_cost, decision.cost_to_go, decision.value)
    )
    return [
        ("run", f"{decision.run} after iteration {decision.iteration}"),
        ("node", f"{decision.node} (stage {decision.stage}{date})"),
        *value_lines("incoming state", decision.incoming, labels.unit_of),
        *value_lines("noise", decision.noise, labels.unit_of),
        *value_lines("decision", decision.variables, labels.unit_of),
        ("stage cost", stage_cost),
        ("cost-to-go", f"{cost_to_go} ({future})"),
        ("value", value),
        *value_lines("marginal value", decision.marginal_values, labels.marginal_unit_of),
        *(("note", note) for note in decision.notes),
    ]
