"""PyPSA's own linear program of a network, and how its numbers depend on the weather.

The formulation is never written a second time here. PyPSA builds it with trial values in the weather's series, and
again with others in each series. The differences give the weights, and a last build checks them.
"""

import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from cusmuda_store.arrays import Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.formats.existing.linopy_model import read_program
from cusmuda_store.formats.existing.program import LinearProgram
from cusmuda_store.formats.networks.timed import NONE, Entries, Terms, TimedProgram
from cusmuda_store.formats.networks.weather import Series, Weather
from cusmuda_store.model.names import split_name

PRICE = "Bus-marginal_price"
_NOISE_FLOOR = 1e-12  # relative: what is left of a number once its random part is taken out, where that was all of it


def formulate(network: Any, weather: Weather, options: Mapping[str, Any]) -> TimedProgram:
    """This changes the network."""
    random = np.random.default_rng(0)
    trial, other, check = (random.integers(low, low + 256, len(weather.names)) / 1024 for low in (128, 640, 384))
    model, first = _build(network, weather, trial, options)
    places = {str(snapshot): place for place, snapshot in enumerate(network.snapshots)}
    columns = _entries(first.variables, model.variables, places, first.lower, first.upper, first.integer)
    rows = _entries(first.constraints, model.constraints, places, first.row_lower, first.row_upper, False)
    rows.base[[bool(re.fullmatch(r"Bus(-meshed-\d+)?-nodal_balance", base)) for base in rows.base]] = PRICE
    numbers, owners, weights = _numbers(first), _owners(first), Terms.of()
    for series in weather.series:
        if str(series) == "Load-p_set":
            weights = weights.joined(_load_weights(network, series, rows, owners))
        else:
            moved = trial.copy()
            moved[series.noises] = other[series.noises]
            change = _change(first, _build(network, weather, moved, options)[1], str(series))
            weights = weights.joined(_weights(series, change, moved - trial, (rows, columns), owners))
    if weather.series:
        change = _change(first, _build(network, weather, check, options)[1], ", ".join(map(str, weather.series)))
        expected = np.bincount(weights.entry, weights.value * (check - trial)[weights.noise], len(numbers))
        for entry in np.flatnonzero(np.abs(change - expected) > 1e-9 * np.abs(change) + 1e-13 * np.abs(numbers))[:1]:
            causes = [
                str(each)
                for each in weather.series
                if np.isin(weights.noise[weights.entry == entry], each.noises).any()
            ]
            raise _not_linear(" and ".join(causes or map(str, weather.series)))
    certain = numbers - np.bincount(weights.entry, weights.value * trial[weights.noise], len(numbers))
    certain[np.abs(certain) < _NOISE_FLOOR * np.abs(numbers)] = 0.0
    program = _timed(first, columns, rows, certain, weights, owners)
    _scale_to_prices(program, network.snapshot_weightings["objective"].to_numpy(float))
    return program


@contextmanager
def quietly() -> Iterator[None]:
    """PyPSA would repeat its remarks at each build, and make some about the trial values."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)


def _build(network: Any, weather: Weather, values: Floats, options: Mapping[str, Any]) -> tuple[Any, LinearProgram]:
    for series in weather.series:
        tables = network.components[series.component].dynamic
        frame = network.get_switchable_as_dense(series.component, series.attribute).astype(float)
        frame[series.names] = values[series.noises]
        tables[series.attribute] = frame
    options = dict(options)
    extra = options.pop("extra_functionality", None)
    with quietly():
        try:
            model = network.optimize.create_model(**options | {"consistency_check": False})
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(f"PyPSA cannot build its model: {error}") from None
        if extra is not None:
            extra(network, network.snapshots)
        if model.is_quadratic:
            raise InputError("the network has quadratic costs, which are not carried; set marginal_cost_quadratic to 0")
        return model, read_program(model)


def _entries(
    names: list[str], arrays: Any, places: Mapping[str, int], lower: Floats, upper: Floats, whole: Any
) -> Entries:
    count, axes = len(names), {base: array.labels.dims for base, array in arrays.items()}
    bases, labels, snapshots = np.empty(count, object), np.empty(count, object), np.full(count, NONE)
    for number, name in enumerate(names):
        base, own = (name, ()) if name in axes else split_name(name)
        if "snapshot" in axes[base]:
            axis = axes[base].index("snapshot")
            snapshots[number], own = places[own[axis]], own[:axis] + own[axis + 1 :]
        bases[number], labels[number] = base, own
    return Entries(
        bases, labels, snapshots, lower.copy(), upper.copy(), np.full(count, whole), np.zeros(count, np.int64)
    )


def _numbers(program: LinearProgram) -> Floats:
    """Costs, lower and upper bounds, right-hand sides and the matrix in one vector, with 0 for what is infinite."""
    sides = np.where(np.isinf(program.row_lower), program.row_upper, program.row_lower)
    numbers = np.concatenate([program.cost, program.lower, program.upper, sides, program.values])
    return np.where(np.isinf(numbers), 0.0, numbers)


def _owners(program: LinearProgram) -> tuple[Ints, Ints]:
    """The row and the column of each of the `_numbers`."""
    n, m = len(program.variables), len(program.constraints)
    rows = np.concatenate([np.full(3 * n, NONE), np.arange(m), program.rows])
    return rows, np.concatenate([np.tile(np.arange(n), 3), np.full(m, NONE), program.columns])


def _change(first: LinearProgram, second: LinearProgram, cause: str) -> Floats:
    same_names = (first.variables, first.constraints) == (second.variables, second.constraints)
    if not (same_names and np.array_equal(_owners(first), _owners(second))):
        raise _not_linear(cause)
    return _numbers(second) - _numbers(first)


def _weights(
    series: Series, change: Floats, step: Floats, entries: tuple[Entries, Entries], owners: tuple[Ints, Ints]
) -> Terms:
    """A number that changed belongs to the component and the snapshot of its row, or else of its column."""
    changed, place = np.flatnonzero(change), {(name,): number for number, name in enumerate(series.names)}
    snapshot, component = np.full((2, len(changed)), NONE)
    for own, owner in zip(entries, owners, strict=True):
        numbers = owner[changed]
        found = [
            place.get(labels[:1], NONE) if base.startswith(f"{series.component}-") else NONE
            for base, labels in zip(own.base[numbers], own.labels[numbers], strict=True)
        ]
        snapshot = np.where((snapshot == NONE) & (numbers != NONE), own.snapshot[numbers], snapshot)
        component = np.where((component == NONE) & (numbers != NONE), np.array(found, np.int64), component)
    if (snapshot == NONE).any() or (component == NONE).any():
        raise _not_linear(str(series))
    noises = series.noises[snapshot, component]
    return Terms.of(changed, NONE, noises, change[changed] / step[noises])


def _load_weights(network: Any, series: Series, rows: Entries, owners: tuple[Ints, Ints]) -> Terms:
    """Loads have no rows or columns of their own: they add up in their bus's balance."""
    sides, by_bus = np.flatnonzero(owners[1] == NONE), dict[str, list[int]]()
    for row in np.flatnonzero(rows.base == PRICE).tolist():
        by_bus.setdefault(rows.labels[row][0], []).append(row)
    terms = []
    for noises, load in zip(series.noises.T, network.loads.loc[series.names].itertuples(), strict=True):
        if load.active:
            own = np.array(by_bus.get(load.bus, []), np.int64)
            terms.append(Terms.of(sides[own], NONE, noises[rows.snapshot[own]], -load.sign))
    return Terms.of().joined(*terms)


def _timed(
    first: LinearProgram, columns: Entries, rows: Entries, certain: Floats, weights: Terms, owners: tuple[Ints, Ints]
) -> TimedProgram:
    starts = np.cumsum([len(columns)] * 3 + [len(rows)])
    cost, lower, upper, sides, values = np.split(certain, starts)
    for bounds, finite in ((columns.lower, lower), (columns.upper, upper), (rows.lower, sides), (rows.upper, sides)):
        np.copyto(bounds, finite, where=np.isfinite(bounds))
    part = np.searchsorted(starts, weights.entry, side="right")
    random = Terms.of(owners[0][weights.entry], owners[1][weights.entry], weights.noise, weights.value)
    costs, lowers, uppers, right, left = (random.take(part == number) for number in range(5))
    matrix = Terms.of(first.rows, first.columns, NONE, values).joined(left, right._replace(value=-right.value))
    costs = Terms.of(0, np.arange(len(columns)), NONE, cost).joined(Terms.of(0, *costs[1:]))
    bounded = (np.isfinite(rows.lower) | np.isfinite(rows.upper))[matrix.entry]
    return TimedProgram(
        columns,
        rows,
        matrix.take(bounded & (matrix.value != 0)),
        costs.take(costs.value != 0),
        *(Terms.of(side.column, NONE, side.noise, side.value) for side in (lowers, uppers)),
    )


def _scale_to_prices(program: TimedProgram, hours: Floats) -> None:
    """A bus's balance is multiplied by its snapshot's weight, so that its dual is PyPSA's marginal price."""
    rows = program.rows
    factors = np.where((rows.base == PRICE) & (hours[rows.snapshot] > 0), hours[rows.snapshot], 1.0)
    rows.lower, rows.upper = rows.lower * factors, rows.upper * factors
    program.matrix.value[:] *= factors[program.matrix.entry]


def _not_linear(cause: str) -> InputError:
    return InputError(f"weather cannot vary {cause}: in this network, PyPSA's model is not linear in it")
