"""What a running solve tells whoever is watching."""

from typing import NamedTuple


class _Figures(NamedTuple):
    run: str
    iteration: int
    bound: float | None  # the best so far
    estimate: float | None  # the policy's cost when it was last evaluated
    active_cuts: int
    cuts: int
    seconds: float


class Progress(_Figures):
    """A run after one of its iterations. Values are in the problem's own sense.

    It unpacks into run, iteration, bound, estimate, active_cuts, cuts and seconds. `estimate`, `gap` and `gap_kind`
    are those of the policy after `estimate_iteration`.
    """

    gap: float | None = None
    gap_kind: str | None = None
    estimate_iteration: int | None = None


class Watcher:
    """Override what you want to hear. Both methods run on the solver's thread, so keep them quick."""

    def note(self, message: str) -> None:
        """Something that a person would want to know, such as the kernel being compiled."""

    def iteration(self, progress: Progress) -> None:
        """An iteration has ended."""
