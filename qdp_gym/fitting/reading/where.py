"""The rows and the weekdays that --where selects."""

import calendar
import operator
import re

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.delimited import number_readings, tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.conditions import RowCondition
from qdp_gym.fitting.reading.headings import column_index, has_column
from qdp_gym.fitting.reading.lengths import read_lengths, read_numbers
from qdp_gym.fitting.reading.table import LogColumn, LogTable, factorize
from qdp_gym.fitting.reading.times.timestamps import read_timestamps
from qdp_gym.fitting.units import DAY

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DAY_NAMES = [name.lower() for name in calendar.day_name]
_DAY_RANGES = {"weekday": "mon-fri", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}


def select(table: LogTable, where: list[RowCondition], date_order: str | None) -> tuple[Bools, Bools]:
    """Which rows meet the conditions on columns, and which weekdays meet those on "weekday", if that is no column."""
    rows = np.ones(len(table), dtype=bool)
    weekdays = np.ones(7, dtype=bool)
    tested = {}
    for condition in where:
        if condition.column.lower() == "weekday" and not _uses_own_column(table, condition):
            weekdays &= _weekdays_meeting(condition)
        else:
            column = table.column(column_index(table.names, condition.column))
            tested[column.name] = column
            rows &= _rows_meeting(column, condition, date_order)
    if len(table) and not rows.any():
        listing = "; ".join(f"{name!r} holds {column.listing()}" for name, column in tested.items())
        raise ProblemError(f"no row matches; {listing}", "--where")
    return rows, weekdays


def _rows_meeting(column: LogColumn, condition: RowCondition, date_order: str | None) -> Bools:
    if condition.sign in _COMPARISONS:
        rows = np.ones(len(column.lines), dtype=bool)
        for value in condition.values:
            rows &= _COMPARISONS[condition.sign](*_comparable(column, value, date_order))
        return rows
    equal = _equal(column, condition.values)
    if condition.sign == "=":
        return equal
    if not equal.any() and any(
        re.search(r"[,*|]", value) for value in condition.values
    ):  # meant as a list or a pattern
        raise ProblemError(f"{column.name!r} never holds {condition.values[0]!r}; give one value at a time", "--where")
    return ~equal


def _uses_own_column(table: LogTable, condition: RowCondition) -> bool:
    """A log's own column of weekdays serves for numbers, and for names that it holds."""
    if not has_column(table.names, condition.column):
        return False
    column = table.column(column_index(table.names, condition.column))
    return bool(_equal(column, condition.values).any()) or not any(value[:1].isalpha() for value in condition.values)


def _equal(column: LogColumn, values: list[str]) -> Bools:
    texts = {tidy(value).casefold() for value in values}
    numbers = {number_readings(text).get(".") for text in texts} - {None}
    codes, cells = factorize(column.cells)  # not its normalised values, in which "open" or "none" would be blank
    spellings = (tidy(cell).casefold() for cell in cells)
    equal = [text in texts or bool(numbers and number_readings(text).get(".") in numbers) for text in spellings]
    return np.array(equal, dtype=bool)[codes]


def _comparable(column: LogColumn, value: str, date_order: str | None) -> tuple[Floats, float]:
    """The cells and the value as numbers, durations, dates or times of day, whichever the value is."""
    cells, bound = _as_numbers(column, value) or _as_lengths(column, value) or _as_times(column, value, date_order)
    if np.isnan(bound) or not value:
        raise ProblemError(f"{value!r} is no number, date, time or length to compare with", "--where")
    unreadable = np.isnan(cells) & ~column.blank
    if 2 * unreadable.sum() > (~column.blank).sum():
        raise ProblemError(f"cannot compare {column.cite(unreadable)} with {value!r}", "--where")
    return cells, bound


def _as_numbers(column: LogColumn, value: str) -> tuple[Floats, float] | None:
    readings = number_readings(tidy(value))
    if not readings:
        return None
    cells = read_numbers(column) if column.numeric else np.full(len(column.lines), np.nan)
    return cells, readings.get(".", readings.get(",", np.nan))


def _as_lengths(column: LogColumn, value: str) -> tuple[Floats, float] | None:
    given = LogColumn.of(column.name, [value])
    if not re.fullmatch(r"\d[\d.]* ?[a-z]+", given.texts[0]):
        return None
    bound = float(read_lengths(given, "s", []).seconds[0])
    return None if np.isnan(bound) else (read_lengths(column, None, []).seconds, bound)


def _as_times(column: LogColumn, value: str, date_order: str | None) -> tuple[Floats, float]:
    bound, _ = read_timestamps([LogColumn.of(column.name, [value])], [], None)
    cells, _ = read_timestamps([column], [], date_order)
    if not bound.dated:
        return np.where(cells.untimed, np.nan, cells.second), float(bound.second[0])
    # A date alone stands for its whole day.
    return cells.written if ":" in value else cells.day * DAY, float(bound.written[0])


def _weekdays_meeting(condition: RowCondition) -> Bools:
    """[weekday], from values such as "Sat", "Mon-Fri" and "Mon,Wed"."""
    named = np.zeros(7, dtype=bool)
    for item in ",".join(condition.values).lower().split(","):
        ends = [_weekday(name) for name in re.split(r"-|\u2013|\.\.", _DAY_RANGES.get(item.strip(), item))]
        length = (ends[-1] - ends[0]) % 7 + 1
        named[(ends[0] + np.arange(length)) % 7] = True
    if condition.sign in _COMPARISONS:
        return np.asarray(_COMPARISONS[condition.sign](np.arange(7)[:, None], np.flatnonzero(named)).all(axis=1))
    return named if condition.sign == "=" else ~named


def _weekday(name: str) -> int:
    matches = [number for number, day in enumerate(_DAY_NAMES) if day.startswith(name.strip())]
    if len(matches) != 1:
        raise ProblemError(f"expected weekdays such as Sat, Mon-Fri or Mon,Wed; got {name!r}", "--where")
    return matches[0]
