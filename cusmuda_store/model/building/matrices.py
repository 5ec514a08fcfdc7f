"""Build a problem from the arrays of Guigues and Bandarra's formulation."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.building.axes import Axis, axes_of, is_labelled
from cusmuda_store.model.building.chain import Step, chain
from cusmuda_store.model.building.noise import check_probabilities, finite_array
from cusmuda_store.model.draft import Number, Random, SubproblemDraft
from cusmuda_store.model.problem import Problem, Sense


class _Matrix(NamedTuple):
    """The entries that are not 0 in some realization."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats  # (realizations or 1, entries)


class _Arrays(NamedTuple):
    """One stage. Vectors have a row for each realization, or one for all."""

    A: _Matrix
    B: _Matrix
    b: Floats
    c: Floats
    lower: Floats
    upper: Floats
    relations: list[str]
    probabilities: Floats


def from_arrays(
    A: Sequence[Any],
    B: Sequence[Any],
    b: Sequence[Any],
    c: Sequence[Any],
    *,
    x0: ArrayLike = (),
    probabilities: Sequence[Any] | None = None,
    relations: Sequence[Any] | None = None,
    lower: Sequence[Any] | None = None,
    upper: Sequence[Any] | None = None,
    sense: Sense = "min",
    name: str = "arrays",
) -> Problem:
    """Optimise the expected sum of `c[t] @ x[t]` subject to `A[t] @ x[t] + B[t] @ x[t-1] = b[t]` and `x[t] >= 0`.

    Each argument but `x0` has an item for each stage. An item is one array, or a list with an array for each
    realization. Matrices may be dense or SciPy sparse, and an item of `B` may be None. Realizations are equally
    likely by default. `relations` are "=", "<=" or ">=", for a whole stage or for each row. `lower` and `upper`
    replace the bounds 0 and infinity, and their items may be single numbers.

    Variables are named `x[0]`, `x[1]`, ..., and those that the next stage uses are the states. Each entry that
    differs between realizations is a random variable with a name like `b[1]` or `A[0,2]`.

    >>> from_arrays(A=[[[1]], [[1]]], B=[None, [[1]]], b=[[4], [[2], [6]]], c=[[1], [3]], relations=["<=", ">="])
    <Problem 'arrays': min, 2 stages, 2 nodes>
    """
    given = {"A": A, "B": B, "b": b, "c": c, "probabilities": probabilities, "relations": relations}
    given |= {"lower": lower, "upper": upper}
    for key, items in given.items():
        if items is None and key not in ("A", "b", "c"):
            continue
        if not isinstance(items, Sequence | np.ndarray) or isinstance(items, str) or not len(items):
            raise InputError(f"{key} must be a list with an item for each stage")
        if len(items) != len(A):
            raise InputError(f"{key} has {len(items)} stages, but A has {len(A)}")
    start = finite_array(x0, "x0").ravel()
    stages: list[_Arrays] = []
    steps = []
    for number in range(len(A)):
        with inside(f"stage {number + 1}"):
            items_by_key = {key: None if items is None else items[number] for key, items in given.items()}
            stages.append(_arrays(items_by_key, stages[-1].A.shape[1] if stages else len(start)))
    states: list[list[int]] = [*(np.unique(stage.B.columns).tolist() for stage in stages), []]
    for number, stage in enumerate(stages):
        with inside(f"stage {number + 1}"):
            steps.append(_step(stage, states[number], states[number + 1]))
    return chain(str(name), sense, {f"x[{column}]": start[column] for column in states[0]}, steps)


def _arrays(given: dict[str, Any], width_before: int) -> _Arrays:
    _check_labels(given)
    A = _matrix(given["A"], "A")
    height, width = A.shape
    B = _matrix(np.zeros((height, width_before)) if given["B"] is None else given["B"], "B")
    if B.shape != (height, width_before):
        raise InputError(
            f"B has the shape {B.shape}, not {(height, width_before)}: it needs A's rows, "
            "and a column for each variable of the stage before, or of x0"
        )
    b, c = _vectors(given["b"], "b", height), _vectors(given["c"], "c", width)
    lower, upper = _bounds(given["lower"], "lower", width, 0.0), _bounds(given["upper"], "upper", width, math.inf)
    counts = {"A": A.values, "B": B.values, "b": b, "c": c, "lower": lower, "upper": upper}
    longest = max(counts, key=lambda key: len(counts[key]))
    count = len(counts[longest])
    for key, values in counts.items():
        if len(values) not in (1, count):
            raise InputError(f"{key} has {len(values)} realizations, but {longest} has {count}")
    probabilities = np.full(count, 1 / count)
    if given["probabilities"] is not None:
        probabilities = finite_array(given["probabilities"], "the probabilities").ravel()
        if len(probabilities) != count:
            raise InputError(f"there are {count} realizations, but {len(probabilities)} probabilities")
        check_probabilities(probabilities, "the probabilities")
    return _Arrays(A, B, b, c, lower, upper, _relations(given["relations"], height), probabilities)


def _check_labels(given: dict[str, Any]) -> None:
    """Here positions count, so pandas objects must agree on the order of the rows, variables and realizations."""
    axes = {"A": ("rows", "variables"), "B": ("rows", "earlier variables"), "probabilities": ("realizations",)}
    axes |= dict.fromkeys(("b", "relations"), ("realizations", "rows"))
    axes |= dict.fromkeys(("c", "lower", "upper"), ("realizations", "variables"))
    known: dict[str, tuple[str, Axis]] = {}
    for key, value in given.items():
        for item in filter(is_labelled, value if isinstance(value, list | tuple) else [value]):
            for what, labels in zip(axes[key][::-1], axes_of(item, ())[::-1], strict=False):
                if isinstance(labels, tuple) and known.setdefault(what, (key, labels))[1] != labels:
                    raise InputError(f"{known[what][0]} and {key} label the {what} differently, or in another order")


def _matrix(given: Any, name: str) -> _Matrix:
    from scipy.sparse import coo_array, issparse

    items = given if isinstance(given, list | tuple) else [given]
    if not any(map(issparse, items)):
        dense = finite_array(given, f"the entries of {name}")
        items = list(dense) if dense.ndim == 3 else [dense]
    items = [item if issparse(item) else finite_array(item, f"the entries of {name}") for item in items]
    if not items or any(item.ndim != 2 or item.shape != items[0].shape for item in items):
        raise InputError(f"{name} must be a matrix, or a list of matrices of one shape")
    parts = [coo_array(item) for item in items]
    height, width = parts[0].shape
    places = [part.row.astype(np.int64) * width + part.col for part in parts]
    pattern = np.unique(np.concatenate(places))
    values = np.zeros((len(parts), len(pattern)))
    for row, part, place in zip(values, parts, places, strict=True):
        np.add.at(row, np.searchsorted(pattern, place), finite_array(part.data, f"the entries of {name}"))
    used = values.any(axis=0)
    return _Matrix((height, width), pattern[used] // max(width, 1), pattern[used] % max(width, 1), values[:, used])


def _vectors(given: Any, name: str, size: int) -> Floats:
    values = np.atleast_2d(finite_array(given, f"the entries of {name}"))
    if values.ndim != 2 or values.shape[1] != size or not len(values):
        raise InputError(f"{name} needs {size} entries, or a row of {size} for each realization, to go with A")
    return values


def _bounds(given: Any, name: str, size: int, default: float) -> Floats:
    """An infinite bound becomes a finite one that is too large to count, as realizations must be finite."""
    try:
        values = np.array(default if given is None else given, dtype=float).clip(-1e30, 1e30)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the entries of {name} must be numbers, in rows of equal length") from None
    return _vectors(np.full(size, values) if values.ndim == 0 else values, name, size)


def _relations(given: Any, height: int) -> list[str]:
    relations = np.ravel(np.array("=" if given is None else given, dtype=object)).tolist()
    if len(relations) not in (1, height) or not all(item in ("=", "==", "<=", ">=") for item in relations):
        raise InputError(
            f"the relations must be '=', '<=' or '>=': one for the stage, or one for each of {height} rows"
        )
    return relations * height if len(relations) == 1 else relations


def _step(stage: _Arrays, incoming: Sequence[int], outgoing: Sequence[int]) -> Step:
    noise: dict[str, Floats] = {}

    def numbers(name: str, values: Floats, *indices: Ints) -> list[Number]:
        result: list[Number] = values[0].tolist()
        for place in np.flatnonzero((values != values[0]).any(axis=0)).tolist():
            label = f"{name}[{','.join(str(index[place]) for index in indices) or place}]"
            noise[label], result[place] = values[:, place], Random(0.0, {label: 1.0})
        return result

    draft = SubproblemDraft({f"x[{column}]": f"x[{column}]_in" for column in incoming})
    terms: list[list[tuple[str, Number]]] = [[] for _ in stage.relations]
    for name, matrix, suffix in (("A", stage.A, ""), ("B", stage.B, "_in")):
        entries = numbers(name, matrix.values, matrix.rows, matrix.columns)
        for row, column, value in zip(matrix.rows.tolist(), matrix.columns.tolist(), entries, strict=True):
            terms[row].append((f"x[{column}]{suffix}", value))
    for row, (relation, side) in enumerate(zip(stage.relations, numbers("b", stage.b), strict=True)):
        low, high = -math.inf if relation == "<=" else side, math.inf if relation == ">=" else side
        draft.add_constraint(f"row[{row}]", terms[row], low, high)
    columns = zip(numbers("c", stage.c), numbers("lower", stage.lower), numbers("upper", stage.upper), strict=True)
    for column, (cost, low, high) in enumerate(columns):
        draft.add_variable(f"x[{column}]", low, high)
        draft.add_cost(f"x[{column}]", cost)
    draft.random_variables = tuple(noise)
    support = np.column_stack([np.empty((len(stage.probabilities), 0)), *noise.values()])
    return Step(draft.finish({f"x[{column}]": f"x[{column}]" for column in outgoing}), stage.probabilities, support)
