"""The core program with its random entries in place, split into a subproblem for each period."""

import math

from cusmuda_store.errors import InputError
from cusmuda_store.formats.smps.entries import Entry, core_value
from cusmuda_store.formats.smps.randomness import Randomness
from cusmuda_store.model.draft import LARGEST_COEFFICIENT, Number, Random, add, times
from cusmuda_store.model.staging import Column, Row, split_stages
from cusmuda_store.model.subproblem import INFINITE, Subproblem


def subproblems(randomness: Randomness) -> list[Subproblem]:
    core, periods, known_at = randomness.core, randomness.periods, randomness.known_at
    numbers: dict[Entry, Number] = {entry: Random(0.0, {entry.name: 1.0}) for entry in known_at}
    numbers |= randomness.constants

    def number(kind: str, row: str = "", column: str = "") -> Number:
        entry = Entry(kind, row, column)
        return numbers[entry] if entry in numbers else core_value(core, entry)

    stage_of = periods.of_column
    columns = {
        name: Column(
            stage_of[name],
            number("lower", "", name),
            number("upper", "", name),
            number("cost", "", name),
            integer=name in core.integers,
        )
        for name in core.columns
    }
    terms: dict[str, dict[str, Number]] = {row: dict(core.terms[row]) for row in randomness.row_stages}
    for entry, value in numbers.items():
        if entry.kind == "coefficient":
            terms[entry.row][entry.column] = value
    rows = []
    for row, stage in randomness.row_stages.items():
        rhs, entry = number("rhs", row), Entry("rhs", row)
        if known_at.get(entry, stage) < stage and _can_be_state(entry, randomness):
            # A right-hand side that is revealed early travels as a state, which keeps the stages independent.
            state = f"known_{entry.name}"
            columns[state], terms[row][state], rhs = Column(known_at[entry], rhs, rhs), -1.0, 0.0
        rows.append(Row(row, stage, terms[row], *_sides(row, rhs, number("range", row), randomness)))
    offsets = {known_at.get(Entry("rhs", core.objective), 0): times(number("rhs", core.objective), -1.0)}
    by_name = {entry.name: stage for entry, stage in known_at.items()}
    if len(by_name) < len(known_at):
        raise InputError("brackets in the names of rows and columns give two random entries the same name")
    return split_stages(columns, rows, len(periods.names), offsets=offsets, known_at=by_name)


def _can_be_state(entry: Entry, randomness: Randomness) -> bool:
    is_finite = max(map(abs, randomness.extremes.get(entry, (0.0,)))) < LARGEST_COEFFICIENT
    return is_finite and f"known_{entry.name}" not in randomness.core.columns


def _sides(row: str, rhs: Number, width: Number, randomness: Randomness) -> tuple[Number, Number]:
    """A range widens an L row downwards, a G row upwards, and an E row in the direction of its sign."""
    if isinstance(width, Random):
        least, greatest = randomness.extremes.get(Entry("range", row), (-1.0, 1.0))
        if least < 0 < greatest:
            raise InputError(f"the random range of row {row!r} must be discrete and keep one sign")
    else:
        least = width
    size, kind = times(width, -1.0 if least < 0 else 1.0), randomness.core.row_types[row]
    unlimited = not isinstance(size, Random) and size >= INFINITE
    if kind == "L" or (kind == "E" and least < 0):
        return -math.inf if unlimited else add(rhs, times(size, -1.0)), rhs
    return rhs, math.inf if unlimited else add(rhs, size)
