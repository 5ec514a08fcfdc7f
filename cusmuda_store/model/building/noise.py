"""The distributions that a stage's noise is declared with, and their product."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.arrays import Floats
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.axes import Axes, Axis, axes_of, is_labelled, is_xarray, order_of, spread
from cusmuda_store.model.problem import PROBABILITY_SLACK

MOST_REALIZATIONS = 1_000_000

ByRegime: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
"""The same numbers in every regime, or each regime's own."""


class Distribution(NamedTuple):
    probabilities: Floats  # (M,)
    support: Floats  # (M, names)


def finite_array(values: Any, what: str) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, not {array[~np.isfinite(array)].flat[0]:g}")
    return array


def check_probabilities(probabilities: Floats, what: str) -> None:
    if (probabilities < 0).any():
        raise InputError(f"{what} include {probabilities.min():g}, which is negative")
    if abs(probabilities.sum() - 1) > PROBABILITY_SLACK:
        raise InputError(f"{what} sum to {probabilities.sum():.10g}, not 1")


def distribution(
    values: Mapping[str, ByRegime], probabilities: ByRegime | None, axes: Axes, regime: str, regimes: Sequence[str]
) -> Distribution:
    """One regime's joint distribution of the named noises, each over `axes`. A single row holds in every realization.

    Where realizations have labels, they are matched by those, in the order of the first that has them.
    """
    labels: list[Axis] = []

    def table(given: Any, what: str, axes: Axes) -> Floats:
        given = given.to_pandas() if is_xarray(given) and given.ndim in (1, 2) else given
        if is_labelled(given) and set(given.axes[-1]) == set(regimes) and not (axes and set(axes[-1]) == set(regimes)):
            given = dict(given.items())
        if isinstance(given, Mapping):
            if set(given) != set(regimes):
                known = ", ".join(filter(None, regimes)) or "none"
                raise InputError(f"{what} are given for the regimes {list(given)}, but the stage's are: {known}")
            given = given[regime]
        if hasattr(given, "rvs"):
            raise InputError(f"{what} must be a finite list; draw one from the distribution with sample()")
        array = finite_array(given, what)
        if array.ndim not in (len(axes), len(axes) + 1) or not array.size:
            raise InputError(f"{what} must be a list with a {'row' if axes else 'number'} for each realization")
        repeats = is_labelled(given) and array.ndim > len(axes) and not given.index.is_unique
        own = axes_of(given.reset_index(drop=True) if repeats else given, array.shape)
        rows, *inner = own if array.ndim > len(axes) else (range(1), *own)
        with inside(what):
            array = array.reshape(len(rows), -1)[:, spread(tuple(inner), axes)]
            if is_labelled(given) and len(rows) > 1:
                labels.append(rows)
                array = (
                    array[order_of(rows, labels[0])]
                    if isinstance(rows, tuple) or len(rows) == len(labels[0])
                    else array
                )
        return array

    columns = {name: table(given, f"the values of {name!r}", axes) for name, given in values.items()}
    longest = max(columns, key=lambda name: len(columns[name]))
    count = len(columns[longest])
    for name, column in columns.items():
        if len(column) not in (1, count):
            raise InputError(f"{name!r} has {len(column)} values, but {longest!r} has {count}")
    what = f"the probabilities of {longest!r}"
    weights = np.full(count, 1 / count) if probabilities is None else table(probabilities, what, ())[:, 0]
    if len(weights) != count:
        raise InputError(f"{longest!r} has {count} values, but {len(weights)} probabilities")
    check_probabilities(weights, what)
    return Distribution(weights, np.hstack([np.broadcast_to(own, (count, own.shape[1])) for own in columns.values()]))


def independent_product(parts: Sequence[Distribution]) -> Distribution:
    """Every combination of the parts' realizations. The last part changes fastest."""
    count = math.prod(len(part.probabilities) for part in parts)
    if count > MOST_REALIZATIONS and len(parts) > 1:
        raise InputError(
            f"its independent noises make {count:,} realizations, and the limit is {MOST_REALIZATIONS:,}; "
            "give a sample of them as one joint_noise"
        )
    probabilities, support = np.ones(1), np.empty((1, 0))
    for part in parts:
        repeated = np.repeat(support, len(part.support), axis=0)
        support = np.hstack([repeated, np.tile(part.support, (len(support), 1))])
        probabilities = np.outer(probabilities, part.probabilities).ravel()
    return Distribution(probabilities, support)
