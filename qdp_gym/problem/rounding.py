"""Durations of any length, rounded to whole periods without changing their mean."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.memory import require_memory


def rounded_pmf(periods: Floats, weights: Floats) -> Floats:
    """Round a distribution of durations stochastically, which keeps its mean.

    A duration of 2.3 counts as 2 with probability 0.7, and otherwise as 3. A duration under 1 must count as 1, so all
    are first shortened by the factor that makes up for this.

    Args:
        periods: [duration]: the lengths, in periods.
        weights: [duration]: their probabilities.

    Returns:
        P(duration = 1), P(duration = 2), ... Its mean is that of `periods`, or 1 if that is less.
    """
    from scipy.optimize import brentq

    require_memory(200 * periods.max(), f"a duration of {periods.max():,.9g} periods")
    mean = float(periods @ weights)
    if mean <= 1 + 1e-9:
        return np.ones(1)

    def excess(factor: float) -> float:
        return float(np.maximum(factor * periods, 1) @ weights - mean)

    factor = brentq(excess, 0, 1) if excess(1) > 1e-12 * mean else 1
    periods = np.maximum(periods * factor, 1)
    floors = periods.astype(np.int64)
    size = int(periods.max()) + 1
    rounded_up = weights * (periods - floors)
    return np.asarray(np.bincount(floors - 1, weights - rounded_up, size) + np.bincount(floors, rounded_up, size))
