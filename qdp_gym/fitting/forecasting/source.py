"""A log that can be read as it stood at any time.

The whole file only tells how its dates are written, and which rows and ends come later. Those are removed, and the rest
is read afresh, so they cannot sway any choice that the reader makes, such as which stays are too long to be true.
"""

import math
import os
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.models import stages_for
from qdp_gym.fitting.options import DATE_ORDERS, ModelOptions, ReadOptions, as_seconds
from qdp_gym.fitting.pipeline import ParsedLog, parse_log
from qdp_gym.fitting.reading.censoring import end_of_log
from qdp_gym.fitting.reading.files.formats import read_table
from qdp_gym.fitting.reading.rows import read_rows
from qdp_gym.fitting.reading.table import LogTable
from qdp_gym.fitting.reading.times.swaps import day_of_month
from qdp_gym.fitting.reading.times.timestamps import read_timestamps
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY, MINUTE, WEEK, as_datetime, format_length, has_time_of_day

_RECENT_ARRIVALS = 50  # at least these, and those of the last weeks, show how long a silence can be
_RECENT_SPAN = 4 * WEEK


class RewindableLog:
    """A log's table, and when each of its selected rows starts and ends.

    Times are in seconds by the log's clock. In a log of whole days, the midnight that begins a date stands for
    everything that happens on it.

    Attributes:
        dated: False where the log counts from its own beginning.
    """

    def __init__(self, log: PathLike | pd.DataFrame, read_options: ReadOptions, model_options: ModelOptions) -> None:
        self._path = Path(log) if isinstance(log, str | os.PathLike) else None
        self._options = read_options
        self._model_options = model_options
        with self._naming():
            table = read_table(log, read_options)
            rows = read_rows(table, read_options, stages_for(model_options).reserved_columns)
            if rows.times.ends is None and rows.read_durations() and not rows.length_columns:
                raise _no_lengths_error()
            rows.require_some(rows.kept)
        if not rows.weekdays.all():
            raise ProblemError("a forecast needs every day of the week, and finds their pattern itself", "--where")
        columns = rows.account.columns
        self.dated = rows.times.dated
        self._table = table[np.isin(table.lines, rows.layout.table.lines)]
        self._length_headings = set(columns.get("end", []) + columns.get("duration", [])) - set(columns["start"])
        self._ends_may_be_planned = rows.has_duration_column
        self._start = rows.clock_starts
        self._end = self._start + rows.length
        self._start_columns = rows.start_columns
        self._written_days = rows.times.starts.day
        self._absolute_start = rows.times.absolute
        self._has_offsets = bool(np.isfinite(rows.times.starts.offset).any())

    @cached_property
    def _sorted_starts(self) -> Floats:
        return np.sort(self._start[~np.isnan(self._start)])

    @property
    def first(self) -> float:
        """The first arrival, or the beginning of the first selected day."""
        return max(float(self._sorted_starts[0]), self._options.window[0])

    @cached_property
    def last(self) -> float:
        """The end of the log, or of the last selected day."""
        known = ~np.isnan(self._start)
        ends = self._start if self._ends_may_be_planned else self._end
        end = math.ceil(end_of_log(self._start[known], ends[known]) / MINUTE) * MINUTE
        return min(end, self._last_selected)

    @property
    def _last_selected(self) -> float:
        return self._options.window[1] - (0 if has_time_of_day(self._start) else DAY)

    def time(self, when: date | str, flag: str) -> float:
        """Read a time that the user gave. Raises unless it lies within the log."""
        time = self._read_time(when, flag) if self.dated else as_seconds(when, flag)
        if not self.first <= time or time // DAY * DAY > self._last_selected or time > self._latest_plausible():
            span = f"{self.describe(self.first)} to {self.describe(self.last)}"
            raise ProblemError(f"{self.describe(time)} is outside the log, which runs from {span}", flag)
        return time

    def describe(self, time: float) -> str:
        """A time, for a message."""
        return self.labels(np.array([time]))[0]

    def labels(self, times: Floats) -> list[str]:
        """Times for a table, with as many of the hour, the minute and the second as any of them needs."""
        if not self.dated:
            return [format_length(round(time)) for time in times]
        length = len("2024-01-31") + len(" 13:45") * has_time_of_day(times) + len(":30") * bool((times % MINUTE).any())
        return [str(as_datetime(time))[:length] for time in times]

    def until(self, time: float) -> ParsedLog:
        """The log as it would have been exported at this time."""
        whole_days = not has_time_of_day(self._start[self._start <= time])
        if whole_days:  # a length with a fraction of a day is rounded, so a stay has ended if it does so before noon
            time = time // DAY * DAY + DAY / 2 - 1
        with self._naming():
            options = replace(self._options, cut=time, date_order=self._date_order(time))
            parsed = parse_log(self._table_until(time), options, self._model_options)
            if not parsed.log.lengths_observed:
                raise _no_lengths_error()
            if fatal := [each for each in parsed.account.reading_diagnostics if each.fatal]:
                raise ProblemError(fatal[0].without_refitting)
            return replace(parsed, log=_in_dates(parsed.log)) if whole_days else parsed

    def uncut(self) -> ParsedLog:
        """The log as `fit` reads it. Only this shows whether the stays that were open at its end were left out."""
        with self._naming():
            return parse_log(self._table, self._options, self._model_options)

    def _date_order(self, time: float) -> str | None:
        """The order of day and month that the whole file shows, where the dates up to this time cannot show it."""
        days = self._written_days
        if self._options.date_order or not self.dated or (day_of_month(days[self._start <= time]) > 12).any():
            return self._options.date_order
        orders = []
        for order in DATE_ORDERS:
            with suppress(ProblemError):
                if np.array_equal(read_timestamps(self._start_columns, [], order)[0].day, days, equal_nan=True):
                    orders.append(order)
        return orders[0] if len(orders) == 1 else None

    def _table_until(self, time: float) -> LogTable:
        later = self._end > time
        cells = [
            pc.if_else(later, "", column) if name in self._length_headings else column
            for name, column in zip(self._table.names, self._table.cells, strict=True)
        ]
        return replace(self._table, cells=cells)[~(self._start > time)]

    def _latest_plausible(self) -> float:
        """A log does not say when it was exported, which may have been in a lull after its last row."""
        starts = self._sorted_starts[self._sorted_starts <= self.last + DAY]
        recent = min(np.searchsorted(starts, self.last - _RECENT_SPAN), max(len(starts) - _RECENT_ARRIVALS, 0))
        return self.last + max(DAY, 2 * float(np.diff(starts[recent:]).max(initial=0)))

    def _read_time(self, when: date | str, flag: str) -> float:
        try:
            moment = datetime.fromisoformat(str(when).strip())
        except ValueError:
            raise ProblemError(f"expected a time such as 2024-01-31 or 2024-01-31 13:45, got {when!r}", flag) from None
        zone = self._options.timezone or self._options.log_timezone
        if moment.tzinfo and zone:
            moment = moment.astimezone(zone)
        elif moment.tzinfo and self._has_offsets:  # take the offset of the latest arrival
            row = np.where(self._absolute_start <= moment.timestamp(), self._absolute_start, -np.inf).argmax()
            return float(moment.timestamp() + self._start[row] - self._absolute_start[row])
        return moment.replace(tzinfo=UTC).timestamp()

    def _naming(self) -> AbstractContextManager[None]:
        return naming(self._path) if self._path else nullcontext()


def _in_dates(log: StayLog) -> StayLog:
    """The log with each start at the beginning of its date, and each length in whole days."""

    def rounded(stays: Stays) -> Stays:
        return Stays(stays.start // DAY * DAY, (stays.length + DAY / 2) // DAY * DAY, stays.open)

    stays = rounded(log.stays)
    if not stays.length[~stays.open].any():
        raise ProblemError("the starts have no time of day, and no stay lasts a day; name it with a second --start")
    return replace(log, stays=stays, served=stays, all_stays=rounded(log.all_stays))


def _no_lengths_error() -> ProblemError:
    return ProblemError("a forecast starts from those who are present, so it needs a log with the end of each stay")
