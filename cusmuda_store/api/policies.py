"""Use a run's policy: decide at one state, or simulate many paths."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any, Literal

import pyarrow as pa

from cusmuda_store.api.outputs import check_output
from cusmuda_store.api.run import DEFAULT_STORE, PathLike, RunLike, folder_of
from cusmuda_store.errors import InputError
from cusmuda_store.journal.progress import Watcher
from cusmuda_store.model.problem import Problem
from cusmuda_store.optional import require
from cusmuda_store.policy.bids import bid_curve
from cusmuda_store.policy.decision import Decision, Values, decide_at
from cusmuda_store.policy.frames import flattened, with_dates, with_unit
from cusmuda_store.policy.levels import mean_noise_by_node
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
        """The problem that the run solved."""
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
        """The decision at a node or `stage`, for an incoming state and the observed noise.

        Of a stage's regimes it takes the one whose noise is nearest, as a back-test does. Noise may take any
        values. What is not named comes from `realization`, counted from 1. In the first stage
        the defaults are the initial state, and the likeliest node and realization. Raises `InfeasibleError` where no
        decision is feasible. Where stages have dates, `date` picks the stage that is then under way.
        """
        return decide_at(self._policy, node, self._stage(stage, date), state, noise, realization)

    def bid_curve(
        self,
        price: str = "price",
        prices: Any = 41,
        *,
        stage: int | None = None,
        date: Any = None,
        node: str | None = None,
        state: Values | None = None,
        noise: Mapping[str, Any] | None = None,
    ) -> Any:
        """How much to sell at each value of the random variable `price`: a data frame. A purchase is negative.

        The amount is whatever the objective multiplies by the price. The column `decided` has it as `decide` does, at
        the `node` that the price points to. That may fall where a higher price promises higher ones still, so `bid` is
        the nearest curve that never falls. `prices` is a list, or a count between the least and largest in training.
        """
        require("pandas")
        table = bid_curve(self._policy, price, prices, node, self._stage(stage, date), state, noise or {})
        return table.to_pandas().set_index("price")

    def marginal_values(
        self, state: str, levels: Any = 21, others: Mapping[str, Any] | None = None, *, by: str | None = None
    ) -> Any:
        """What one more unit of a state adds to the objective: a data frame, by stage or node and by incoming level.

        When costs are minimised, water values are minus these. `levels` is a list, or a count between the state's
        bounds. The other states are held at `others`, by default at the mean of each node's trial points. `by` names a
        random variable, such as the price, whose mean at each node then labels its row. Figures far from the states
        that training visited may be far off: they warn, are shown with a star, and are False in the frame's `visited`.
        """
        from cusmuda_store.policy.marked_frame import MarkedFrame

        rows = marginal_values(self._policy, state, levels, flattened(others or {})).to_pandas()
        index = ["stage", "node"] if rows["node"].nunique() > rows["stage"].nunique() else ["stage"]
        if by is not None:
            rows["by"] = rows["node"].map(mean_noise_by_node(self._policy, by))
            rows = rows.dropna(subset="by")
            index = ["stage", "by", *(["node"] if rows.duplicated(["stage", "by", "level"]).any() else [])]
        labels, frames = self.problem.labels, []
        for column in ("marginal_value", "visited"):
            frame = rows.pivot(index=index, columns="level", values=column)
            frames.append(with_dates(frame.rename_axis(index=[by if name == "by" else name for name in index]), labels))
        values = MarkedFrame(frames[0])
        values.visited = frames[1]
        if far := int((~rows["visited"]).sum()):
            warnings.warn(
                f"{far:,} of {len(rows):,} marginal values are far from the states that training visited, and may be "
                "far off; frame.where(frame.visited) leaves them out",
                stacklevel=2,
            )
        return with_unit(values, labels.marginal_unit_of(state))

    def _stage(self, stage: int | None, date: Any) -> int | None:
        if date is not None and stage is not None:
            raise InputError("give only one of --stage and --date")
        return stage if date is None else self.problem.labels.stage_at(date, max(self.problem.stages))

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
    start: Any = None,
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
    values, such as inflows, in place of the shocks or regimes behind them. `stages` cuts sampled paths short.
    `start` is the stage, date or node at which they begin, and `state` the state that enters it. `tail` is the share of
    the worst paths in the tail mean. `exact` also walks the whole tree, which must be small. `record` says what goes
    into the store, and `output` names a StochOptFormat result file to write.
    """
    request = Request(paths, seed, validation, scenarios, tail, exact, record, output, threads, stages, state, start)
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
    forecast: PathLike | Any = None,
    without: str | Collection[str] = (),
    replan: bool = True,
    stages: int | None = None,
    start: Any = None,
    state: Values | None = None,
    at: int | None = None,
    threads: int | None = None,
    store: PathLike = DEFAULT_STORE,
    watcher: Watcher | None = None,
) -> pa.Table:
    """The policy's cost beside planning on the mean and perfect foresight, on the same `paths` (by default 100).

    The mean plan is made anew at each stage, as if all later noise took its mean. `forecast` adds a plan that trusts
    your own: a table like `scenarios`, with one path or one for each. With `replan=False` a plan is kept for as long as
    it is feasible. `without` leaves out "mean" or "foresight". `stages`, `start` and `state` are as in `simulate`.
    Where paths end early, as on a cycle (by default after 60 stages), the cuts value the state that each plan leaves.

    Each row has a plan's `mean`, and its paired `difference` from the policy, with 95% intervals. The figures leave
    out paths on which it is infeasible.
    """
    paths = 100 if paths is None and scenarios is None else paths
    request = Request(paths, seed, False, scenarios, 1.0, False, "none", None, threads, stages, state, start)
    policy = RecordedPolicy(RunLog(folder_of(run, store)), at)
    return compare_plans(policy, request, forecast, without, replan, watcher or Watcher())
