"""One linear program over all snapshots, and the rewrites after which each of its rows looks only backwards."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints

NONE = -1
"""In place of a snapshot, a column or a noise."""


class Terms(NamedTuple):
    """Term i adds `value[i]` times a column and a noise, either of which may be NONE, to the sum number `entry[i]`."""

    entry: Ints
    column: Ints
    noise: Ints
    value: Floats

    @staticmethod
    def of(entry: Any = (), column: Any = NONE, noise: Any = NONE, value: Any = 1.0) -> "Terms":
        *keys, values = np.broadcast_arrays(np.atleast_1d(entry), column, noise, value)
        return Terms(keys[0].astype(np.int64), keys[1].astype(np.int64), keys[2].astype(np.int64), values.astype(float))

    def take(self, which: Ints | Flags) -> "Terms":
        return Terms.of(*(part[which] for part in self))

    def joined(self, *others: "Terms") -> "Terms":
        return Terms.of(*map(np.concatenate, zip(self, *others, strict=True)))


@dataclass
class Entries:
    """The columns or the rows. A name is a base, such as `Store-e`, with the snapshot and the labels."""

    base: Any  # of objects: text
    labels: Any  # of objects: tuples of text, which begin with the component's name
    snapshot: Ints
    lower: Floats
    upper: Floats
    integer: Flags
    stage: Ints  # from 0

    def __len__(self) -> int:
        return len(self.base)

    def add(self, like: Ints, **changes: Any) -> Ints:
        """Append copies of some entries, with changes. Returns their numbers."""
        for field, values in list(vars(self).items()):
            added = values[like]
            added[:] = changes.get(field, added)
            setattr(self, field, np.concatenate([values, added]))
        return np.arange(len(self) - len(like), len(self))


@dataclass
class TimedProgram:
    """Minimise `cost`, with each column and each row's sum of `matrix` between its bounds."""

    columns: Entries
    rows: Entries
    matrix: Terms
    cost: Terms
    random_lower: Terms  # added to the columns' bounds
    random_upper: Terms

    def certain_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.columns.lower.copy(), self.columns.upper.copy()
        lower[self.random_lower.entry], upper[self.random_upper.entry] = -np.inf, np.inf
        return lower, upper


def rows_to_bounds(program: TimedProgram) -> None:
    """PyPSA writes bounds as rows. As bounds they cost the solver less, and tell it each state's range."""
    columns, rows, terms = program.columns, program.rows, program.matrix
    own = terms.take(terms.column != NONE)
    alone = np.bincount(own.entry, minlength=len(rows)) == 1
    alone &= np.isinf(rows.lower) != np.isinf(rows.upper)
    own = own.take(alone[own.entry] & (own.noise == NONE))
    own = own.take(rows.snapshot[own.entry] == columns.snapshot[own.column])
    limit = np.where(np.isinf(rows.lower), rows.upper, rows.lower)[own.entry] / own.value
    is_upper = np.isinf(rows.lower)[own.entry] == (own.value > 0)
    is_random = np.isin(own.entry, terms.entry[terms.column == NONE])
    moved = np.zeros(len(rows), bool)
    for side, field, tighten in ((~is_upper, "lower", np.maximum), (is_upper, "upper", np.minimum)):
        bounds, random = getattr(columns, field), getattr(program, f"random_{field}")
        certain = side & ~is_random & ~np.isin(own.column, random.entry)
        tighten.at(bounds, own.column[certain], limit[certain])
        # A random bound cannot be compared with another, so it must be the only one on its side.
        sole = np.flatnonzero(side & is_random & np.isinf(bounds[own.column]))
        sole = sole[np.unique(own.column[sole], return_index=True)[1]]
        bounds[own.column[sole]] = limit[sole]
        place = np.full(len(rows), NONE)
        place[own.entry[sole]] = sole
        noise = terms.take((place[terms.entry] != NONE) & (terms.column == NONE))
        bounded = own.take(place[noise.entry])
        added = Terms.of(bounded.column, NONE, noise.noise, -noise.value / bounded.value)
        setattr(program, f"random_{field}", random.joined(added))
        moved[own.entry[certain]] = moved[own.entry[sole]] = True
    rows.lower[moved], rows.upper[moved] = -np.inf, np.inf
    program.matrix = terms.take(~moved[terms.entry])


def looking_ahead(program: TimedProgram) -> Ints:
    """The columns that a row of an earlier stage uses, as a cyclic store's first balance uses its last level."""
    terms = program.matrix.take((program.matrix.column != NONE) & (program.rows.snapshot[program.matrix.entry] != NONE))
    return np.unique(terms.column[program.columns.stage[terms.column] > program.rows.stage[terms.entry]])


def choose_at_the_start(program: TimedProgram, late: Ints, snapshots: int) -> None:
    """Give each of these columns a twin in the first stage, which it must equal and all rows use instead."""
    columns, rows = program.columns, program.rows
    lower, upper = (bounds[late] for bounds in program.certain_bounds())
    lags = snapshots - 1 - columns.snapshot[late]
    bases = [with_lag(f"{base}_final", lag) for base, lag in zip(columns.base[late], lags, strict=True)]
    twins = columns.add(late, base=bases, snapshot=NONE, stage=0, lower=lower, upper=upper)
    names = {"base": [f"{base}_met" for base in bases], "labels": columns.labels[late]}
    ties = rows.add(np.zeros_like(late), **names, snapshot=NONE, lower=0.0, upper=0.0)
    stand_in = np.append(np.arange(len(columns)), NONE)
    stand_in[late] = twins
    matrix = program.matrix._replace(column=stand_in[program.matrix.column])
    program.matrix = matrix.joined(Terms.of(ties, late), Terms.of(ties, twins, value=-1.0))


def with_lag(base: str, lag: int) -> str:
    return f"{base}_{lag}" if lag else base


def split_long_rows(program: TimedProgram) -> None:
    """A row over many stages, such as a CO2 cap, becomes a running total with a short row in each of them."""
    columns, rows, terms = program.columns, program.rows, program.matrix
    lower, upper = program.certain_bounds()
    places = np.flatnonzero((rows.snapshot[terms.entry] == NONE) & (terms.column != NONE))
    timed = terms.take(places[columns.snapshot[terms.column[places]] != NONE])
    pairs = np.unique([timed.entry, columns.stage[timed.column]], axis=1)
    added = []
    for row in np.flatnonzero(np.bincount(pairs[0]) > 1):
        own = places[terms.entry[places] == row]
        _, column, noise, value = terms.take(own)
        stages, part = np.unique(columns.stage[column], return_inverse=True)
        ends = np.sort(value * [lower[column], upper[column]], axis=0)
        ends[:, noise != NONE] = [[-np.inf], [np.inf]]
        least, most = (np.bincount(part, end) for end in ends)
        # A total must leave room for what the later stages add in any case, which spares most feasibility cuts.
        low = np.maximum(least.cumsum()[:-1], rows.lower[row] - most[::-1].cumsum()[-2::-1])
        high = np.minimum(most.cumsum()[:-1], rows.upper[row] - least[::-1].cumsum()[-2::-1])
        like, base = np.full(len(stages) - 1, row), f"{rows.base[row]}_so_far"
        names = {"base": base, "labels": rows.labels[like], "snapshot": NONE}
        totals = columns.add(np.zeros_like(like), **names, lower=low, upper=high, integer=False, stage=stages[:-1])
        steps = np.append(rows.add(like, base=base, lower=0.0, upper=0.0), row)
        terms.entry[own] = steps[part]
        added += [Terms.of(steps[:-1], totals, value=-1.0), Terms.of(steps[1:], totals)]
    program.matrix = terms.joined(*added)
