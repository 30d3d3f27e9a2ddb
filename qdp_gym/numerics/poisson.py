"""Tails of the Poisson distribution. Arguments broadcast against each other."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints


def at_least(mean: Floats, count: Floats | Ints) -> Floats:
    """P(N >= count)."""
    from scipy.special import gammainc

    return np.where(count > 0, gammainc(np.maximum(count, 1), mean), 1.0)


def mean_capped(mean: Floats, cap: Floats | Ints) -> Floats:
    """E[min(N, cap)], for a finite cap."""
    return np.asarray(mean * (1 - at_least(mean, cap - 1)) + cap * at_least(mean, cap))
