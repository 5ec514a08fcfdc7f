"""The labels of indexed variables. Operands line up as in NumPy, and by label wherever both have labels."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.errors import InputError

Axis: TypeAlias = tuple[Hashable, ...] | range  # a range has only a length
Axes: TypeAlias = tuple[Axis, ...]
MOST_ENTRIES = 5_000_000


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(map(len, axes))


def parse_index(index: Any) -> Axes:
    """None, a length, some labels, or several of these."""
    if index is None:
        return ()
    several = isinstance(index, tuple) and not any(isinstance(item, str) for item in index)
    several |= isinstance(index, list) and any(
        isinstance(i, list | range) or (hasattr(i, "ndim") and i.ndim) for i in index
    )
    axes = tuple(map(_axis, index if several else [index]))
    if (count := np.prod(shape_of(axes), dtype=float)) > MOST_ENTRIES:
        raise InputError(f"the index has {count:,.0f} entries, and the limit is {MOST_ENTRIES:,}")
    return axes


def _axis(index: Any) -> Axis:
    if isinstance(index, Integral) and int(index) >= 0:
        return range(int(index))
    if isinstance(index, str) or not isinstance(index, Iterable):
        raise InputError(f"an index is a length, a list of labels, or a tuple of those, not {index!r}")
    if isinstance(index, range) and index == range(len(index)):
        return index
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):  # type: ignore[attr-defined]
        return range(len(index))  # type: ignore[arg-type]
    labels = tuple(index.tolist() if hasattr(index, "tolist") else index)
    if len(set(labels)) < len(labels):
        seen: set[Hashable] = set()
        raise InputError(f"the label {next(a for a in labels if a in seen or seen.add(a))!r} occurs twice")  # type: ignore[func-returns-value]
    return labels


def is_labelled(values: Any) -> bool:
    """Whether it is a pandas Series or DataFrame."""
    return hasattr(values, "axes") and hasattr(values, "to_numpy")


def is_xarray(values: Any) -> bool:
    return hasattr(values, "dims") and hasattr(values, "indexes") and hasattr(values, "to_pandas")


def axes_of(values: Any, shape: tuple[int, ...]) -> Axes:
    if is_xarray(values):
        return tuple(_axis(values.indexes.get(dim, size)) for dim, size in zip(values.dims, shape, strict=True))
    return tuple(map(_axis, values.axes)) if is_labelled(values) else tuple(map(range, shape))


def order_of(axis: Axis, wanted: Axis) -> Ints:
    """Where in `axis` each of the `wanted` labels is. Without labels on either side, positions count."""
    if axis != wanted and not (isinstance(axis, range) and isinstance(wanted, range)):
        place = {label: number for number, label in enumerate(axis)}
        if place.keys() == set(wanted):
            return np.array([place[label] for label in wanted], np.int64)
        if not (isinstance(axis, range) or isinstance(wanted, range)):
            for label in (label for label in wanted if label not in place):
                raise InputError(f"the label {label!r} is missing among {_some(axis)}")
            raise InputError(f"the label {next(iter(place.keys() - set(wanted)))!r} is not among {_some(wanted)}")
    if len(axis) != len(wanted):
        raise InputError(f"{len(axis)} entries do not fit {len(wanted)}")
    return np.arange(len(axis))


def _some(axis: Axis) -> str:
    return ", ".join(map(repr, axis[:6])) + (", ..." if len(axis) > 6 else "")


def _places(axes: Axes, target: Axes) -> list[int]:
    """The axis of `target` that each of `axes` goes with: the one with its labels, or else as in NumPy."""
    places = list(range(len(target) - len(axes), len(target)))
    for own, axis in enumerate(axes):
        if isinstance(axis, tuple) and axis != target[places[own]] and set(axis) != set(target[places[own]]):
            for other in (
                k for k, labels in enumerate(target) if isinstance(labels, tuple) and set(labels) == set(axis)
            ):
                places = [places[own] if place == other else place for place in places]
                places[own] = other
                break
    return places


def common_axes(first: Axes, second: Axes) -> Axes:
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    axes = list(longer)
    for axis, place in zip(shorter, _places(shorter, longer), strict=True):
        if axes[place] == range(1) or (isinstance(axes[place], range) and len(axis) == len(axes[place])):
            axes[place] = axis
    return tuple(axes)


def spread(axes: Axes, target: Axes) -> Ints:
    """For each entry of an array over `target`, the flat position of its value in one over `axes`."""
    if len(axes) > len(target):
        raise InputError(f"values of the shape {shape_of(axes)} do not fit the shape {shape_of(target)}")
    flat, stride = np.zeros(shape_of(target), np.int64), 1
    for axis, place in reversed(list(zip(axes, _places(axes, target), strict=True))):
        if axis != range(1):
            flat += (stride * order_of(axis, target[place])).reshape(-1, *[1] * (len(target) - place - 1))
        stride *= len(axis)
    return flat.ravel()


def select(axes: Axes, key: Any) -> tuple[Ints, Axes]:
    """The flat positions that a subscript picks, and their axes. Labels come before positions; slices are positions."""
    parts = key if isinstance(key, tuple) else [key]
    is_label = len(axes) == 1 and sum(item is not None and item is not Ellipsis for item in parts) > 1
    keys = [key] if is_label else list(parts)
    for place in [place for place, item in enumerate(keys) if item is Ellipsis][:1]:
        keys[place : place + 1] = [slice(None)] * (len(axes) + 1 - sum(item is not None for item in keys))
    if sum(item is not None for item in keys) > len(axes):
        raise InputError(f"the subscript {key!r} is too long for the shape {shape_of(axes)}")
    flat, kept, left = np.zeros((), np.int64), list[Axis](), list(axes)
    for item in [*keys, *[slice(None)] * (len(axes) - sum(item is not None for item in keys))]:
        axis = range(1) if item is None else left.pop(0)
        places = _picked(axis, slice(None) if item is None else item)
        flat = np.add.outer(flat * len(axis), places)
        if places.ndim:
            labels = tuple(axis[place] for place in places.tolist()) if isinstance(axis, tuple) else ()
            kept.append(labels if labels and len(set(labels)) == len(labels) else range(len(places)))
    return flat.ravel(), tuple(kept)


def _picked(axis: Axis, key: Any) -> Ints:
    if isinstance(key, slice):
        if not all(end is None or isinstance(end, Integral) for end in (key.start, key.stop)):
            raise InputError(f"a slice counts positions, so {key.start!r}:{key.stop!r} must be a list of labels")
        return np.arange(len(axis))[key]
    many = isinstance(key, list | range) or getattr(key, "ndim", 0) > 0
    if many and np.asarray(key).dtype == bool:
        return np.flatnonzero(np.asarray(key)[order_of(axes_of(key, (len(key),))[0], axis)])
    place = {label: number for number, label in enumerate(axis)} if many and isinstance(axis, tuple) else None

    def position(label: Any) -> int:
        if isinstance(axis, tuple) and label in (place or axis):
            return place[label] if place else axis.index(label)
        by_position = isinstance(axis, range) or not isinstance(axis[0], Integral)
        if by_position and isinstance(label, Integral) and -len(axis) <= int(label) < len(axis):
            return int(label) % len(axis)
        raise InputError(f"there is no label {label!r} among {_some(axis)}")

    return np.array([position(label) for label in key] if many else position(key), np.int64)
