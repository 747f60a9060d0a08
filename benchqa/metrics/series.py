"""Statistics of a metric's series."""

import math

import numpy as np

from benchqa.errors import InputError
from benchqa.signal import Floats


def exceeded(series: Floats, percent: float) -> float:
    """Return the value exceeded ``percent`` % of the time, by the rule of ISO 532-1."""
    if not 0 <= percent <= 100:
        raise InputError(f"A percentile of {percent:g} % does not exist. Choose from 0 to 100.")
    if percent == 0 or len(series) == 1:
        return float(series.max())
    if percent == 100:
        return float(series.min())
    rank = min(max(math.floor(len(series) * (100 - percent) / 100), 1), len(series) - 1)
    return float(np.partition(series, (rank - 1, rank))[rank - 1 : rank + 1].mean())
