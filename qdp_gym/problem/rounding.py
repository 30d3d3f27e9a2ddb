"""Durations of any length, rounded to whole periods without changing their mean."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.memory import require_memory


def rounded_pmf(periods: Floats, weights: Floats) -> Floats:
    """P(duration = 1), P(duration = 2), ... with the mean of `periods`, or 1 if that is less.

    A duration of 2.3 counts as 2 seven times in ten, and else as 3. None can be under 1, so all are shortened by the
    factor that makes up for this.
    """
    from scipy.optimize import brentq

    require_memory(200 * periods.max(), f"a duration of {periods.max():,.9g} periods")
    mean = float(periods @ weights)
    if mean <= 1 + 1e-9:
        return np.ones(1)

    def excess(factor: float) -> float:
        return float(np.maximum(factor * periods, 1) @ weights - mean)

    periods = np.maximum(periods * (brentq(excess, 0, 1) if excess(1) > 1e-12 * mean else 1), 1)
    below, size = periods.astype(np.int64), int(periods.max()) + 1
    upper = weights * (periods - below)
    return np.asarray(np.bincount(below - 1, weights - upper, size) + np.bincount(below, upper, size))
