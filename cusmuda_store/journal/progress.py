"""What a running solve tells whoever is watching."""

from typing import NamedTuple


class Progress(NamedTuple):
    """A run after one of its iterations. Values are in the problem's own sense."""

    run: str
    iteration: int
    bound: float | None  # the best so far
    estimate: float | None  # the policy's cost when it was last evaluated
    active_cuts: int
    cuts: int
    seconds: float

    @property
    def gap(self) -> float | None:
        if self.bound is None or self.estimate is None:
            return None
        return abs(self.estimate - self.bound) / max(1.0, abs(self.estimate))


class Watcher:
    """Override what you want to hear. Both methods run on the solver's thread, so keep them quick."""

    def note(self, message: str) -> None:
        """Something that a person would want to know, such as the kernel being compiled."""

    def iteration(self, progress: Progress) -> None:
        """An iteration has ended."""
