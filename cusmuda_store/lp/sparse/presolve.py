"""Find, from the matrix alone, the part of a node's LP that needs the simplex method.

An equation with one unknown *determines* its column, whatever the state and the noise, and that may leave other
equations with one. Inflow lags go this way, and so do capacities that are only handed on. An inequality with one
unknown becomes a bound, and a row that the bounds imply is left out. The certificate checks the whole LP afterwards.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.compiled.vectors import WIDE_SIZE
from cusmuda_store.lp.program import Program

_MOST_ROUNDS = 100


class Reduction(NamedTuple):
    """The *core* is what is left of the LP. Its rows and columns have numbers of their own."""

    width: int  # of the core, padded to whole wide vectors
    column_count: int
    row_count: int
    single_count: int
    moved_count: int
    steady_count: int
    columns: Ints  # by column of the core: that of the program
    core_columns: Ints  # the reverse, with -1 for a determined column
    rows: Ints  # by row of the core: that of the program
    starts: Ints  # the core's matrix by rows
    entry_columns: Ints
    entries: Ints  # their places in the program's data
    single_rows: Ints  # the rows with one unknown, in the order in which they get there
    single_entries: Ints  # the unknown's entry of A
    states: Ints  # the outgoing states: those that decisions move, those that the state alone sets, and the others
    jitter: Floats  # by column of the core: the sign and relative size of its cost's perturbation


class _Data(NamedTuple):
    """A program's numbers. Limits are by variable, and infinite where they may change from solve to solve."""

    rows: Ints  # of each entry of A
    columns: Ints
    values: Floats  # NaN if random
    lower: Floats
    upper: Floats
    equal: Flags  # by variable: whether its two limits are always the same
    noisy: Flags  # by variable: whether its limits, or its row's entries, are random


def _read(program: Program) -> _Data:
    places, variables = program.noise_places.T.astype(np.int64)
    draw = np.random.default_rng(0).uniform(1, 2, variables.max(initial=0) + 1)  # tells different noise terms apart
    noise = np.bincount(places, program.noise_weights * draw[variables], len(program.data))
    limits, random = (whole[program.lower_at : program.state_cost_at].reshape(2, -1) for whole in (program.data, noise))
    rows = np.repeat(np.arange(program.rows), np.diff(program.a_starts).astype(np.int64))
    noisy = (random[0] != 0) | (random[1] != 0)
    noisy[program.width + np.append(rows, program.b_places[:, 0])[noise[program.a_at :] != 0]] = True
    lower, upper = limits.astype(np.float64)
    lower[program.moving], upper[program.moving] = -np.inf, np.inf
    values = np.where(noise != 0, np.nan, program.data)[program.a_at : program.b_at]
    equal = (limits[0] == limits[1]) & (random[0] == random[1])
    return _Data(rows, program.a_columns.astype(np.int64), values, lower, upper, equal, noisy)


def _implied_rows(program: Program, data: _Data) -> Flags:
    with np.errstate(invalid="ignore"):
        ends = data.values * data.lower[data.columns], data.values * data.upper[data.columns]
    least, most = (np.bincount(data.rows, pick(*ends), program.rows) for pick in (np.minimum, np.maximum))
    implied = (least >= data.lower[program.width :]) & (most <= data.upper[program.width :])
    implied[program.moving[program.moving >= program.width] - program.width] = False
    return implied


def _determine(program: Program, data: _Data, left: Flags) -> tuple[Flags, Flags, Ints]:
    """Which columns are determined, which of them depend on the noise, and the determining entries in order."""
    needed = np.zeros(program.width, bool)  # by lazy rows, which take them from the core
    needed[program.functions[program.functions[:, 1] >= 0, 1]] = needed[program.arguments] = True
    known, noisy, order = data.equal[: program.width] & ~needed, data.noisy[: program.width].copy(), []
    usable = data.equal[program.width + data.rows] & (np.abs(data.values) > 0) & ~needed[data.columns]
    for _ in range(_MOST_ROUNDS):
        found = np.flatnonzero(_only_unknowns(data, known, left) & usable)
        if not len(found):
            break
        found = found[np.unique(data.columns[found], return_index=True)[1]]
        rows, columns = data.rows[found], data.columns[found]
        inherits = np.bincount(data.rows, (noisy & known)[data.columns], program.rows)[rows] > 0
        known[columns], noisy[columns], left[rows] = True, inherits | data.noisy[program.width + rows], False
        order.append(found)
    return known, noisy, np.concatenate([np.zeros(0, np.int64), *order])


def _only_unknowns(data: _Data, known: Flags, left: Flags) -> Flags:
    """The entries that are the only unknown of a row that is left."""
    unknown = ~known[data.columns]
    return unknown & (left & (np.bincount(data.rows, unknown, len(left)) == 1))[data.rows]


def presolve(program: Program) -> Reduction:
    data = _read(program)
    left = ~_implied_rows(program, data)
    known, noisy, determining = _determine(program, data, left)
    singles = np.append(determining, np.flatnonzero(_only_unknowns(data, known, left)))
    left &= np.bincount(data.rows, ~known[data.columns], program.rows) > 1
    columns, rows, entries = map(np.flatnonzero, (~known, left, left[data.rows] & ~known[data.columns]))
    core_columns = np.where(known, -1, np.cumsum(~known) - 1)
    kinds = known[program.outgoing] * (1 + noisy[program.outgoing])
    lower, upper = (program.data[start + columns] for start in (program.lower_at, program.upper_at))
    side = np.where(lower > -np.inf, 1.0, np.where(upper < np.inf, -1.0, 0.0)) * (columns < program.own)
    return Reduction(
        width=len(columns) + -len(columns) % WIDE_SIZE,
        column_count=len(columns),
        row_count=len(rows),
        single_count=len(singles),
        moved_count=int((kinds == 0).sum()),
        steady_count=int((kinds == 1).sum()),
        columns=columns,
        core_columns=core_columns,
        rows=rows,
        starts=np.append(np.searchsorted(data.rows[entries], rows), len(entries)),
        entry_columns=core_columns[data.columns[entries]],
        entries=program.a_at + entries,
        single_rows=data.rows[singles],
        single_entries=singles,
        states=np.argsort(kinds, kind="stable"),
        jitter=side * np.random.default_rng(0).uniform(1, 2, len(columns)),
    )
