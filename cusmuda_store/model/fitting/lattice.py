"""A Markov lattice, and its fit to sample paths, whose clusters at each stage are its regimes."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pyarrow as pa

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.builder import Model
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.fitting.history import comparison, worst_errors
from cusmuda_store.model.fitting.sampling import check_count

_ADDED: WeakKeyDictionary[Model, dict["Lattice", list[Stage]]] = WeakKeyDictionary()  # each lattice's stages so far


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """What `fit_lattice` and `Prices.lattice` return. Regimes are named r1, r2 and so on, from the lowest up."""

    labels: list[Hashable] | None  # of the series, or None for a single one
    values: list[Floats]  # by stage: the process's value in each regime, shaped (regimes, series)
    transitions: list[Floats]  # by stage: the probabilities from each regime before it to each of its own
    _paths: Floats = field(repr=False)
    _closing: Floats | None = None  # from the last stage back into the first, where the process says how

    def add_stage(self, model: Model, name: str) -> tuple[Stage, Any]:
        """Add the lattice's next stage, with its regimes, to the model. Returns it and the process's value there.

        The lattice may begin after any stage of the model. Its stages must then follow each other.
        """
        stages, number = _ADDED.setdefault(model, {}).setdefault(self, []), len(model._stages) + 1
        if len(stages) >= len(self.values):
            raise InputError(f"stage {number}: the lattice has only {len(self.values)} stages")
        if stages and stages[-1].number != number - 1 and model._stages[-1]._regimes != stages[-1]._regimes:
            raise InputError(
                f"stage {number}: the lattice would forget its regime of stage {stages[-1].number}; give the stages "
                "in between the same regimes, with the identity matrix as their transition"
            )
        rows = self.values[len(stages)]
        values = {f"r{k}": row[0] if self.labels is None else row for k, row in enumerate(rows, 1)}
        stages.append(stage := model.stage(regimes=list(values), transition=self.transitions[len(stages)]))
        if self._closing is not None:
            model._closings[stage.number, stages[0].number] = self._closing
        return stage, stage.noise(name, values, index=self.labels)

    def generate(self, paths: int, *, seed: int = 0) -> Floats:
        """Synthetic paths, shaped (paths, stages, series)."""
        check_count("paths", paths, 10**6)
        rng, regimes, steps = np.random.default_rng(seed), np.zeros(paths, int), []
        for values, transition in zip(self.values, self.transitions, strict=True):
            regimes = (transition.cumsum(axis=1)[regimes, :-1] < rng.random((paths, 1))).sum(axis=1)
            steps.append(values[regimes])
        return np.stack(steps, axis=1)

    @cached_property
    def match(self) -> pa.Table:
        """Each stage's means, deviations and correlations, in the given paths and in many synthetic ones."""
        synthetic = self.generate(min(20_000, max(2_000_000 // len(self.values), 500)))
        return comparison(self._paths, synthetic, self.labels, "stage", wraps=False)

    def __repr__(self) -> str:
        sizes = f"{len(self.values)} stages with up to {max(map(len, self.values))} regimes"
        return f"<Lattice of {sizes}: {worst_errors(self.match)}>"


def lattice_of(values: Floats, labels: list[Hashable] | None, regimes: int) -> Lattice:
    """`values` are shaped (paths, stages, series)."""
    for path, stage, _ in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"path {path + 1} has no value at stage {stage + 1}")
    members = [np.zeros(len(values), np.int64), *(clusters(step, regimes) for step in values.transpose(1, 0, 2))]
    centres, transitions = [], []
    for stage, (before, now) in enumerate(pairwise(members)):
        counts = np.zeros((before.max() + 1, now.max() + 1))
        np.add.at(counts, (before, now), 1.0)
        transitions.append(counts / counts.sum(axis=1, keepdims=True))
        centres.append(_means(values[:, stage], now))
    return Lattice(labels, centres, transitions, values)


def _means(points: Floats, members: Ints) -> Floats:
    return np.column_stack([np.bincount(members, column) for column in points.T]) / np.bincount(members)[:, None]


def clusters(points: Floats, count: int) -> Ints:
    """k-means, from clusters that are made by splitting the widest in two, so that no seed is needed."""
    from scipy.cluster.vq import vq

    points, members = (points - points.mean(axis=0)) / points.std(axis=0).clip(1e-300), np.zeros(len(points), np.int64)
    for new in range(1, count):
        offsets = points - _means(points, members)[members]
        if (spreads := np.bincount(members, (offsets**2).sum(axis=1))).max() < 1e-12:
            break
        own = np.flatnonzero(members == spreads.argmax())
        members[own[offsets[own, offsets[own].var(axis=0).argmax()] > 0]] = new
    for _ in range(100):
        before, members = members, np.unique(vq(points, _means(points, members))[0], return_inverse=True)[1]
        if (before == members).all():
            break
    return _means(points, members).sum(axis=1).argsort().argsort()[members]
