"""Demand levels: a random factor on the arrival rate that holds for a whole span of days (a mixed Poisson process).

Each day gives the ratio of the arrivals to their mean in the span around it. The ratios are clustered by k-means
(Lloyd's algorithm). Part of their variance is sampling noise, which the model has already, so the cluster means are
scaled to have just the rest.
"""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.estimation.durations import round_probabilities
from qdp_gym.fitting.estimation.timing import RateGrid
from qdp_gym.fitting.estimation.windows import day_windows, observed_days
from qdp_gym.fitting.units import DAY, MONDAY

_MIN_SPANS = 4  # that the log must hold
_LLOYD_ITERATIONS = 100
_DECIMALS = 4  # of a level or its probability in the problem file


@dataclass(frozen=True, eq=False)
class LevelEstimate:
    """Increasing `values` with mean 1 and their `probabilities`, over spans of `days`. A steady log has one level."""

    values: Floats
    probabilities: Floats
    days: int

    @property
    def variance(self) -> float:
        """The variance of the factor on demand."""
        return float(self.probabilities @ (self.values - 1) ** 2)

    def __str__(self) -> str:
        spans = "single days" if self.days == 1 else f"spans of {self.days} days"
        if not self.variance:
            return f"Demand has no levels: {spans} differ no more than by chance."
        pairs = zip(self.values, self.probabilities, strict=True)
        return f"Levels of demand over {spans}: {', '.join(f'{value:.2f} ({share:.0%})' for value, share in pairs)}."


def estimate_levels(
    sorted_starts: Floats,
    windows: Floats,
    grid: RateGrid,
    rates: Floats,
    overdispersion: float,
    span: float,
    count: int,
) -> LevelEstimate:
    """Estimate at most `count` levels over spans of about `span` seconds.

    `overdispersion` is that of a period's arrivals with the levels still in them, or 0 if the model is to have none.
    """
    days = observed_days(windows)
    if len(days) < _MIN_SPANS:
        raise ProblemError(f"needs a log of at least {_MIN_SPANS} days, and this has {len(days)}", "--levels")
    width = int(np.clip(round(span / DAY), 1, len(days) // _MIN_SPANS))
    seen, expected = (_moving_sum(by_day, width) for by_day in daily_arrivals(sorted_starts, windows, grid, rates))
    ratios = seen[expected > 0] / expected[expected > 0]
    weights = expected[expected > 0] / expected.sum()

    # The divisor corrects for the few independent spans that a log holds.
    total_variance = weights @ (ratios - weights @ ratios) ** 2 / (1 - width / len(days))
    poisson_variance = len(ratios) / expected.sum()
    period_share = poisson_variance * (rates @ rates) / rates.sum() if overdispersion else 0.0  # of a span's arrivals
    if period_share > 0.99:  # the span is one period, so levels and overdispersion cannot be told apart
        variance = overdispersion
    else:
        variance = (total_variance - poisson_variance - period_share * overdispersion) / (1 - period_share)

    return LevelEstimate(*as_levels(ratios, weights, variance, count), width)


def daily_arrivals(sorted_starts: Floats, windows: Floats, grid: RateGrid, rates: Floats) -> tuple[Floats, Floats]:
    """The arrivals on each observed day, and their mean under these rates."""
    begin, end = day_windows(windows).T
    seen = np.searchsorted(sorted_starts, end) - np.searchsorted(sorted_starts, begin)
    return seen.astype(np.float64), _cumulative_mean(end, grid, rates) - _cumulative_mean(begin, grid, rates)


def as_levels(ratios: Floats, weights: Floats, variance: float, count: int) -> tuple[Floats, Floats]:
    """At most `count` levels and their probabilities, which have the shape of the ratios, mean 1 and this variance."""
    means, probabilities = _k_means(ratios, weights, count)
    if variance <= 0 or len(means) < 2:
        return np.ones(1), np.ones(1)
    deviations = means - probabilities @ means
    values = np.maximum(1 + deviations * np.sqrt(variance / (probabilities @ deviations**2)), 0)
    probabilities = round_probabilities(probabilities, _DECIMALS)
    return (values / (probabilities @ values)).round(_DECIMALS), probabilities


def _moving_sum(by_day: Floats, width: int) -> Floats:
    """The series is mirrored at its ends, so that every day has the same weight."""
    return np.convolve(np.pad(by_day, (width // 2, (width - 1) // 2), "symmetric"), np.ones(width), "valid")


def _cumulative_mean(times: Floats, grid: RateGrid, rates: Floats) -> Floats:
    """The mean arrivals from `MONDAY` to each time."""
    cycles, phase = np.divmod(times - MONDAY, grid.cycle)
    within_cycle = np.interp(phase / grid.period, np.arange(len(rates) + 1), np.append(0, rates.cumsum()))
    return np.asarray(cycles * rates.sum() + within_cycle)


def _k_means(ratios: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The means and the weights of the clusters. Unlike groups of equal size, these keep rare busy spells apart."""
    means = np.unique(np.quantile(np.unique(ratios), (np.arange(count) + 0.5) / count, method="nearest"))
    for _ in range(_LLOYD_ITERATIONS):
        clusters = np.searchsorted((means[1:] + means[:-1]) / 2, ratios)
        shares = np.bincount(clusters, weights)
        occupied = shares > 0
        means = np.bincount(clusters, weights * ratios)[occupied] / shares[occupied]
    return means, shares[occupied].astype(np.float64)
