"""Use a run's policy: decide at one state, or simulate many paths."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np

from cusmuda_store.api.run import DEFAULT_STORE, PathLike, RunLike, folder_of
from cusmuda_store.api.simulating import Request, Simulation, run_simulation
from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.lp.answers import BOXED
from cusmuda_store.method.failures import listing
from cusmuda_store.method.graph import PolicyNode
from cusmuda_store.model.draft import LARGEST_COEFFICIENT
from cusmuda_store.model.paths import noise_fault, with_constants
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.recorded import BOXED_NOTE, blind_spots, chosen_iteration, load_policy, run_notes, solve_one
from cusmuda_store.store.log import RunLog

Values: TypeAlias = Mapping[str, float] | Sequence[float] | Floats
"""By name, or all of them in the model's order."""


@dataclass(frozen=True)
class Decision:
    """What the policy does at one node, state and noise. Values are in the problem's own sense."""

    run: str
    iteration: int
    node: str
    stage: int
    incoming: dict[str, float]  # the state that enters the node
    noise: dict[str, float]
    variables: dict[str, float]  # the decision
    state: dict[str, float]  # the state that it leaves
    stage_cost: float
    cost_to_go: float  # of the later stages as the cuts have it, under the run's risk measure
    value: float  # their sum
    marginal_values: dict[str, float]  # the rate at which `value` grows with each incoming state
    duals: dict[str, float]  # the rate at which it grows with each constraint's right-hand side
    risk: str
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return asdict(self)


class Policy:
    """The policy of a run after iteration `at`, by default its last commit. The run may still be solving.

    It is loaded once and never changes. `decide` reads no file, and may be called from several threads.
    """

    def __init__(self, run: RunLike, *, at: int | None = None, store: PathLike = DEFAULT_STORE) -> None:
        self._log = log = RunLog(folder_of(run, store))
        self.iteration = chosen_iteration(log, at)
        self._graph = load_policy(log, self.iteration)
        log.close()

    @property
    def problem(self) -> Problem:
        return self._graph.problem

    def decide(
        self,
        node: str | None = None,
        state: Values | None = None,
        noise: Values | None = None,
        *,
        stage: int | None = None,
        realization: int | None = None,
    ) -> Decision:
        """The decision at a node, or at the only node of `stage`, for an incoming state and the observed noise.

        Noise may take any values. What is not named comes from `realization`, counted from 1. In the first stage
        the defaults are the initial state, and the likeliest node and realization. Raises `InfeasibleError` where no
        decision is feasible.
        """
        notes, sign = run_notes(self._log), self.problem.sign
        chosen = self._node(node, stage, notes)
        incoming, values = self._state(chosen, state), self._noise(chosen, noise, realization, notes)
        answer, subproblem = solve_one(self._graph, chosen, incoming, values), chosen.subproblem
        stage_cost = float(sign * answer.stage_cost + 0.0)
        value = float(sign * answer.value + 0.0) if chosen.branches.children else stage_cost
        return Decision(
            run=self._log.name,
            iteration=self.iteration,
            node=chosen.name,
            stage=chosen.stage,
            incoming=_by_name(subproblem.incoming, incoming),
            noise=_by_name(subproblem.random_variables, values),
            variables=_by_name(subproblem.variables, answer.primal),
            state=_by_name(subproblem.outgoing, answer.state),
            stage_cost=stage_cost,
            cost_to_go=value - stage_cost,
            value=value,
            marginal_values=_by_name(subproblem.incoming, sign * answer.slope),
            duals=_by_name(subproblem.constraints, sign * answer.dual),
            risk=self._graph.settings.risk,
            notes=(*notes, *blind_spots([chosen]), *([BOXED_NOTE] if answer.status == BOXED else [])),
        )

    def _node(self, node: str | None, stage: int | None, notes: list[str]) -> PolicyNode:
        graph, problem = self._graph, self.problem
        if node is not None:
            if str(node) not in problem.index:
                raise InputError(f"there is no node {node!r}; the nodes are {listing([*map(repr, problem.index)])}")
            if stage not in (None, graph[str(node)].stage):
                raise InputError(f"node {node!r} is in stage {graph[str(node)].stage}, not {stage!r}")
            return graph[str(node)]
        if stage is None:
            if len(problem.first) > 1:
                notes.append(f"The problem begins at one of {len(problem.first)} nodes. This is the likeliest.")
            return graph.root.children[int(graph.root.probabilities.argmax())]
        found = [node for node in graph.nodes if node.stage == stage]
        if not found:
            raise InputError(f"--stage is {stage!r}; the problem has the stages 1 to {max(problem.stages)}")
        if len(found) > 1:
            names = listing([repr(node.name) for node in found])
            raise InputError(f"stage {stage} has the nodes {names}; name one with --node")
        return found[0]

    def _state(self, node: PolicyNode, given: Values | None) -> Floats:
        names = node.subproblem.incoming
        state = _in_order(given, names, "state", node)
        if node.name in self.problem.first:
            state = np.where(np.isnan(state), self._graph.initial_state[0], state)
        if missing := [repr(name) for name, value in zip(names, state, strict=True) if np.isnan(value)]:
            raise InputError(f"node {node.name!r} needs the state {listing(missing)}: --state NAME=VALUE")
        for place in np.flatnonzero(np.abs(state) >= LARGEST_COEFFICIENT)[:1]:
            raise InputError(f"the state {names[place]!r} is {state[place]:g}, which no LP solver can use")
        return state

    def _noise(self, node: PolicyNode, given: Values | None, realization: int | None, notes: list[str]) -> Floats:
        count = node.realizations
        noise = _in_order(given, node.subproblem.random_variables, "random variable", node)
        if realization is None and count > 1 and np.isnan(noise).all() and node.name in self.problem.first:
            realization = int(node.probabilities.argmax()) + 1
            notes.append(f"No noise was given, so this is for realization {realization}, the likeliest of {count}.")
        if realization is not None:
            if isinstance(realization, bool) or not isinstance(realization, Integral) or not 1 <= realization <= count:
                raise InputError(f"--realization is {realization!r}; node {node.name!r} has 1 to {count}")
            noise = np.where(np.isnan(noise), node.support[realization - 1], noise)
        noise = with_constants(node, noise)
        if fault := noise_fault(node, noise[None]):
            raise InputError(f"{fault[2]}: give --noise NAME=VALUE or --realization J")
        return noise

    def __repr__(self) -> str:
        return f"<Policy of run {self._log.name!r} after iteration {self.iteration}>"


def decide(
    run: RunLike,
    node: str | None = None,
    state: Values | None = None,
    noise: Values | None = None,
    *,
    stage: int | None = None,
    realization: int | None = None,
    at: int | None = None,
    store: PathLike = DEFAULT_STORE,
) -> Decision:
    """One call of `Policy.decide`. For several, keep a `Policy`: this loads the cuts each time."""
    return Policy(run, at=at, store=store).decide(node, state, noise, stage=stage, realization=realization)


def simulate(
    run: RunLike,
    paths: int | None = None,
    *,
    seed: int | None = None,
    validation: bool = False,
    scenarios: str | os.PathLike[str] | Any = None,
    at: int | None = None,
    tail: float = 0.05,
    exact: bool = False,
    record: Literal["all", "states", "none"] = "all",
    output: PathLike | None = None,
    threads: int | None = None,
    store: PathLike = DEFAULT_STORE,
    watcher: Watcher | None = None,
) -> Simulation:
    """Follow the policy along sampled `paths` (by default 1,000), the `validation` scenarios, or your own.

    `scenarios` is a CSV or Parquet file, an Arrow table, a data frame or a dict of columns. `tail` is the share of
    the worst paths in the tail mean. `exact` also walks the whole tree, which must be small. `record` says what goes
    into the store, and `output` names a StochOptFormat result file to write.
    """
    request = Request(paths, seed, validation, scenarios, tail, exact, record, output, threads)
    log = RunLog(folder_of(run, store))
    return run_simulation(log, chosen_iteration(log, at), request, watcher or Watcher())


def _by_name(names: Sequence[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, (values + 0.0).tolist(), strict=True))


def _in_order(given: Values | None, names: Sequence[str], what: str, node: PolicyNode) -> Floats:
    """The values of `names`, with NaN for those that are not given."""
    known = f"it has {listing([*map(repr, names)]) or 'none'}"
    if given is None or hasattr(given, "keys"):
        values: dict[str, Any] = dict({} if given is None else given)  # type: ignore[arg-type]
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
