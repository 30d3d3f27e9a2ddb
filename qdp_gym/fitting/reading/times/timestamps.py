"""The starts and ends of a log as written, from columns that may hold a date, a time of day or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.date_order import choose_date_order
from qdp_gym.fitting.reading.times.parsing import parse_timestamps
from qdp_gym.fitting.units import DAY, DAYS_IN_YEAR, EPOCH

# An end whose time of day is at most this many seconds before its start's may be a mistake, and not on the next day.
_SLIP_BANDS = (300, 1800, 7200)
_WIDER_BAND = 6  # times the width of such a band
_EARLIEST_PLACEHOLDER = (date(2200, 1, 1) - EPOCH).days  # no earlier date stands for "no end"
_CERTAIN_PLACEHOLDER = (date(9000, 1, 1) - EPOCH).days  # every later date does


@dataclass(frozen=True, eq=False)
class Timestamps:
    """One timestamp for each row. A part that the log does not give is NaN.

    Attributes:
        day: Days since 1970.
        second: Seconds since midnight.
        offset: Seconds ahead of UTC, or infinity for a zone's abbreviation such as CST.
        blank: Which rows have no value.
        dated: False for a column of times of day alone.
        untimed: Which rows have a date without a time, and were put at midnight.
    """

    day: Floats
    second: Floats
    offset: Floats
    blank: Bools
    dated: bool = True
    untimed: Bools | np.bool_ = np.False_

    @property
    def written(self) -> Floats:
        """Seconds since 1970 by the clock in which the log is written."""
        return self.day * DAY + self.second


def read_timestamps(
    start: Sequence[LogColumn], end: Sequence[LogColumn], date_order: str | None
) -> tuple[Timestamps, Timestamps | None]:
    """The starts and the ends. Each is one column, or a date column and a time column; `end` may be empty."""
    parts = _read_columns(list(dict.fromkeys([*start, *end])), date_order)
    starts = _join_date_and_time([parts[column] for column in start])
    end_parts = [parts[column] for column in end if column not in start]
    if not end_parts:
        return starts, None
    if len(end_parts) == 1 and not end_parts[0].dated:
        (time,) = end_parts
        day = starts.day + _on_next_day(starts.second - time.second)
        return starts, Timestamps(day, time.second, time.offset, time.blank)
    return starts, _join_date_and_time(end_parts)


def _on_next_day(earlier: Floats) -> Bools:
    """Which ends fall on the next day, given how many seconds `earlier` than the start's their time of day is.

    An end that is only a little earlier is a mistake, unless stays of nearly a day are usual. Such stays would thin out
    towards 24 hours, so more of them would lie in a wider band further from it.
    """
    next_day = earlier > 0
    for band in _SLIP_BANDS:
        near = (earlier > 0) & (earlier <= band)
        further = (earlier > band) & (earlier <= _WIDER_BAND * band)
        if further.sum() < near.sum() and (band == _SLIP_BANDS[0] or 2 * near.sum() < len(earlier)):
            next_day &= ~near
    return np.asarray(next_day)


def _read_columns(columns: list[LogColumn], date_order: str | None) -> dict[LogColumn, Timestamps]:
    """Read the dates of all these columns in one order of day and month."""
    parsed = {column: parse_timestamps(column) for column in columns}
    dates = np.array([text for cells in parsed.values() for text in cells.dates], dtype=object)
    _, firsts, positions = np.unique(dates, return_index=True, return_inverse=True)
    by_column = np.split(positions, np.cumsum([len(cells.dates) for cells in parsed.values()])[:-1])
    codes = {column: own[parsed[column].codes] for column, own in zip(columns, by_column, strict=True)}

    def cite(chosen: Bools) -> str:
        return next(column.cite(chosen[own]) for column, own in codes.items() if chosen[own].any())

    readings = np.hstack([cells.readings for cells in parsed.values()])
    days = choose_date_order(readings[:, firsts], date_order, cite)
    placeholder = _first_placeholder(days[codes[columns[0]]])
    timestamps = {}
    for column, cells in parsed.items():
        day = days[codes[column]]
        blank = column.blank | (day >= placeholder)
        dated = bool(2 * (cells.dateless[cells.codes] & ~blank).sum() <= (~blank).sum())
        timestamps[column] = Timestamps(np.where(blank, np.nan, day), cells.second, cells.offset, blank, dated)
    return timestamps


def _first_placeholder(start_days: Floats) -> float:
    """The day from which dates mean "no end", as 9999-12-31 does. A log's own years may be shifted for privacy."""
    sample = start_days[:: 1 + len(start_days) // 1000]
    if not (sample > 0).any():
        return _EARLIEST_PLACEHOLDER
    century_later = np.median(sample[sample > 0]) + 100 * DAYS_IN_YEAR
    return float(np.clip(century_later, _EARLIEST_PLACEHOLDER, _CERTAIN_PLACEHOLDER))


def _join_date_and_time(parts: list[Timestamps]) -> Timestamps:
    if len(parts) == 1:
        (part,) = parts
        return Timestamps(
            part.day, np.nan_to_num(part.second), part.offset, part.blank, part.dated, untimed=np.isnan(part.second)
        )
    day, time = sorted(parts, key=lambda part: not part.dated)
    return Timestamps(day.day, time.second, time.offset, day.blank)
