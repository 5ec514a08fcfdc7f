"""Use a run's policy: decide at one state, or simulate many paths."""

from typing import Any, Literal

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, RunLike, folder_of
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.model.problem import Problem
from cusmuda_store.policy.decision import Decision, Values, decide_at
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.simulation.request import Request
from cusmuda_store.policy.simulation.result import Simulation
from cusmuda_store.policy.simulation.simulate import run_simulation
from cusmuda_store.store.log import RunLog


class Policy:
    """The policy of a run after iteration `at`, by default its last commit. The run may still be solving.

    It is loaded once and never changes. `decide` reads no file, and may be called from several threads.
    """

    def __init__(self, run: RunLike, *, at: int | None = None, store: PathLike = DEFAULT_STORE) -> None:
        self._policy = policy = RecordedPolicy(RunLog(folder_of(run, store)), at)
        self.iteration = policy.iteration
        policy.log.close()

    @property
    def problem(self) -> Problem:
        return self._policy.problem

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
        return decide_at(self._policy, node, stage, state, noise, realization)

    def __repr__(self) -> str:
        return f"<Policy of run {self._policy.log.name!r} after iteration {self.iteration}>"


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
    scenarios: PathLike | Any = None,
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
    if output is not None:
        check_output(output, log.folder)
    return run_simulation(RecordedPolicy(log, at), request, watcher or Watcher())
