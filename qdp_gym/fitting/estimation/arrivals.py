"""Arrival rates, and how far arrivals are from Poisson.

The rate is piecewise constant over the cycle, and each bin's maximum-likelihood estimate is its arrivals over its
exposure. Overdispersion is estimated by the method of moments: the pairs of arrivals that share a period are counted,
and set against the number that Poisson arrivals would give.
"""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.estimation.timing import RateGrid
from qdp_gym.fitting.stays import count_sorted
from qdp_gym.fitting.units import DAY, MONDAY, has_time_of_day

_STANDARD_ERRORS = 4  # that make overdispersion significant


@dataclass(frozen=True, eq=False)
class ArrivalEstimate:
    """The arrivals in one period.

    Attributes:
        rates: [period of the cycle]: their mean.
        overdispersion: The k for which their variance is mean + k * mean^2.
        dispersion: Their variance over their mean, which is 1 for Poisson arrivals.
        significant: Whether they are more variable than Poisson beyond chance.
    """

    rates: Floats
    overdispersion: float
    dispersion: float
    significant: bool


def estimate_rates(sorted_starts: Floats, windows: Floats, grid: RateGrid) -> Floats:
    """[period of the cycle]: the mean arrivals, from the starts that lie in these observation windows."""
    by_bin = grid.counts(sorted_starts) / _periods_observed(windows, grid)
    return np.asarray(by_bin[np.arange(0, grid.cycle, grid.period) // grid.bin_width])


def _periods_observed(windows: Floats, grid: RateGrid) -> Floats:
    periods = grid.exposure(windows) / grid.period
    if not periods.all() and not grid.is_daily:
        raise ProblemError("the log does not cover the whole cycle; use a longer log, or --cycle none")
    periods[periods == 0] = 1  # hours that a log of one day does not cover get a rate of 0
    return periods


def estimate_arrivals(sorted_starts: Floats, windows: Floats, grid: RateGrid) -> ArrivalEstimate:
    """Estimate the rates, and the dispersion about them."""
    rates = estimate_rates(sorted_starts, windows, grid)
    totals, periods = grid.counts(sorted_starts), _periods_observed(windows, grid)
    if grid.period < DAY and not has_time_of_day(sorted_starts):  # dates alone must not look like a rush at midnight
        sorted_starts = np.sort(sorted_starts + DAY * np.random.default_rng(0).random(len(sorted_starts)))
    _, counts = count_sorted(np.floor((sorted_starts - MONDAY) / grid.period))
    expected_pairs = float((totals * (totals - 1) / periods).sum())
    excess_pairs = float(counts @ (counts - 1)) - expected_pairs
    return ArrivalEstimate(
        rates=rates,
        overdispersion=excess_pairs / max(expected_pairs, 1),
        dispersion=1 + excess_pairs / len(sorted_starts),
        significant=excess_pairs > _STANDARD_ERRORS * max(2 * expected_pairs, 1) ** 0.5,
    )
