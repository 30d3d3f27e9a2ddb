"""The observation windows: the stretches of time in which a log was being kept, as [window, (begin, end)] in seconds.

A log does not say when it was kept. A silence is taken for a gap if so many arrivals were to be expected in it that a
Poisson process would hardly ever have none.
"""

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.estimation.timing import RateGrid
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY, HOUR, MONDAY, WEEK, weekdays

_GAP_ARRIVALS = 15  # a run of empty days is a gap if more arrivals than this were expected in it
_PART_DAY_ARRIVALS = 7  # the same, for the hours before a window's first arrival or after its last
_NEARBY_DAYS = 7  # the days on each side of a silence that give the rate to expect in it


def closed_weekdays(stays: Stays) -> Bools:
    """[weekday]: whether it is empty every week, and not by chance."""
    days, _ = stays.by_day
    empty = np.bincount(weekdays(days), minlength=7) == 0
    open_days = 7 - empty.sum()
    return np.asarray(empty & (len(stays) > _GAP_ARRIVALS * open_days) & (len(days) >= 2 * open_days))


def observation_windows(log: StayLog, grid: RateGrid) -> Floats:
    """The days from the first arrival to the last, less the gaps."""
    stays = log.stays
    if log.dated and not log.interval and grid.cycle == grid.period <= stays.span < DAY / 2:  # only a part of one day
        return np.asarray((stays.sorted_starts[None, [0, -1]] // grid.period + [0, 1]) * grid.period)
    days, counts = stays.by_day
    closed = closed_weekdays(stays) | ~log.weekdays
    all_days = np.arange(days[0], days[-1] + 1)
    if grid.cycle == WEEK:
        observed = np.ones(len(all_days), dtype=bool)
        weekday_weights = np.bincount(weekdays(days), counts, 7)  # a weekday that is always quiet is no gap
    else:
        # A daily cycle stands for a day on which the site is open.
        observed = (~closed if grid.is_daily else log.weekdays)[weekdays(all_days)]
        weekday_weights = (~closed).astype(np.float64)
    spacing = np.diff(days)
    for index in np.flatnonzero(spacing > 1):
        before, after = days[index], days[index + 1]
        # The two arrivals that bound the silence are there by construction, so they are not counted.
        nearby = counts[(days > before - _NEARBY_DAYS) & (days < after + _NEARBY_DAYS)].sum() - 2
        rate = max(nearby / (2 * _NEARBY_DAYS), 0.5 / np.median(spacing))
        empty = np.arange(before + 1, after, dtype=np.int64)
        if rate * weekday_weights[weekdays(empty)].sum() / weekday_weights.mean() > _GAP_ARRIVALS:
            observed[empty - int(days[0])] = False
    windows = (days[0] + np.flatnonzero(np.diff(observed, prepend=False, append=False)).reshape(-1, 2)) * DAY
    return windows if stays.dates_only else _trim_part_days(windows, stays.sorted_starts, grid)


def observed_days(windows: Floats) -> Floats:
    """The beginning of each day that the windows touch."""
    return np.asarray(np.concatenate([np.arange(begin // DAY, end / DAY) for begin, end in windows]) * DAY)


def day_windows(windows: Floats) -> Floats:
    """[day, (begin, end)]: the part of each observed day that lies in its window."""
    days = observed_days(windows)
    window_of_day = windows[np.searchsorted(windows[:, 1], days, side="right")]
    return np.asarray(np.clip([days, days + DAY], window_of_day[:, 0], window_of_day[:, 1]).T)


def shows_weeks(windows: Floats) -> bool:
    """Whether a weekly cycle can be judged. It fits any one week perfectly, so the log must reach over two."""
    return bool(np.ptp(windows) > 2 * WEEK - 3 * DAY)


def observed_periods(windows: Floats, period: int, most: int) -> Ints:
    """The periods that begin in the windows, counted from `MONDAY`; a random sample of `most`, if there are more."""
    first, stop = np.ceil((windows - MONDAY) / period).astype(np.int64).T
    cumulative = np.cumsum(np.maximum(stop - first, 0))
    total = cumulative[-1]
    ranks = np.arange(total) if total <= most else np.sort(np.random.default_rng(0).integers(0, total, most))
    return np.asarray(ranks + (stop - cumulative)[np.searchsorted(cumulative, ranks, side="right")])


def _trim_part_days(windows: Floats, starts: Floats, grid: RateGrid) -> Floats:
    """A log may begin or stop in the middle of a day."""
    if grid.cycle < DAY and np.ptp(starts) > 2 * DAY:  # a quiet night is no gap, even if the model has no cycle
        grid = RateGrid(grid.period, DAY, HOUR)
    rates = grid.counts(starts) / np.maximum(grid.exposure(windows), 1)
    trimmed = windows.copy()
    for window in trimmed:
        first, last = starts[np.searchsorted(starts, window) - [0, 1]]
        for side, arrival in enumerate((first, last)):
            silence = np.sort([[window[side], arrival]])
            if last - first >= grid.period and grid.exposure(silence) @ rates > _PART_DAY_ARRIVALS:
                window[side] = (arrival // grid.period + side) * grid.period
    return trimmed
