"""What each column of a log holds, and which columns give the start and the end of a stay."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.headings import (
    CASE,
    NOT_SERVICE,
    OTHER_EVENT,
    has_only_words,
    has_word,
    is_count,
    is_duration,
    names_object,
    role_of,
)
from qdp_gym.fitting.reading.table import LogColumn, LogTable
from qdp_gym.fitting.reading.times.parsing import AM_OR_PM, parse_timestamps
from qdp_gym.fitting.reading.times.times_of_day import respell_times, with_am_or_pm

_ROWS_SAMPLED = 500
_TIME_HEADING = re.compile("time|hour|clock|interval", re.IGNORECASE)
_DATE_HEADING = re.compile("date|day|time|year|interval|period|hour|creat|submit|receiv", re.IGNORECASE)
# Headings made only of these words name no event other than the start.
_NEUTRAL_TIME_WORDS = r"time|hour|half|clock|interval|period|slot|of|day|local|utc|gmt|h|hh|mm|ss|hhmm"
_NEUTRAL_DATE_WORDS = (
    rf"{_NEUTRAL_TIME_WORDS}|date|datetime|timestamp|stamp|year|month|minute|second|at|on|and|{CASE}"
    r"|appointment|event|transaction|service|trip|created?|submit(ted)?|received"
)


class ColumnKind(Enum):
    """What most cells of a column hold."""

    DATE = auto()
    TIME = auto()
    DATETIME = auto()
    DATE_PART = auto()  # a year, a month or the like, which has been joined into a date
    BLANK = auto()
    OTHER = auto()


@dataclass(frozen=True, eq=False)
class ColumnLayout:
    """A table, and what its columns seem to hold. If times are `relative` to the log's beginning, any number is one."""

    table: LogTable
    relative: bool = False

    @property
    def names(self) -> list[str]:
        """The headings."""
        return self.table.names

    @cached_property
    def sample(self) -> list[LogColumn]:
        """Each column, in a sample of the rows."""
        rows = self.table.sample(_ROWS_SAMPLED)
        return [rows.column(index) for index in range(len(self.names))]

    @cached_property
    def kinds(self) -> list[ColumnKind]:
        """The kind of each column, judged from the sample."""
        parts = {name for sources in self.table.sources.values() for name in sources}
        kinds = [_kind(column, self.relative) for column in self.sample]
        for index, kind in enumerate(kinds):
            if index in self.table.sources:  # if a joined column is no date, reading it will say why
                kinds[index] = ColumnKind.DATE if kind is ColumnKind.OTHER else kind
            elif self.names[index] in parts:
                kinds[index] = ColumnKind.DATE_PART
        return kinds

    def has_times(self, index: int) -> bool:
        """Whether a column holds times of day, with or without dates."""
        return self.kinds[index] in (ColumnKind.DATETIME, ColumnKind.TIME)

    def column(self, index: int) -> LogColumn:
        """A column whose values will be used. Raises if it holds formulas in place of values."""
        column = self.table.column(index)
        formulas = column.formulas
        if formulas.any():
            raise ProblemError(
                f"{column.cite(formulas)} is a formula with no stored value; open the file in a spreadsheet and save it"
            )
        return column

    def time_column(self, index: int) -> LogColumn:
        """A column of dates or times, spelt so that each cell can be parsed by itself."""
        column = self.column(index)
        texts = self.sample[index].texts
        if not self.relative and respell_times(texts) != texts:
            column = column.respelled(respell_times)
        following = set(self.sample[index + 1].texts) - {""} if index + 1 < len(self.names) else set()
        if following and all(re.fullmatch(AM_OR_PM, text) for text in following):
            return with_am_or_pm(column, self.table.column(index + 1))
        return column

    def find_times(self, role: str, warnings: list[str], taken: list[int]) -> list[int]:
        """The column of the "start" or the "end", or two where date and time stand apart. Empty if there is none."""
        names = self.names

        def having(wanted: str | None, *kinds: ColumnKind) -> list[int]:
            return [
                index
                for index, name in enumerate(names)
                if role_of(name) == wanted and self.kinds[index] in kinds and index not in taken
            ]

        dates = having(role, ColumnKind.DATE, ColumnKind.DATETIME)
        times = having(role, ColumnKind.TIME)
        unlabelled_times = having(None, ColumnKind.TIME)
        if not dates and role == "start":
            dates = self._unlabelled_starts(having(None, ColumnKind.DATE, ColumnKind.DATETIME), warnings)
        if not dates and role == "start" and any(map(is_count, names)):  # a report of one typical day
            neutral = [index for index in unlabelled_times if has_only_words(names[index], _NEUTRAL_TIME_WORDS)]
            return (times or neutral)[:1]
        if not dates and (role == "start" or not times):
            return having(role, ColumnKind.BLANK)[:2]  # the sample may hold only open stays
        if len(dates) > 1 or len(times) > 1:
            raise self.ambiguity_error(role, dates + times)
        if dates and self.kinds[dates[0]] is ColumnKind.DATETIME:
            return dates
        # A column that is headed as the time but cannot be read must give an error, and not stays of whole days.
        unreadable = [index for index in having(role, ColumnKind.OTHER) if _TIME_HEADING.search(names[index])]
        if times or unreadable:
            return dates + (times or unreadable[:1])
        if role == "end":
            unlabelled_times = [index for index in unlabelled_times if index == dates[0] + 1]
        return dates + self._time_of_day(dates[0], unlabelled_times)

    def ambiguity_error(self, role: str, indices: list[int]) -> ProblemError:
        """The error that asks which of these columns has a role."""
        listing = ", ".join(repr(self.names[index]) for index in indices)
        return ProblemError(f"several columns could be the {role} ({listing}); choose with --{role} COLUMN")

    def not_found_error(self, what: str, remedy: str) -> ProblemError:
        """The error that says `what` no column shows, and lists the columns."""
        own = [name for index, name in enumerate(self.names) if name and index not in self.table.sources]
        return ProblemError(f"cannot tell {what}; {remedy}. The columns are {', '.join(map(repr, own)):.400}")

    def _unlabelled_starts(self, dates: list[int], warnings: list[str]) -> list[int]:
        """Of the dates whose headings name no role, those that may be the start."""
        names = self.names
        dates = [
            index for index in dates if _DATE_HEADING.search(names[index]) and not has_word(names[index], OTHER_EVENT)
        ]
        dates = [index for index in dates if re.search("date|day|time", names[index].lower())] or dates
        if len(dates) == 1 and not has_only_words(names[dates[0]], _NEUTRAL_DATE_WORDS):
            warnings.append(
                f"{names[dates[0]]!r} was taken for the start, though its heading does not say so. Name the "
                "start's column with --start."
            )
        return dates

    def _time_of_day(self, date: int, times: list[int]) -> list[int]:
        """Of the times whose headings name no role, the one that belongs to this date, if any does."""
        names = self.names
        times = [index for index in times if not is_duration(names[index]) and not has_word(names[index], NOT_SERVICE)]
        if date + 1 in times:
            return [date + 1]
        times = [
            index
            for index in times
            if _TIME_HEADING.search(names[index]) and (index == 0 or self.kinds[index - 1] is not ColumnKind.DATE)
        ]
        if len(times) > 1 or (times and not has_only_words(names[times[0]], _NEUTRAL_TIME_WORDS)):
            listing = " or ".join(repr(names[index]) for index in times)
            raise ProblemError(
                f"is {listing} the start's time of day? Give --start {names[date]!r}, and if so a second --start"
            )
        return times


def _kind(column: LogColumn, relative: bool) -> ColumnKind:
    filled = ~column.blank & ~column.formulas
    if not filled.any():
        return ColumnKind.BLANK
    if column.numeric and names_object(column.name):
        return ColumnKind.OTHER
    if column.numeric and relative:
        return ColumnKind.DATETIME
    if _TIME_HEADING.search(column.name):
        column = column.respelled(respell_times)
    parsed = parse_timestamps(column)
    codes = parsed.codes[filled]
    has_times = np.nan_to_num(parsed.second).any()
    # A spreadsheet gives a date in 1899 or 1900 to a time alone, and to a duration of a day or more.
    dateless = np.array([not text or text.startswith(("1899", "1900")) for text in parsed.dates])
    if has_times and dateless[codes].mean() > 0.5:
        return ColumnKind.TIME
    is_date = np.asarray(~np.isnan(parsed.readings).all(axis=0))
    if is_date[codes].mean() >= 0.5:
        return ColumnKind.DATETIME if has_times else ColumnKind.DATE
    return ColumnKind.OTHER
