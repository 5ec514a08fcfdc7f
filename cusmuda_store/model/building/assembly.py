"""Turn a stage's expressions into its subproblem, whole arrays at a time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.errors import InputError
from cusmuda_store.model.building.expressions import (
    DECISION,
    ENTRY,
    FIXED,
    INCOMING,
    NOISE,
    VARIABLE,
    Expression,
    Scope,
)
from cusmuda_store.model.draft import check_numbers, distinct_names
from cusmuda_store.model.names import unused_name
from cusmuda_store.model.subproblem import INFINITE, Subproblem, part_starts


class Bounded(NamedTuple):
    """Variables with their bounds, or constraints with their sides. All three have the same axes."""

    names: list[str]
    body: Expression
    lower: Expression
    upper: Expression
    integer: bool | Flags = False  # for all entries, or for each


def assemble_subproblem(
    scope: Scope,
    variables: Sequence[Bounded],
    constraints: Sequence[Bounded],
    objective: Expression,
    incoming: Sequence[str],
    outgoing: Mapping[str, int],
) -> Subproblem:
    """`incoming` are the states that the stage before passes on, and `outgoing` this one's, with their variables."""
    kinds = np.array(scope.kinds, np.int64)
    own = np.concatenate([np.flatnonzero(kinds == DECISION), np.flatnonzero(kinds == FIXED)])
    n, d, m = len(own), len(incoming), sum(len(block.names) for block in constraints)
    column, places = np.full(len(kinds), -1), {state: n + place for place, state in enumerate(incoming)}
    column[own] = np.arange(n)
    column[kinds == INCOMING] = [places.get(scope.variables[k], -1) for k in np.flatnonzero(kinds == INCOMING).tolist()]

    def columns_of(numbers: Ints) -> Ints:
        for unknown in numbers[column[numbers] < 0][:1]:
            cause = "it has no initial value" if scope.stage == 1 else f"stage {scope.stage - 1} has no such state"
            raise InputError(f"the incoming value of state {scope.variables[unknown]!r} is used, but {cause}")
        return column[numbers]

    keys, values = _stacked([block.body for block in constraints])
    in_matrix = (keys[VARIABLE] >= 0) & (values != 0)
    cells, cell = np.unique(
        keys[ENTRY, in_matrix] * (n + d) + columns_of(keys[VARIABLE, in_matrix]), return_inverse=True
    )
    used = (np.bincount(cell, values[in_matrix]) != 0) | (np.bincount(cell, keys[NOISE, in_matrix] >= 0) > 0)
    starts, kept = part_starts(n, d, m, int(used.sum())), np.flatnonzero(in_matrix)[used[cell]]
    terms = [(starts[6] + (used.cumsum() - 1)[cell[used[cell]]], keys[NOISE, kept], values[kept])]
    rest, costs = keys[VARIABLE] < 0, objective.keys[VARIABLE] >= 0
    terms += [(start + keys[ENTRY, rest], keys[NOISE, rest], -values[rest]) for start in starts[4:6]]
    terms.append((columns_of(objective.keys[VARIABLE, costs]), objective.keys[NOISE, costs], objective.values[costs]))
    terms.append((np.full((~costs).sum(), starts[1]), objective.keys[NOISE, ~costs], objective.values[~costs]))
    fixed = np.array(list(scope.fixed.items()), np.int64).reshape(-1, 2)
    terms += [(start + column[fixed[:, 1]], fixed[:, 0], np.ones(len(fixed))) for start in starts[2:4]]
    limits = [_stacked([block[side] for block in blocks]) for blocks in (variables, constraints) for side in (2, 3)]  # type: ignore[misc]
    terms += [(start + own[ENTRY], own[NOISE], v) for start, (own, v) in zip(starts[2:6], limits, strict=True)]
    entries, noises, weights = map(np.concatenate, zip(*terms, strict=True))
    data = np.bincount(entries[noises < 0], weights[noises < 0], starts[-1]).astype(float)
    for start, (given, sizes) in zip(starts[2:6], limits, strict=True):  # a missing side stays missing
        data[start + given[ENTRY, np.isinf(sizes)]] = sizes[np.isinf(sizes)]
    sides = data[starts[2] : starts[6]]
    sides[sides >= INFINITE], sides[sides <= -INFINITE] = np.inf, -np.inf
    random, count = (noises >= 0) & ~np.isinf(data[entries]), max(len(scope.noises), 1)
    pairs, pair = np.unique(entries[random] * count + noises[random], return_inverse=True)
    sums = np.bincount(pair, weights[random]).astype(float)
    names, taken = [scope.variables[k] for k in own.tolist()], {*scope.variables, *scope.noises} if incoming else ()
    whole = [column[block.body.keys[VARIABLE]][np.broadcast_to(block.integer, len(block.names))] for block in variables]
    subproblem = Subproblem(
        variables=tuple(names),
        constraints=distinct_names([name for block in constraints for name in block.names]),
        incoming=tuple(incoming),
        incoming_variables=tuple(unused_name(f"{state}_in", taken) for state in incoming),
        outgoing=tuple(outgoing),
        outgoing_columns=column[list(outgoing.values())],
        random_variables=tuple(scope.noises),
        rows=cells[used] // max(n + d, 1),
        columns=cells[used] % max(n + d, 1),
        data=data,
        noise_entries=pairs[sums != 0] // count,
        noise_variables=pairs[sums != 0] % count,
        noise_weights=sums[sums != 0],
        integers=np.concatenate([np.zeros(0, np.int64), *whole]),
    )
    check_numbers(subproblem)
    return subproblem


def _stacked(parts: Sequence[Expression]) -> tuple[Ints, Floats]:
    """The terms of several arrays, with their entries counted on from one to the next."""
    keys = np.hstack([np.zeros((3, 0), np.int64), *(part.keys for part in parts)])
    starts = np.cumsum([0, *(part.size for part in parts)])[:-1]
    keys[ENTRY] += np.repeat(starts, [len(part.values) for part in parts])
    return keys, np.concatenate([np.zeros(0), *(part.values for part in parts)])
