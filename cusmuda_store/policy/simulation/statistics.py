"""What a sample of paths' costs says."""

import math

import numpy as np

from cusmuda_store.arrays import Floats

CONFIDENCE = 0.95
QUANTILES = {"minimum": 0.0, "p05": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95, "maximum": 1.0}


def describe_costs(costs: Floats, sign: float, tail: float) -> dict[str, float]:
    """Figures of minimised `costs`, in the problem's own sense. Those that the sample is too small for are left out."""
    from scipy.special import stdtrit  # slow to load

    if not len(costs):
        return {}
    worst_first = np.sort(costs)[::-1]
    values, count = sign * worst_first, len(costs)
    # The path on the tail's edge counts in part.
    weights = np.minimum(tail * count - np.arange(min(math.ceil(tail * count), count)), 1.0)
    figures = {"mean": values.mean(), "tail_mean": np.average(values[: len(weights)], weights=weights)}
    figures |= zip(QUANTILES, np.quantile(values, list(QUANTILES.values())), strict=True)
    if count > 1:
        deviation = values.std(ddof=1)
        error = deviation / math.sqrt(count)
        margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
        figures |= {"standard_deviation": deviation, "standard_error": error}
        figures |= {"mean_low": figures["mean"] - margin, "mean_high": figures["mean"] + margin}
    return {name: float(figure) + 0.0 for name, figure in figures.items()}
