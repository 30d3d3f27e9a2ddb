"""Confidence bounds on ratios, from resampling a log's days (a block bootstrap).

Customers of one day are far from independent, so whole days are drawn with replacement. That gives the variance of each
ratio. A log has few days and its losses are rare, so the bounds are those of a gamma distribution with that variance,
widened by Student's t, and the upper one allows for one more customer (Fay and Feuer, 1997).
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from qdp_gym._support.arrays import Floats
from qdp_gym.results.ratios import Ratios, gamma_quantile, ratio

_RESAMPLES = 500


def resampled_ratios(x: Floats, y: Floats, risk: float, is_share: bool) -> Ratios:
    """Estimate and bound the ratios of the sums of `x` and `y` [block, entry]. `risk` is that of each bound."""
    values = ratio(x.sum(axis=0), y.sum(axis=0))
    blocks = np.count_nonzero(y, axis=0)
    freedom = np.maximum(blocks - 1, 1)
    variance = _bootstrap_variance(x, y, values) * blocks / freedom if x.any() else np.zeros_like(values)
    widened = variance * (stdtrit(freedom, risk) / ndtri(risk)) ** 2
    step = ratio(float(is_share), y.sum(axis=0))
    lower = np.minimum(gamma_quantile(values, widened, risk, upper=False), values)
    upper = np.maximum(gamma_quantile(values + step, widened + step**2, risk, upper=True), values)
    lower[blocks == 1] = 0
    upper[blocks == 1] = np.inf
    return Ratios(
        values, lower, np.clip(upper, None, np.maximum(values, 1 if is_share else np.inf)), variance**0.5, step
    )


def _bootstrap_variance(x: Floats, y: Floats, values: Floats) -> Floats:
    blocks = len(x)
    draws = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES).astype(np.float64)
    denominators = draws @ y
    errors = ratio(draws @ (x - values * y), denominators)
    return ratio((errors**2).sum(axis=0), np.count_nonzero(denominators, axis=0))
