"""Risk measures, applied at every stage to the cost of what follows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError


class Risk(NamedTuple):
    """(1 - weight) * mean + weight * mean of the worst `tail` share. A tail of 0 is the worst case."""

    weight: float = 0.0
    tail: float = 1.0

    @property
    def neutral(self) -> bool:
        return self.weight == 0 or self.tail == 1

    def reweigh(self, costs: Floats, probabilities: Floats) -> Floats:
        """The probabilities under which the mean of each row of `costs` is its risk.

        Probabilities that sum to less than 1 hold a discount, and the result holds it too.
        """
        if self.neutral:
            return np.broadcast_to(probabilities, costs.shape).copy()
        total = probabilities.sum()
        worst_first = np.argsort(-costs, axis=-1, kind="stable")
        if self.tail == 0:
            shares = np.zeros(costs.shape)
            shares[..., 0] = 1.0
        else:
            covered = np.minimum(np.cumsum(probabilities[worst_first], axis=-1) / (total * self.tail), 1.0)
            shares = np.diff(covered, axis=-1, prepend=0.0)
        in_tail = np.empty(costs.shape)
        np.put_along_axis(in_tail, worst_first, shares, axis=-1)
        return (1 - self.weight) * probabilities + self.weight * total * in_tail

    def measure(self, costs: Floats, probabilities: Floats) -> Floats:
        """The risk of each row of `costs`."""
        weights = probabilities if self.neutral else self.reweigh(costs, probabilities)
        return (weights * costs).sum(axis=-1)


class RiskByStage(NamedTuple):
    """Each measure ranks the outcomes of its stage, and of all later ones up to the next that is named."""

    measures: Mapping[int, Risk]

    @property
    def neutral(self) -> bool:
        return all(measure.neutral for measure in self.measures.values())

    def at(self, stage: int) -> Risk:
        return self.measures[max(start for start in self.measures if start <= stage)]


def parse_risk(text: str) -> RiskByStage:
    """Read one measure, or a list such as `expectation,7=worst`. Stages before the first that is named are neutral."""
    measures: dict[int, Risk] = {}
    for entry in str(text).split(","):
        stage, equals, measure = entry.rpartition("=")
        start = (int(stage) if stage.strip().isdecimal() and len(stage) < 12 else 0) if equals else 1
        if start <= max(measures, default=0):
            raise InputError(f"--risk is {text!r}; its stages must ascend from 1, as in 1=expectation,7=avar:0.5:0.1")
        measures[start] = _measure(measure)
    return RiskByStage({1: Risk()} | measures)


def _measure(text: str) -> Risk:
    """Read `expectation`, `avar:WEIGHT:TAIL` or `worst`. `cvar` is another name for `avar`."""
    name, *numbers = str(text).strip().lower().split(":")
    if name in ("expectation", "worst") and not numbers:
        return Risk() if name == "expectation" else Risk(1.0, 0.0)
    try:
        weight, tail = map(float, numbers if name in ("avar", "cvar") else ())
    except ValueError:
        raise InputError(f"--risk is {text!r}; it must be expectation, avar:WEIGHT:TAIL (or cvar) or worst") from None
    if not (0 <= weight <= 1 and 0 < tail <= 1):
        raise InputError(f"--risk is {text!r}; WEIGHT must lie in [0, 1] and TAIL in (0, 1]")
    return Risk(weight, tail)
