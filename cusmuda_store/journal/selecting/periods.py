"""Which selector decided which iterations of a run, and whether a user's code is that selector."""

import hashlib
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

from cusmuda_store.errors import InputError
from cusmuda_store.method.settings import SelectorSpec, Settings
from cusmuda_store.selection.selectors import CHECKED_UP_FRONT, JOINS_AT, Selector, is_builtin, is_query, parse_selector
from cusmuda_store.store.log import RunLog


class SelectorPeriod(NamedTuple):
    """A selector that took over after iteration `since`."""

    since: int
    name: str
    rule: str | None  # see `fingerprint`; of a query it is the text

    @classmethod
    def of(cls, selector: Selector, since: int = 0) -> Self:
        return cls(since, selector.name, fingerprint(selector))

    @property
    def is_recorded(self) -> bool:
        """Whether the run's record is enough to rebuild the selector."""
        return is_builtin(self.name) or (is_query(self.name) and self.rule is not None)

    def selector(self, run: str, given: SelectorSpec | None = None) -> Selector:
        """The period's own selector, or else the one that the user has given."""
        if given is not None:
            chosen = parse_selector(given)
            return self.selector(run) if chosen.builtin and chosen.name == self.name else chosen
        if not self.is_recorded:
            raise InputError(
                f"run {run!r} uses your own selector {self.name!r}, and opening a run never imports code; "
                "name it again with --selector"
            )
        if is_query(self.name):
            return Selector(self.name, "query", query=self.rule)
        return replace(parse_selector(self.name), hard_limit=self.rule is not None)

    def is_of(self, selector: Selector) -> bool:
        """A user's rule is known by what it keeps: its file may move, and its name may come to mean another."""
        if self.rule is not None:
            return self.rule == fingerprint(selector)
        return self.name == selector.name


def fingerprint(selector: Selector) -> str | None:
    """What tells a selector from another of its name, such as a hash of the positions that it keeps in small ties."""
    if selector.hard_limit:
        return f"{selector.name} after every iteration"
    if selector.function:
        return f"function {selector.function.fingerprint()}"
    if selector.positions is None:
        return selector.query
    joins = selector.positions.table[JOINS_AT, :CHECKED_UP_FRONT].clip(max=CHECKED_UP_FRONT + 1)
    return hashlib.sha256(joins.astype("<i4").tobytes()).hexdigest()[:16]


def selector_periods(log: RunLog) -> list[SelectorPeriod]:
    """Oldest first. Only a fork, or a replay of one under its own selectors, has more than one."""
    settings = Settings.from_record(log.settings)
    starts = [0, *(last for last, _ in settings.earlier_selectors)]
    names = [*(name for _, name in settings.earlier_selectors), settings.selector]
    rules = log.settings.get("rules", {})
    return [SelectorPeriod(since, name, rules.get(str(since))) for since, name in zip(starts, names, strict=True)]


def spans(periods: list[SelectorPeriod], through: int) -> list[tuple[int, int]]:
    """For each period, the iteration before its first, and its last up to `through`."""
    return [(since, min(last, through)) for since, last in pairwise([*(period.since for period in periods), through])]


def as_settings(periods: list[SelectorPeriod]) -> dict[str, Any]:
    """What `selector_periods` reads."""
    return {
        "selector": periods[-1].name,
        "earlier_selectors": [(later.since, period.name) for period, later in pairwise(periods)],
        "rules": {str(period.since): period.rule for period in periods if period.rule},
    }


def replayed_through(log: RunLog) -> int:
    """The last iteration whose cuts were made under other decisions than the log's own."""
    return log.iteration if log.kind == "replay" else log.settings.get("replayed_through", 0)
