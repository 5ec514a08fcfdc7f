"""Hourly prices with a day-ahead forecast: Germany's from jeslago/epftoolbox or, without that file, generated ones."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

WEEK = 168  # hours
FILE = Path(__file__).resolve().parents[3] / "shared" / "data" / "de_day_ahead_2016_2017.csv"


def load(file=FILE):
    """The first 52 weeks, and those after them. The columns are price and forecast, in EUR a MWh, from a Monday on."""
    if Path(file).is_file():
        prices = pd.read_csv(file, index_col="time", parse_dates=True)
    else:
        print(f"There is no file {Path(file).name}, so the prices are generated.")
        hours, rng = pd.date_range("2016-01-04", periods=54 * WEEK, freq="h", name="time"), np.random.default_rng(0)
        level, error = (lfilter([1], [1, -memory], rng.normal(0, 2, len(hours))) for memory in (0.98, 0.85))
        forecast = 35 - 9 * np.cos(np.pi * (hours.hour - 2) / 6) - 8 * (hours.day_of_week > 4) + level
        prices = pd.DataFrame({"price": forecast + error, "forecast": forecast}, hours)
    return prices[: 52 * WEEK], prices[52 * WEEK :]
