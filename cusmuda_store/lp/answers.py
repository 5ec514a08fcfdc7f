"""What a batch of solves returns: one row of numbers for each solve, minimised and in the model's units."""

from typing import NamedTuple

from cusmuda_store.arrays import Floats

# Columns. The slope follows, then the outgoing state, and on request the variables and the rows' multipliers.
STATUS, VALUE, STAGE_COST, EXCESS, INTERCEPT, SLOPE = range(6)

# Statuses.
OPTIMAL = 0.0
INFEASIBLE = 1.0  # value and cut are those of the violation, which a feasibility cut keeps at 0
BOXED = 2.0  # unbounded under the present cuts: the outgoing state lies on a box, and the value is no bound
UNBOUNDED = 3.0  # unbounded at a fixed outgoing state
UNSOLVED, SUSPECT = 4.0, 5.0  # not certified, and left to the judge; a suspect LP seems infeasible

# Counters of the effort spent. Work is counted, never timed, in units of about a nanosecond.
SOLVES, PIVOTS, REFACTORINGS, FALLBACKS, WORK, COLD_WORK = range(6)
COUNTERS = 6


class Answers(NamedTuple):
    """Named views of such rows."""

    table: Floats
    incoming: int
    outgoing: int
    variables: int

    @property
    def status(self) -> Floats:
        return self.table[..., STATUS]

    @property
    def value(self) -> Floats:
        """The stage's cost plus the cost-to-go under the present cuts."""
        return self.table[..., VALUE]

    @property
    def excess(self) -> Floats:
        """The part of the stage's cost that the value lacks, since tangents lie below their curves. Mostly 0."""
        return self.table[..., EXCESS]

    @property
    def attained(self) -> Floats:
        """What the decision costs under the present cuts. It is infinite where, say, it takes the logarithm of 0."""
        return self.value + self.excess

    @property
    def stage_cost(self) -> Floats:
        return self.table[..., STAGE_COST]

    @property
    def cut(self) -> Floats:
        """The intercept and slope of an affine function of the incoming state that lies below the value."""
        return self.table[..., INTERCEPT : SLOPE + self.incoming]

    @property
    def slope(self) -> Floats:
        return self.table[..., SLOPE : SLOPE + self.incoming]

    @property
    def state(self) -> Floats:
        """The outgoing state."""
        return self.table[..., SLOPE + self.incoming : SLOPE + self.incoming + self.outgoing]

    @property
    def primal(self) -> Floats:
        return self.table[..., SLOPE + self.incoming + self.outgoing :][..., : self.variables]

    @property
    def dual(self) -> Floats:
        """The rate at which the value grows with each constraint's right-hand side."""
        return self.table[..., SLOPE + self.incoming + self.outgoing + self.variables :]
