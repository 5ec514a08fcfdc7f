"""A node's LP as the engines see it: minimised, scaled, and with a variable theta for each cost-to-go function."""

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cusmuda_store.arrays import Floats, Indices, Ints
from cusmuda_store.compiled.addresses import Layout
from cusmuda_store.compiled.vectors import padded
from cusmuda_store.model.subproblem import Subproblem

if TYPE_CHECKING:  # an edit of anything that this module imports makes numba compile the engines again
    from cusmuda_store.lp.scaling import Scales
    from cusmuda_store.model.risk import Risk

SUM = -1  # in place of a function of the pool: the weighted sum of the program's `terms`
CURVE = -2  # likewise, CURVE - k is curve k: its height acts as a theta, and its tangents as cuts


class Future(NamedTuple):
    """The functions of the outgoing state that a node's LP holds, by their place in its cut pool."""

    functions: Ints
    weights: Floats  # their probabilities, with any discount
    floors: Floats  # known lower bounds, or -inf
    feasibility: Ints  # the functions that hold feasibility cuts
    summed: bool = False  # whether one theta stands for the mean of them all


class Program(NamedTuple):
    """min cost . y + state_cost . x + offset over lower <= (y, A y + B x) <= upper, for an incoming state x.

    y has `width` entries: the subproblem's `own` variables, the thetas, the variables of the risk measure, and
    zeros up to a whole vector. Variable `width + i` is the activity of row i. `data` holds, in this order, cost,
    lower, upper, state_cost, offset, and the entries of A and of B.
    """

    own: int
    width: int
    rows: int
    lower_at: int
    upper_at: int
    state_cost_at: int
    a_at: int
    b_at: int
    unit: float
    data: Floats
    a_starts: Indices  # A by rows
    a_columns: Indices
    b_places: Indices  # (entries, 2): row and state
    noise_places: Indices  # (terms, 2): entry of `data` and random variable; an entry's terms are adjacent
    noise_weights: Floats
    moving: Indices  # the variables whose bounds can differ from one solve to the next
    outgoing: Indices
    scales: Floats  # (width + rows,): what turns a value of y, or a row's multiplier, into the model's units
    functions: Ints  # (functions, 2): place in the pool, and theta's column, or -1 for feasibility cuts
    terms: Ints  # the places in the pool of the functions that SUM adds up
    term_weights: Floats
    term_floors: Floats
    arguments: Indices  # by curve: the column
    exponents: Floats


PROGRAM = Layout(Program, b_places=2, noise_places=2, functions=2)


_latest: WeakKeyDictionary[Subproblem, tuple[Floats, tuple[object, ...], Program]] = WeakKeyDictionary()


def build_program(subproblem: Subproblem, sign: float, scales: "Scales", future: Future, risk: "Risk") -> Program:
    """Thousands of nodes may differ only in their floors, and then share all else."""
    key = (sign, scales.unit, risk, future.functions.tobytes(), future.weights.tobytes(), future.feasibility.tobytes())
    columns, known, program = _latest.get(subproblem) or (None, None, None)
    if program is None or columns is not scales.columns or known != key or future.summed or len(program.terms):
        _latest[subproblem] = scales.columns, key, (program := _built(subproblem, sign, scales, future, risk))
        return program
    data = program.data.copy()
    data[program.lower_at + program.own :][: len(future.floors)] = future.floors / scales.unit
    return program._replace(data=data)


def _built(subproblem: Subproblem, sign: float, scales: "Scales", future: Future, risk: "Risk") -> Program:
    own, own_rows, incoming = len(subproblem.variables), len(subproblem.constraints), len(subproblem.incoming)
    terms = [part[: len(part) * future.summed].copy() for part in future[:3]]
    if future.summed:
        floor = (future.weights * future.floors).sum(keepdims=True)
        future = Future(np.array([SUM]), np.ones(1), floor, future.feasibility)
    extra = risk.linear_form(future.weights)  # its columns count from the first theta
    assert extra is not None, "a measure without a linear form enters an LP through combined cuts"
    used, rows = own + len(extra.cost), own_rows + extra.height
    width = padded(max(used, 1))
    in_a = subproblem.columns < own
    a_size = int(in_a.sum())
    lower_at, upper_at, state_cost_at = width, 2 * width + rows, 3 * width + 2 * rows
    a_at = state_cost_at + incoming + 1
    b_at = a_at + a_size + len(extra.values)

    # Where each number of the subproblem goes, and the factor that it takes along.
    variables, constraints = np.arange(own), width + np.arange(own_rows)
    matrix_places = np.where(in_a, a_at + np.cumsum(in_a), b_at + np.cumsum(~in_a)) - 1
    bound_places = [lower_at + variables, upper_at + variables, lower_at + constraints, upper_at + constraints]
    places = np.concatenate([variables, np.arange(state_cost_at, a_at), *bound_places, matrix_places])
    column_scales = np.concatenate([scales.columns, np.ones(incoming + 1)])
    bound_factors = [1 / scales.columns, 1 / scales.columns, scales.rows, scales.rows]
    matrix_factors = scales.rows[subproblem.rows] * column_scales[subproblem.columns]
    factors = np.concatenate([sign * column_scales / scales.unit, *bound_factors, matrix_factors])

    data = np.zeros(b_at + len(in_a) - a_size)
    data[places] = subproblem.data * factors
    data[own:used] = extra.cost
    data[lower_at + own : lower_at + used] = np.append(future.floors / scales.unit, extra.lower)
    data[upper_at + own : upper_at + used] = data[upper_at + width + own_rows : state_cost_at] = np.inf
    data[a_at + a_size : b_at] = extra.values

    a_rows = np.concatenate([subproblem.rows[in_a], own_rows + extra.rows])
    noise_entries = places[subproblem.noise_entries]
    thetas = own + np.arange(len(future.functions))
    moving = np.zeros(width + rows, dtype=bool)
    moving[thetas] = moving[width + subproblem.rows[~in_a]] = True
    random_bounds = noise_entries[(noise_entries >= lower_at) & (noise_entries < state_cost_at)]
    moving[(random_bounds - lower_at) % len(moving)] = True
    unscale = np.zeros(width + rows)
    unscale[:own], unscale[own:used], unscale[constraints] = scales.columns, scales.unit, scales.rows * scales.unit
    feasibility = np.column_stack([future.feasibility, np.full(len(future.feasibility), -1)])
    curves = np.column_stack([CURVE - np.arange(len(subproblem.curve_heights)), subproblem.curve_heights])
    return Program(
        own=own,
        width=width,
        rows=rows,
        lower_at=lower_at,
        upper_at=upper_at,
        state_cost_at=state_cost_at,
        a_at=a_at,
        b_at=b_at,
        unit=scales.unit,
        data=data,
        a_starts=np.searchsorted(a_rows, np.arange(rows + 1)).astype(np.uint32),
        a_columns=np.concatenate([subproblem.columns[in_a], own + extra.columns]).astype(np.uint32),
        b_places=np.column_stack([subproblem.rows[~in_a], subproblem.columns[~in_a] - own]).astype(np.uint32),
        noise_places=np.column_stack([noise_entries, subproblem.noise_variables]).astype(np.uint32),
        noise_weights=subproblem.noise_weights * factors[subproblem.noise_entries],
        moving=np.flatnonzero(moving).astype(np.uint32),
        outgoing=subproblem.outgoing_columns.astype(np.uint32),
        scales=unscale,
        functions=np.concatenate([np.column_stack([future.functions, thetas]), feasibility, curves]).astype(np.int64),
        terms=terms[0].astype(np.int64),
        term_weights=terms[1].astype(float),
        term_floors=terms[2].astype(float),
        arguments=subproblem.curve_arguments.astype(np.uint32),
        exponents=subproblem.curve_exponents.astype(float),
    )


def random_parts(program: Program) -> tuple[bool, bool]:
    """Whether the costs, and whether A, depend on the noise."""
    entries = program.noise_places[:, 0]
    return bool((entries < program.width).any()), bool(((entries >= program.a_at) & (entries < program.b_at)).any())
