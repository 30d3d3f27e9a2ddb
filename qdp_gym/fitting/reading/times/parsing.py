"""The one parser of dates and times: `parse_timestamps`.

A general parser guesses whether 01/02/2024 is in January or in February, cell by cell. This one reads each date
strictly in every order, so that `date_order.py` can choose one order for the whole log, or ask. Arrow reads ISO 8601,
pandas reads times of day, and dateutil supplies the words that dates may contain.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from dateutil.parser import parserinfo

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.delimited import number_readings
from qdp_gym.fitting.options import DATE_ORDERS
from qdp_gym.fitting.reading.table import LogColumn, TextArray, factorize, matching
from qdp_gym.fitting.units import DAY, EPOCH, HOUR, MINUTE

AM_OR_PM = r"[ap]\.? ?m\b\.?"
PACKED_DATE = r"^(\d{6}|\d{8})$"

_TIME_OF_DAY = (
    r"^(?P<before>|.*?[^\d:])(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?)"
    r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
    r"(?P<after>|[^\d:].*)$"
)
_ZONE = re.compile(
    r" ?(?P<name>z\b|utc|gmt|(?!oct|sat|sept)[a-z]{2,4}t\b)? ?(?P<offset>[+-]\d\d?:?(?:\d\d)?)?(?: ?[(\[].*[)\]]| utc)?"
)
# Times without colons, as in 20240131T134500Z, 31.01.2024 13.45.00 and 31.01.2024 13h45, and their usual spellings.
_RESPELLINGS = {
    r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?$": r"\1 \2:\3:\4\5",
    r"^(\S{6,} \d\d?)[.h](\d\d)\.(\d\d)$": r"\1:\2:\3",
    r"^(\S{6,} \d\d?)[.h](\d\d)$": r"\1:\2",
}
_UNAMBIGUOUS_FORMATS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%b %d %y")
_FORMATS = {
    "day-first": ("%d %m %Y", "%d %m %y", "%d %b %y"),
    "month-first": ("%m %d %Y", "%m %d %y", "%d %b %y"),
    "year-first": ("%y %m %d", "%y %b %d"),
}
_WORDS = parserinfo()
_FIRST_YEAR = 1900  # earlier years, such as 0001, stand for no date
_SERIAL_DAYS = (20_000, 80_000)  # the numbers that are taken for a spreadsheet's dates
_UNIX_SECONDS = (3e8, 4e9)  # the numbers that are taken for Unix times
_TIME_ONLY_DATES = ("1899-12-3", "1900-01-01")  # the dates that spreadsheets give to a time alone
_UNREADABLE = "unreadable"


@dataclass(frozen=True, eq=False)
class ParsedCells:
    """A column of timestamps, before the order of day and month has been chosen.

    Attributes:
        dates: The distinct dates, as text.
        codes: The position of each row's date in `dates`.
        second: Each row's seconds since midnight, or NaN if it has no time of day.
        offset: Each row's seconds ahead of UTC. It is NaN if none is given, and infinite for a name such as CST.
    """

    dates: list[str]
    codes: Ints
    second: Floats
    offset: Floats

    @property
    def readings(self) -> Floats:
        """[order, date]: days since 1970 in each of `DATE_ORDERS`, or NaN where the text is no date in that order."""
        readings = np.array([_date_readings(text) for text in self.dates], dtype=np.float64)
        return readings.reshape(-1, len(DATE_ORDERS)).T

    @property
    def dateless(self) -> Bools:
        """[date]: whether the text stands for no date, as beside a time of day alone."""
        return np.array([not text or text.startswith(_TIME_ONLY_DATES) for text in self.dates], dtype=bool)


class _Group(NamedTuple):
    """Some rows of a column that were parsed in the same way."""

    rows: Ints
    parsed: ParsedCells


def parse_timestamps(column: LogColumn) -> ParsedCells:
    """Read dates in digits or with English month names, times of day, spreadsheet serial numbers and Unix times."""
    iso = _parse_iso(column)
    if len(iso.rows) == len(column.lines):
        return iso.parsed
    other_rows = np.delete(np.arange(len(column.lines)), iso.rows)
    cells = column.values.take(other_rows)
    if matching(cells, "|".join(_RESPELLINGS)).any():
        for pattern, spelling in _RESPELLINGS.items():
            cells = pc.replace_substring_regex(cells, pattern, spelling)
    numbers = _as_numbers(cells)
    is_number = ~np.isnan(numbers)
    groups = [
        iso,
        _Group(other_rows[is_number], _parse_numbers(numbers[is_number], column.epoch)),
        _Group(other_rows[~is_number], _parse_texts(cells.filter(~is_number))),
    ]
    size = len(column.lines)
    whole = ParsedCells([], np.empty(size, dtype=np.int64), np.empty(size), np.empty(size))
    for rows, parsed in groups:
        whole.codes[rows] = len(whole.dates) + parsed.codes
        whole.second[rows] = parsed.second
        whole.offset[rows] = parsed.offset
        whole.dates.extend(parsed.dates)
    return whole


def utc_offset(text: str) -> float:
    """The seconds in an offset such as "+2", "-07:00" or "+0530"."""
    match = re.fullmatch(r"([+-])(\d\d?):?(\d\d)?", text)
    assert match is not None
    sign, hours, minutes = match.groups("0")
    return float(f"{sign}{int(hours) * HOUR + int(minutes) * MINUTE}")


def _parse_iso(column: LogColumn) -> _Group:
    """Local times in ISO 8601, which large logs usually have. Arrow reads them many times faster, but all or none."""
    has_time = pc.greater_equal(pc.binary_length(column.values), len("2024-01-31 13:45"))
    rows = np.flatnonzero(has_time)
    texts = pc.ascii_upper(column.values.filter(has_time))
    try:
        texts[:1].cast(pa.timestamp("us"))  # a column in another spelling fails here, and cheaply
        times = texts.cast(pa.timestamp("us")).to_numpy().astype(np.int64)
    except pa.ArrowInvalid:
        rows = times = rows[:0]
    days, microseconds = np.divmod(times, DAY * 10**6)
    codes, dates = _factorize_days(days.astype(np.float64))
    return _Group(rows, ParsedCells(dates, codes, microseconds / 1e6, np.full(len(days), np.nan)))


def _as_numbers(cells: TextArray) -> Floats:
    """NaN where a cell is no number, or is a date such as 20240131."""
    numbers = np.full(len(cells), np.nan)
    candidates = ~matching(cells, rf"{PACKED_DATE}|[:/]|^$")
    plain = candidates & matching(cells, r"^\d{4,}(\.\d+)?$")
    numbers[plain] = cells.filter(plain).cast(pa.float64())
    codes, texts = factorize(cells.filter(candidates & ~plain))
    # A mark that may separate thousands is taken to, because no timestamp lies between 1 and 1,000.
    readings = [max(number_readings(text).values(), default=np.nan) for text in texts]
    numbers[candidates & ~plain] = np.array(readings)[codes]
    return numbers


def _parse_numbers(numbers: Floats, epoch: date) -> ParsedCells:
    """A spreadsheet's days or fraction of a day, or Unix time in seconds or milliseconds."""
    unix = np.where(numbers < _UNIX_SECONDS[1], numbers, numbers / 1000)
    is_unix = (_UNIX_SECONDS[0] <= unix) & (unix < _UNIX_SECONDS[1])
    is_serial = (_SERIAL_DAYS[0] <= numbers) & (numbers < _SERIAL_DAYS[1])
    is_time = (numbers >= 0) & (numbers < 1)
    serial_days = numbers // 1 + (epoch - EPOCH).days
    codes, dates = _factorize_days(np.select([is_unix, is_serial, is_time], [unix // DAY, serial_days, np.inf], np.nan))
    second = np.select([is_unix, is_serial | is_time], [unix % DAY, (numbers % 1 * DAY).round()], np.nan)
    return ParsedCells(dates, codes, second, np.where(is_unix, 0.0, np.nan))


def _factorize_days(days: Floats) -> tuple[Ints, list[str]]:
    """Codes and ISO dates for days since 1970. An infinite day stands for no date, and NaN for an unreadable one."""
    codes, distinct = pd.factorize(days, use_na_sentinel=False)
    finite_dates = np.nan_to_num(distinct, posinf=0).astype("datetime64[D]").astype(str)
    return codes, np.select([np.isnan(distinct), np.isinf(distinct)], [_UNREADABLE, ""], finite_dates).tolist()


def _parse_texts(cells: TextArray) -> ParsedCells:
    """Cut out the time of day and the zone after it. What remains is the date."""
    parts = pc.extract_regex(cells, _TIME_OF_DAY)
    has_time = np.asarray(parts.is_valid(), dtype=bool)
    before, clock, half, after = parts.flatten()
    second = _seconds_since_midnight(clock.fill_null(""), half.fill_null(""))
    before_codes, befores = factorize(pc.coalesce(before, cells))
    after_codes, afters = factorize(after.fill_null(""))
    offsets, remainders = zip(*map(_split_zone, afters), strict=True) if afters else ((), ())
    codes, pairs = pd.factorize(np.where(has_time & np.isnan(second), -1, before_codes * len(afters) + after_codes))
    dates = [
        _UNREADABLE if pair < 0 else f"{befores[pair // len(afters)]} {remainders[pair % len(afters)]}".strip()
        for pair in pairs
    ]
    return ParsedCells(dates, codes, second, np.where(np.isnan(second), np.nan, np.array(offsets)[after_codes]))


def _seconds_since_midnight(clock: TextArray, half: TextArray) -> Floats:
    """Of times such as "1:45" or "13:45:00,5", each with its "a", "p" or nothing. NaN where there is no such time."""
    clock = pc.if_else(pc.match_substring_regex(clock, r"^\d+:[0-5]\d(:([0-5]\d|60)([.,]\d+)?)?$"), clock, "")
    codes, texts = factorize(clock)
    texts = [f"{text}:00" if text.count(":") == 1 else text.replace(",", ".")[:18] for text in texts]
    seconds = np.asarray(pd.to_timedelta(texts, errors="coerce") / pd.Timedelta(seconds=1))[codes]
    is_pm = matching(half, "p")
    on_twelve_hour_clock = (is_pm | matching(half, "a")) & (seconds < 13 * HOUR)
    seconds = np.where(on_twelve_hour_clock, seconds % (12 * HOUR) + np.where(is_pm, 12 * HOUR, 0), seconds)
    return np.where(seconds <= DAY, seconds, np.nan)


def _split_zone(text: str) -> tuple[float, str]:
    """The UTC offset with which the text after a time begins, and the rest of that text."""
    zone = _ZONE.match(text)
    assert zone is not None  # every part of the pattern is optional
    rest = text[zone.end() :]
    if zone["offset"]:
        return utc_offset(zone["offset"]), rest
    if zone["name"]:
        return 0.0 if zone["name"] in ("z", "utc", "gmt") else np.inf, rest
    return np.nan, rest


@lru_cache(4096)
def _date_readings(text: str) -> tuple[float, ...]:
    parts = _date_parts(text)
    if len(parts) != 3:
        return (np.nan,) * len(DATE_ORDERS)
    # A year such as 0024 has two digits and padding, but shows by its width which part is the year.
    for position in (0, 2):
        if re.fullmatch(r"00(?!0[01])\d\d", parts[position]):
            parts[position] = str(datetime.strptime(parts[position][2:], "%y").year)
    days = _days(" ".join(parts), _UNAMBIGUOUS_FORMATS)
    return tuple(_days(" ".join(parts), _FORMATS[order]) if np.isnan(days) else days for order in DATE_ORDERS)


def _date_parts(text: str) -> list[str]:
    """The numbers and the month's name, without weekdays and words such as "of" and "th"."""
    parts = []
    for word in re.findall(r"[0-9]+|[^\W\d年月日]+", text):
        month = _WORDS.month(word[:3])
        if month and _WORDS.MONTHS[month - 1][-1].lower().startswith(word):
            parts.append(word[:3])
        elif not _WORDS.jump(word) and _WORDS.weekday(word[:3]) is None:
            parts.append(word)
    if len(parts) == 1 and re.match(PACKED_DATE, parts[0]):
        return [parts[0][:-4], parts[0][-4:-2], parts[0][-2:]]
    return parts


def _days(text: str, formats: tuple[str, ...]) -> float:
    """Days since 1970 by the format that fits, or NaN."""
    for date_format in formats:
        with suppress(ValueError):
            day = datetime.strptime(text, date_format).date()
            return (day - EPOCH).days if day.year >= _FIRST_YEAR else np.nan
    return np.nan
