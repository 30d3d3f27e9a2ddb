"""Cross-validation by days, by which a fit decides whether the log shows some structure or only noise.

Every fifth day is held out in turn, and scored under the estimates from the other days. Five has no factor in common
with seven, so every fold has every weekday.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.units import DAY

FOLDS = 5
MIN_GAIN = 3.0  # in held-out log-likelihood, for the richer of two models to be chosen


def fold_of(times: Floats) -> Ints:
    """The fold of the day on which each time falls."""
    return np.asarray(times // DAY).astype(np.int64) % FOLDS


def other_folds(by_fold: Floats) -> Floats:
    """From sums by [fold, ...], those over all folds but each one."""
    return np.asarray(by_fold.sum(axis=0) - by_fold)
