"""The cycle and the resolution of the arrival rates that best predict held-out days."""

from dataclasses import replace

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.estimation.arrivals import estimate_arrivals
from qdp_gym.fitting.estimation.timing import WEEKDAY_GRID, RateGrid, is_brief, period_within
from qdp_gym.fitting.estimation.validation import FOLDS, MIN_GAIN, fold_of, other_folds
from qdp_gym.fitting.estimation.windows import day_windows, observation_windows, shows_weeks
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import DAY, HOUR, WEEK

_FINER_PERIODS = (1800, 900)  # seconds
_PRIOR_ARRIVALS = 0.1  # in each bin, so that an arrival in a bin that was empty on the other days is not impossible


def capacity_period(log: StayLog, mean_duration: float) -> int:
    """The default period in continuous time, where it is only the span within which rates are constant."""
    if log.interval:
        return min(log.interval, DAY)
    if log.stays.dates_only:
        return DAY
    if is_brief(log, brief := period_within(log.stays.span / 6)) or log.stays.span < HOUR:
        return brief
    if mean_duration >= HOUR:  # longer stays smooth out any pattern within the hour
        return HOUR
    period = HOUR
    windows = observation_windows(log, RateGrid(HOUR, DAY, HOUR))
    for finer in _FINER_PERIODS:
        if _gain(log, windows, RateGrid(finer, DAY, finer), RateGrid(period, DAY, period)) > MIN_GAIN:
            period = finer
    return period


def with_chosen_cycle(log: StayLog, options: ModelOptions) -> ModelOptions:
    """Unless the user chose a cycle, it is a week if the weekdays differ, in their totals or hour by hour."""
    if options.cycle is not None or DAY % (options.period or DAY) or not log.weekdays.all() or log.interval > DAY:
        return options
    windows = observation_windows(log, WEEKDAY_GRID)
    if not shows_weeks(windows) or not RateGrid(HOUR, WEEK, HOUR).exposure(windows).all():
        return options
    # Busy and quiet spells make days differ by more than Poisson noise, which would pass for a weekly pattern.
    dispersion = max(estimate_arrivals(log.stays.sorted_starts, windows, WEEKDAY_GRID).dispersion, 1)
    gains = [_gain(log, windows, RateGrid(width, WEEK, width), RateGrid(width, DAY, width)) for width in (DAY, HOUR)]
    return replace(options, cycle="week") if max(gains) > MIN_GAIN * dispersion else options


def _gain(log: StayLog, windows: Floats, richer: RateGrid, simpler: RateGrid) -> float:
    """By how much the richer grid raises the Poisson log-likelihood of the held-out days."""
    days = day_windows(windows)
    if len(days) < FOLDS:
        return 0.0
    starts = log.stays.sorted_starts
    start_folds, day_folds = fold_of(starts), fold_of(days[:, 0])
    mean_rate = len(starts) / np.diff(days).sum()

    def log_likelihood(grid: RateGrid) -> float:
        counts = np.array([grid.counts(starts[start_folds == fold]) for fold in range(FOLDS)])
        exposure = np.array([grid.exposure(days[day_folds == fold]) for fold in range(FOLDS)])
        rates = (other_folds(counts) + _PRIOR_ARRIVALS) / (other_folds(exposure) + _PRIOR_ARRIVALS / mean_rate)
        return float((counts * np.log(rates) - exposure * rates).sum())

    return log_likelihood(richer) - log_likelihood(simpler)
