"""Right censoring: when a log was cut, which stays were still open then, and which ends are mistakes.

Throughout, a row's `age` is the time from its start to the end of the log, and `length` is the time to its own end.
"""

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.units import DAY, WEEK, has_time_of_day

_STRAY_SHARE = 0.01  # the share of rows whose times may be mistyped
_STRAY_GAP = 30  # an arrival this many mean interarrival times after the others, and at least a week, is a stray
_CLOSING_GAP = 10  # ends within this many mean interarrival times after the last arrival still belong to the log
_MAX_OUTLIER_SHARE = 0.1  # the largest share of lengths that may be dropped for standing apart
_IMPLAUSIBLE_RATIO = 100  # of a mistaken length to the usual one
_GAP_RATIO = 10  # of a length that stands apart to the next shorter one
_MIN_PLACEHOLDERS = 3  # the stays that must share a far-off end for it to mean "no end"
_FOLLOW_UP_RATIO = 4  # with this many more late ends than open stays, the log was exported after its last arrival
_FOLLOW_UP_QUANTILE = 0.9  # of the late ends, at which such a log is taken to have been exported


def end_of_log(starts: Floats, ends: Floats) -> float:
    """The censoring time: the last arrival or an end soon after it, ignoring a few strays long after the rest."""
    starts = np.sort(starts)
    strays = min(max(3, int(_STRAY_SHARE * len(starts))), (len(starts) - 1) // 4)
    body = starts[strays : len(starts) - strays]
    interarrival = np.ptp(body) / len(body)
    tail = starts[-strays - 1 :]
    last = tail[np.argmax(np.diff(tail, append=np.inf) > max(WEEK, _STRAY_GAP * interarrival))]
    return float(ends[ends <= last + _CLOSING_GAP * interarrival].max(initial=last))


def longest_plausible(lengths: Floats) -> float:
    """At least a day and at most 100 times the 99th percentile; less if a few lengths stand far apart from the rest."""
    lengths = np.sort(lengths)
    top = lengths[-1 - int(_MAX_OUTLIER_SHARE * len(lengths) + 0.5) :]
    by_median = max(_IMPLAUSIBLE_RATIO * lengths[len(lengths) // 2], DAY)
    by_percentile = max(_IMPLAUSIBLE_RATIO * lengths[int(0.99 * (len(lengths) - 1))], DAY)
    before_gaps = top[:-1][(top[1:] > _GAP_RATIO * top[:-1]) & (top[1:] > by_median)]
    return float(min(by_percentile, max(_GAP_RATIO * before_gaps.min(initial=np.inf), by_median)))


def ends_long_after_log(age: Floats, length: Floats, rows: Bools, factor: int) -> Bools:
    """Which of these rows outlast the log by over `factor` times the longest stay within it."""
    longest = length[rows & (length <= age)].max(initial=DAY)
    return np.asarray(rows & (age >= 0) & (length - age > factor * longest))


def placeholder_ends(age: Floats, length: Floats, rows: Bools) -> Bools:
    """Which of these rows share one end far ahead, such as 2099-12-31, that stands for no end."""
    late = ends_long_after_log(age, length, rows, factor=1)
    if not late.any():
        return late
    overrun = (length - age).round()
    overruns, counts = np.unique(overrun[late], return_counts=True)
    return np.asarray(late & np.isin(overrun, overruns[(counts >= _MIN_PLACEHOLDERS) & (2 * counts > late.sum())]))


def lost_ends(age: Floats, length: Floats, is_open: Bools, kept: Bools) -> Bools:
    """Which rows have an end that was more likely never recorded than yet to come.

    No stay is still open at twice the longest finished one, outliers aside. Rows of that age show how often ends are
    lost. A younger row is open if the share of stays that outlast its age is larger than that.
    """
    if not is_open.any():
        return is_open
    finished = np.sort(length[kept & ~is_open])
    outliers = min(max(3, int(2 * _STRAY_SHARE * len(finished))), len(finished) // 5)
    longest = finished[finished <= _GAP_RATIO * max(finished[-1 - outliers], 1)][-1] or finished[-1]
    rounding = 0 if has_time_of_day(finished) else DAY
    too_old = kept & (age > 2 * longest + rounding)
    share_lost = is_open[too_old].mean() if too_old.any() else 0.0
    share_longer = 1 - np.searchsorted(finished, age) / len(finished)
    return np.asarray(is_open & (too_old | (age < 0) | (share_longer < share_lost)))


def censor(age: Floats, length: Floats, is_open: Bools, kept: Bools) -> tuple[Floats, Bools]:
    """The lengths, and which are censored.

    If any stay is open, all stays are cut at the same time. Otherwise censoring would depend on the length, and the
    Kaplan-Meier estimate would be biased.
    """
    still_open = (kept & is_open).sum()
    if not still_open:
        return length, is_open
    late = kept & (age >= 0) & (length > age)
    if late.sum() > _FOLLOW_UP_RATIO * still_open:
        age = age + np.quantile((length - age)[late], _FOLLOW_UP_QUANTILE, method="lower")
    is_open = is_open | (late & (length > age))
    return np.where(is_open, age, length), is_open
