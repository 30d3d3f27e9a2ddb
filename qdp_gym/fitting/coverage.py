"""Warnings of days on which a log may hold less than what arrived."""

import calendar
from itertools import compress

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.arrivals import Grid, closed_weekdays, observed_days
from qdp_gym.fitting.doubts import WEEKLY, Doubt, Remedy
from qdp_gym.fitting.durations import Durations
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.stays import DAY, WEEK, Log, Stays, as_date, weekdays

_CHANCE = 1e-4
_THIN = 0.1  # of the usual arrivals
_ARRIVALS_TO_JUDGE, _ARRIVALS_TO_A_RATE = 30, 10


def sample_doubts(stays: Stays, stretches: Floats, grid: Grid, mean_duration: float) -> list[Doubt]:
    doubts, observed = [], np.diff(stretches).sum()
    if not grid.exposure(stretches).all():
        finding = "The log covers only part of a day, and the other hours were taken to have no arrivals."
        doubts.append(Doubt("part of a day", finding))
    few = len(stays) < _ARRIVALS_TO_A_RATE * (len(grid.edges) - 1)
    if few or observed < max(3 * grid.length, min(3 * mean_duration, 3600)):
        doubts.append(Doubt("short", "The log is short, so the rates are rough. Use more of it."))
    return doubts


def lead_in_doubts(stays: Stays, durations: Durations, reading: Reading) -> list[Doubt]:
    """In an export of the stays present in some window, or ended in it, none ends before that window."""
    first_end = stays.sorted_ends[0]
    ages = first_end - stays.start[stays.start < first_end]
    if ages.max(initial=0) <= DAY or durations.survival(ages - 0.5).prod() > _CHANCE:
        return []
    finding = (
        f"Stays start from {as_date(stays.start.min())}, but none ends before {as_date(first_end)}. The log seems to "
        "lack those that ended earlier, so the rates are too low."
    )
    remedy = Remedy(f"--from {as_date(first_end)}", reading={"window": (first_end // DAY * DAY, reading.window[1])})
    return [Doubt("lead-in", finding, float(ages.max()), [remedy], "Fit with", distorts=True)]


def gap_doubts(log: Log, stretches: Floats, grid: Grid) -> list[Doubt]:
    doubts, stays, closed = [], log.stays, closed_weekdays(log.stays) | ~log.weekdays
    gaps = stretches.ravel()[1:-1].reshape(-1, 2)
    gaps = gaps[[Grid(DAY, WEEK, DAY).exposure(gap[None])[~closed].any() for gap in gaps]]
    if len(gaps):
        begin, end = gaps[np.diff(gaps).argmax()]
        finding = (
            f"Gaps in the log were left out of the rates: {len(gaps):,}, of {np.diff(gaps).sum() / DAY:,.0f} days in "
            f"all, the longest from {as_date(begin)} to {as_date(end - 1)}."
        )
        doubts.append(Doubt("gaps", finding))
    if (closed & log.weekdays).any() and log.dated and grid.length != WEEK:
        names = " or ".join(compress(calendar.day_name, closed & log.weekdays))
        rates = "are those of the other days" if grid.is_daily else "average over all seven days"
        finding = f"Nobody arrives on a {names}. The rates {rates}."
        doubts.append(Doubt("closed", finding, remedies=[WEEKLY], lead="To model the closure, use"))
    days = observed_days(stretches) // DAY
    thin = _thin_days(stays.sorted_starts, days[~closed[weekdays(days)]])
    return doubts + [Doubt("thin days", finding) for finding in thin]


def _thin_days(starts: Floats, days: Floats) -> list[str]:
    """Runs of days with very few arrivals. They may be an outage or a true lull, so they stay in the rates."""
    counts = np.searchsorted(starts, (days + 1) * DAY) - np.searchsorted(starts, days * DAY)
    usual = np.quantile(np.convolve(counts, np.ones(7) / 7, "valid"), 0.9)
    if len(days) <= 3 or usual * len(days) <= 2 * _ARRIVALS_TO_JUDGE:
        return []
    window = np.ones(max(3, int(np.ceil(_ARRIVALS_TO_JUDGE / usual))))
    thin = np.convolve(np.convolve(counts, window, "valid") <= _THIN * usual * len(window), window) > 0
    if not thin.any() or thin.all() or counts.mean() > 0.95 * counts[~thin].mean():
        return []
    first, last = days[thin][[0, -1]] * DAY
    return [
        f"Very few arrive on {thin.sum():,} days from {as_date(first)} to {as_date(last)}: {counts[thin].mean():,.2f} "
        f"a day, against {counts[~thin].mean():,.2f} on the others. If the log was not kept in full then, the rates "
        "are too low: delete those days' rows, or choose days that avoid them."
    ]
