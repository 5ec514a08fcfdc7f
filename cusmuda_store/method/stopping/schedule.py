"""When a check is due. It goes by the counted work in the log, so a resumed run checks where an unbroken one does."""

import math

from cusmuda_store import tuning
from cusmuda_store.method.stopping.gap import Check
from cusmuda_store.method.stopping.request import Aim


class Schedule:
    def __init__(self, target: float) -> None:
        self.training = self.checking = 0  # the work of each so far
        self._training_at_check = self._pilot_work = 0
        self._near_gap, self._near = max(2.5 * target, 1e-3), False

    def note(self, check: Check) -> None:
        """A check that only closed a run counts no work, so that it moves no later one if the run goes on."""
        if check.work:
            self.checking += check.work
            self._training_at_check, self._pilot_work = self.training, check.pilot_work or check.work
            self._near = check.gap is not None and check.gap <= self._near_gap

    def due(self, first_work: float, can_stop: bool) -> Aim | None:
        """`first_work` is a guess at a check's cheapest evidence, for as long as none has been counted.

        Checks of work c at a spacing of s cost c W / s in a training of W, which then goes on for s / 2 too long. The
        sum is least where s is about the root of c W. A gap is never left to stand while training more than doubles.
        """
        cost, then = self._pilot_work or first_work, self._training_at_check
        since = self.training - then
        if not can_stop:
            return Aim.REPORT if since >= max(tuning.TRAINING_PER_REPORT * cost, self.training / 8) else None
        spacing = math.sqrt(cost * self.training) * (tuning.NEAR_SPACING if self._near else tuning.FAR_SPACING)
        if since < max(tuning.TRAINING_PER_CHECK * cost, min(spacing, then), self.training / 32):
            return None
        if tuning.TRAINING_PER_CHECK * (self.checking - tuning.SMALL_WORK) <= self.training:
            return Aim.STOP
        return Aim.REPORT if since >= then else None
