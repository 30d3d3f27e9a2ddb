"""The starts that were read, checked against the order of the log's rows."""

import calendar

import numpy as np
from scipy.ndimage import median_filter

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.times.swaps import MIN_EVIDENCE

SWAP_ADVICE = "Correct these dates in the file; or, if they are right, state their order with --date-order."
_MAX_BEHIND_SHARE = 0.2  # of one day's rows, the share that may stand after later ones
_WEEKDAYS = {name.lower() for name in (*calendar.day_name, *calendar.day_abbr)}


def check_swapped_dates(rows: LogRows) -> list[Diagnostic]:
    """Look for rows with day and month swapped. That is fatal if the durations rest on them and no order is stated."""
    if rows.times.swaps is None:
        return []
    swapped, as_written = rows.times.swaps
    if swapped.sum() < MIN_EVIDENCE or not (swapped & rows.on_selected_days).any():
        return []
    fatal = rows.options.date_order is None and "end" in rows.account.columns
    finding = (
        f"Day and month seem to be swapped in {'only part of ' if as_written.any() else ''}the file: {swapped.sum():,} "
        "rows are out of order, or end before they start, unless the two are exchanged, such as the row of "
        f"{rows.start_columns[0].cite(swapped)}."
    )
    advice = SWAP_ADVICE if fatal else "The arrival rates are wrong until these dates are corrected."
    return [Diagnostic("swapped dates", finding, float(swapped.sum()), fallback_advice=advice, fatal=fatal)]


def require_one_day(rows: LogRows) -> None:
    """Raise if times without dates cover several days. Read as one day, they would multiply the rates."""
    if rows.times.dated or rows.options.relative:
        return
    name = rows.start_columns[-1].name
    remedy = "add a column of dates, and name it with a second --start"
    longest = np.nan_to_num(rows.length[rows.kept]).max(initial=0)
    if restarts := _count_restarts(rows.times.local[rows.kept], longest):
        raise ProblemError(
            f"the clock in {name!r} runs backwards {'once' if restarts == 1 else f'{restarts:,} times'}, so the rows "
            f"seem to be of {restarts + 1:,} days; {remedy}. If they are all of one day, sort them by {name!r}"
        )
    for index in rows.unused_columns:
        values = set(rows.layout.sample[index].texts) - {""}
        if len(values) > 1 and values <= _WEEKDAYS:
            raise ProblemError(f"{name!r} has no dates, but {rows.layout.names[index]!r} shows several days; {remedy}")


def _count_restarts(times: Floats, longest: float) -> int:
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
    return restarts if behind.mean() > _MAX_BEHIND_SHARE and not one_night else 0
