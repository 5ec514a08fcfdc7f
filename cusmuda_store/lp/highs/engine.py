"""HiGHS as the judge of every LP that an engine cannot certify."""

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import (
    BOXED,
    COLD_WORK,
    INFEASIBLE,
    OPTIMAL,
    PIVOTS,
    REFACTORINGS,
    STATUS,
    UNBOUNDED,
    WORK,
)
from cusmuda_store.lp.highs import steps
from cusmuda_store.lp.highs.model import HighsModel
from cusmuda_store.lp.highs.plain import Status
from cusmuda_store.lp.instance import DROPPED, FREE, FUNCTION, HUGE, NUMBER, open_instance
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program

_LOOSE = {"primal_feasibility_tolerance": 1e-7, "simplex_scale_strategy": 2}
_RETRIES: tuple[tuple[float, dict[str, bool | int | float | str]], ...] = (
    (1.0, {"dual_feasibility_tolerance": 1e-10}),
    (10.0, {"simplex_scale_strategy": 2, "presolve": "on"}),
    (100.0, {"simplex_strategy": 4, **_LOOSE}),
    (1000.0, {"solver": "ipm", **_LOOSE}),
)
"""Cold solves to try in turn when a warm one is in doubt: the certificate's leniency, and HiGHS's options."""
_VERDICTS = {Status.kInfeasible: INFEASIBLE, Status.kUnbounded: UNBOUNDED}
_SPARE_SLOTS = 40  # a row that has gone slack is kept a while, since a second run of HiGHS costs more
_IDLE_NUMBERS = 2000  # but for so many runs at most, divided by its length: each pivot pays for it


class HighsEngine:
    """Solves one LP at a time from the last basis. Cuts become rows only when they are violated."""

    def __init__(self, program: Program, pool: CutPool) -> None:
        slots = 3 * len(program.functions) + len(program.outgoing) + 3 * len(program.arguments) + _SPARE_SLOTS
        self.program, self._addressed = program, steps.AddressedExchange(program, pool, slots)
        self._exchange, self._address = self._addressed.exchange, self._addressed.address
        self._lp = open_instance(self._exchange.instances, 0)
        self._model: HighsModel | None = None
        self._control, self._huge = pool.control, HUGE
        self._boxed = np.union1d(program.outgoing, program.arguments).astype(np.int32)  # what lazy rows depend on
        self._patience = _IDLE_NUMBERS // (1 + len(program.outgoing))

    def solve(
        self, state: Floats, noise: Floats, answer: Floats, counters: Ints, box: float, slack: float = 0.0
    ) -> None:
        """Write the answer; of an infeasible or unbounded LP only the status.

        `box` bounds the outgoing state where the cuts do not. `slack` widens every row. Both are in scaled units.
        """
        try:
            self._solve(state, noise, answer, counters, box, slack)
            if answer[STATUS] in (OPTIMAL, INFEASIBLE) or (answer[STATUS] == BOXED and box <= HUGE):
                return
            if not self._leaves_limits_out():
                return
        except SolveError:
            if not self._leaves_limits_out():
                raise
        self._huge, self._model = np.inf, None  # a huge bound that was left out may be binding: solve again with it
        try:
            self._solve(state, noise, answer, counters, box, slack)
        finally:
            self._huge, self._model = HUGE, None

    def _leaves_limits_out(self) -> bool:
        program, lp, count = self.program, self._lp, self.program.width + self.program.rows
        given = lp.data[program.lower_at : program.state_cost_at]
        return bool((np.isfinite(given) > np.isfinite(np.append(lp.lower[:count], lp.upper[:count]))).any())

    def _solve(self, state: Floats, noise: Floats, answer: Floats, counters: Ints, box: float, slack: float) -> None:
        program, lp = self.program, self._lp
        changes = steps.prepare(self._address, state, noise, self._huge)
        work, cold = counters[WORK], self._model is None or slack > 0
        if slack > 0:
            lp.lower[program.width : program.width + program.rows] -= slack
            lp.upper[program.width : program.width + program.rows] += slack
        if self._model is None or cold:
            model = self._fresh_model()
        else:
            model = self._model
            model.update(changes)
        status = self._attempt(model, state, answer, counters, box, 1.0)
        if cold:
            counters[COLD_WORK] += counters[WORK] - work
        retries = iter(_RETRIES)
        # Infeasibility gets its proof from the elastic LP. Unboundedness needs a second opinion.
        confirmed = status != UNBOUNDED
        while status is None or not confirmed:
            leniency, options = next(retries, (0.0, {}))
            if not leniency:
                raise SolveError("no setting of HiGHS gave an answer that passes the optimality check")
            counters[REFACTORINGS] += 1
            status, confirmed = (
                self._attempt(self._fresh_model(**options), state, answer, counters, box, leniency),
                True,
            )
            self._model = None if leniency > 1 else self._model
        if slack > 0:
            self._model = None
        answer[STATUS] = status

    def _fresh_model(self, **options: bool | int | float | str) -> HighsModel:
        self._model = HighsModel(self._exchange, self._lp, self._control, **options)
        self._lp.slots[self._lp.slots[:, NUMBER] == DROPPED, FUNCTION] = FREE
        self._model.load(np.flatnonzero(self._lp.slots[:, FUNCTION] != FREE))
        return self._model

    def _attempt(
        self, model: HighsModel, state: Floats, answer: Floats, counters: Ints, box: float, leniency: float
    ) -> float | None:
        """The LP's status, or None if HiGHS gave no clean verdict or its optimum fails the certificate."""
        status = self._optimise(model, counters)
        if status == Status.kUnbounded:
            # The cuts that bind far out may be all that the LP lacks.
            status = self._optimise_in_box(model, state, answer, counters, box)
            if status != Status.kOptimal:
                return UNBOUNDED if status == Status.kUnbounded and self._has_ray(model, boxed=True) else None
            status = self._optimise(model, counters)
            if status == Status.kUnbounded:
                self._optimise_in_box(model, state, answer.copy(), counters, 1e4 * box)
                status = self._optimise(model, counters)
            if status == Status.kUnbounded:
                return BOXED if self._has_ray(model, boxed=False) else None
        if status != Status.kOptimal:
            return _VERDICTS.get(status)
        return OPTIMAL if steps.conclude(self._address, state, answer, leniency) else None

    def _has_ray(self, model: HighsModel, boxed: bool) -> bool:
        """Whether some direction lowers the cost for ever. Huge bounds make HiGHS claim so, and this LP has none."""
        program, lp = self.program, self._lp
        reach = np.where(np.arange(len(lp.lower)) < program.width, 1.0, np.inf)
        reach[self._boxed] = 0.0 if boxed else 1.0
        lower, upper = np.where(lp.lower > -np.inf, 0.0, -reach), np.where(lp.upper < np.inf, 0.0, reach)
        rays = lp._replace(lower=lower, upper=upper)
        cone = HighsModel(self._exchange, rays, self._control, dual_feasibility_tolerance=1e-10)
        cone.load(model.slots)
        return cone.run()[0] == Status.kOptimal and cone.highs.getObjectiveValue() < 0

    def _optimise_in_box(self, model: HighsModel, state: Floats, answer: Floats, counters: Ints, box: float) -> Status:
        lp, columns = self._lp, self._boxed
        lower, upper = lp.lower[columns], lp.upper[columns]
        for widening in (1.0, 1e2, 1e4, 1e6):
            radius = box * widening
            lp.lower[columns] = np.where(lower > -np.inf, lower, np.minimum(upper, 0.0) - radius)
            lp.upper[columns] = np.where(upper < np.inf, upper, np.maximum(lower, 0.0) + radius)
            model.update_columns(columns)
            status = self._optimise(model, counters)
            if status != Status.kInfeasible:
                break
        if status == Status.kOptimal:
            steps.conclude(self._address, state, answer, np.inf)
        lp.lower[columns], lp.upper[columns] = lower, upper
        model.update_columns(columns)
        return status

    def _optimise(self, model: HighsModel, counters: Ints) -> Status:
        """Run HiGHS and price the cuts until the point satisfies them all, and only active ones bind."""
        program, lp = self.program, self._lp
        self._add_cuts(model, steps.hold_first_cuts(self._address))
        for _ in range(100 + 20 * (len(lp.slots) + len(program.terms))):
            status, pivots = model.run()
            size = program.width + program.rows + len(model.slots) * (1 + len(program.outgoing)) // 4
            counters[PIVOTS] += pivots
            counters[WORK] += 60_000 + (300 + 10 * pivots) * size
            if status != Status.kOptimal:
                return status
            model.read_solution()
            count = steps.examine(self._address, model.slots)
            if count == 0:
                return status
            if count == steps.NO_ROOM:
                break
            if count == steps.HOLDS_DROPPED:
                # This waits until the LP is otherwise solved: by then most are slack, and the basis survives.
                self._delete(model, np.flatnonzero(lp.slots[model.slots, NUMBER] == DROPPED))
                count = steps.hold_first_cuts(self._address)
            else:
                self._make_room(model, count)
            self._add_cuts(model, count)
        return Status.kIterationLimit

    def _add_cuts(self, model: HighsModel, count: int) -> None:
        if count:
            model.add_cuts(self._exchange.new_slots[:count])

    def _make_room(self, model: HighsModel, arriving: int) -> None:
        """Delete the rows that have long been slack, and more if each function is to keep a free slot."""
        idle = self._exchange.idle_runs[model.slots]
        shortage = len(model.slots) + arriving + len(self.program.functions) - len(self._lp.slots)
        count = max(shortage, int(np.count_nonzero(idle > self._patience)))
        if count > 0:
            longest_first = np.argsort(-idle, kind="stable")[: np.count_nonzero(idle)]
            self._delete(model, np.sort(longest_first[:count]))

    def _delete(self, model: HighsModel, positions: Ints) -> None:
        slots = model.slots[positions]
        self._lp.slots[slots], self._exchange.idle_runs[slots] = FREE, 0
        model.delete_cuts(positions)
