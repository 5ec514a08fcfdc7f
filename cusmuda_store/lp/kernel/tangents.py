"""Choose the tangents of a curve that an LP needs. Every engine prices them with these functions.

A curve stands for its tangents on a fixed grid of slopes. So a node is one finite LP, whose value does not depend on
the order of solves. The grid is even in the logarithm of the scaled slope, which is 1 at a typical argument.
"""

import numpy as np

from cusmuda_store.arrays import signed
from cusmuda_store.compiled.jit import inner
from cusmuda_store.lp.instance import FUNCTION, NUMBER, Instance
from cusmuda_store.lp.program import CURVE, Program
from cusmuda_store.model.convex import curves

_STEPS = 2**12  # grid points for each doubling of the slope; they miss a square by at most 7e-9 of its value
_FLATTEST, _STEEPEST = -40, 30  # binary logarithms of slopes
_STEEPEST_AT_ZERO = 22  # of a curve that is vertical at 0, where early trial states often lie
_FIRST_REACH, _FURTHER = 4, 3
_SHARE = 0.125  # of the largest violation
_TOLERANCE = 1e-10

FIRST_TANGENT = -2 * _FLATTEST * _STEPS
"""A tangent's number is twice its place on the grid, plus 1 if it is the left one of a symmetric pair."""

_height, _slope, _intercept = inner(curves.height), inner(curves.slope), inner(curves.intercept)


@inner
def _curve(program: Program, function: int) -> tuple[float, int, int]:
    """The exponent, and the columns of the height and the argument."""
    curve = CURVE - program.functions[function, 0]
    return program.exponents[curve], program.functions[function, 1], signed(program.arguments[curve])


@inner
def tangent(program: Program, function: int, number: int) -> tuple[float, float]:
    """The scaled slope and intercept."""
    exponent, height, argument = _curve(program, function)
    slope = np.exp2((number >> 1) / _STEPS + _FLATTEST) * (-1.0 if number & 1 or exponent < 1 else 1.0)
    unit = program.scales[height]
    return slope, _intercept(exponent, slope * unit / program.scales[argument]) / unit


@inner
def _violation(program: Program, lp: Instance, function: int, number: int) -> float:
    """By how much the tangent cuts the point off. 0 if it does not, or if it is a row already."""
    _, height, argument = _curve(program, function)
    slope, intercept = tangent(program, function, number)
    violation = intercept + slope * lp.primal[argument] - lp.primal[height]
    if not violation > _TOLERANCE * (1e-2 + abs(lp.primal[height])):
        return 0.0
    for slot in range(len(lp.slots)):
        if lp.slots[slot, NUMBER] == number and lp.slots[slot, FUNCTION] == function:
            return 0.0
    return violation


@inner
def note_violation(lp: Instance, theta: int, violation: float) -> float:
    """Weigh the violation of a cut or tangent by its cost, and remember the largest."""
    cost = violation * (lp.data[theta] if theta >= 0 and lp.data[theta] > 0 else 1.0)
    lp.violations[-1] = max(lp.violations[-1], cost)
    return cost


@inner
def choose_tangents(program: Program, lp: Instance) -> None:
    """Find each curve's highest tangent at the point.

    A flatter one is taken if it cuts the point off too. The point may be far out only for lack of tangents, and a
    steep row costs digits.
    """
    lp.violations[-1] = 0.0
    for function in range(len(program.functions) - len(program.arguments), len(program.functions)):
        exponent, height, argument = _curve(program, function)
        here = _slope(exponent, lp.primal[argument] * program.scales[argument])
        level = np.log2(abs(here) * program.scales[argument] / program.scales[height])
        level = min(level, _STEEPEST if exponent > 1 else _STEEPEST_AT_ZERO) if level > _FLATTEST else _FLATTEST
        reach = _FIRST_REACH
        while True:
            number = 2 * int(np.rint((min(level, reach) - _FLATTEST) * _STEPS)) + (exponent > 1 and here < 0)
            violation = _violation(program, lp, function, number)
            if violation > 0 or reach >= level:
                break
            reach += _FURTHER
        lp.tangents[height], lp.violations[height] = number, note_violation(lp, height, violation)


@inner
def violated_tangent(lp: Instance, height: int) -> int:
    """The number of the chosen tangent, or -1 if it is not violated, or far less so than some other row.

    Two close tangents hold a price between their slopes. If one curve were refined while the prices must still move
    far, they would move in tiny steps.
    """
    return int(lp.tangents[height]) if lp.violations[height] > _SHARE * lp.violations[-1] else -1


@inner
def excess_cost(program: Program, lp: Instance) -> float:
    """What it costs to raise each height to its curve, in scaled units. One within constraints costs its multiplier."""
    excess = 0.0
    for function in range(len(program.functions) - len(program.arguments), len(program.functions)):
        exponent, height, argument = _curve(program, function)
        price = 0.0
        for slot in range(len(lp.slots)):
            price += lp.dual[program.rows + slot] if lp.slots[slot, FUNCTION] == function else 0.0
        price = max(price, lp.data[height])
        if price > 0:
            point = min(max(lp.primal[argument], lp.lower[argument]), lp.upper[argument]) * program.scales[argument]
            excess += price * (_height(exponent, point) / program.scales[height] - lp.primal[height])
    return excess
