"""Checks for a short log, and for days on which a log may hold less than what arrived."""

import calendar
from itertools import compress

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.diagnostics import WEEKLY, Diagnostic
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.timing import WEEKDAY_GRID
from qdp_gym.fitting.estimation.windows import closed_weekdays, observed_days
from qdp_gym.fitting.units import DAY, HOUR, WEEK, as_date, weekdays

_MIN_ARRIVALS_PER_RATE = 10
_RATES_PER_STAY = 5  # finer detail than this within a mean stay does not affect occupancy
_MIN_CYCLES = 3  # that a log should cover
_LULL_SHARE = 0.1  # days with at most this share of the usual arrivals may be an outage
_MIN_LULL_ARRIVALS = 30  # that such a run of days would usually have


def check_sample_size(estimates: Estimates) -> list[Diagnostic]:
    """Whether the log is too short for its rates."""
    grid = estimates.grid
    diagnostics = []
    if not grid.exposure(estimates.windows).all():
        finding = "The log covers only part of a day, and the other hours were taken to have no arrivals."
        diagnostics.append(Diagnostic("part of a day", finding))
    # Occupancy averages the rates over a stay, so long stays do not feel the noise in each hour of a week.
    effective_rates = max(_RATES_PER_STAY * grid.cycle / estimates.durations.mean, DAY // HOUR)
    few = len(estimates.log.stays) < _MIN_ARRIVALS_PER_RATE * min(len(grid.edges) - 1, effective_rates)
    if few or np.diff(estimates.windows).sum() < max(_MIN_CYCLES * grid.cycle, min(3 * estimates.durations.mean, HOUR)):
        diagnostics.append(Diagnostic("short", "The log is short, so the rates are rough. Use more of it."))
    return diagnostics


def check_gaps(estimates: Estimates) -> list[Diagnostic]:
    """Report the gaps that were left out, weekdays with no arrivals, and days with very few."""
    log = estimates.log
    closed = closed_weekdays(log.stays) | ~log.weekdays
    diagnostics = []
    gaps = estimates.windows.ravel()[1:-1].reshape(-1, 2)
    gaps = gaps[[WEEKDAY_GRID.exposure(gap[None])[~closed].any() for gap in gaps]]
    if len(gaps):
        begin, end = gaps[np.diff(gaps).argmax()]
        finding = (
            f"Gaps in the log were left out of the rates: {len(gaps):,}, of {np.diff(gaps).sum() / DAY:,.0f} days in "
            f"all, the longest from {as_date(begin)} to {as_date(end - 1)}."
        )
        diagnostics.append(Diagnostic("gaps", finding))
    if (closed & log.weekdays).any() and log.dated and estimates.grid.cycle != WEEK:
        names = " or ".join(compress(calendar.day_name, closed & log.weekdays))
        rates = "are those of the other days" if estimates.grid.is_daily else "average over all seven days"
        finding = f"Nobody arrives on a {names}. The rates {rates}."
        diagnostics.append(Diagnostic("closed", finding, remedies=[WEEKLY], remedy_intro="To model the closure, use"))
    days = observed_days(estimates.windows) // DAY
    return diagnostics + _check_lulls(log.stays.sorted_starts, days[~closed[weekdays(days)]])


def _check_lulls(starts: Floats, days: Floats) -> list[Diagnostic]:
    """Runs of days with very few arrivals. They may be an outage or a true lull, so they stay in the rates."""
    counts = np.searchsorted(starts, (days + 1) * DAY) - np.searchsorted(starts, days * DAY)
    usual = np.quantile(np.convolve(counts, np.ones(7) / 7, "valid"), 0.9)
    if len(days) <= 3 or usual * len(days) <= 2 * _MIN_LULL_ARRIVALS:
        return []
    run = np.ones(max(3, int(np.ceil(_MIN_LULL_ARRIVALS / usual))))
    quiet_runs = np.convolve(counts, run, "valid") <= _LULL_SHARE * usual * len(run)
    quiet = np.convolve(quiet_runs, run) > 0
    if not quiet.any() or quiet.all() or counts.mean() > 0.95 * counts[~quiet].mean():
        return []
    first, last = days[quiet][[0, -1]] * DAY
    finding = (
        f"Very few arrive on {quiet.sum():,} days from {as_date(first)} to {as_date(last)}: "
        f"{counts[quiet].mean():,.2f} a day, against {counts[~quiet].mean():,.2f} on the others. If the log was not "
        "kept in full then, the rates are too low: delete those days' rows, or choose days that avoid them."
    )
    return [Diagnostic("lulls", finding)]
