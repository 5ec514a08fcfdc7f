"""Cuts can be exact only at binary states (Zou, Ahmed and Sun 2019), so a bounded integer state gets its bits too.

The state itself stays, and the bits, named like `plants:bit0`, are further states that only cuts depend on.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cusmuda_store.arrays import Floats
from cusmuda_store.model.editing import extended
from cusmuda_store.model.problem import Problem
from cusmuda_store.model.ranges.states import implied_ranges, state_ranges
from cusmuda_store.model.subproblem import Subproblem, certain_parts

_MOST_BITS = 20


def bit_name(state: str, bit: int) -> str:
    return f"{state}:bit{bit}"


def is_bit(state: str) -> bool:
    _, mark, number = state.rpartition(":bit")
    return bool(mark) and number.isdecimal()


def integer_states(problem: Problem) -> dict[str, tuple[float, float]]:
    """The states that every node passes on as whole numbers, with their ranges."""
    passing = dict.fromkeys(node.subproblem for node in problem.nodes if node.successors)
    if not any(len(sub.integers) for sub in passing):
        return {}
    ranges, implied = state_ranges(problem), implied_ranges(problem)
    for state, (low, high) in ranges.items():  # bits count from a stated lower bound, where there is one
        ranges[state] = low if low > -math.inf else implied[state][0], min(high, implied[state][1])
    whole, fractional = set(ranges), {state for state, value in problem.initial_state.items() if value % 1}
    while lost := {
        state
        for sub in passing
        for columns in [_whole_columns(sub, whole - fractional)]
        for state, column in zip(sub.outgoing, sub.outgoing_columns.tolist(), strict=True)
        if state in whole and column not in columns
    }:
        whole -= lost
    return {s: (float(np.ceil(r[0] - 1e-9)), float(np.floor(r[1] + 1e-9))) for s, r in ranges.items() if s in whole}


def _whole_columns(sub: Subproblem, whole_states: Collection[str]) -> set[int]:
    """The integer variables, and those that an equation without noise or fractions ties to whole numbers."""
    n, parts = len(sub.variables), certain_parts(sub)
    whole = np.array([False] * n + [state in whole_states for state in sub.incoming], bool)
    whole[sub.integers] = True
    others = np.bincount(sub.rows, ~whole[sub.columns] | (parts.matrix != parts.matrix.round()), len(sub.constraints))
    ties = (others == 1) & (parts.row_lower == parts.row_upper) & (parts.row_lower == parts.row_lower.round())
    return {*sub.integers.tolist(), *sub.columns[ties[sub.rows] & (np.abs(parts.matrix) == 1)].tolist()}


def with_bits(problem: Problem) -> Problem:
    """The same problem, with the bits of each bounded integer state that is neither binary nor expanded already."""
    states = integer_states(problem)
    wide = {
        state: (low, int(high - low).bit_length())
        for state, (low, high) in states.items()
        if 1 < high - low < 2**_MOST_BITS and bit_name(state, 0) not in states
    }
    if not wide:
        return problem
    subproblems = {}
    for sub, passes_on in {(node.subproblem, bool(node.successors)) for node in problem.nodes}:
        subproblems[sub, passes_on] = _expanded(sub, wide, sub.outgoing if passes_on else ())
    nodes = (replace(node, subproblem=subproblems[node.subproblem, bool(node.successors)]) for node in problem.nodes)
    names = [*problem.initial_state, *_bits_of(list(problem.initial_state), wide)]
    start = with_bit_values(names, np.array([problem.initial_state.get(name, np.nan) for name in names]), states)
    note = f"Integer states also pass on their bits, such as {bit_name(next(iter(wide)), 0)!r}, for exact cuts."
    initial_state = dict(zip(names, start.tolist(), strict=True))
    return replace(problem, nodes=tuple(nodes), initial_state=initial_state, notes=(*problem.notes, note))


def with_bit_values(names: Sequence[str], values: Floats, ranges: dict[str, tuple[float, float]]) -> Floats:
    """Work out the bits that are NaN among the values of some states. `ranges` are those of the integer ones."""
    by_name = dict(zip(names, values.tolist(), strict=True))
    for state in ranges.keys() & by_name.keys():
        for bit in range(_MOST_BITS):
            if math.isnan(by_name.get(bit_name(state, bit), 0.0)):
                by_name[bit_name(state, bit)] = float(int(np.nan_to_num(by_name[state] - ranges[state][0])) >> bit & 1)
    return np.array(list(by_name.values()))


def _bits_of(states: Sequence[str], wide: dict[str, tuple[float, int]]) -> list[str]:
    return [bit_name(state, bit) for state in states if state in wide for bit in range(wide[state][1])]


def _expanded(sub: Subproblem, wide: dict[str, tuple[float, int]], leaving: Sequence[str]) -> Subproblem:
    bits, sums = _bits_of(leaving, wide), {}
    column = {name: len(sub.variables) + place for place, name in enumerate(bits)}
    for state, own in zip(leaving, sub.outgoing_columns.tolist(), strict=False):
        if state in wide:
            low, count = wide[state]
            terms = {own: 1.0} | {column[bit_name(state, bit)]: -(2.0**bit) for bit in range(count)}
            sums[f"{state}:bits"] = (terms, low, low)
    new, columns = (
        extended(sub, dict.fromkeys(bits, (0.0, 1.0)), sums, _bits_of(sub.incoming, wide)),
        [*column.values()],
    )
    return replace(
        new,
        outgoing=(*sub.outgoing, *bits),
        outgoing_columns=np.append(sub.outgoing_columns, columns).astype(np.int64),
        integers=np.append(sub.integers, columns).astype(np.int64),
    )
