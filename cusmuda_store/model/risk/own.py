"""A user's own risk measure, held to the contract of `measures.py`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError
from cusmuda_store.model.problem import Node
from cusmuda_store.model.risk.measures import Risk, noise_of

RiskMeasure: TypeAlias = Callable[[Floats, Floats, Floats], tuple[Any, float]]
"""(costs, probabilities, noise) -> (weights, penalty). Costs are minimised, and `noise` has a row for each outcome."""

_ROUNDING = 1e-9


class MeasureNotGiven(InputError):
    """A run was opened without its own measure, and the logged weights do not suffice."""


@dataclass(frozen=True)
class OwnRisk(Risk):
    """`code` is None in a run that was opened without it."""

    name: str
    code: RiskMeasure | None = field(default=None, compare=False)
    nodes: Sequence[Node] = field(default=(), compare=False, repr=False)

    def on(self, nodes: Sequence[Node]) -> Risk:
        return replace(self, nodes=nodes)

    def at_most(self, other: Risk) -> bool:
        return False  # a name says nothing of the parameters

    @cached_property
    def _noise(self) -> Floats:
        return noise_of(self.nodes)

    def worst_weights(self, costs: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        if self.code is None:
            raise MeasureNotGiven(
                f"this needs your own risk measure {self.name}, which only solve, resume, fork and verify can be given"
            )
        weights, penalties = np.empty(costs.shape), np.empty(len(costs))
        for row, own in enumerate(costs):
            try:
                found, penalty = self.code(own.copy(), probabilities.copy(), self._noise.copy())
                weights[row], penalties[row] = np.reshape(found, own.shape), float(penalty)
            except (Exception, SystemExit) as error:
                raise InputError(
                    f"risk measure {self.name} must return a weight for each of {len(own)} outcomes and a penalty, "
                    f"but fails with {type(error).__name__}: {error}"
                ) from error
        above_mean = ((weights - probabilities) * costs).sum(axis=1) - penalties
        slack = _ROUNDING * np.abs(costs).max(axis=1) + 1e-12
        for holds, rule in (
            (weights >= -_ROUNDING, "weights of at least 0"),
            (np.abs(weights.sum(axis=1) - 1) <= _ROUNDING, "weights that sum to 1"),
            (penalties >= -slack, "a penalty of at least 0"),
            (above_mean >= -slack, "weights and a penalty whose risk is at least the mean"),
        ):
            for row in np.argwhere(~holds)[:1, 0]:
                raise InputError(
                    f"risk measure {self.name} must return {rule}, but for the costs {_shown(costs[row])} "
                    f"it gives {_shown(weights[row])} and {penalties[row]:g}"
                )
        return np.maximum(weights, 0.0), penalties


def tried_values(risk: Risk, probabilities: Floats) -> Floats:
    """The risk of some fixed costs, by which a measure is known again. One that is seen not to be convex fails."""
    spread = np.sin(np.arange(1, 9)[:, None] * np.arange(1, len(probabilities) + 1) ** 2)
    costs = np.vstack([scale * (2 + spread) for scale in (0.01, 1.0, 100.0)])
    weights, penalties = risk.weigh(costs, probabilities)
    values = (weights * costs).sum(axis=1) - penalties
    for row, other in np.argwhere(costs @ weights.T - penalties > 1.000001 * values[:, None])[:1]:
        raise InputError(
            f"your risk measure is not convex, so its cuts would be invalid: the weights and the penalty that it gives "
            f"for the costs {_shown(costs[other])} make the risk of {_shown(costs[row])} larger than its own do"
        )
    return values


def _shown(values: Floats) -> str:
    return np.array2string(values, precision=4, threshold=8, separator=", ")
