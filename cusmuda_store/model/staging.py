"""Split one multistage linear program into a subproblem for each stage."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from cusmuda_store.errors import InputError, inside
from cusmuda_store.model.draft import Number, Random, SubproblemDraft
from cusmuda_store.model.names import take_name
from cusmuda_store.model.subproblem import Subproblem

MOST_STATES = 2_000_000
"""The limit on states, summed over the stages."""


@dataclass
class Column:
    """A variable. Stages count from 0. `label` is what its stage calls it, where that is not its key."""

    stage: int
    lower: Number = 0.0
    upper: Number = math.inf
    cost: Number = 0.0
    label: str | None = None
    integer: bool = False


@dataclass
class Row:
    """`lower <= sum(coefficient * column) <= upper`, over keys of columns."""

    name: str
    stage: int
    terms: Mapping[str, Number]
    lower: Number
    upper: Number


@dataclass
class _Stage:
    columns: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    late_costs: list[str] = field(default_factory=list)  # earlier columns whose cost is known only now
    outgoing: list[str] = field(default_factory=list)


def split_stages(
    columns: Mapping[str, Column],
    rows: Iterable[Row],
    stages: int,
    *,
    offsets: Mapping[int, Number] | None = None,
    known_at: Mapping[str, int] | None = None,
) -> list[Subproblem]:
    """One subproblem a stage, which together are the whole program. The first has no incoming state.

    A column becomes a state only if a later stage uses it, and passes through the stages between. A state is named
    by its column's label, or by its key where labels clash. `offsets` are the objective's constants by stage.

    A row must hold in every scenario, so it moves to the first stage at which all its columns are decided.
    `known_at` gives the stage at which a random variable is revealed; by default, wherever it is used. Rows,
    costs and bounds wait for their random variables likewise. Each subproblem lists the random variables that it
    uses: those of `known_at` in that order, then the others as they occur.
    """
    known_at = known_at or {}
    plan = _plan(columns, rows, stages, known_at)
    order = {name: place for place, name in enumerate(known_at)}
    subproblems: list[Subproblem] = []
    incoming: dict[str, str] = {}
    for number, stage in enumerate(plan):
        outgoing = _state_names(stage.outgoing, columns)
        with inside(f"stage {number + 1}"):
            draft, leaving = _draft(number, stage, columns, incoming, outgoing, known_at)
            draft.offset = (offsets or {}).get(number, 0.0)
            used = dict.fromkeys(_random_variables(draft))
            draft.random_variables = tuple(sorted(used, key=lambda name: order.get(name, len(order))))
            subproblems.append(draft.finish(leaving))
        incoming = outgoing
    return subproblems


def _known(known_at: Mapping[str, int], stage: int, *numbers: Number) -> int:
    """The first stage, from `stage` on, at which all these numbers are known."""
    for number in numbers:
        if isinstance(number, Random):
            stage = max([stage, *(known_at.get(name, 0) for name in number.weights)])
    return stage


def _plan(columns: Mapping[str, Column], rows: Iterable[Row], stages: int, known_at: Mapping[str, int]) -> list[_Stage]:
    plan, last_use, every_row = [_Stage() for _ in range(stages)], {}, list(rows)
    for key, column in columns.items():
        if not 0 <= column.stage < stages:
            raise InputError(f"variable {key!r} is of stage {column.stage + 1}, but there are {stages} stages")
        plan[column.stage].columns.append(key)
        last_use[key] = _known(known_at, column.stage, column.cost)
        if last_use[key] > column.stage:
            plan[last_use[key]].late_costs.append(key)
        if _known(known_at, column.stage, column.lower, column.upper) > column.stage:
            every_row.append(Row(f"{key}_bounds", column.stage, {key: 1.0}, column.lower, column.upper))
    for row in every_row:
        if not 0 <= row.stage < stages:
            raise InputError(f"constraint {row.name!r} is of stage {row.stage + 1}, but there are {stages} stages")
        terms = {key: coefficient for key, coefficient in row.terms.items() if coefficient != 0.0}
        for key in terms:
            if key not in columns:
                raise InputError(f"constraint {row.name!r} uses the unknown variable {key!r}")
        stage = _known(known_at, row.stage, row.lower, row.upper, *terms.values())
        stage = max([stage, *(columns[key].stage for key in terms)])
        plan[stage].rows.append(Row(row.name, stage, terms, row.lower, row.upper))
        for key in terms:
            last_use[key] = max(last_use[key], stage)
    states = sum(last_use[key] - column.stage for key, column in columns.items())
    if states > MOST_STATES:
        raise InputError(f"the stages would pass on {states:,} states in all; the limit is {MOST_STATES:,}")
    for key, column in columns.items():
        for between in plan[column.stage : last_use[key]]:
            between.outgoing.append(key)
    return plan


def _state_names(keys: Sequence[str], columns: Mapping[str, Column]) -> dict[str, str]:
    labels = {key: columns[key].label or key for key in keys}
    return labels if len(set(labels.values())) == len(keys) else {key: key for key in keys}


def _draft(
    number: int,
    stage: _Stage,
    columns: Mapping[str, Column],
    incoming: Mapping[str, str],
    outgoing: Mapping[str, str],
    known_at: Mapping[str, int],
) -> tuple[SubproblemDraft, dict[str, str]]:
    """The stage's draft, and the variable that each state leaves through. States are given by their column's key."""
    taken: set[str] = set()
    names = {key: take_name(columns[key].label or key, taken) for key in stage.columns}
    names |= {key: take_name(f"{state}_in", taken) for key, state in incoming.items()}
    draft = SubproblemDraft({state: names[key] for key, state in incoming.items()})
    for key in stage.columns:
        column = columns[key]
        lower = column.lower if _known(known_at, number, column.lower) == number else -math.inf
        upper = column.upper if _known(known_at, number, column.upper) == number else math.inf
        draft.add_variable(names[key], lower, upper)
        if column.integer:
            draft.integers.add(names[key])
        if _known(known_at, number, column.cost) == number:
            draft.add_cost(names[key], column.cost)
    for key in stage.late_costs:
        draft.add_cost(names[key], columns[key].cost)
    for row in stage.rows:
        draft.add_constraint(row.name, ((names[key], value) for key, value in row.terms.items()), row.lower, row.upper)
    leaving = {}
    for key, state in outgoing.items():
        if key not in incoming:
            leaving[state] = names[key]
            continue
        # The copy is free, as its bounds held where the column was decided. Exact cuts need those of an integer.
        leaving[state], column = take_name(f"{state}_out", taken), columns[key]
        bounded = column.integer and not isinstance(column.lower, Random) and not isinstance(column.upper, Random)
        draft.add_variable(leaving[state], *((column.lower, column.upper) if bounded else ()))
        draft.add_constraint(f"{state}_kept", [(leaving[state], 1.0), (names[key], -1.0)], 0.0, 0.0)
    return draft, leaving


def _random_variables(draft: SubproblemDraft) -> Iterator[str]:
    numbers = [draft.offset, *draft.costs.values(), *(side for sides in draft.bounds.values() for side in sides)]
    for _, terms, lower, upper in draft.constraints:
        numbers += [lower, upper, *terms.values()]
    return (name for number in numbers if isinstance(number, Random) for name in number.weights)
