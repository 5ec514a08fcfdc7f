"""Divide a time limit between training and checks. Only checks go by the clock here, and they change no cut."""

from collections.abc import Callable

from cusmuda_store import tuning
from cusmuda_store.method.stopping.request import Allowance

_LEAST_SECONDS = 0.05  # even the shortest limit has time to check a small problem
_OVERTIME_SECONDS = 1.0  # less than the grace after which a late run is cut short


class TimeLimit:
    def __init__(self, seconds: float, deadline: float, now: Callable[[], float], shared: bool) -> None:
        """Times are the run's age. If `shared`, the checks on the way and the closing one have one share together."""
        self._start, self._deadline, self._now, self._shared = deadline - seconds, deadline, now, shared
        self._share = max(tuning.TIME_LIMIT_SHARE * seconds, _LEAST_SECONDS)
        self._work, self._training_seconds, self._last_seconds, self._check_seconds = 1, 1e-9, 0.0, 0.0

    def note_iteration(self, work: int, seconds: float) -> None:
        self._work += work
        self._training_seconds += seconds
        self._last_seconds = seconds

    def note_check(self, seconds: float, ended: float) -> None:
        if self._shared and ended > self._start:
            self._check_seconds += seconds

    def is_closing_time(self, least_work: float, wanted_work: float) -> bool:
        """Whether one more iteration would leave a closing check too little time, where it can have enough at all."""
        spare, left, pace = self._share - self._check_seconds, self._deadline - self._now(), self._pace()
        return least_work * pace <= spare and left <= min(spare, 1.5 * wanted_work * pace + self._last_seconds)

    def allowance(self, closing: bool) -> Allowance:
        """For a check that begins now. Where the share is one, checks on the way are given part of it by degrees."""
        began = self._now()
        seconds = self._deadline - began
        if closing and seconds <= self._share:
            seconds = min(seconds + _OVERTIME_SECONDS, self._share - self._check_seconds)
        elif self._shared:
            part = 0.4 + 0.3 * (began - self._start) / (self._deadline - self._start + 1e-9)
            seconds = min(seconds, part * self._share - self._check_seconds)

        def work_left(spent: int) -> float:
            used = self._now() - began
            return (seconds - used) / (max(used, 1e-9) / spent if spent else self._pace())

        return work_left

    def _pace(self) -> float:
        """Seconds for a unit of work. What training does once and does not count must not make it look slow."""
        return min(self._training_seconds / self._work, 5e-8)
