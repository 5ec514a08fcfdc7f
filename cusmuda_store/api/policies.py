"""Use a run's policy: decide at one state, or simulate many paths."""

from collections.abc import Mapping
from typing import Any, Literal

import pyarrow as pa

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, RunLike, folder_of
from cusmuda_store.errors import InputError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.model.problem import Problem
from cusmuda_store.optional import require
from cusmuda_store.policy.decision import Decision, Values, decide_at
from cusmuda_store.policy.frames import flattened, with_dates, with_unit
from cusmuda_store.policy.marginal_values import marginal_values
from cusmuda_store.policy.recorded import RecordedPolicy
from cusmuda_store.policy.simulation.request import Request
from cusmuda_store.policy.simulation.result import Simulation
from cusmuda_store.policy.simulation.simulate import run_simulation
from cusmuda_store.policy.worth import compare_plans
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
        date: Any = None,
        realization: int | None = None,
    ) -> Decision:
        """The decision at a node, or at the only node of `stage`, for an incoming state and the observed noise.

        Noise may take any values. What is not named comes from `realization`, counted from 1. In the first stage
        the defaults are the initial state, and the likeliest node and realization. Raises `InfeasibleError` where no
        decision is feasible. Where stages have dates, `date` picks the stage that is then under way.
        """
        if date is not None:
            if stage is not None:
                raise InputError("give only one of --stage and --date")
            stage = self.problem.labels.stage_at(date, max(self.problem.stages))
        return decide_at(self._policy, node, stage, state, noise, realization)

    def marginal_values(self, state: str, levels: Any = 21, others: Mapping[str, Any] | None = None) -> Any:
        """What one more unit of a state adds to the objective: a data frame, by stage or node and by incoming level.

        When costs are minimised, water values are minus these. `levels` is a list, or a count between the state's
        bounds. The other states are held at `others`, by default at the mean of each node's trial points.
        """
        require("pandas")
        rows = marginal_values(self._policy, state, levels, flattened(others or {})).to_pandas()
        index = ["stage", "node"] if rows["node"].nunique() > rows["stage"].nunique() else "stage"
        frame, labels = rows.pivot(index=index, columns="level", values="marginal_value"), self.problem.labels
        return with_unit(with_dates(frame, labels), labels.marginal_unit_of(state))

    def __repr__(self) -> str:
        return f"<Policy of run {self._policy.log.name!r} after iteration {self.iteration}>"


def decide(
    run: RunLike,
    node: str | None = None,
    state: Values | None = None,
    noise: Values | None = None,
    *,
    stage: int | None = None,
    date: Any = None,
    realization: int | None = None,
    at: int | None = None,
    store: PathLike = DEFAULT_STORE,
) -> Decision:
    """One call of `Policy.decide`. For several, keep a `Policy`: this loads the cuts each time."""
    return Policy(run, at=at, store=store).decide(node, state, noise, stage=stage, date=date, realization=realization)


def simulate(
    run: RunLike,
    paths: int | None = None,
    *,
    seed: int | None = None,
    validation: bool = False,
    scenarios: PathLike | Any = None,
    stages: int | None = None,
    state: Values | None = None,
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

    `scenarios` is a CSV, Parquet or .xlsx file, an Arrow table, a data frame or a dict of columns. It may hold observed
    values, such as inflows, in place of the shocks or regimes behind them. `stages` cuts sampled paths short, and
    `state` replaces some of the initial state. `tail` is the share of
    the worst paths in the tail mean. `exact` also walks the whole tree, which must be small. `record` says what goes
    into the store, and `output` names a StochOptFormat result file to write.
    """
    request = Request(paths, seed, validation, scenarios, tail, exact, record, output, threads, stages, state)
    log = RunLog(folder_of(run, store))
    if output is not None:
        check_output(output, log.folder)
    return run_simulation(RecordedPolicy(log, at), request, watcher or Watcher())


def worth(
    run: RunLike,
    paths: int | None = None,
    *,
    seed: int | None = None,
    scenarios: PathLike | Any = None,
    at: int | None = None,
    threads: int | None = None,
    store: PathLike = DEFAULT_STORE,
) -> pa.Table:
    """The policy's cost beside planning on the mean and perfect foresight, on the same `paths` (by default 100).

    The mean plan is made anew at each stage, as if all later noise took its mean. Each row has a plan's `mean`, and
    its paired `difference` from the policy, with 95% intervals. The figures leave out paths on which it is infeasible.
    """
    paths = 100 if paths is None and scenarios is None else paths
    request = Request(paths, seed, False, scenarios, 1.0, False, "none", None, threads)
    return compare_plans(RecordedPolicy(RunLog(folder_of(run, store)), at), request)
