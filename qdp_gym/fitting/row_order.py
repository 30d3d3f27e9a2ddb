"""The starts that were read, checked against the order of the log's rows."""

import calendar

import numpy as np
from scipy.ndimage import median_filter

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.swaps import ROWS_TO_JUDGE, swap_evidence

_MOST_BEHIND = 0.2  # the share of a day's rows that may stand after later ones
_WEEKDAYS = {name.lower() for name in (*calendar.day_name, *calendar.day_abbr)}
DATES_ARE_RIGHT = "Correct these dates in the file; or, if they are right, state their order with --date-order."


def swapped_dates(rows: Rows) -> list[Doubt]:
    """The fit stops if its durations rest on such dates, unless the user has stated their order."""
    if not rows.times.dated:
        return []
    ends = rows.times.ends
    swapped, sound = swap_evidence(rows.times.starts.day, ends.day if ends else None)
    if swapped.sum() < ROWS_TO_JUDGE or not (swapped & rows.selected).any():
        return []
    fatal = rows.reading.date_order is None and "end" in rows.account.columns
    finding = (
        f"Day and month seem to be swapped in {'only part of ' if sound.any() else ''}the file: {swapped.sum():,} rows "
        f"are out of order, or end before they start, unless the two are exchanged, such as the row of "
        f"{rows.start[0].cite(swapped)}."
    )
    remedy = DATES_ARE_RIGHT if fatal else "The arrival rates are wrong until these dates are corrected."
    return [Doubt("swapped dates", finding, float(swapped.sum()), otherwise=remedy, fatal=fatal)]


def require_one_day(rows: Rows) -> None:
    """Times of day without dates are read as one day, which would multiply the rates of a log of several."""
    if rows.times.dated or rows.reading.relative:
        return
    name, remedy = rows.start[-1].name, "add a column of dates, and name it with a second --start"
    longest = np.nan_to_num(rows.length[rows.kept]).max(initial=0)
    if restarts := _restarts(rows.times.local[rows.kept], longest):
        raise ProblemError(
            f"the clock in {name!r} runs backwards {'once' if restarts == 1 else f'{restarts:,} times'}, so the rows "
            f"seem to be of {restarts + 1:,} days; {remedy}. If they are all of one day, sort them by {name!r}"
        )
    for number in rows.spare:
        values = set(rows.layout.sample[number].texts) - {""}
        if len(values) > 1 and values <= _WEEKDAYS:
            raise ProblemError(f"{name!r} has no dates, but {rows.layout.names[number]!r} shows several days; {remedy}")


def _restarts(times: Floats, longest: float) -> int:
    """How often times that mostly run one way go back over hours that they have covered already."""
    steps = np.sign(np.diff(times))
    # In random order, the sum of n such signs has a variance of about n / 3.
    if abs(steps.sum()) <= 3 * np.sqrt(np.count_nonzero(steps) / 3):
        return 0
    times = times if steps.sum() > 0 else times[::-1]
    smooth = median_filter(times, 3, mode="nearest")  # a single misplaced row is no new day
    slack = min(longest, np.ptp(times) / 2)  # rows in the order of their ends go back by up to one stay
    restarts = int((np.diff(times) < -slack).sum())
    one_night = restarts == 1 and times[-1] <= times[0]
    behind = smooth < np.maximum.accumulate(smooth) - slack
    return restarts if behind.mean() > _MOST_BEHIND and not one_night else 0
