"""A column of durations: numbers in some unit, "1:30:00", "1 day, 2:00:00", "1h 30min" or "PT90M"."""

import re

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.delimited import number_readings
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.cells import groups
from qdp_gym.fitting.dates import date_readings
from qdp_gym.fitting.headings import words
from qdp_gym.fitting.options import as_unit
from qdp_gym.fitting.stays import DAY, WEEK, describe_length
from qdp_gym.fitting.table import Column

_PLAIN = re.compile(r"[0-9]{1,15}(\.[0-9]+)?")
_CLOCK = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_AS_DATE = re.compile(r"(190[0-3]-\d\d-\d\d)[ t](?=\d)")  # how a spreadsheet hands over a day or more in an h:mm cell
_ISO_MONTHS = re.compile(r"p((?:[\d.,]+[ym])+)")
_AMOUNT = re.compile(r"(\d[\d.,]*) ?([a-z]+)[ ,]*")
_UNIT_NAMES = {1e-3: "milliseconds", 1: "seconds", 60: "minutes", 3600: "hours", DAY: "days", WEEK: "weeks"}
# Words that, like a number, change what a unit beside them means.
_QUALIFIER = re.compile(r"(half|quarter|\w+ths?|ten|hundred|thousand|per|unit|block|slot|interval|working|business)s?")
_SAMPLE = 1000


def read_lengths(
    column: Column, unit: str | None, warnings: list[str], otherwise: str | None = None
) -> tuple[Floats, str]:
    """Seconds, NaN where unreadable; and the name of the unit of bare numbers, if there are any.

    That unit is `unit`, or else the one that the heading names, or else `otherwise`.
    """
    seconds = as_unit(unit, "--duration-unit") if unit else unit_in(column.name)
    if np.isinf(seconds) and otherwise not in (None, "date"):
        seconds = as_unit(otherwise, "--duration-unit")
    _refuse_months(column)
    lengths = _in_seconds(column, seconds, warnings)
    bare = any(np.isinf(_readings(text.replace("0", "1"), np.inf)).any() for text in column.shapes[:_SAMPLE])
    return lengths, _UNIT_NAMES.get(seconds, f"units of {describe_length(seconds)}") if bare else ""


def read_numbers(column: Column, warnings: list[str]) -> Floats:
    """NaN where unreadable."""
    return _in_seconds(column, 1, warnings)


def _refuse_months(column: Column) -> None:
    """In ISO 8601, an M before the T is a month, and one after it a minute."""
    if not column.shaped(_ISO_MONTHS.match).any():
        return
    amounts = [match[1] if (match := _ISO_MONTHS.match(text)) else "" for text in column.texts]
    if (months := np.array([bool(re.search("[1-9]", amount)) for amount in amounts])[column.codes]).any():
        raise ProblemError(
            f"{column.cite(months)} counts months or years, which have no fixed length; write days as P30D, or "
            "minutes as PT1M"
        )


def _in_seconds(column: Column, seconds: float, warnings: list[str]) -> Floats:
    if np.isfinite(seconds) and (numbers := _plain_numbers(column)) is not None:
        return numbers * seconds
    readings = np.array([_readings(text, seconds) for text in column.texts]).reshape(-1, 2)[column.codes].T
    if (unitless := np.isinf(readings).any(axis=0)).any():
        if ":" in column.texts[column.codes[unitless][0]]:
            remedy = "Say with --duration-unit h or s" if np.isinf(seconds) else "Its unit must be h or s"
            raise ProblemError(f"is {column.cite(unitless)} in h:mm or m:ss? {remedy}")
        raise ProblemError(f"in what unit is {column.cite(unitless)}? Say with --duration-unit s, min, h or d")
    point, comma = readings
    only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    either = np.abs(point - comma) > 0
    if not either.any():
        return np.asarray(np.fmax(point, comma))
    if only_point.any() != only_comma.any():
        return np.asarray(point if only_point.any() else comma)
    # Decimals are written either in every cell or without a last zero, so "900" beside "4,320" shows thousands.
    thousands = bool((point == comma).any())
    last_zero = any(re.search(r"[.,]\d\d0\b", text) for text in column.texts)
    if only_point.any() or (thousands and not last_zero):
        raise ProblemError(
            f"{column.cite(either)} could have a decimal mark or a thousands separator; save the column with one "
            "decimal, and without separators"
        )
    warnings.append(f"The mark in {column.cite(either)} was read as one of {'thousands' if thousands else 'decimals'}.")
    return np.asarray((np.fmax if thousands else np.fmin)(point, comma))


def _plain_numbers(column: Column) -> Floats | None:
    """The quick way, for a column of nothing but digits, with points that are surely decimal ones."""
    decimals = {len(shape.partition(".")[2]) for shape in column.shapes}
    if not all(map(_PLAIN.fullmatch, filter(None, column.shapes))) or decimals - {0} == {3}:
        return None
    numbers = np.full(len(column.cells), np.nan)
    for shape, rows in zip(column.shapes, groups(column.shape_codes), strict=True):
        if shape and (cells := column.cells[rows]).size[0] != len(shape):
            return None
        numbers[rows] = cells.numbers() if shape else np.nan
    return numbers


def _readings(text: str, unit: float) -> list[float]:
    """Seconds with a decimal point, and with a decimal comma. An unknown unit is infinite."""
    if match := _AS_DATE.match(text):
        text = f"{date_readings(match[1])[0] - date_readings('1900-01-01')[0] + 1:.0f} days {text[match.end() :]}"
    if match := _CLOCK.fullmatch(text):
        days, first, second, third = (float(part.replace(",", ".")) for part in match.groups("0"))
        scale = 3600 if match[4] or match[1] or unit == 3600 else 60 if unit in (1, 60) else np.inf
        return [days * DAY + (first + second / 60 + third / 3600) * scale if scale < np.inf else np.inf] * 2
    if (match := _ISO_MONTHS.match(text)) and not re.search("[1-9]", match[1]):
        text = f"p0d{text[match.end() :]}"
    elif match:
        return [np.nan] * 2
    text = re.sub(r"^pt?|(?<=d)t(?=\d)", "", text)
    amounts = [(number, _seconds_in(name)) for number, name in _AMOUNT.findall(text)]
    if not amounts or _AMOUNT.sub("", text):
        amounts = [(text, unit)]
    parts = [(number_readings(number), seconds) for number, seconds in amounts]
    return [sum(_times(numbers.get(mark, np.nan), seconds) for numbers, seconds in parts) for mark in ".,"]


def _times(number: float, unit: float) -> float:
    return number * unit if number else 0.0


def unit_in(heading: str) -> float:
    """Infinite unless the heading leaves no doubt. A lone letter counts only at the end, and "m" may be metres."""
    names = words(re.sub(r"['\u2019]s\b", "", heading).replace("billsec", "sec"))
    names = ["days" if name == "nights" else name for name in names]
    if "mm" in names:
        return 3600 if {"h", "hh"} & set(names) else 1 if "ss" in names else np.inf
    if any(map(str.isnumeric, heading)) or any(map(_QUALIFIER.fullmatch, set(names) - {"length"})):
        return np.inf
    names = [name for name in names if len(name) > 1 or name == names[-1] != "m"]
    units = {seconds for name in names if not np.isnan(seconds := _seconds_in(name))}
    return units.pop() if len(units) == 1 else np.inf


def _seconds_in(unit: str) -> float:
    try:
        return as_unit(unit, "")
    except ProblemError:
        return np.nan
