"""What a risk measure is, and those that are built in.

A convex risk measure is the largest of `weights . costs - penalty` over some weights, each with its penalty. A measure
here finds the pair that is largest for given costs. Any such pair also gives a lower bound at all other costs, which is
why it turns the outcomes' cuts into a valid cut. No measure may lie below the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.problem import Node
from cusmuda_store.model.subproblem import INFINITE

_NO_INTS, _NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)
_MOST_TRANSPORTED = 3000  # outcomes, whose distances then take 72 MB
_NUMBERS_AT_ONCE = 2_000_000


class LinearForm(NamedTuple):
    """The risk of the costs v is the least `cost . (v, u)` over all `u >= lower` with `matrix (v, u) >= 0`."""

    cost: Floats
    lower: Floats = _NO_FLOATS
    rows: Ints = _NO_INTS  # of the matrix's entries, ascending
    columns: Ints = _NO_INTS
    values: Floats = _NO_FLOATS

    @property
    def height(self) -> int:
        return int(self.rows.max(initial=-1)) + 1


@dataclass(frozen=True)
class Risk:
    """The expectation, and the base of all other measures.

    `costs` have the outcomes along their last axis. Probabilities that sum to less than 1 hold a discount, which
    multiplies the risk, and so the weights and penalties too.
    """

    @property
    def neutral(self) -> bool:
        return type(self) is Risk

    @property
    def ratios(self) -> tuple[float, float]:
        """All weights whose ratios to their probabilities lie in this range are the measure's, with no penalty."""
        return 1.0, 1.0

    def on(self, nodes: Sequence[Node]) -> "Risk":
        """The measure that ranks the realizations of these nodes, in turn. Some measures look at their noise."""
        return self

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """The weights (n, outcomes) and penalties (n,) for n rows of costs, under probabilities that sum to 1."""
        return np.tile(probabilities, (len(costs), 1)), np.zeros(len(costs))

    def linear_form(self, probabilities: Floats) -> LinearForm | None:
        """The measure as a few rows of an LP, if it has such a form."""
        return LinearForm(probabilities) if self.neutral or len(probabilities) < 2 else None

    def at_most(self, other: "Risk") -> bool:
        """Whether this measure is known never to exceed the other."""
        return self.neutral or self == other

    def weigh(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """The weights and the penalty that give each row of `costs` its risk."""
        if self.neutral or len(probabilities) < 2:
            return np.broadcast_to(probabilities, costs.shape).copy(), np.zeros(costs.shape[:-1])
        discount = probabilities.sum()
        weights, penalties = self.worst_weights(costs.reshape(-1, len(probabilities)), probabilities / discount)
        return discount * weights.reshape(costs.shape), discount * penalties.reshape(costs.shape[:-1])

    def reweigh(self, costs: Floats, probabilities: Floats) -> Floats:
        """The weights alone: the rate at which the risk grows with each cost."""
        return self.weigh(costs, probabilities)[0]

    def measure(self, costs: Floats, probabilities: Floats) -> Floats:
        """The risk of each row of `costs`."""
        if self.neutral:
            return (probabilities * costs).sum(axis=-1)
        weights, penalties = self.weigh(costs, probabilities)
        return (weights * costs).sum(axis=-1) - penalties


@dataclass(frozen=True)
class AVaR(Risk):
    """(1 - weight) * mean + weight * mean of the worst `tail` share. A tail of 0 is the worst case."""

    weight: float
    tail: float

    @property
    def neutral(self) -> bool:
        return self.weight == 0 or self.tail == 1

    @property
    def ratios(self) -> tuple[float, float]:
        return 1 - self.weight, 1 - self.weight + (self.weight / self.tail if self.tail else np.inf)

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        worst_first = np.argsort(-costs, axis=1, kind="stable")
        covered = probabilities[worst_first].cumsum(axis=1) / self.tail if self.tail else np.ones(costs.shape)
        covered[covered > 1 - 1e-14] = 1.0  # rounding must leave no weight outside the tail
        in_tail = np.empty(costs.shape)
        np.put_along_axis(in_tail, worst_first, np.diff(covered, prepend=0.0), axis=1)
        return (1 - self.weight) * probabilities + self.weight * in_tail, np.zeros(len(costs))

    def linear_form(self, probabilities: Floats) -> LinearForm:
        """AVaR is the least z + E[(v - z)+] / tail, and the worst case is the least z above every v."""
        if plain := super().linear_form(probabilities):
            return plain
        count = len(probabilities)
        v, z = np.arange(count), np.full(count, count)
        cost = np.r_[(1 - self.weight) * probabilities, self.weight * probabilities.sum()]
        if not self.tail:
            return LinearForm(cost, np.array([-np.inf]), v.repeat(2), np.c_[v, z].ravel(), np.tile([-1.0, 1.0], count))
        cost, lower = np.r_[cost, self.weight / self.tail * probabilities], np.r_[-np.inf, np.zeros(count)]
        return LinearForm(cost, lower, v.repeat(3), np.c_[v, z, z + 1 + v].ravel(), np.tile([-1.0, 1.0, 1.0], count))

    def at_most(self, other: Risk) -> bool:
        (low, high), (least, most) = self.ratios, other.ratios
        return self.neutral or (not other.neutral and least <= low and high <= most)


@dataclass(frozen=True)
class Entropic(Risk):
    """log E exp(gamma Z) / gamma. Its penalty is the weights' relative entropy, over gamma."""

    gamma: float

    @property
    def neutral(self) -> bool:
        return self.gamma == 0

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        below = costs - costs.max(axis=1, keepdims=True)
        weights = probabilities * np.exp(self.gamma * below)
        total = weights.sum(axis=1)
        # Where gamma is tiny the total is nearly 1, and its logarithm would have no digits left.
        less_one = (probabilities * np.expm1(self.gamma * below)).sum(axis=1)
        logarithm = np.where(total > 0.5, np.log1p(np.maximum(less_one, -0.5)), np.log(total))
        weights /= total[:, None]
        return weights, np.maximum((weights * below).sum(axis=1) - logarithm / self.gamma, 0.0)

    def at_most(self, other: Risk) -> bool:
        return self.neutral or (isinstance(other, Entropic) and self.gamma <= other.gamma)


@dataclass(frozen=True)
class ChiSquared(Risk):
    """The largest mean under any probabilities within a Euclidean distance of the given ones."""

    radius: float

    @property
    def neutral(self) -> bool:
        return self.radius == 0

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """Move the probabilities along the centred costs. A weight that falls below 0 is 0 at the optimum too."""
        below, free = costs - costs.max(axis=1, keepdims=True), np.ones(costs.shape, bool)
        while True:
            count = free.sum(axis=1, keepdims=True)
            start = free * (probabilities + (~free * probabilities).sum(axis=1, keepdims=True) / count)
            room = min(self.radius, 2.0) ** 2 - ((start - probabilities) ** 2).sum(axis=1, keepdims=True)
            direction = free * (below - (free * below).sum(axis=1, keepdims=True) / count)
            length = np.sqrt((direction**2).sum(axis=1, keepdims=True))
            weights = start + np.sqrt(np.maximum(room, 0.0)) * direction / np.where(length > 0, length, 1.0)
            if not (weights < 0).any():
                return weights, np.zeros(len(costs))
            free &= weights >= 0

    def at_most(self, other: Risk) -> bool:
        return self.neutral or (isinstance(other, ChiSquared) and self.radius <= other.radius)


@dataclass(frozen=True)
class Wasserstein(Risk):
    """The largest mean after moving probability between outcomes, over a mean distance of at most `radius`."""

    radius: float
    nodes: Sequence[Node] = field(default=(), compare=False, repr=False)

    @property
    def neutral(self) -> bool:
        return self.radius == 0

    def on(self, nodes: Sequence[Node]) -> Risk:
        if not self.neutral and (count := sum(len(node.probabilities) for node in nodes)) > _MOST_TRANSPORTED:
            raise InputError(
                f"--risk wasserstein takes at most {_MOST_TRANSPORTED:,} outcomes at a time, and there are {count:,} "
                f"with node {nodes[0].name!r}; use chi2 or avar, or --sample M"
            )
        return replace(self, nodes=nodes)

    @cached_property
    def _distances(self) -> Floats:
        noise = noise_of(self.nodes).clip(-INFINITE, INFINITE)
        return np.sqrt(sum(((values[:, None] - values) ** 2 for values in noise.T), np.zeros((len(noise),) * 2)))

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        size, weights = max(1, _NUMBERS_AT_ONCE // len(probabilities) ** 2), np.empty(costs.shape)
        for start in range(0, len(costs), size):
            some = costs[start : start + size]
            weights[start : start + size] = self._transport(some - some.max(axis=1, keepdims=True), probabilities)
        return weights, np.zeros(len(costs))

    def _transport(self, costs: Floats, probabilities: Floats) -> Floats:
        """A plan sends each outcome to another. At a price for distance, each goes where it gains most.

        The optimum mixes a plan that goes too far with one that does not, both best at one price. Each round takes
        the price at which the two are equally good, and replaces one of them if a third is better there.
        """
        rows, sources = np.arange(len(costs))[:, None], np.arange(len(probabilities))

        def mean_and_distance(plans: Ints) -> tuple[Floats, Floats]:
            moved = self._distances[sources, plans]
            return (probabilities * costs[rows, plans]).sum(axis=1), (probabilities * moved).sum(axis=1)

        near, far = np.tile(sources, (len(costs), 1)), costs.argmax(axis=1)[:, None].repeat(len(sources), axis=1)
        while True:
            (near_mean, near_distance), (far_mean, far_distance) = mean_and_distance(near), mean_and_distance(far)
            binding = far_distance > self.radius
            span = np.where(binding, far_distance - near_distance, 1.0)
            price = np.maximum(far_mean - near_mean, 0.0) / span
            best = (costs[:, None] - price[:, None, None] * self._distances).argmax(axis=2)
            mean, distance = mean_and_distance(best)
            better = binding & (mean - near_mean - price * (distance - near_distance) > -1e-13 * costs.min(axis=1))
            if not better.any():
                break
            far = np.where((better & (distance > self.radius))[:, None], best, far)
            near = np.where((better & (distance <= self.radius))[:, None], best, near)
        share, weights = np.where(binding, (self.radius - near_distance) / span, 1.0)[:, None], np.zeros(costs.shape)
        np.add.at(weights, (rows, far), share * probabilities)
        np.add.at(weights, (rows, near), (1 - share) * probabilities)
        return weights

    def at_most(self, other: Risk) -> bool:
        return self.neutral or (isinstance(other, Wasserstein) and self.radius <= other.radius)


@dataclass(frozen=True)
class Mixture(Risk):
    """A convex combination of measures."""

    parts: tuple[tuple[float, Risk], ...]

    @property
    def neutral(self) -> bool:
        return all(part.neutral for _, part in self.parts)

    def on(self, nodes: Sequence[Node]) -> Risk:
        return Mixture(tuple((share, part.on(nodes)) for share, part in self.parts))

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        weights, penalties = np.zeros(costs.shape), np.zeros(len(costs))
        for share, part in self.parts:
            own_weights, own_penalties = part.weigh(costs, probabilities)
            weights, penalties = weights + share * own_weights, penalties + share * own_penalties
        return weights, penalties

    def linear_form(self, probabilities: Floats) -> LinearForm | None:
        count, whole = len(probabilities), LinearForm(np.zeros(len(probabilities)))
        for share, part in self.parts:
            if (form := part.linear_form(probabilities)) is None:
                return None
            cost = np.r_[whole.cost, share * form.cost[count:]]
            cost[:count] += share * form.cost[:count]
            columns = np.where(form.columns < count, form.columns, form.columns + len(whole.lower))
            added = (form.lower, whole.height + form.rows, columns, form.values)
            whole = LinearForm._make([cost, *map(np.append, whole[1:], added)])
        return whole

    def at_most(self, other: Risk) -> bool:
        theirs = other.parts if isinstance(other, Mixture) else ()
        pairs = zip(self.parts, theirs, strict=False)
        alike = len(theirs) == len(self.parts) and all(a[0] == b[0] and a[1].at_most(b[1]) for a, b in pairs)
        return self.neutral or alike


def noise_of(nodes: Sequence[Node]) -> Floats:
    """A row for each realization of the nodes, and a column for each random variable: 0 where a node lacks it."""
    names = list(dict.fromkeys(name for node in nodes for name in node.subproblem.random_variables))
    column, blocks = {name: place for place, name in enumerate(names)}, []
    for node in nodes:
        blocks.append(np.zeros((len(node.support), len(names))))
        blocks[-1][:, [column[name] for name in node.subproblem.random_variables]] = node.support
    return np.vstack(blocks)
