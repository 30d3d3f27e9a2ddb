"""The interquartile mean, and its bootstrap interval.

Agarwal and others advise these where seeds are few ("Deep RL at the edge of the statistical precipice", 2021).
"""

import numpy as np

from qdp_gym._support.arrays import Floats

CONFIDENCE = 0.95
_RESAMPLES = 2000


def interquartile_mean(scores: Floats) -> float:
    """The mean of the scores, without the lowest and the highest quarter (rounded down)."""
    ordered, cut = np.sort(scores, axis=None), scores.size // 4
    return float(ordered[cut : scores.size - cut].mean())


def bootstrap_interval(scores: Floats) -> tuple[float, float]:
    """A percentile interval for the interquartile mean of `scores` [problem, seed].

    Problems are resampled, and then seeds within each. Seeds alone would give a deterministic method no interval, and
    three of them give any method too narrow a one.
    """
    rng, (problems, seeds) = np.random.default_rng(0), scores.shape
    means = [
        interquartile_mean(scores[rng.integers(problems, size=(problems, 1)), rng.integers(seeds, size=scores.shape)])
        for _ in range(_RESAMPLES)
    ]
    low, high = np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]).tolist()
    return low, high
