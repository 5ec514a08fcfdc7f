"""Cut a program over all snapshots into the stages of a model. A column that a later stage uses becomes a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cusmuda_store.arrays import Ints
from cusmuda_store.formats.networks.timed import (
    NONE,
    Entries,
    Terms,
    TimedProgram,
    choose_at_the_start,
    looking_ahead,
    rows_to_bounds,
    split_long_rows,
    with_lag,
)
from cusmuda_store.formats.networks.weather import Weather
from cusmuda_store.model.building.assembly import Bounded
from cusmuda_store.model.building.expressions import INCOMING, Expression
from cusmuda_store.model.building.stage import Stage
from cusmuda_store.model.names import indexed_names


class Staging:
    """`spans` are each stage's snapshots. Under weather, what is chosen once has a first stage without any."""

    def __init__(self, program: TimedProgram, snapshots: Sequence[Any], length: int, weather: Weather) -> None:
        self.program, self.snapshots, self.weather = program, list(map(str, snapshots)), weather
        columns, rows, count = program.columns, program.rows, len(snapshots)
        self.spans = [range(first, min(first + length, count)) for first in range(0, count, length)]
        rows_to_bounds(program)
        for entries in (columns, rows):
            entries.stage = entries.snapshot.clip(0) // length
        choose_at_the_start(program, looking_ahead(program), count)
        once = columns.snapshot == NONE
        if opening := bool(weather.names and (columns.lower < columns.upper)[once].any()):
            self.spans.insert(0, range(0))
            columns.stage += ~once
        split_long_rows(program)
        noise_stage, terms = weather.snapshot // length + opening, program.matrix
        # Each row goes to the first stage that knows all that is in it.
        rows.stage[:] = 0
        known = np.maximum(np.append(columns.stage, 0)[terms.column], np.append(noise_stage, 0)[terms.noise])
        np.maximum.at(rows.stage, terms.entry, known)
        self._last_use = columns.stage.copy()
        np.maximum.at(self._last_use, terms.column[terms.column != NONE], rows.stage[terms.entry[terms.column != NONE]])
        self._passed = np.flatnonzero(self._last_use > columns.stage)
        self._columns, self._noises = self._by_stage(columns.stage), self._by_stage(noise_stage)
        self._rows = self._by_stage(np.where(np.isinf(rows.lower) & np.isinf(rows.upper), NONE, rows.stage))
        self._terms = self._by_stage(rows.stage[terms.entry])
        self._costs = self._by_stage(columns.stage[program.cost.column])
        self._random = [
            [side.take(own) for own in self._by_stage(columns.stage[side.entry])]
            for side in (program.random_lower, program.random_upper)
        ]
        self._certain_bounds = program.certain_bounds()

    def fill(self, stage: Stage) -> dict[str, Any]:
        """Give a stage its part of the program. Returns its noise: each name's value in each weather."""
        program, number = self.program, stage.number - 1
        values = {self.weather.names[k]: self.weather.values[:, k] for k in self._noises[number].tolist()}
        noise = _Known(stage)
        noise.add(self._noises[number], list(stage.joint_noise(values)) if values else [])
        columns = self._add_variables(stage, noise)
        rows, terms = self._rows[number], program.matrix.take(self._terms[number])
        lower, upper = (stage._scope.own(side[rows]) for side in (program.rows.lower, program.rows.upper))
        body = _sums(terms, rows, columns, noise)
        stage._constraints.append(Bounded(self._names(program.rows, rows), body, lower, upper))
        stage.objective(_sums(program.cost.take(self._costs[number]), np.zeros(1, np.int64), columns, noise).sum())
        return values

    def _add_variables(self, stage: Stage, noise: "_Known") -> "_Known":
        columns, number, known = self.program.columns, stage.number - 1, _Known(stage)
        entering, leaving = self._carried(number - 1), self._carried(number)
        names = [self._state_name(column, number - 1) for column in entering]
        known.add(entering, stage._scope.new(names, (range(len(names)),), INCOMING))
        # What has no snapshot is its own state. A snapshot's variable keeps its dated name, and a state copies it.
        is_state = (columns.stage[leaving] == number) & (columns.snapshot[leaving] == NONE)
        controls = np.setdiff1d(self._columns[number], leaving[is_state])
        for whole in (False, True):
            own = controls[columns.integer[controls] == whole]
            lower, upper = (
                _sums(random[number].take(np.isin(random[number].entry, own)), own, known, noise) + bounds[own]
                for random, bounds in zip(self._random, (columns.lower, columns.upper), strict=True)
            )
            known.add(own, stage._add_variables(self._names(columns, own), (range(len(own)),), lower, upper, whole))
        for column, is_own in zip(leaving.tolist(), is_state.tolist(), strict=True):
            name, (low, high) = self._state_name(column, number), (side[column] for side in self._certain_bounds)
            outgoing = stage.state(name, lower=low, upper=high, integer=is_own and columns.integer[column]).outgoing
            if is_own:
                known.add(np.array([column]), [outgoing])
            else:
                stage.constraint(outgoing == known[np.array([column])].sum(), name=f"passed_{name}")
        return known

    def _carried(self, stage: int) -> Ints:
        """The columns that leave a stage as states."""
        passed = self._passed
        return passed[(self.program.columns.stage[passed] <= stage) & (stage < self._last_use[passed])]

    def _state_name(self, column: int, stage: int) -> str:
        columns = self.program.columns
        base, snapshot = columns.base[column], columns.snapshot[column]
        base = base if snapshot == NONE else with_lag(f"{base}_end", self.spans[stage][-1] - snapshot)
        return _name(base, columns.labels[column])

    def _names(self, entries: Entries, which: Ints) -> list[str]:
        parts = zip(entries.base[which], entries.snapshot[which].tolist(), entries.labels[which], strict=True)
        return [_name(base, own if at == NONE else (self.snapshots[at], *own)) for base, at, own in parts]

    def _by_stage(self, stages: Ints) -> list[Ints]:
        order = np.argsort(stages, kind="stable")
        return np.split(order, np.searchsorted(stages[order], np.arange(len(self.spans))))[1:]


class _Known:
    """A stage's expression for each column, or each noise, that it knows. NONE stands for the number 1."""

    def __init__(self, stage: Stage) -> None:
        self._scope, self._numbers, self._all = stage._scope, np.array([NONE]), stage._scope.own([1.0])

    def add(self, numbers: Ints, expressions: Any) -> None:
        if len(numbers):
            old, new = np.arange(len(self._numbers)), np.arange(len(numbers))
            axes, added = (range(len(old) + len(new)),), self._scope.own(expressions)
            self._all = self._all.gathered(old, axes) + added.gathered(new, axes, len(old) + new)
            self._numbers = np.append(self._numbers, numbers)

    def __getitem__(self, numbers: Ints) -> Any:
        order = np.argsort(self._numbers)
        return self._all.gathered(order[np.searchsorted(self._numbers, numbers, sorter=order)], (range(len(numbers)),))


def _sums(terms: Terms, entries: Ints, columns: _Known, noise: _Known) -> Any:
    """An expression for each of `entries`, which are sorted."""
    products: Expression = columns[terms.column] * noise[terms.noise]
    places = np.searchsorted(entries, terms.entry)
    return products.gathered(np.arange(len(places)), (range(len(entries)),), places, terms.value)


def _name(base: str, labels: tuple[str, ...]) -> str:
    return indexed_names(base, [[labels]] if labels else [])[0]
