"""What stands between the method and any way of solving LPs."""

from typing import Protocol

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.lp.pool import CutPool
from cusmuda_store.lp.program import Program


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
