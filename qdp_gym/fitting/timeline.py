"""The starts and ends of a log on one line of time, after the checks that only whole columns allow."""

from dataclasses import dataclass, replace

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.dates import date_readings, refuse_swapped
from qdp_gym.fitting.headings import names_thing, says
from qdp_gym.fitting.lengths import read_lengths
from qdp_gym.fitting.moments import Moments, local_and_absolute, read_moments, require_one_clock
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.stays import DAY, as_date, timed
from qdp_gym.fitting.swaps import ROWS_TO_JUDGE, swap_evidence
from qdp_gym.fitting.table import Column
from qdp_gym.fitting.times_of_day import check_twelve_hours, with_zones_of_headings

_YEAR = 365.25  # days
_LIKELY_DAYS = (1990 - 1970) * _YEAR, (2070 - 1970) * _YEAR
_MOST_YEARS, _MOST_UNLABELLED_YEARS = 40, 5
_A_MONDAY = 4
_NUMBERS_TO_JUDGE = 1000


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each start by the `local` clock and in `absolute` time, and the `length` from it to its end; all in seconds."""

    starts: Moments
    ends: Moments | None
    local: Floats
    absolute: Floats
    length: Floats
    dated: bool  # false where the log counts from its own beginning, or has only times of day


def read_timeline(
    start: list[Column], end: list[Column], reading: Reading, warnings: list[str], checked: bool = True
) -> Timeline:
    """Swapped dates are refused only if `checked`, which is for the columns that bound the stays."""
    if reading.relative:
        starts, ends = _elapsed(start, reading, warnings), _elapsed(end, reading, warnings) if end else None
        return Timeline(
            starts, ends, starts.written, starts.written, (ends.written if ends else np.nan) - starts.written, False
        )
    may_be_offsets = reading.time_unit is None and len(start) == 1 and start[0].numeric
    try:
        starts, ends = read_moments(start, end, reading.date_order)
    except ProblemError:
        if may_be_offsets and not _are_packed_dates(start[0]):  # a few numbers look like dates by chance
            raise _unit_question(start[0], "are no dates") from None
        raise
    if may_be_offsets:
        _refuse_plain_numbers(starts, start[0])
    if not (dated := starts.dated):  # a typical day
        day = np.where(starts.untimed, np.nan, _A_MONDAY)
        starts, ends = replace(starts, day=day), None
    elif reading.date_order is None and checked:
        days = starts.day, ends.day if ends else None
        swapped, sound = swap_evidence(*days)
        if min(swapped.sum(), sound.sum()) < ROWS_TO_JUDGE:  # else undoing the swap everywhere would spoil other rows
            refuse_swapped(*days, start[0].cite)
    warnings += _year_warnings(starts, start[0])
    starts, ends = _zoned([(starts, start)] + ([(ends, end)] if ends else []), reading, warnings)
    return Timeline(starts, ends, *_measured(starts, ends, reading, warnings), dated)


def midnight_warnings(moments: Moments | None, columns: list[Column], rows: Bools) -> list[str]:
    if moments is None or not (moments.second > 0).any():
        return []
    if not (untimed := moments.untimed & rows).any():
        return []
    example = columns[0].cite(untimed)
    return [f"Dates without a time ({untimed.sum():,}) were read as midnight, such as {example}. Add their times."]


def _elapsed(columns: list[Column], reading: Reading, warnings: list[str]) -> Moments:
    if len(columns) > 1:
        raise ProblemError("a time that is a plain number stands in one column", "--time-unit")
    seconds, _ = read_lengths(columns[0], reading.time_unit, warnings)
    day, second = np.divmod(np.where(np.abs(seconds) < 1000 * _YEAR * DAY, seconds, np.nan), DAY)
    return Moments(day, second, np.full(len(day), np.nan), columns[0].blank)


def _refuse_plain_numbers(starts: Moments, column: Column) -> None:
    """Seconds since a log began, or the numbers of stations, may look like a spreadsheet's dates."""
    days, reading = starts.day[~np.isnan(starts.day)], "are no dates"
    if len(days) >= 0.8 * (~starts.blank).sum() and len(days):
        first, last = np.quantile(days, [0.05, 0.95], method="nearest")
        years, labelled = (last - first) / _YEAR, says(column.name, r"\w*date\w*|day")
        sparse = years > _MOST_UNLABELLED_YEARS and len(days) < last - first
        unlikely = sparse or not _LIKELY_DAYS[0] < np.median(days) < _LIKELY_DAYS[1] or names_thing(column.name)
        if years <= _MOST_YEARS and (labelled or not unlikely):
            return
        reading = f"would run from {as_date(days.min() * DAY).year} to {as_date(days.max() * DAY).year} as dates"
    raise _unit_question(column, reading)


def _are_packed_dates(column: Column) -> bool:
    """Whether most of its numbers are dates such as 240131 in some one order, or all are too long to be so."""
    texts = [text for text in column.texts[:_NUMBERS_TO_JUDGE] if text]
    readable = ~np.isnan([date_readings(text) for text in texts])
    return bool(readable.mean(axis=0).max() >= 0.8) or min(map(len, texts)) > len("20240131")


def _unit_question(column: Column, reading: str) -> ProblemError:
    dates = "; if they are a spreadsheet's dates or Unix times, give --time-unit date"
    return ProblemError(
        f"plain numbers such as {column.cite(~column.blank)} {reading}. If they count the time since the log began, "
        f"give their unit with --time-unit s, ms, min, h or d{dates if reading.endswith('as dates') else ''}"
    )


def _year_warnings(starts: Moments, column: Column) -> list[str]:
    if np.mean(starts.day >= _LIKELY_DAYS[1]) < 0.5:
        return []
    return [
        f"Years such as that of {column.cite(starts.day >= _LIKELY_DAYS[1])} seem shifted, as for privacy. Weekdays "
        "may then be wrong; and if each case has a shift of its own, the durations hold but the rates do not."
    ]


def _zoned(
    sides: list[tuple[Moments, list[Column]]], reading: Reading, warnings: list[str]
) -> tuple[Moments, Moments | None]:
    check_twelve_hours(sides, warnings)
    zoned = with_zones_of_headings(sides, reading.log_timezone is not None)
    if reading.timezone is None:
        if reading.log_timezone is None:
            require_one_clock([(moments, columns[-1]) for moments, (_, columns) in zip(zoned, sides, strict=True)])
        offsets = zoned[0].offset
        in_utc = (offsets == 0).any() and not np.nan_to_num(offsets).any()
        if str(reading.log_timezone) == "UTC" or (in_utc and reading.log_timezone is None):
            warnings.append("The log is in UTC, and so are times of day; for local time give --timezone.")
    return zoned[0], zoned[1] if len(zoned) > 1 else None


def _measured(
    starts: Moments, ends: Moments | None, reading: Reading, warnings: list[str]
) -> tuple[Floats, Floats, Floats]:
    local, earliest, latest = local_and_absolute(starts, reading.timezone, reading.log_timezone)
    if ends is None:
        return local, earliest, np.full(len(local), np.nan)
    local_end, earliest_end, latest_end = local_and_absolute(ends, reading.timezone, reading.log_timezone)
    if not all(has_times := [timed(local), timed(local_end)]):
        if any(has_times):
            warnings.append(
                f"The {'ends' if has_times[0] else 'starts'} have no time of day, so stays count whole days."
            )
        return local, local // DAY * DAY, (local_end // DAY - local // DAY) * DAY
    if earliest is latest:
        return local, earliest, (earliest_end - earliest).round(3)
    # In the hour that repeats, the shortest stay that the times allow.
    options = np.array([end - start for end in (earliest_end, latest_end) for start in (earliest, latest)])
    shortest = np.where(options >= 0, options, np.inf).min(axis=0)
    return local, earliest, np.where(np.isinf(shortest), options[0], shortest).round(3)
