"""Intervals for a ratio of expectations, E[X] / E[Y], from independent episodes.

X and Y are one episode's totals, such as the customers who waited too long and those who came. Customers within an
episode are far from independent, so the error comes from how X - ratio * Y varies between episodes (the delta method).
Where X is rare, normal bounds undercover. So the total of X is given a gamma distribution of that variance, as Fay
and Feuer (1997) do for rates, and the upper bound allows for one more bad episode than was seen. The bounds are
approximate: no sample rules out a tail that is rare and heavy enough.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats

# Positions along the first axis of an array of sums over episodes, of X, Y, X * X, X * Y and Y * Y.
MOMENTS = X, Y, XX, XY, YY = range(5)


class Ratios(NamedTuple):
    """Estimates of ratios, with one-sided confidence bounds. All the arrays have the same shape.

    Attributes:
        values: The estimates, which are 0 where no episode had any Y.
        lower: The lower bounds.
        upper: The upper bounds.
        standard_errors: Those of the delta method.
        steps: What one more bad episode would add to each estimate.
    """

    values: Floats
    lower: Floats
    upper: Floats
    standard_errors: Floats
    steps: Floats

    @classmethod
    def computed(cls, values: Floats) -> "Ratios":
        """Ratios that were computed and not sampled, so that their bounds have no width."""
        return cls(values, values, values, np.zeros_like(values), np.zeros_like(values))


def moment_sums(x: ArrayLike, y: ArrayLike) -> Floats:
    """[MOMENTS, ...]: the sums over episodes, from arrays of X and Y whose last axis is the episode."""
    xs = np.asarray(x, dtype=np.float64)
    ys = np.asarray(y, dtype=np.float64)
    return np.array([terms.sum(axis=-1) for terms in (xs, ys, xs * xs, xs * ys, ys * ys)])


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """The elementwise quotient, which is 0 where the denominator is 0."""
    top, bottom = np.broadcast_arrays(np.asarray(numerator, dtype=np.float64), denominator)
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))


def sampled_ratios(sums: Floats, episodes: int, risk: float, bad: float) -> Ratios:
    """Estimate and bound ratios from a sample.

    Args:
        sums: [MOMENTS, ...]: the sums over the episodes.
        episodes: The size of the sample.
        risk: The approximate probability that each bound is wrong.
        bad: X / Y in the one bad episode that the upper bound allows for, unless the sample has shown worse.
    """
    from scipy.special import ndtri, stdtrit

    total = sums[X]
    values = ratio(sums[X], sums[Y])
    variance = np.maximum(sums[XX] - 2 * values * sums[XY] + values**2 * sums[YY], 0) * episodes / (episodes - 1)
    errors = ratio(np.sqrt(variance), sums[Y])
    # Widen the variance by as much as Student's t quantile exceeds the normal one.
    variance = variance * (stdtrit(episodes - 1, risk) / ndtri(risk)) ** 2
    extra = np.maximum(ratio(sums[XX], total), bad * ratio(sums[YY], sums[Y]))
    lower = ratio(gamma_quantile(total, variance, risk, upper=False), sums[Y])
    upper = ratio(gamma_quantile(total + extra, variance + extra**2, risk, upper=True), sums[Y])
    return Ratios(values, np.minimum(lower, values), np.maximum(upper, values), errors, ratio(extra, sums[Y]))


def gamma_quantile(mean: Floats, variance: Floats, tail: float, upper: bool) -> Floats:
    """The quantile of the gamma distribution with these moments that leaves `tail` in its `upper` or lower tail."""
    from scipy.special import gammainccinv, gammaincinv

    shape = np.clip(ratio(mean**2, variance), 1e-300, 1e12)
    inverse = gammainccinv if upper else gammaincinv
    return np.where(variance > 0, mean * inverse(shape, tail) / shape, mean)
