"""Scale factors. All are powers of two, so scaling changes no digit of the data.

The engines' tolerances are absolute, so no real cost or quantity may come out near them. Hence each block of the
problem gets its own unit of quantity, and the smallest numbers have a say besides the typical ones.
"""

from typing import NamedTuple

import numpy as np

from cusmuda_store.arrays import Flags, Floats, Ints
from cusmuda_store.model.convex.curves import EXP, slope
from cusmuda_store.model.problem import Node, Problem
from cusmuda_store.model.subproblem import INFINITE, Parts, Subproblem

# Sizes are binary logarithms. After scaling, where the data allow both:
_LEAST_QUANTITY, _LARGEST_TYPICAL_QUANTITY = -13, 20
_LEAST_COST, _LARGEST_TYPICAL_COST = -17, 23
_USUAL_QUANTITIES = (0, 10)
_USUAL_WITH_CURVES = (7, 10)  # their heights vary more widely than their arguments
_NOISE = -50  # this far below the typical size, a number is somebody's rounding error


_IDLE = 17  # this far above all that the model forces, a limit sets no scale
_FADING = 10  # costs that fall by this much over the stages get a unit for each node
_TINY = -40  # a number of this size, unscaled, may be a rounding error


class Scales(NamedTuple):
    """The LP's variable j is y_j / columns[j], its row i is row i times rows[i], and its costs count `unit`s."""

    columns: Floats
    rows: Floats
    unit: float


class _Whole:
    """All subproblems as one matrix, in which a state is one column. Rows and columns share one numbering."""

    def __init__(self, problem: Problem) -> None:
        typical = {node.subproblem: node for node in problem.nodes}
        names = [*problem.initial_state, *(name for sub in typical for name in (*sub.incoming, *sub.outgoing))]
        state = {name: index for index, name in enumerate(dict.fromkeys(names))}
        self.size, self.places = len(state), dict[Subproblem, tuple[Ints, Ints]]()
        entries, costs, bounds = [], [], []
        sides = [(np.arange(len(problem.initial_state)), np.array(list(problem.initial_state.values()), float))]
        forced, self.columns = sides.copy(), dict[Subproblem, Ints]()  # `forced` are the limits that exclude 0
        for subproblem, node in typical.items():
            parts, n, m = _typical_data(node), len(subproblem.variables), len(subproblem.constraints)
            own, rows = self.size + np.arange(n), self.size + n + np.arange(m)
            own[subproblem.outgoing_columns] = [state[name] for name in subproblem.outgoing]
            columns = np.concatenate([own, np.array([state[name] for name in subproblem.incoming], np.int64)])
            self.size, self.places[subproblem] = self.size + n + m, (own, rows)
            entries.append((rows[subproblem.rows], columns[subproblem.columns], parts.matrix))
            costs.append((columns, parts.cost))
            sides += [(rows, parts.row_lower), (rows, parts.row_upper)]
            bounds += [(own, parts.lower), (own, parts.upper)]
            forced += [(rows, parts.row_lower.clip(min=0)), (rows, parts.row_upper.clip(max=0))]
            forced += [(own, parts.lower.clip(min=0)), (own, parts.upper.clip(max=0))]
            self.columns[subproblem] = columns
        self.entries, self.costs = _sizes(entries), _sizes(costs)
        self.sides, self.bounds, self.forced = _sizes(sides), _sizes(bounds), _sizes(forced)
        self.usual = _USUAL_QUANTITIES

    def join_curves(self, sizes: Floats) -> None:
        """Give each curve a row, which ties its height to its argument by the slope at a typical point."""
        blocks = _blocks(self.entries[0], self.entries[1], self.size)
        sides, bounds = (
            _typical_and_least(blocks[places], logs - sizes[places], self.size)[0]
            for places, logs in (self.sides, self.bounds)
        )
        usual = np.nan_to_num(np.where(np.isnan(sides), bounds, sides)).clip(*_USUAL_QUANTITIES)
        typical, entries = np.exp2(sizes + usual[blocks]), []
        for subproblem, (own, _) in self.places.items():
            heights, arguments = own[subproblem.curve_heights], own[subproblem.curve_arguments]
            parts, rows = subproblem.split(subproblem.data), self.size + np.arange(len(heights))
            exponents, limits = subproblem.curve_exponents, (side[subproblem.curve_arguments] for side in parts[2:4])
            # Where a curve is steep near 0, a point that is too small does less harm than one that is too large.
            points = np.where(exponents == EXP, np.log(typical[heights]), typical[arguments] / 4 ** (exponents < 1))
            with np.errstate(all="ignore"):
                slopes = np.abs([*map(slope, exponents, points.clip(*limits))])
            slopes = np.where((slopes > 0) & (slopes < np.inf), slopes, 1.0)
            entries += [(rows, heights, np.zeros(len(rows))), (rows, arguments, np.log2(slopes))]
            self.size += len(rows)
        self.entries = tuple(map(np.concatenate, zip(self.entries, *entries, strict=True)))
        self.usual = _USUAL_WITH_CURVES


def scale_problem(problem: Problem) -> list[Scales]:
    """For each node, scales that bring coefficients and typical costs near 1, and right-hand sides to 1 to 1,000."""
    whole = _Whole(problem)
    real = whole.entries[2] > _TINY
    if any(len(subproblem.curve_heights) for subproblem in whole.places):
        whole.join_curves(_sizes_by(whole, real))
        real = np.append(real, np.ones(len(whole.entries[2]) - len(real), bool))
    sizes = _sizes_by(whole, np.ones_like(real))  # of a column's values, or of a row's terms
    if not real.all():  # tiny entries are either the model's units or its rounding errors
        without = _sizes_by(whole, real)
        sizes = without if _spread(whole, without, real) < _spread(whole, sizes, real | True) - 20 else sizes
    factors = np.exp2(sizes)
    shared = {key: (factors[own], 1 / factors[rows]) for key, (own, rows) in whole.places.items()}
    units = np.exp2(np.rint(np.nan_to_num(_cost_units(problem, whole, sizes)))).tolist()
    return [Scales(*shared[node.subproblem], unit) for node, unit in zip(problem.nodes, units, strict=True)]


def _sizes_by(whole: _Whole, counted: Flags) -> Floats:
    rows, columns, logs = (part[counted] for part in whole.entries)
    sizes = _balance(rows, columns, logs, whole.size)
    return sizes + _quantities(whole, sizes, _blocks(rows, columns, whole.size))


def _spread(whole: _Whole, sizes: Floats, counted: Flags) -> float:
    """How far apart the scaled numbers lie, summed over their kinds."""
    rows, columns, logs = (part[counted] for part in whole.entries)
    limits = (own - sizes[places] for places, own in (whole.forced, whole.bounds))
    kinds = (logs + sizes[columns] - sizes[rows], whole.costs[1] + sizes[whole.costs[0]], *limits)
    return sum(float(np.ptp(kind)) for kind in kinds if len(kind))


def _cost_units(problem: Problem, whole: _Whole, sizes: Floats) -> Floats:
    """One unit for all nodes, unless the costs fade. A node's LP holds the later costs too, through its cuts."""
    typical, least = _costs_by_node(problem, whole, sizes)
    if np.nanmax(typical, initial=-np.inf) - np.nanmin(typical, initial=np.inf) > _FADING:
        for position, node in reversed(list(enumerate(problem.nodes))):
            later = [position, *(problem.index[name] for name in node.successors)]
            typical[position] = np.fmax.reduce(typical[later])
            least[position] = np.fmin(least[position], np.fmin.reduce(least[later]) + 2)
        if np.nanmax(typical) - np.nanmin(typical) > _FADING:
            units = np.clip(least - _LEAST_COST, typical - _LARGEST_TYPICAL_COST, typical)
            return np.where(np.isnan(units), np.nanmin(units), units)
    places, costs = whole.costs
    if len(places):
        typical, least = _typical_and_least(np.zeros_like(places), costs + sizes[places], 1)
    else:
        typical, least = np.fmax.reduce(typical, keepdims=True), np.fmin.reduce(least, keepdims=True)
    return np.clip(least - _LEAST_COST, typical - _LARGEST_TYPICAL_COST, typical).repeat(len(problem.nodes))


def _costs_by_node(problem: Problem, whole: _Whole, sizes: Floats) -> tuple[Floats, Floats]:
    users: dict[Subproblem, list[int]] = {}
    for position, node in enumerate(problem.nodes):
        users.setdefault(node.subproblem, []).append(position)
    pieces = []
    for subproblem, positions in users.items():
        columns = whole.columns[subproblem]
        costs = np.tile(np.abs(subproblem.data[: len(columns)]), (len(positions), 1))
        if (terms := subproblem.noise_entries < len(columns)).any():
            noise = np.array([np.abs(problem.nodes[position].support).max(axis=0) for position in positions])
            parts = np.abs(subproblem.noise_weights[terms]) * noise[:, subproblem.noise_variables[terms]]
            np.add.at(costs.T, subproblem.noise_entries[terms], parts.T)
        pieces.append((np.repeat(positions, len(columns)), np.tile(columns, len(positions)), costs.ravel()))
    nodes, columns, logs = _sizes(pieces)
    return _typical_and_least(nodes, logs + sizes[columns], len(problem.nodes))


def _typical_data(node: Node) -> Parts:
    """The data with each random variable at its largest size, so that an entry that is often 0 still counts."""
    support = np.where(np.abs(node.support) < INFINITE, node.support, 0.0)
    extreme = support[np.abs(support).argmax(axis=0), np.arange(support.shape[1])]
    return node.subproblem.realize(extreme)


def _sizes(pieces: list) -> tuple[np.ndarray, ...]:
    """Join tuples of (places..., numbers). Keep the finite numbers other than 0, as logarithms."""
    *places, numbers = map(np.concatenate, zip(*pieces, strict=True))
    kept = (np.abs(numbers) > 1e-200) & (np.abs(numbers) < INFINITE)
    return *(place[kept] for place in places), np.log2(np.abs(numbers[kept]))


def _balance(rows: Ints, columns: Ints, logs: Floats, size: int) -> Floats:
    """Sizes that bring the geometric mean of each row and column of the matrix to 1."""
    counts = np.maximum(np.bincount(np.concatenate([rows, columns]), minlength=size), 1)
    of_rows = of_columns = np.zeros(size)
    widest = np.abs(logs).max(initial=0.0)
    rounds, settled = (2000, 0.005) if widest > 16 else (200 * int(widest > 2), 0.1)
    for _ in range(rounds):
        before, of_rows = of_columns, np.bincount(rows, logs + of_columns[columns], size) / counts
        of_columns = np.bincount(columns, of_rows[rows] - logs, size) / counts
        if np.abs(of_columns - before).max() < settled:
            break
    return np.rint(of_rows + of_columns)


def _quantities(whole: _Whole, sizes: Floats, blocks: Ints) -> Floats:
    """A common factor for each block, from its right-hand sides. Bounds, being often huge, are a last resort."""
    largest_forced, least_limit = np.full((2, whole.size), np.nan)
    for target, pick, (places, logs) in (
        (largest_forced, np.fmax, whole.forced),
        (least_limit, np.fmin, whole.sides),
        (least_limit, np.fmin, whole.bounds),
    ):
        pick.at(target, blocks[places], np.where(logs > _TINY - 7, logs - sizes[places], np.nan))
    idle_from = np.where(np.isnan(largest_forced), least_limit + _IDLE, largest_forced + _IDLE)

    def typical_and_least(places: Ints, logs: Floats) -> tuple[Floats, Floats]:
        groups, scaled = blocks[places], logs - sizes[places]
        counted = ~(scaled > idle_from[groups])
        return _typical_and_least(groups[counted], scaled[counted], whole.size)

    (side, least_side), (bound, least_bound) = typical_and_least(*whole.sides), typical_and_least(*whole.bounds)
    typical = np.where(np.isnan(side), bound, side)
    usual = typical - np.clip(typical, *whole.usual)
    least = np.fmin(least_side, np.where(least_bound > typical + _NOISE, least_bound, np.nan))
    return np.rint(np.nan_to_num(np.clip(least - _LEAST_QUANTITY, typical - _LARGEST_TYPICAL_QUANTITY, usual)))[blocks]


def _blocks(rows: Ints, columns: Ints, size: int) -> Ints:
    """For each row and column, the first one that the matrix connects it to."""
    head = np.arange(size)
    while (head[rows] != head[columns]).any():
        np.minimum.at(head, np.maximum(head[rows], head[columns]), np.minimum(head[rows], head[columns]))
        while (head != head[head]).any():
            head = head[head]
    return head


def _typical_and_least(groups: Ints, sizes: Floats, count: int) -> tuple[Floats, Floats]:
    """Each group's median, and its least size that is no noise. Both are NaN for an empty group."""
    members, typical, least = np.bincount(groups, minlength=count), np.full(count, np.nan), np.full(count, np.nan)
    middle = np.cumsum(members) - members // 2 - 1
    typical[members > 0] = sizes[np.lexsort((sizes, groups))][middle[members > 0]]
    real = sizes > typical[groups] + _NOISE
    np.fmin.at(least, groups[real], sizes[real])
    return typical, least
