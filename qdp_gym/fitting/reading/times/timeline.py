"""The starts and ends of a log in seconds, after the checks that only whole columns allow."""

from dataclasses import dataclass, replace

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import ReadOptions
from qdp_gym.fitting.reading.lengths import read_lengths
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.plain_numbers import (
    LAST_LIKELY_DAY,
    are_packed_dates,
    require_likely_dates,
    unit_question,
)
from qdp_gym.fitting.reading.times.swaps import MIN_EVIDENCE, SwapEvidence, refuse_swapped, swap_evidence
from qdp_gym.fitting.reading.times.times_of_day import check_twelve_hours
from qdp_gym.fitting.reading.times.timestamps import Timestamps, read_timestamps
from qdp_gym.fitting.reading.times.zones import resolve_offsets, zoned_times
from qdp_gym.fitting.units import DAY, DAYS_IN_YEAR, MONDAY, has_time_of_day

_MAX_ELAPSED = 1000 * DAYS_IN_YEAR * DAY  # a larger number of seconds since the log began is unreadable


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of each row, in seconds. An unknown time is NaN.

    Attributes:
        starts: The starts as written.
        ends: The ends as written, if the log has any.
        local: Each start by the site's clock.
        absolute: Each start in absolute time.
        length: The time from each start to its end.
        dated: False where the log counts from its own beginning, or has only times of day.
        swaps: The evidence of swapped days and months, if it was looked for.
    """

    starts: Timestamps
    ends: Timestamps | None
    local: Floats
    absolute: Floats
    length: Floats
    dated: bool
    swaps: SwapEvidence | None = None


def read_timeline(
    start: list[LogColumn], end: list[LogColumn], options: ReadOptions, warnings: list[str], check_swaps: bool = True
) -> Timeline:
    """Read the columns of the start and the end. `check_swaps` is for the columns that bound the stays."""
    if options.relative:
        return _elapsed_timeline(start, end, options, warnings)
    starts, ends = _read_dates(start, end, options)
    swaps = None
    if not starts.dated:  # the log shows one typical day, which is put on a Monday
        starts = replace(starts, day=np.where(starts.untimed, np.nan, MONDAY // DAY))
        ends = None
    elif check_swaps:
        end_days = ends.day if ends else None
        swaps = swap_evidence(starts.day, end_days)
        partly_swapped = min(swaps.swapped.sum(), swaps.as_written.sum()) >= MIN_EVIDENCE
        # In a partly swapped log, undoing the swap everywhere would spoil the other rows.
        if options.date_order is None and not partly_swapped:
            refuse_swapped(starts.day, end_days, start[0].cite)
    warnings += _shifted_year_warnings(starts, start[0])
    sides = [(starts, start), (ends, end)] if ends else [(starts, start)]
    check_twelve_hours(sides, warnings)
    resolved = resolve_offsets(sides, options, warnings)
    return replace(_dated_timeline(resolved[0], resolved[1] if ends else None, options, warnings), swaps=swaps)


def midnight_warnings(timestamps: Timestamps | None, columns: list[LogColumn], rows: Bools) -> list[str]:
    """A warning if some of these rows have only a date, in a column where others have a time."""
    if timestamps is None or not (timestamps.second > 0).any():
        return []
    untimed = timestamps.untimed & ~timestamps.blank & rows
    if not untimed.any():
        return []
    example = columns[0].cite(untimed)
    return [f"Dates without a time ({untimed.sum():,}) were read as midnight, such as {example}. Add their times."]


def _elapsed_timeline(
    start: list[LogColumn], end: list[LogColumn], options: ReadOptions, warnings: list[str]
) -> Timeline:
    """For times that count from the log's beginning."""

    def read(columns: list[LogColumn]) -> Timestamps:
        if len(columns) > 1:
            raise ProblemError("a time that is a plain number stands in one column", "--time-unit")
        seconds = read_lengths(columns[0], options.time_unit, warnings).seconds
        day, second = np.divmod(np.where(np.abs(seconds) < _MAX_ELAPSED, seconds, np.nan), DAY)
        return Timestamps(day, second, np.full(len(day), np.nan), columns[0].blank)

    starts = read(start)
    ends = read(end) if end else None
    length = (ends.written if ends else np.nan) - starts.written
    return Timeline(starts, ends, starts.written, starts.written, length, dated=False)


def _read_dates(
    start: list[LogColumn], end: list[LogColumn], options: ReadOptions
) -> tuple[Timestamps, Timestamps | None]:
    may_be_elapsed = options.time_unit is None and len(start) == 1 and start[0].numeric
    try:
        starts, ends = read_timestamps(start, end, options.date_order)
    except ProblemError:
        if may_be_elapsed and not are_packed_dates(start[0]):  # a few numbers look like dates by chance
            raise unit_question(start[0]) from None
        raise
    if may_be_elapsed:
        require_likely_dates(starts, start[0])
    return starts, ends


def _shifted_year_warnings(starts: Timestamps, column: LogColumn) -> list[str]:
    shifted = starts.day >= LAST_LIKELY_DAY
    if shifted.mean() < 0.5:
        return []
    return [
        f"Years such as that of {column.cite(shifted)} seem shifted, as for privacy. Weekdays "
        "may then be wrong; and if each case has a shift of its own, the durations hold but the rates do not."
    ]


def _dated_timeline(starts: Timestamps, ends: Timestamps | None, options: ReadOptions, warnings: list[str]) -> Timeline:
    start = zoned_times(starts, options.timezone, options.log_timezone)
    timeline = Timeline(starts, ends, start.local, start.earliest, np.full(len(start.local), np.nan), starts.dated)
    if ends is None:
        return timeline
    end = zoned_times(ends, options.timezone, options.log_timezone)
    starts_timed, ends_timed = has_time_of_day(start.local), has_time_of_day(end.local)
    if starts_timed != ends_timed:
        warnings.append(f"The {'ends' if starts_timed else 'starts'} have no time of day, so stays count whole days.")
    if not (starts_timed and ends_timed):
        start_day = start.local // DAY
        return replace(timeline, absolute=start_day * DAY, length=(end.local // DAY - start_day) * DAY)
    length = end.earliest - start.earliest
    if options.timezone or options.log_timezone:
        # In the hour that repeats when clocks go back, take the shortest stay that the times allow.
        lengths = np.array(
            [last - first for last in (end.earliest, end.latest) for first in (start.earliest, start.latest)]
        )
        shortest = np.where(lengths >= 0, lengths, np.inf).min(axis=0)
        length = np.where(np.isinf(shortest), length, shortest)
    return replace(timeline, length=length.round(3))
