"""Which cuts to keep: the built-in selectors, users' own from the paper's (H3) family, queries and functions."""

import itertools
import os
import re
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cusmuda_store import own_code
from cusmuda_store.errors import InputError
from cusmuda_store.formats.text.decoding import read_text
from cusmuda_store.selection.functions import ArrayRule, takes_arrays

Rule = Callable[[int], Iterable[int]]

CHECKED_UP_FRONT = 256
JOINS_AT, ORDER, CHOSEN = range(3)
_NEVER = np.iinfo(np.int32).max
_COUNTED = re.compile(r"(level|recent|budget):0*([1-9][0-9]{0,8})")
_CHOICES = "none, level1, lml1, level:H, useful, recent:K, budget:N, FILE.sql, module:object or FILE.py:object"


class Positions:
    """A user's rule S(m), checked and tabulated for compiled code as far as it has been needed.

    (H3) nests the sets, so three rows of `table` hold them all. With positions counted from 0, position p is in S(m)
    when table[JOINS_AT, p] <= m, and S(m) is table[ORDER, :table[CHOSEN, m]]. The last column is the largest m.
    """

    def __init__(self, name: str, rule: Rule) -> None:
        self._name, self._rule = name, rule
        self._lock = threading.Lock()
        self.table: NDArray[np.int32] = np.array([[_NEVER], [0], [0]], np.int32)
        self.cover(CHECKED_UP_FRONT)

    def cover(self, largest: int) -> None:
        """Check and tabulate the rule up to m = largest."""
        with self._lock:
            known = self.table.shape[1] - 1
            if largest <= known:
                return
            table = np.pad(self.table, ((0, 0), (0, largest - known)))
            table[JOINS_AT, known:] = _NEVER
            for m in range(known + 1, largest + 1):
                now = np.zeros(m, bool)
                now[self._ask(m) - 1] = True
                before = table[JOINS_AT, :m] < m
                if (lost := before & ~now).any():
                    raise InputError(
                        f"selector {self._name} breaks (H3), which needs S(m) to lie within S(m + 1): "
                        f"position {lost.argmax() + 1} is in S({m - 1}) = {_show(before)} "
                        f"but not in S({m}) = {_show(now)}"
                    )
                joining = np.flatnonzero(now & ~before)
                table[JOINS_AT, joining] = m
                table[CHOSEN, m] = table[CHOSEN, m - 1] + len(joining)
                table[ORDER, table[CHOSEN, m - 1] : table[CHOSEN, m]] = joining
            self.table = table

    def _ask(self, m: int) -> NDArray[np.int64]:
        """S(m), as whole numbers within 1..m."""
        limit = 8 * m + 64  # room for repeats, and an end to an endless generator
        try:
            answer = self._rule(m)
            positions = list(itertools.islice(answer, limit)) if isinstance(answer, Iterable) else None
        except (Exception, SystemExit) as error:
            raise InputError(f"selector {self._name} fails for m = {m}: {type(error).__name__}: {error}") from error
        start = f"selector {self._name} must return positions in 1..m, but for m = {m}"
        if positions is None:
            raise InputError(f"{start} it returns {answer!r}, which is no list, set or range")
        if not positions:
            raise InputError(f"{start} it selects nothing")
        for kind in set(map(type, positions)):
            if kind is bool or not issubclass(kind, int | np.integer):
                culprit = next(position for position in positions if type(position) is kind)
                raise InputError(f"{start} it gives {culprit!r}, which is no integer")
        for extreme in (min(positions), max(positions)):
            if not 1 <= extreme <= m:
                raise InputError(f"{start} it gives {extreme}")
        if len(positions) == limit:
            raise InputError(f"{start} it gives {limit} or more of them")
        return np.array(positions, np.int64)


@dataclass(frozen=True)
class Selector:
    """A way to select cuts. `name` is the text to store, `depth` the number in it, `positions` a user's rule."""

    name: str
    kind: Literal["none", "level1", "lml1", "level", "user", "useful", "recent", "budget", "query", "function"]
    depth: int = 1
    positions: Positions | None = None
    query: str | None = None
    function: ArrayRule | None = None
    hard_limit: bool = False  # a budget that holds after every iteration. In runs of format 2 it did not

    @property
    def periodic(self) -> bool:
        """Whether it judges all cuts at the end of some iterations, and not each as it comes."""
        return self.kind in ("useful", "recent", "budget", "query", "function")

    def interval(self, select_every: int) -> int:
        """The iterations from one such judgement to the next."""
        return 1 if self.hard_limit else select_every

    @property
    def reads_bindings(self) -> bool:
        if self.function:
            return not {"binding_counts", "idle"}.isdisjoint(self.function.wants)
        return self.kind in ("recent", "budget") or "binding_counts" in (self.query or "").lower()

    @property
    def reads_highest(self) -> bool:
        return "highest" in self.function.wants if self.function else "highest_cuts" in (self.query or "").lower()

    @property
    def builtin(self) -> bool:
        """Whether the name alone rebuilds it, with no user's code imported."""
        return self.kind not in ("user", "query", "function")


def parse_selector(spec: str | os.PathLike[str] | Callable[..., Any] | Selector) -> Selector:
    """The selector that a name or a user's function stands for. Imports the code that a name names."""
    if isinstance(spec, Selector):
        return spec
    spec = os.fspath(spec) if isinstance(spec, os.PathLike) else spec
    if isinstance(spec, str):
        name = spec.strip()
        if is_query(name):
            return Selector(name, "query", query=read_text(name))
        return _builtin(name) or _own(name, _import_rule(name))
    if not callable(spec):
        raise InputError(f"a selector is a function or one of {_CHOICES}, not {spec!r}")
    named = spec if hasattr(spec, "__qualname__") else type(spec)
    return _own(f"{named.__module__}:{named.__qualname__}", spec)


def _own(name: str, function: Callable[..., Any]) -> Selector:
    if takes_arrays(function):
        return Selector(name, "function", function=ArrayRule(name, function))
    return Selector(name, "user", positions=Positions(name, function))


def is_query(name: str) -> bool:
    return name.lower().endswith(".sql")


def is_builtin(name: str) -> bool:
    """Whether `parse_selector(name)` succeeds without importing anything."""
    return _builtin(name) is not None


def _builtin(name: str) -> Selector | None:
    match name.strip().lower():
        case "none" | "level1" | "lml1" | "useful" as kind:
            return Selector(kind, kind)
        case text if found := _COUNTED.fullmatch(text):
            family: Any = found[1]
            return Selector(f"{family}:{found[2]}", family, int(found[2]), hard_limit=family == "budget")
    return None


def _import_rule(name: str) -> Rule:
    source, _, attribute = name.rpartition(":")
    letter = {"level": "H", "recent": "K", "budget": "N"}.get(source.lower())
    if letter and (not attribute.isidentifier() or attribute == letter):
        raise InputError(f"selector {name!r}: {letter} must be a whole number from 1 to 999999999, as in {source}:3")
    if not source or not attribute:
        raise InputError(f"unknown selector {name!r}: choose {_CHOICES}")
    rule = own_code.load("selector", name)
    if not callable(rule):
        raise InputError(f"selector {name} must be a function, but is of type {type(rule).__name__}")
    return rule


def _show(members: NDArray[np.bool_]) -> str:
    words = [str(position + 1) for position in np.flatnonzero(members)]
    return "{" + ", ".join(words if len(words) <= 10 else [*words[:6], "...", *words[-3:]]) + "}"
