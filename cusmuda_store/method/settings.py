"""What a user may choose. Settings determine the cuts; limits only say when to stop."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, Self, TypedDict

from cusmuda_store import own_code
from cusmuda_store.errors import InputError
from cusmuda_store.model.risk import parse_risk
from cusmuda_store.model.risk.parsing import RiskSpec, named_risk

SelectorSpec = str | os.PathLike[str] | Callable[..., Any]
StoppingRule = Callable[[Sequence[Any]], bool]  # from the `Progress` of every iteration so far to whether to stop

_ENGINES = ("auto", "dense", "sparse", "highs")


class StoppingOptions(TypedDict, total=False):
    """When to stop. Only the limits that are named apply; with none, the default rule does."""

    iterations: int | None  # the run's total
    time_limit: float | None  # seconds from now
    gap: float | None  # the paper's epsilon
    estimate: Literal["auto", "exact", "sampled", "totals", "upper"] | None  # the evidence for the gap
    simulations: int | None  # the paper's S
    alpha: float | None
    check_every: int | None  # iterations between evaluations of the policy
    stopping_rule: str | StoppingRule | None  # your own, or its name as FILE.py:object or module:object


class SolveOptions(StoppingOptions, total=False):
    """The stopping options, and those that choose the method."""

    method: Literal["auto", "paper"]
    cuts: Literal["single", "multi"]
    selector: SelectorSpec
    tie_tolerance: float
    select_every: int
    forward: int
    seed: int
    engine: Any  # auto, dense, sparse, highs, or your own code
    sync_every: int | None
    risk: RiskSpec  # one measure, or each from a stage on
    sampler: Any  # paths to train on: a table, its file, or your own code
    whole_range: bool  # also make cuts all over the range of each bounded state


@dataclass(frozen=True)
class Settings:
    cuts: str = "single"
    selector: str = "level1"
    tie_tolerance: float = 1e-6
    forward: int = 1
    seed: int = 1
    engine: str = "auto"
    sync_every: int | None = None
    risk: str = "expectation"
    method: str = "auto"
    select_every: int = 10  # for the selectors that judge all cuts at once
    most_forward: int = 1  # a run that goes on for long doubles its forward paths up to this
    doubling_every: int = 16  # iterations
    tie_unit: float = 1.0  # the 1 in the tie margin eps max(1, |m|); less where the problem's costs are small
    earlier_selectors: tuple[tuple[int, str], ...] = ()
    """Of a fork that changed its selector: the last iteration of each earlier one, and its name."""
    sampler: str | None = None
    whole_range: bool = False
    strategy: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, compare=False)  # see auto/strategy.py
    fingerprints: Mapping[str, str] = field(default_factory=dict)  # of a user's code, by its option
    own: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """That code, which is never stored: risk measures by their names, the others by their options."""

    def __post_init__(self) -> None:
        _choice("method", self.method, ("auto", "paper"))
        _choice("cuts", self.cuts, ("single", "multi"))
        if not self.engine.startswith("own:"):
            _choice("engine", self.engine, _ENGINES)
        _settle(self, "tie_tolerance", float, lambda value: 0 <= value < 1, "at least 0 and below 1")
        _settle(self, "forward", int, lambda value: 1 <= value <= 10**6, "between 1 and 1,000,000")
        _settle(self, "seed", int, lambda value: 0 <= value < 2**63, "between 0 and 2**63 - 1")
        _settle(self, "select_every", int, lambda value: 1 <= value < 2**31, "between 1 and 2**31 - 1")
        if self.sync_every is not None:
            _settle(self, "sync_every", int, lambda value: value >= 1, "at least 1")
        if not isinstance(self.whole_range, bool):
            raise InputError(f"--whole-range is {self.whole_range!r}; it must be True or False")
        parse_risk(self.risk)
        risk = re.sub(r"(?i)\bcvar(?=:)", "avar", self.risk)  # so that equal measures compare equal
        object.__setattr__(self, "risk", risk)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        known = {each.name: record[each.name] for each in fields(cls) if each.name in record}
        known["earlier_selectors"] = tuple((int(last), str(name)) for last, name in record.get("earlier_selectors", ()))
        known.setdefault("method", "paper")  # the only one that format 1 had
        return cls(**known)

    def as_record(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "own"}

    def paths_in(self, iteration: int) -> int:
        return max(self.forward, min(self.most_forward, 1 << min(iteration // self.doubling_every, 10)))

    def paths_through(self, iteration: int) -> int:
        """About how many paths the iterations up to this one have followed."""
        return max(iteration * self.paths_in(iteration // 2), 1)

    @property
    def selector_since(self) -> int:
        """The iteration after which the present selector took over."""
        return self.earlier_selectors[-1][0] if self.earlier_selectors else 0


@dataclass(frozen=True)
class Limits:
    iterations: int | None = None
    time_limit: float | None = None
    gap: float | None = None
    simulations: int | None = None
    alpha: float | None = None
    check_every: int | None = None
    estimate: str | None = None
    stopping_rule: str | None = None  # the name of a user's own
    rule: StoppingRule | None = field(default=None, compare=False)  # its code, which is never stored

    def __post_init__(self) -> None:
        if self.estimate is not None:
            _choice("estimate", self.estimate, ("auto", "exact", "sampled", "totals", "upper"))
        if self.estimate == "exact" and self.simulations is not None:
            raise InputError("--estimate exact walks the whole tree, so it takes no --simulations")
        rules: list[tuple[str, type, Callable[[float], bool], str]] = [
            ("iterations", int, lambda value: 1 <= value < 2**31, "between 1 and 2**31 - 1"),
            ("time_limit", float, lambda value: 0 < value < math.inf, "a positive number of seconds"),
            ("gap", float, lambda value: 0 <= value < math.inf, "finite and at least 0"),
            ("simulations", int, lambda value: 2 <= value <= 10**8, "between 2 and 100,000,000"),
            ("alpha", float, lambda value: 1e-12 <= value <= 0.5, "above 0 and at most 0.5"),
            ("check_every", int, lambda value: value >= 1, "at least 1"),
        ]
        for name, kind, holds, rule in rules:
            if getattr(self, name) is not None:
                _settle(self, name, kind, holds, rule)

    @property
    def by_default_rule(self) -> bool:
        return self.iterations is None and self.time_limit is None and self.gap is None and self.stopping_rule is None

    def as_record(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and name != "rule"}


def split_options(options: Mapping[str, Any], allowed: Iterable[str]) -> tuple[dict[str, Any], Limits]:
    """The options that choose the method, and the limits. None stands for the default."""
    if unknown := sorted(set(options) - set(allowed)):
        raise InputError(f"there is no option {unknown[0]!r}; the options are {', '.join(sorted(allowed))}")
    given = {name: value for name, value in options.items() if value is not None}
    if "risk" in given:
        given["risk"], given["own"] = named_risk(given["risk"])
    if given.get("engine", "auto") not in _ENGINES:
        wanted = f"{', '.join(_ENGINES)}, a function that solves an LP, or its name"
        code = _own_function("LP engine", "--engine", given["engine"], wanted)
        given["engine"], given["own"] = own_code.name_of(code), given.get("own", {}) | {"engine": code}
    limits = {name: given.pop(name) for name in StoppingOptions.__annotations__ if name in given}
    if "stopping_rule" in limits:
        wanted = "a function of the run's history, an object that can be called as one, or the name of either"
        limits["rule"] = _own_function("stopping rule", "--stopping-rule", limits["stopping_rule"], wanted)
        limits["stopping_rule"] = own_code.name_of(limits["rule"])
    return given, Limits(**limits)


def _own_function(kind: str, flag: str, spec: Any, wanted: str) -> Any:
    """The function that the user gave or named. `wanted` says what the flag takes, for the refusal."""
    code = spec if isinstance(spec, str) and not own_code.names_code(spec) else own_code.load(kind, spec)
    if not callable(code) or isinstance(code, type):
        raise InputError(f"{flag} is {spec!r}; it must be {wanted} as FILE.py:object or module:object")
    return code


def _choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"--{name} is {value!r}; it must be {' or '.join(choices)}")


def _settle(owner: object, name: str, kind: type, holds: Callable[[float], bool], rule: str) -> None:
    """Check a number, and store it as a plain int or float."""
    value, flag = getattr(owner, name), "--" + name.replace("_", "-")
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise InputError(f"{flag} is {value!r}; it must be a {'whole ' if kind is int else ''}number")
    if not holds(kind(value)):
        raise InputError(f"{flag} is {value}; it must be {rule}")
    object.__setattr__(owner, name, kind(value))
