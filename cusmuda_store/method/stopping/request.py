"""What the stopping rule asks of one check, and what that check has spent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from cusmuda_store.lp.answers import SOLVES, WORK
from cusmuda_store.method.sampling import CHECKING, Sampler
from cusmuda_store.method.solver import GraphSolver

Allowance = Callable[[int], float]
"""From the work that a check has done to the work that a time limit still leaves it."""


def unlimited(_: int) -> float:
    return math.inf


class Aim(IntEnum):
    REPORT = 0  # only the cheapest evidence, to keep the gap that is shown up to date
    STOP = 1  # whatever would end the run, but nothing more once the target is seen to be out of reach
    CLOSE = 2  # also a gap that misses the target, as narrow as the budget allows
    THOROUGH = 3  # the same, and from the strongest evidence whatever it costs


@dataclass
class Request:
    solver: GraphSolver  # with bases of its own, so that a check changes no cut
    iteration: int
    bound: float
    aim: Aim
    training: int  # the work of all iterations so far
    budget: float  # the work that is worth spending on a narrower margin
    allowance: Allowance = unlimited
    doing: str = "a first sample"  # for whoever waits
    solves: int = 0
    work: int = 0

    @property
    def sampler(self) -> Sampler:
        return Sampler(self.solver.graph.settings.seed, CHECKING, self.iteration)

    def spent(self) -> int:
        counters = self.solver.take_counters()
        self.solves += int(counters[SOLVES])
        self.work += int(counters[WORK])
        return self.work

    def time_allows(self) -> float:
        return self.allowance(self.spent())

    def progress(self) -> str:
        """Another thread may call this."""
        return f"{self.doing}, {self.solves + int(self.solver.counters[SOLVES]):,} LPs"
