"""A user's periodic selector: a Python function of one value function's cuts, which names the arrays that it wants."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError

RANKS = 5
"""How many cuts `highest`, and the view `highest_cuts`, have for each point."""
_ARRAYS = ("cuts", "points", "heights", "highest", "binding_counts", "ages", "idle", "active")
_ARGUMENTS = (*_ARRAYS, "node", "stage", "realization", "iteration")
_MOST_CUTS_WITH_HEIGHTS = 20_000  # 3.2 GB
_HEIGHTS_AT_ONCE = 1 << 15
_TRIAL_SIZES = (12, 300)


@dataclass
class Candidates:
    """One function's K cuts, oldest first and as costs. docs/selection.md explains the fields."""

    cuts: Floats  # (K, 1 + d)
    points: Floats  # (K, d)
    highest: Ints | None  # (K, up to RANKS), only if it is asked for
    binding_counts: Ints
    ages: Ints
    idle: Ints
    active: Flags
    node: str
    stage: int
    realization: int
    iteration: int

    @property
    def heights(self) -> Floats:
        """(points, cuts), summed in the order of the built-in selectors, and so with their bits."""
        count, columns = len(self.cuts), np.ascontiguousarray(self.cuts.T)
        if count > _MOST_CUTS_WITH_HEIGHTS:
            raise InputError(
                f"the heights of {count:,} cuts would take {8e-9 * count**2:.1f} GB. "
                "Fork the run with a selector that reads `highest` instead"
            )
        heights, step = np.tile(columns[0], (count, 1)), max(_HEIGHTS_AT_ONCE // count, 1)
        for start in range(0, count, step):
            block = heights[start : start + step]
            for state, slopes in zip(self.points[start : start + step].T, columns[1:], strict=True):
                block += state[:, None] * slopes
        return heights


class ArrayRule:
    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name, self._function = name, function
        parameters = _parameters(function)
        self.wants = [each.name for each in parameters if each.name in _ARGUMENTS]
        for each in parameters:
            if each.default is each.empty and each.name not in _ARGUMENTS:
                raise InputError(f"selector {name} asks for {each.name!r}; it can ask for {', '.join(_ARGUMENTS)}")

    def keep(self, candidates: Candidates) -> Flags:
        """Which of the cuts the function keeps. It gets copies, so that it cannot change the run's own."""
        place = f"at node {candidates.node!r} with {len(candidates.cuts):,} cuts"
        try:
            given = {name: getattr(candidates, name) for name in self.wants}
            given |= {name: given[name].copy() for name in given if name in _ARRAYS and name != "heights"}
            answer = self._function(**given)
            if isinstance(answer, Iterable) and not isinstance(answer, np.ndarray | str):
                answer = [entry for entry, _ in zip(answer, range(100 * len(candidates.cuts)), strict=False)]
            answer = np.asarray(answer)
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"selector {self._name} fails {place}: {cause}") from error
        count = len(candidates.cuts)
        if answer.dtype == bool and answer.shape == (count,):
            return answer.copy()
        if answer.size and answer.dtype.kind not in "iu":
            found = f"{answer.item()!r:.40}" if not answer.ndim else f"{answer.dtype} of shape {answer.shape}"
        elif answer.size and len(outside := answer[(answer < -count) | (answer >= count)]):
            found = f"the index {outside[0]}"
        else:
            kept = np.zeros(count, bool)
            kept[answer.astype(np.int64)] = True
            return kept
        raise InputError(
            f"selector {self._name} must return a boolean for each cut, or the indices of those to keep, "
            f"but {place} it returns {found}"
        )

    def try_out(self, node: str, stage: int, realization: int, dimension: int) -> None:
        """Refuse a function that fails, or that could answer otherwise when the run is resumed."""
        candidates = _made_up(40, dimension, node, stage, realization)
        if not np.array_equal(self.keep(candidates), self.keep(candidates)):
            raise InputError(
                f"selector {self._name} gives two answers for the same cuts, which a resumed run could not repeat; "
                "draw from np.random.default_rng(iteration)"
            )

    def fingerprint(self) -> str:
        """A hash of what it keeps of some made-up cuts, or of its name if it only works on its own problem's."""
        try:
            answers = b"".join(self.keep(_made_up(size, 2, "2", 2, 0)).tobytes() for size in _TRIAL_SIZES)
        except InputError:
            answers = self._name.rpartition(":")[2].encode(errors="replace")
        return hashlib.sha256(" ".join(sorted(self.wants)).encode() + answers).hexdigest()[:16]


def takes_arrays(function: Callable[..., Any]) -> bool:
    """Otherwise it is a rule on the size of a tie, whose one parameter may well be called `cuts`."""
    needed = [each for each in _parameters(function) if each.default is each.empty]
    if len(needed) != 1:
        return len(needed) > 1
    return needed[0].kind is needed[0].KEYWORD_ONLY or needed[0].name in set(_ARRAYS) - {"cuts"}


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # some built-in functions have no signature
        return []
    return [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _made_up(count: int, dimension: int, node: str, stage: int, realization: int) -> Candidates:
    """Cuts a little below a paraboloid. Whole numbers make them the same on every machine."""
    k = np.arange(count)
    points = ((k[:, None] + 3) ** 2 * (7 + 4 * np.arange(dimension)) % 61).astype(float)
    cuts = np.column_stack([10_000 - (points**2).sum(axis=1) - k * k % 47, 2 * points])
    ages, counts = count - 1 - k, (k * k % 23) ** (1 + k % 3)
    idle = np.where(counts > 0, k * k % (ages + 1), ages)
    made = Candidates(cuts, points, None, counts, ages, idle, k % 7 != 3, node, stage, realization, count)
    made.highest = np.argsort(-made.heights, axis=1, kind="stable")[:, :RANKS]
    return made
