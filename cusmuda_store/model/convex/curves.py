"""The convex functions of one number, each named by an exponent p. Compiled code uses these formulas too.

| p | Function | Domain |
|---|---|---|
| EXP | exp(a) | |
| above 1 | abs(a) ** p | |
| between 0 and 1 | -(a ** p) | a >= 0 |
| LOG | -log(a) | a > 0 |
| below 0 | a ** p | a > 0 |

A tangent is named by its slope, which is negative wherever p is below 1.
"""

import numpy as np

LOG, EXP = 0.0, np.inf


def height(exponent: float, argument: float) -> float:
    if exponent == EXP:
        return np.exp(argument)
    size = abs(argument) if exponent > 1 else max(argument, 0.0)
    if exponent == LOG:
        return -np.log(size)
    return -np.power(size, exponent) if 0 < exponent < 1 else np.power(size, exponent)


def slope(exponent: float, argument: float) -> float:
    if exponent == EXP:
        return np.exp(argument)
    if exponent > 1:
        return np.copysign(exponent * np.power(abs(argument), exponent - 1), argument)
    return -(abs(exponent) or 1.0) * np.power(max(argument, 0.0), exponent - 1)


def intercept(exponent: float, slope: float) -> float:
    """Of the tangent that has this slope."""
    if exponent == EXP:
        return slope * (1 - np.log(slope))
    if exponent == LOG:
        return 1 + np.log(-slope)
    touching = np.power(abs(slope / exponent), 1 / (exponent - 1))
    return (abs(slope) if exponent > 1 else slope) * touching * (1 / exponent - 1)
