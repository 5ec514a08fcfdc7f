"""The text of `--risk`, which is also what a run stores."""

import math
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from cusmuda_store.errors import InputError
from cusmuda_store.model.risk.measures import AVaR, ChiSquared, Entropic, Mixture, Risk, Wasserstein
from cusmuda_store.model.risk.own import OwnRisk, RiskMeasure
from cusmuda_store.own_code import load, name_of, names_code

RiskSpec: TypeAlias = str | RiskMeasure | Mapping[int, str | RiskMeasure]

_OF_ONE_NUMBER = {"entropic": Entropic, "chi2": ChiSquared, "wasserstein": Wasserstein}
_BUILT_IN = {"expectation", "worst", "avar", "cvar", "total-avar", "total-cvar", "own", *_OF_ONE_NUMBER}
_CHOICES = (
    "expectation, avar:WEIGHT:TAIL (or cvar), worst, entropic:GAMMA, chi2:RADIUS, wasserstein:RADIUS, a mixture "
    "such as 0.5*worst+0.5*chi2:0.1, total-avar:WEIGHT:TAIL, or your own as FILE.py:object"
)
_PLUS = re.compile(r"(?<![\d.][eE])\+")
_ENTRY = re.compile(r"[^,=*+]+")


class RiskByStage(NamedTuple):
    """Each measure ranks the outcomes of its stage, and of all later ones up to the next that is named.

    A measure of the `total` cost is written into the problem (see `total.py`), whose stages are then neutral.
    """

    measures: Mapping[int, Risk]
    total: AVaR | None = None

    @property
    def neutral(self) -> bool:
        return all(measure.neutral for measure in self.measures.values())

    def at(self, stage: int) -> Risk:
        return self.measures[max(start for start in self.measures if start <= stage)]

    def at_most(self, other: "RiskByStage") -> bool:
        """Whether cuts made under these measures are known to hold under the others."""
        if self.total and not (other.total and self.total.weight <= other.total.weight):
            return False
        if self.total and other.total and self.total.ratios[1] > other.total.ratios[1]:
            return False
        return all(self.at(stage).at_most(other.at(stage)) for stage in {*self.measures, *other.measures})


def parse_risk(text: str, own: Mapping[str, RiskMeasure] = MappingProxyType({})) -> RiskByStage:
    """Read one measure, or a list such as `expectation,7=worst`. Stages before the first that is named are neutral.

    It imports nothing: `own` has the code of a user's measures, by name.
    """
    if re.fullmatch(r"(?i)\s*total-[ac]var:[^,=*]*", str(text)):
        total = _avar(text, text.split(":")[1:])
        return RiskByStage({1: Risk()}, None if total.neutral else total)
    measures: dict[int, Risk] = {}
    for entry in str(text).split(","):
        stage, equals, measure = entry.rpartition("=")
        start = (int(stage) if stage.strip().isdecimal() and len(stage) < 12 else 0) if equals else 1
        if start <= max(measures, default=0):
            raise InputError(f"--risk is {text!r}; its stages must ascend from 1, as in 1=expectation,7=avar:0.5:0.1")
        measures[start] = _mixture(measure, own) if "*" in measure else _measure(measure, own)
    return RiskByStage({1: Risk()} | measures)


def named_risk(spec: RiskSpec) -> tuple[str, dict[str, RiskMeasure]]:
    """The text to store for what the user gave, and the user's code by the names that it has there."""
    own: dict[str, RiskMeasure] = {}

    def enter(given: Any) -> str:
        if not callable(code := load("risk measure", given)):
            raise InputError(f"--risk is {given!r}; it must be {_CHOICES}")
        name = name_of(code)
        while own.setdefault(name, code) is not code:
            name += "_"
        return name

    def text_of(given: Any) -> str:
        if not isinstance(given, str):
            return enter(given)
        return _ENTRY.sub(lambda word: enter(word[0]) if _is_code(word[0]) else word[0], given)

    if isinstance(spec, Mapping):
        return ",".join(f"{stage}={text_of(given)}" for stage, given in sorted(spec.items())), own
    return text_of(spec), own


def _is_code(word: str) -> bool:
    return names_code(word) and word.split(":")[0].strip().lower() not in _BUILT_IN


def _mixture(text: str, own: Mapping[str, RiskMeasure]) -> Risk:
    terms = [term.partition("*") for term in _PLUS.split(text)]
    shares = [_number(share) for share, _, _ in terms]
    if not (all(share >= 0 for share in shares) and abs(sum(shares) - 1) <= 1e-6):
        raise InputError(f"--risk is {text!r}; a mixture needs shares that sum to 1, as in 0.5*worst+0.5*chi2:0.1")
    parts = [(share / sum(shares), _measure(term[2], own)) for share, term in zip(shares, terms, strict=True)]
    return Mixture(tuple(part for part in parts if part[0]))


def _measure(text: str, own: Mapping[str, RiskMeasure]) -> Risk:
    name, *numbers = text.strip().lower().split(":")
    if name in ("expectation", "worst") and not numbers:
        return Risk() if name == "expectation" else AVaR(1.0, 0.0)
    if name in ("avar", "cvar"):
        return _avar(text, numbers)
    if name in _OF_ONE_NUMBER and len(numbers) == 1:
        if not 0 <= _number(numbers[0]) < math.inf:
            raise InputError(f"--risk is {text!r}; the number after {name} must be finite and at least 0")
        return _OF_ONE_NUMBER[name](float(numbers[0]))
    if name == "own" and len(numbers) == 1:
        return OwnRisk(text.strip(), own.get(text.strip()))
    if name.startswith("total-"):
        raise InputError(f"--risk has {text!r}; total-avar:WEIGHT:TAIL measures all stages at once, so it stands alone")
    raise InputError(f"--risk is {text!r}; it must be {_CHOICES}")


def _avar(text: str, numbers: list[str]) -> AVaR:
    if len(numbers) != 2 or any(math.isnan(_number(number)) for number in numbers):
        raise InputError(f"--risk is {text!r}; it must be {_CHOICES}")
    weight, tail = map(float, numbers)
    if not (0 <= weight <= 1 and 0 < tail <= 1):
        raise InputError(f"--risk is {text!r}; WEIGHT must lie in [0, 1] and TAIL in (0, 1]")
    return AVaR(weight, tail)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
