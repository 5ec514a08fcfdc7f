"""What a plan takes the later stages to be: their mean, or the user's forecast."""

from copy import copy
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.method.graph import PolicyGraph, PolicyNode
from cusmuda_store.method.plans.means import mean_noise
from cusmuda_store.model.observations import links, with_values_given
from cusmuda_store.model.paths import Paths

Step = tuple[PolicyNode, Floats]  # with its noise
Layer = tuple[PolicyNode, ...]  # the nodes that a path may be at after so many steps


class _Move(NamedTuple):
    onward: Layer
    chances: Floats  # from each node of a layer to each of the next
    kinds: list[tuple[str, ...]]  # each one's random variables
    means: dict[tuple[str, ...], Floats]  # for each kind, a row for each node: 1 and its mean noise, or zeros


class MeanOutlook:
    def __init__(self) -> None:
        self._moves: dict[Layer, _Move] = {}

    def after(self, node: PolicyNode, most: float) -> list[Step]:
        """Each later step's likeliest node, with the mean noise of all there that have the same random variables."""
        layer: Layer = (node,)
        steps, shares = list[Step](), np.ones(1)
        while node.branches.children and len(steps) < most:
            move = self._moves.get(layer) or self._moves.setdefault(layer, _move(layer))
            layer, shares = move.onward, shares @ move.chances
            node, sums = layer[shares.argmax()], shares @ move.means[move.kinds[shares.argmax()]]
            steps.append((node, sums[1:] / sums[0]))
        return steps


def _move(layer: Layer) -> _Move:
    onward = tuple(dict.fromkeys(child for node in layer for child in node.branches.children))
    places, chances = {node: place for place, node in enumerate(onward)}, np.zeros((len(layer), len(onward)))
    for row, branches in zip(chances, (node.branches for node in layer), strict=True):
        row[[places[child] for child in branches.children]] = branches.probabilities / (branches.discount or 1.0)
    kinds = [node.subproblem.random_variables for node in onward]
    means = {kind: np.zeros((len(onward), 1 + len(kind))) for kind in kinds}
    for place, (node, kind) in enumerate(zip(onward, kinds, strict=True)):
        means[kind][place] = [1.0, *mean_noise(node)]
    return _Move(onward, chances, kinds, means)


class Forecasts:
    """One forecast for all the paths, or one under each path's label."""

    def __init__(self, graph: PolicyGraph, given: Paths, labels: list[str] | None) -> None:
        self._graph, self._given, self._nodes = graph, given, dict[tuple[int, bytes], PolicyNode]()
        self._starts, self._numbers = [*given.first_steps.tolist(), len(given.path)], list[int]()
        if given.total > 1:
            if labels is None:
                raise InputError(f"the forecast has {given.total:,} paths; give one, or one for each of --scenarios")
            known = {label: number for number, label in enumerate(given.labels or ())}
            for label in (label for label in labels if label not in known):
                raise InputError(f"the forecast has no path {label!r}; give one for all, or one for each")
            self._numbers = [known[label] for label in labels]

    def of_path(self, path: int, length: int) -> tuple[int, list[Step]]:
        """The forecast's number, and its first steps."""
        number = self._numbers[path] if self._numbers else 0
        steps = range(self._starts[number], self._starts[number + 1])
        if len(steps) < length:
            raise InputError(f"the forecast's {self._given.name(steps[0])} covers {len(steps)} of {length} stages")
        return number, [self._step(step) for step in steps[:length]]

    def _step(self, step: int) -> Step:
        """A forecast inflow holds whatever came before it, so its equation is replaced by its value."""
        given, row = self._given, self._given.noise[step]
        node, observed = self._graph.nodes[given.position[step]], row[len(row) - len(given.observed) :]
        values = {name: value for name, value in zip(given.observed, observed, strict=True) if value == value}
        noise = row[: node.support.shape[1]].copy()
        if not (own := links(node.subproblem, values) if values else []):
            return node, noise
        shocks, key = [link.noise for link in own], (node.position, np.isnan(observed).tobytes())
        noise[shocks] = mean_noise(node)[shocks]
        if key not in self._nodes:
            changed = copy(node)
            vars(changed)["subproblem"] = with_values_given(node.subproblem, own)
            self._nodes[key] = changed
        return self._nodes[key], np.append(noise, [values[link.variable] for link in own])
