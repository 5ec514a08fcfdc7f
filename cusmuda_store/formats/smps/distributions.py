"""Distributions of entries, and their joint realizations: listed where they are few enough, or else drawn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.entries import NO_BOUND, Entry
from cusmuda_store.model.merging import distinct_realizations
from cusmuda_store.model.problem import PROBABILITY_SLACK

MOST_REALIZATIONS = 1_000_000
MOST_NUMBERS = 30_000_000


class Family(NamedTuple):
    parameters: str
    allows: Callable[[float, float], bool]
    draw: Callable[[np.random.Generator, float, float, int], Floats]


FAMILIES = {
    "UNIFORM": Family("lower and upper end", lambda a, b: a <= b, lambda rng, a, b, n: rng.uniform(a, b, n)),
    "NORMAL": Family("mean and variance", lambda a, b: b >= 0, lambda rng, a, b, n: rng.normal(a, b**0.5, n)),
    "LOGNORM": Family(
        "mean and variance of the logarithm", lambda a, b: b >= 0, lambda rng, a, b, n: rng.lognormal(a, b**0.5, n)
    ),
    "GAMMA": Family("scale and shape", lambda a, b: min(a, b) > 0, lambda rng, a, b, n: rng.gamma(b, a, n)),
    "BETA": Family("two shapes", lambda a, b: min(a, b) > 0, lambda rng, a, b, n: rng.beta(a, b, n)),
}


class Variate(NamedTuple):
    """A continuous random number."""

    family: str
    first: float
    second: float


@dataclass(frozen=True)
class Discrete:
    """Entries that are revealed together at `stage`, and take the values of one row."""

    entries: tuple[Entry, ...]
    stage: int
    probabilities: Floats  # (K,)
    values: Floats  # (K, entries)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.values[rng.choice(len(self.probabilities), count, p=self.probabilities)]


@dataclass(frozen=True)
class Continuous:
    """Entries that are revealed together at `stage`, and are affine in independent variates."""

    entries: tuple[Entry, ...]
    stage: int
    variates: tuple[Variate, ...]
    constants: Floats  # (entries,)
    weights: Floats  # (variates, entries)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values = np.tile(self.constants, (count, 1))
        with np.errstate(all="ignore"):
            for (family, first, second), weights in zip(self.variates, self.weights, strict=True):
                values += np.outer(FAMILIES[family].draw(rng, first, second, count), weights)
        return values.clip(-NO_BOUND, NO_BOUND)


Distribution: TypeAlias = Discrete | Continuous


def variate(family: str, first: float, second: float) -> Variate:
    if not (max(abs(first), abs(second)) < NO_BOUND and FAMILIES[family].allows(first, second)):
        raise InputError(f"{first:g} and {second:g} cannot be the {FAMILIES[family].parameters} of {family}")
    return Variate(family, first, second)


def normalised(probabilities: Sequence[float], what: str, sums: list[float]) -> Floats:
    """Probabilities that sum to 1. What they summed to is appended to `sums`."""
    total = math.fsum(probabilities)
    if not abs(total - 1) <= PROBABILITY_SLACK:
        raise InputError(f"the probabilities of {what} sum to {total:.10g}, not 1")
    sums.append(total)
    return np.array(probabilities) / total


def discrete(entries: Sequence[Entry], stage: int, probabilities: Floats, values: Floats) -> Discrete:
    """The distribution without impossible and repeated outcomes. Those of a single entry are sorted."""
    probabilities, values = distinct_realizations(probabilities[probabilities > 0], values[probabilities > 0])
    order = np.argsort(values[:, 0]) if len(entries) == 1 else slice(None)
    return Discrete(tuple(entries), stage, probabilities[order], values[order])


class Sampler:
    """Makes one distribution of independent ones. `sampled` has the stages at which it had to draw."""

    def __init__(self, sample: int | None, seed: int) -> None:
        self.sample, self.rng = sample, np.random.default_rng(seed)
        self.sampled: set[int] = set()

    def size(self, parts: Sequence[Distribution], stage: int) -> int:
        """How many realizations `join` makes at most. Refuses more than can be held."""
        count, width = _count(parts), sum(len(part.entries) for part in parts)
        if self.sample is not None and count > self.sample:
            if self.sample * width > MOST_NUMBERS:
                raise InputError(
                    f"{self.sample:,} draws of the {width:,} random entries of stage {stage + 1} pass the limit of "
                    f"{MOST_NUMBERS:,} numbers; draw at most {MOST_NUMBERS // width:,}"
                )
            return self.sample
        if count == math.inf:
            part = next(part for part in parts if isinstance(part, Continuous))
            cause = f"has continuous data ({part.entries[0].name} is {part.variates[0].family})"
        elif count > MOST_REALIZATIONS or count * width > MOST_NUMBERS:
            cause = (
                f"has {_in_words(int(count))} realizations of {width:,} random entries, too many to list "
                f"(the limits are {MOST_REALIZATIONS:,} realizations and {MOST_NUMBERS:,} numbers)"
            )
        else:
            return int(count)
        raise InputError(f"stage {stage + 1} {cause}; use --sample M to draw M realizations")

    def join(self, parts: Sequence[Distribution], stage: int) -> Discrete:
        entries, size = tuple(entry for part in parts for entry in part.entries), self.size(parts, stage)
        if size == _count(parts):
            return Discrete(entries, stage, *_product([part for part in parts if isinstance(part, Discrete)], size))
        self.sampled.add(stage)
        draws = np.hstack([part.draw(self.rng, size) for part in parts])
        counts, values = distinct_realizations(np.ones(size), draws[np.lexsort(draws.T[::-1])])
        return Discrete(entries, stage, counts / size, values)


def _count(parts: Sequence[Distribution]) -> float:
    sizes = [len(part.probabilities) for part in parts if isinstance(part, Discrete)]
    return math.prod(sizes) if len(sizes) == len(parts) else math.inf


def _in_words(count: int) -> str:
    exponent = math.log10(count)
    return f"{count:,}" if exponent < 15 else f"about {10 ** (exponent % 1):.2f}e{int(exponent)}"


def _product(parts: Sequence[Discrete], size: int) -> tuple[Floats, Floats]:
    """All combinations in Gray order: from each to the next, one distribution moves to a neighbouring outcome."""
    probabilities, values = np.ones(size), np.empty((size, sum(len(part.entries) for part in parts)))
    runs, column = 1, 0
    for part in parts:
        up = np.arange(len(part.probabilities))
        outcomes = np.tile(np.concatenate([up, up[::-1]]), (runs + 1) // 2)[: runs * len(up)]
        runs, end = len(outcomes), column + len(part.entries)
        probabilities.reshape(runs, -1)[:] *= part.probabilities[outcomes, None]
        values.reshape(runs, size // runs, values.shape[1])[:, :, column:end] = part.values[outcomes, None]
        column = end
    return probabilities, values
