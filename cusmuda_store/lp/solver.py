"""A node's LP, and the solver that takes batches of it. A solver's answers depend on its own past alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import SolveError
from cusmuda_store.lp.answers import (
    COUNTERS,
    FALLBACKS,
    INFEASIBLE,
    INTERCEPT,
    OPTIMAL,
    SLOPE,
    SOLVES,
    STATUS,
    SUSPECT,
    UNSOLVED,
    VALUE,
    WORK,
)
from cusmuda_store.lp.elastic import elastic
from cusmuda_store.lp.engines import Engine, Engines, JudgeAlone, Solver
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Future, Program, build_program
from cusmuda_store.lp.scaling import Scales
from cusmuda_store.model.risk import Risk
from cusmuda_store.model.subproblem import Subproblem

if TYPE_CHECKING:
    from cusmuda_store.lp.highs.engine import HighsEngine

FIRST_BOX = 1e4
_MARGINAL = 1e-7  # a relative violation this small comes from the tolerances of the stage before


class UnsolvedLp(SolveError):
    """The LP of this row of answers defeated every engine."""

    def __init__(self, message: str, row: int) -> None:
        super().__init__(message)
        self.message, self.row = message, row


@dataclass(frozen=True, eq=False)
class NodeLp:
    """All that defines a node's LPs, but for the state and the noise."""

    subproblem: Subproblem
    sign: float
    scales: Scales
    future: Future
    risk: Risk
    pool: CutPool
    support: Floats  # (realizations, random variables)
    engines: Engines

    @cached_property
    def program(self) -> Program:
        return build_program(self.subproblem, self.sign, self.scales, self.future, self.risk)

    @cached_property
    def engine(self) -> Engine:
        return self.engines.choose(self.program)

    @cached_property
    def typical_work(self) -> int:
        """What its engine expects a solve to cost."""
        return self.engine.work(self.program)

    @property
    def is_cheap(self) -> bool:
        return self.typical_work < tuning.CHEAP_LP_WORK

    @cached_property
    def violation(self) -> "NodeLp":
        """The LP of the least violation of the rows, under the same feasibility cuts."""
        subproblem, scales = elastic(self.subproblem, self.scales)
        future = Future(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0), self.future.feasibility)
        return NodeLp(subproblem, 1.0, scales, future, Risk(), self.pool, self.support[:1], self.engines)

    @cached_property
    def answer_sizes(self) -> tuple[int, int, int]:
        """The numbers of incoming states, outgoing states and variables."""
        return len(self.subproblem.incoming), len(self.subproblem.outgoing), len(self.subproblem.variables)

    def answer_width(self, details: bool = False) -> int:
        incoming, outgoing, variables = self.answer_sizes
        return SLOPE + incoming + outgoing + (variables + len(self.subproblem.constraints) if details else 0)


class NodeSolver:
    """An engine's solver for one node, with HiGHS as the judge of all that it cannot certify."""

    def __init__(self, node: NodeLp, is_elastic: bool = False) -> None:
        self.node, self.is_elastic = node, is_elastic
        self.first_try: Solver = node.engine.solver(node.program, node.pool, node.support)

    def forget(self) -> None:
        """Become as good as new, without the cost of new memory."""
        for name in ("_highs", "_elastic"):
            vars(self).pop(name, None)
        self.first_try.forget()

    def solve(
        self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints, box: float = FIRST_BOX
    ) -> bool:
        """Do `tasks`, rows of indices into (states, noises, answers), in turn. True if every LP had an optimum."""
        certified = self.first_try.solve(states, noises, tasks, answers, counters)
        return certified or self.judge(states, noises, tasks, answers, counters, box)

    def judge(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints, box: float) -> bool:
        """Do those of the tasks that an engine has left. True if each of them had an optimum."""
        optimal = True
        for state, noise, row in tasks[answers[tasks[:, 2], STATUS] >= UNSOLVED].tolist():
            self.node.pool.control.check()
            counters[SOLVES if isinstance(self.first_try, JudgeAlone) else FALLBACKS] += 1
            try:
                self._judge(states[state], noises[noise], answers[row], counters, box)
            except SolveError as error:
                raise UnsolvedLp(error.args[0], row) from None
            optimal &= bool(answers[row, STATUS] == OPTIMAL)
        return optimal

    @cached_property
    def _highs(self) -> "HighsEngine":
        from cusmuda_store.lp.highs.engine import HighsEngine  # most runs never need it

        return HighsEngine(self.node.program, self.node.pool)

    @cached_property
    def _elastic(self) -> "NodeSolver":
        return NodeSolver(self.node.violation, is_elastic=True)

    def _judge(self, state: Floats, noise: Floats, answer: Floats, counters: Ints, box: float) -> None:
        """A violation that the elastic LP certifies proves infeasibility, so a suspect LP goes there first."""
        suspect = answer[STATUS] == SUSPECT and not self.is_elastic
        if suspect and self._proves_infeasible(state, noise, answer, counters)[0]:
            return
        answer[:], failure = (
            0.0,
            SolveError("HiGHS finds the LP infeasible, yet its rows can be met to within rounding"),
        )
        try:
            self._highs.solve(state, noise, answer, counters, box)
        except SolveError as error:  # at the edge of feasibility, HiGHS may give no verdict at all
            if self.is_elastic:
                raise
            answer[STATUS], failure = INFEASIBLE, error
        if answer[STATUS] != INFEASIBLE or self.is_elastic:
            return
        proven, violation = self._proves_infeasible(state, noise, answer, counters)
        for margin in () if proven else (1e-9, 1e-7):
            self._highs.solve(state, noise, answer, counters, box, slack=max(violation, 0.0) + margin)
            if answer[STATUS] != INFEASIBLE:
                return
        if not proven:
            raise failure

    def _proves_infeasible(self, state: Floats, noise: Floats, answer: Floats, counters: Ints) -> tuple[bool, float]:
        """Whether the least violation of the rows does, in which case it becomes the answer; and that violation."""
        answers, spent = np.zeros((1, self.node.answer_width())), np.zeros(COUNTERS, dtype=np.int64)
        if not self._elastic.solve(state[None], noise[None], np.zeros((1, 3), dtype=np.int64), answers, spent):
            answers[:] = 0.0  # the bounds and feasibility cuts conflict whatever the state: the cut is 1 <= 0
            answers[0, VALUE] = answers[0, INTERCEPT] = 1.0
        counters[WORK] += spent[WORK]
        violation, cut = answers[0, VALUE], slice(INTERCEPT, SLOPE + len(state))
        if proven := violation > _MARGINAL * (1 + np.abs(answers[0, cut][1:] * state).sum()):
            answer[:] = 0.0
            answer[STATUS], answer[VALUE], answer[cut] = INFEASIBLE, violation, answers[0, cut]
        return proven, violation
