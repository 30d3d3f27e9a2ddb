"""A level of demand for each day, which multiplies that day's arrival rates (a mixed Poisson process).

Held-out days decide whether there are levels, and whether they persist from one day to the next. The distribution of
the levels is then estimated from the daily totals by the EM algorithm for a Poisson mixture, which leaves out the
Poisson noise and keeps the shape, such as a few very quiet holidays. It starts from a gamma distribution and stops
early, so that it stays smooth where the totals say little.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, softmax, xlogy

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.estimation.durations import DurationEstimate
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.levels import LevelEstimate, as_levels, daily_arrivals
from qdp_gym.fitting.estimation.validation import FOLDS, MIN_GAIN, fold_of, other_folds
from qdp_gym.fitting.estimation.windows import observed_days
from qdp_gym.fitting.units import DAY, WEEK, weekdays

_VARIANCES = np.append(0, np.geomspace(1e-4, 4, 60))  # of a level, among which the best is sought
_CORRELATIONS = np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98])  # of successive days' levels, likewise
_MAX_PERSISTENCE = 0.995
_DEFAULT_LEVELS = 12
_SUPPORT = 100  # points of the mixing distribution from the gamma distribution, and as many from the days' own ratios
_OUTLIER_WEIGHT = 0.01  # that the latter have at first
_NEGLIGIBLE_WEIGHT = 1e-4
_EM_STEPS = 30


@dataclass(frozen=True, eq=False)
class DailyLevels(LevelEstimate):
    """Levels that are drawn each day.

    Attributes:
        persistence: The probability that a day keeps the level of the day before, and draws none.
        weekday_factors: [weekday]: the correction of the mean rates for the levels that its days happened to have.
    """

    persistence: float
    weekday_factors: Floats

    def __str__(self) -> str:
        lasting = f" A level lasts {1 / (1 - self.persistence):.3g} days on average." if self.persistence else ""
        return (
            f"Demand varies from day to day by {self.variance**0.5:.0%} (a standard deviation) beyond chance, in "
            f"{len(self.values)} levels from {self.values[0]:.2f} to {self.values[-1]:.2f}.{lasting}"
        )


def estimate_daily_levels(estimates: Estimates, count: int | None) -> DailyLevels | None:
    """Estimate at most `count` levels. Without a count, there are none unless they predict held-out days better."""
    starts, grid = estimates.log.stays.sorted_starts, estimates.grid
    seen, expected = daily_arrivals(starts, estimates.windows, grid, estimates.arrivals.rates)
    days, seen, expected = (each[expected > 0] for each in (observed_days(estimates.windows), seen, expected))
    if count == 1 or len(days) < FOLDS or DAY % grid.period:
        return None
    scores = _predictive_scores(days, seen, expected)
    steady, independent, persistent = map(_cross_validated, (scores[:, :1, :1], scores[:, :1], scores))
    persists = persistent > max(independent, steady) + MIN_GAIN
    overall = scores.sum(axis=0)[: None if persists else 1]
    variance = _VARIANCES[overall.max(axis=0).argmax()]
    if not variance or not (persists or count or independent > steady + MIN_GAIN):
        return None
    groups = weekdays(days // DAY) if grid.cycle == WEEK else np.zeros(len(days), dtype=np.int64)
    support, weights, factors = _poisson_mixture(seen, expected, groups, variance)
    variance = float(weights @ (support - 1) ** 2)
    kept = weights > _NEGLIGIBLE_WEIGHT
    levels = as_levels(support[kept], weights[kept] / weights[kept].sum(), variance, count or _DEFAULT_LEVELS)
    persistence = _persistence(days, seen, expected, variance, estimates.durations) if persists else 0.0
    return DailyLevels(*levels, 1, persistence, factors) if len(levels[0]) > 1 else None


def _predictive_scores(days: Floats, seen: Floats, expected: Floats) -> Floats:
    """[fold, correlation, variance]: the Gaussian log-likelihood of each day's total, given the days before it.

    This is the Kalman filter for a level that is autoregressive, and is seen through Poisson noise.
    """
    scores = np.zeros((FOLDS, len(_CORRELATIONS), len(_VARIANCES)))
    mean, variance = np.zeros_like(scores[:2])
    steps = np.diff(days, prepend=-np.inf) / DAY
    for fold, step, ratio, noise in zip(fold_of(days), steps, seen / expected, 1 / expected, strict=True):
        decay = _CORRELATIONS[:, None] ** step
        mean, variance = decay * mean, decay**2 * variance + (1 - decay**2) * _VARIANCES
        error, total = ratio - 1 - mean, variance + noise
        scores[fold] -= (np.log(total) + error**2 / total) / 2
        mean, variance = mean + variance / total * error, variance * noise / total
    return scores


def _cross_validated(scores: Floats) -> float:
    """The total score of the folds, each at the parameters that are best on the others."""
    flat = scores.reshape(FOLDS, -1)
    return float(flat[np.arange(FOLDS), other_folds(flat).argmax(axis=1)].sum())


def _poisson_mixture(seen: Floats, expected: Floats, groups: Ints, variance: float) -> tuple[Floats, Floats, Floats]:
    """The support and the weights of a mixing distribution with mean 1, and a factor for each group of days.

    The factors keep a holiday on one Monday from making the other Mondays look busy. They keep the overall mean.
    """
    quantiles = (np.arange(_SUPPORT) + 0.5) / _SUPPORT
    ratios = np.quantile(seen / expected, np.linspace(0, 1, _SUPPORT))
    support = np.append(gammaincinv(1 / variance, quantiles) * variance, ratios)
    weights = np.repeat([1 - _OUTLIER_WEIGHT, _OUTLIER_WEIGHT], _SUPPORT) / _SUPPORT
    factors = np.ones(7)
    for _ in range(_EM_STEPS):
        means = (expected * factors[groups])[:, None] * support
        posterior = softmax(xlogy(1, weights) + xlogy(seen[:, None], means) - means, axis=1)
        weights = np.average(posterior, axis=0, weights=expected)  # busy days matter the most to capacity
        fitted = np.bincount(groups, expected * (posterior @ support), 7)
        factors = np.divide(np.bincount(groups, seen, 7), fitted, out=np.ones(7), where=fitted > 0)
    return support / (weights @ support), weights, factors / np.average(factors[groups], weights=expected)


def _persistence(days: Floats, seen: Floats, expected: Floats, variance: float, durations: DurationEstimate) -> float:
    """The persistence at which the covariances between days add as much to the variance of occupancy as the log's do.

    Real demand varies on several time scales at once, and this matches the one that the stays feel.
    """
    positions = ((days - days[0]) // DAY).astype(np.int64)
    excess, means = np.bincount(positions, seen - expected), np.bincount(positions, expected)
    still_present = durations.survival(DAY * np.arange(len(means), dtype=np.float64))
    still_present[:2] = np.maximum(still_present[:2], 1e-3)  # short stays match the correlation of successive days
    lag_weights, covariances, scales = (
        np.correlate(series, series, "full")[len(series) :] for series in (still_present, excess, means)
    )
    candidates = np.linspace(0, _MAX_PERSISTENCE, 200)
    modelled = variance * candidates[:, None] ** np.arange(1, len(means)) @ (lag_weights * scales)
    return round(float(np.interp(lag_weights @ covariances, modelled, candidates)), 3)
