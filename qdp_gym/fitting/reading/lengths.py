"""A column of durations: numbers in some unit, "1:30:00", "1 day, 2:00:00", "1h 30min" or "PT90M".

A number such as 1,500 has two readings, one with a decimal point and one with a decimal comma. Both are kept for each
cell, and the rest of the column decides. An unknown unit is represented by infinity, so it shows in the result.
"""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from qdp_gym._support.arrays import Floats
from qdp_gym._support.delimited import number_readings
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import as_unit
from qdp_gym.fitting.reading.headings import words
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.units import DAY, HOUR, MINUTE, WEEK, describe_length

_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_AS_DATE = re.compile(r"(190[0-3]-\d\d-\d\d)[ t](?=\d)")  # how a spreadsheet gives a day or more in an h:mm cell
_AS_DATE_EPOCH = date(1899, 12, 31)
_ISO_MONTHS = r"^p(?:[\d.,]+[ym])*?[\d.,]*[1-9][\d.,]*[ym]"  # in ISO 8601, an M before the T is a month
_ISO_NO_MONTHS = re.compile(r"^p(?:[0.,]+[ym])+")
_AMOUNT = re.compile(r"(\d[\d.,]*) ?([a-z]+)[ ,]*")
_UNIT_NAMES = {1e-3: "milliseconds", 1: "seconds", MINUTE: "minutes", HOUR: "hours", DAY: "days", WEEK: "weeks"}
# Words that, like a number, change what a unit beside them means.
_QUALIFIER = re.compile(r"(half|quarter|\w+ths?|ten|hundred|thousand|per|unit|block|slot|interval|working|business)s?")


class Lengths(NamedTuple):
    """The `seconds` of each row, NaN where unreadable, and the name of the `unit` of bare numbers, if there are any."""

    seconds: Floats
    unit: str


def read_lengths(column: LogColumn, unit: str | None, warnings: list[str], default_unit: str | None = None) -> Lengths:
    """Bare numbers are in `unit`, or else in the unit that the heading names, or else in `default_unit`."""
    unit_seconds = as_unit(unit, "--duration-unit") if unit else unit_of_heading(column.name)
    if np.isinf(unit_seconds) and default_unit not in (None, "date"):
        unit_seconds = as_unit(default_unit, "--duration-unit")
    months = column.matches(_ISO_MONTHS)
    if months.any():
        raise ProblemError(
            f"{column.cite(months)} counts months or years, which have no fixed length; write days as P30D, or "
            "minutes as PT1M"
        )
    seconds = _in_seconds(column, unit_seconds, warnings)
    if not any(np.isinf(_readings(text.replace("0", "1"), np.inf)).any() for text in set(column.examples)):
        return Lengths(seconds, "")
    return Lengths(seconds, _UNIT_NAMES.get(unit_seconds, f"units of {describe_length(unit_seconds)}"))


def read_numbers(column: LogColumn) -> Floats:
    """The number in each row, or NaN."""
    return _in_seconds(column, 1, [])


def unit_of_heading(heading: str) -> float:
    """The seconds in the unit that a heading names, or infinity unless it leaves no doubt."""
    names = words(re.sub(r"['\u2019]s\b", "", heading).replace("billsec", "sec"))
    names = ["days" if name == "nights" else name for name in names]
    if "mm" in names:  # as in "hh:mm" and "mm:ss"
        if {"h", "hh"} & set(names):
            return HOUR
        return 1 if "ss" in names else np.inf
    if any(map(str.isnumeric, heading)) or any(map(_QUALIFIER.fullmatch, set(names) - {"length"})):
        return np.inf
    # A lone letter counts only at the end, and "m" may be metres.
    names = [name for name in names if len(name) > 1 or (name == names[-1] and name != "m")]
    units = {seconds for seconds in map(_seconds_in, names) if not np.isnan(seconds)}
    return units.pop() if len(units) == 1 else np.inf


def _in_seconds(column: LogColumn, unit: float, warnings: list[str]) -> Floats:
    if np.isfinite(unit) and _has_only_plain_numbers(column):
        numbers = np.full(len(column.lines), np.nan)
        numbers[~column.blank] = column.values.filter(~column.blank).cast(pa.float64())
        return np.asarray(numbers * unit)
    readings = np.array([_readings(text, unit) for text in column.texts]).reshape(-1, 2)[column.codes].T
    unitless = np.isinf(readings).any(axis=0)
    if not unitless.any():
        return _choose_decimal_mark(column, readings[0], readings[1], warnings)
    if ":" in column.texts[column.codes[unitless][0]]:
        remedy = "Say with --duration-unit h or s" if np.isinf(unit) else "Its unit must be h or s"
        raise ProblemError(f"is {column.cite(unitless)} in h:mm or m:ss? {remedy}")
    raise ProblemError(f"in what unit is {column.cite(unitless)}? Say with --duration-unit s, min, h or d")


def _has_only_plain_numbers(column: LogColumn) -> bool:
    """Whether every cell is digits with at most a point, and the points cannot be thousands separators."""
    if not column.matches(r"^(\d{1,15}(\.\d+)?)?$").all():
        return False
    three_decimals = column.matches(r"\.\d{3}$")
    return not three_decimals.any() or bool((column.matches(r"\.") & ~three_decimals).any())


def _choose_decimal_mark(column: LogColumn, point: Floats, comma: Floats, warnings: list[str]) -> Floats:
    """Choose between each row's reading with a decimal `point` and its reading with a decimal `comma`."""
    ambiguous = np.abs(point - comma) > 0
    if not ambiguous.any():
        return np.asarray(np.fmax(point, comma))
    shows_point = (np.isnan(comma) & ~np.isnan(point)).any()
    shows_comma = (np.isnan(point) & ~np.isnan(comma)).any()
    if shows_point != shows_comma:
        return point if shows_point else comma
    # Decimals are written either in every cell or without a last zero, so "900" beside "4,320" shows thousands.
    thousands = bool((point == comma).any())
    if shows_point or (thousands and not column.matches(r"[.,]\d\d0\b").any()):
        raise ProblemError(
            f"{column.cite(ambiguous)} could have a decimal mark or a thousands separator; save the column with one "
            "decimal, and without separators"
        )
    warnings.append(
        f"The mark in {column.cite(ambiguous)} was read as one of {'thousands' if thousands else 'decimals'}."
    )
    return np.asarray(np.fmax(point, comma) if thousands else np.fmin(point, comma))


def _readings(text: str, unit: float) -> list[float]:
    """The seconds in one cell with a decimal point, and with a decimal comma."""
    if match := _AS_DATE.match(text):
        try:
            text = f"{(date.fromisoformat(match[1]) - _AS_DATE_EPOCH).days} days {text[match.end() :]}"
        except ValueError:
            return [np.nan, np.nan]
    if match := _CLOCK.fullmatch(text):
        return [_clock_seconds(match, unit)] * 2
    if re.match(_ISO_MONTHS, text):
        return [np.nan, np.nan]
    text = re.sub(r"^pt?|(?<=d)t(?=\d)", "", _ISO_NO_MONTHS.sub("p0d", text))
    amounts = [(number, _seconds_in(name)) for number, name in _AMOUNT.findall(text)]
    if not amounts or _AMOUNT.sub("", text):
        amounts = [(text, unit)]
    parts = [(number_readings(number), seconds) for number, seconds in amounts]
    return [sum(_scaled(numbers.get(mark, np.nan), seconds) for numbers, seconds in parts) for mark in ".,"]


def _clock_seconds(match: re.Match[str], unit: float) -> float:
    """With only two parts, a text such as 25:30 is h:mm or m:ss according to the unit."""
    days, first, second, third = (float(part.replace(",", ".")) for part in match.groups("0"))
    if match[4] or match[1] or unit == HOUR:
        scale = HOUR
    elif unit in (1, MINUTE):
        scale = MINUTE
    else:
        return np.inf
    return days * DAY + (first + second / 60 + third / 3600) * scale


def _scaled(number: float, unit: float) -> float:
    """Zero needs no unit."""
    return number * unit if number else 0.0


def _seconds_in(unit: str) -> float:
    try:
        return as_unit(unit, "")
    except ProblemError:
        return np.nan
