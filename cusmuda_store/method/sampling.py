"""Random draws as a function of (seed, stream, iteration, path, stage), so that no generator has a state to lose."""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.jit import entry, inner

# Streams. Training's scenarios depend on nothing that a selector or a check does.
TRAINING, CHECKING, SIMULATING, PROBING = range(4)  # each probe of an iteration takes the next number
_ENDING = -(2**40)  # added to a stream


class Sampler(NamedTuple):
    seed: int
    stream: int
    iteration: int

    def successors(self, stage: int, paths: Ints, cumulative: Floats) -> Ints:
        """The successor that each path takes after `stage`."""
        return self._draw(2 * stage + 1, paths, cumulative[None])[:, 1]

    def go_on(self, stage: int, paths: Ints, probability: float) -> Flags:
        """Which paths go on after `stage`, where a discount is the chance of that."""
        own = self._replace(stream=self.stream + _ENDING)
        return own._draw(stage, paths, np.array([[probability, 1.0]]))[:, 1] == 0

    def realizations(self, stage: int, paths: Ints, cumulative: Floats) -> Ints:
        """Tasks that pair state i with the realization that path i meets at `stage`."""
        return self._draw(2 * stage, paths, cumulative[None])

    def realizations_along(self, stage: int, paths: Ints, cumulative: Floats) -> Ints:
        """The same for a chain of nodes from `stage` on, one for each row. A later task's state is an earlier one's."""
        return self._draw(2 * stage, paths, cumulative)

    def generator(self) -> np.random.Generator:
        """For draws whose weights are known only as the paths go along."""
        return np.random.default_rng(self)

    def _draw(self, step: int, paths: Ints, cumulative: Floats) -> Ints:
        tasks = np.empty((len(cumulative) * len(paths), 3), np.int64)
        _draw(self.seed, self.stream, self.iteration, step, paths, cumulative, tasks)
        return tasks


@inner
def _mix(key: np.uint64, word: int) -> np.uint64:
    """One round of SplitMix64."""
    z = key + (np.uint64(word) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@entry
def _draw(seed: int, stream: int, iteration: int, step: int, paths: Ints, cumulative: Floats, tasks: Ints) -> None:
    row = 0
    for node in range(len(cumulative)):
        key = _mix(_mix(_mix(_mix(np.uint64(0), seed), stream), iteration), step + 2 * node)
        for path in paths:
            uniform = np.float64(_mix(key, path) >> np.uint64(11)) * 2.0**-53
            low, high = 0, cumulative.shape[1] - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if cumulative[node, middle] <= uniform else (low, middle)
            tasks[row, 0], tasks[row, 1], tasks[row, 2] = row - len(paths) if node else row, low, row
            row += 1
