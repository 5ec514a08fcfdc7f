"""Periodic selectors in Python. Use one as `--selector examples/selectors/rules.py:highest_or_busy`."""

import numpy as np


def lml1(heights):
    """At each trial point, the oldest of the highest cuts."""
    return heights.argmax(axis=1)


def highest_or_busy(highest, binding_counts, ages):
    """The highest cut at each of the last 100 points, and the cuts that were binding in every other iteration."""
    return np.union1d(highest[-100:, 0], np.flatnonzero(2 * binding_counts >= ages))
