"""What stands between the method and any way of solving LPs, and the choice among those by expected work."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from cusmuda_store import tuning
from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.answers import STATUS, UNSOLVED
from cusmuda_store.lp.kernel.engine import DenseEngine, cells
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program
from cusmuda_store.lp.sparse.engine import SparseEngine


class Solver(Protocol):
    """One node's LPs under the cuts of its pool. Its answers may depend on its own past, and on nothing else."""

    def solve(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints) -> bool:
        """Do `tasks`, rows of indices into (states, noises, answers). True if each answer has passed the certificate.

        Any other gets the status SUSPECT if the LP seems infeasible, and else UNSOLVED. HiGHS is then its judge.
        """

    def forget(self) -> None:
        """Become as good as new."""


class Engine(Protocol):
    name: str

    def work(self, program: Program) -> int:
        """The expected work of a warm solve, from the LP's shape alone."""

    def solver(self, program: Program, pool: CutPool, support: Floats) -> Solver: ...


class JudgeAlone:
    """The engine, and its own solver, that leaves every LP to the judge: HiGHS."""

    name = "highs"

    def work(self, program: Program) -> int:
        return (100_000 + 500 * (program.width + program.rows)) * (20 if len(program.arguments) else 1)

    def solver(self, program: Program, pool: CutPool, support: Floats) -> "JudgeAlone":
        return self

    def solve(self, states: Floats, noises: Floats, tasks: Ints, answers: Floats, counters: Ints) -> bool:
        answers[tasks[:, 2], STATUS] = UNSOLVED
        return False

    def forget(self) -> None:
        pass


class Engines:
    """The first of `choices` is preferred, since each one in use has to be compiled."""

    def __init__(self, name: str = "auto", own_code: Callable[[Any], Any] | None = None) -> None:
        """Where a user's engine is named and not given, as when a policy is used, the built-in ones stand in."""
        built_in: list[Engine] = [DenseEngine(), SparseEngine(), JudgeAlone()]
        self.choices = [engine for engine in built_in if engine.name == name] or built_in[:2]
        if own_code:
            from cusmuda_store.lp.highs.own import OwnEngine  # most runs never need HiGHS

            self.choices = [OwnEngine(name, own_code)]

    @property
    def compiled(self) -> str:
        """The built-in engine whose compiled code a run needs first."""
        return "highs" if self.choices[0].name.startswith("own:") else self.choices[0].name

    def prefer_for(self, programs: Sequence[Program], solves: Sequence[int]) -> None:
        """Put first the engine that is quickest at solving each program so many times."""
        if len(self.choices) == 1:
            return
        if sum(map(cells, programs)) > tuning.GRAPH_CELLS:
            self.choices = self.choices[1:]
        elif max(map(self.choices[0].work, programs)) > tuning.SPARSE_OVERHEAD:  # or else spare the presolve
            self.choices.sort(key=lambda own: sum(n * own.work(each) for each, n in zip(programs, solves, strict=True)))

    def choose(self, program: Program) -> Engine:
        first, *others = self.choices
        enough = first.work(program) // tuning.SECOND_ENGINE_GAIN
        return next((own for own in others if enough > tuning.SPARSE_OVERHEAD and own.work(program) < enough), first)
