"""Timestamps. A moment has a local time, which places it in the day, and an absolute one, which measures stays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.delimited import number_readings
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.dates import EPOCH, settle_dates
from qdp_gym.fitting.sheets import Column, counting
from qdp_gym.fitting.stays import DAY

_TIME = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:])(?: ?([ap])\.? ?m\b\.?)?"
    r" ?(z\b|utc|gmt|(?!oct|sat|sept)[a-z]{2,4}t\b)? ?(?:([+-])(\d\d?):?(\d\d)?)?(?: ?[(\[].*[)\]]| utc)?"
)
_WITHOUT_COLONS = re.compile(r"(\d{8})[t ]?(\d\d)(\d\d)(\d\d)(z|[+-]\d{4})?|(\S{6,} )(\d\d?)[.h](\d\d)(?:\.(\d\d))?")
_SPREADSHEET_DAYS, _SPREADSHEET_EPOCH = (20_000, 80_000), 25_569
_SPREADSHEET_DAY_ZERO = ("1899-12-3", "1900-01-01")  # the date that it gives to a time alone
_UNIX_SECONDS = (3e8, 4e9)
_NEVER = (date(2200, 1, 1) - EPOCH).days  # databases mark an open end with a date such as 9999-12-31
_NAMED_ZONE = np.inf


@dataclass(frozen=True, eq=False)
class Moments:
    """As written: days since 1970, seconds since midnight, and seconds ahead of UTC. Each is NaN where not given."""

    day: Floats
    second: Floats
    offset: Floats
    blank: Bools
    dated: bool = True  # false for a column of times alone
    untimed: Bools | None = None  # dates without a time, which were put at midnight

    @property
    def written(self) -> Floats:
        return self.day * DAY + self.second


def split_moment(text: str) -> tuple[str, float, float]:
    """The date as text, the seconds since midnight and the UTC offset."""
    if ":" not in text and (match := _WITHOUT_COLONS.fullmatch(text)):
        day, hours, minutes, seconds, zone = match.groups("")[:5] if match[1] else (*match.groups("00")[5:], "")
        text = f"{day} {hours}:{minutes}:{seconds}{zone}"
    if not (match := _TIME.search(text)):
        return _from_number(text) or (text, np.nan, np.nan)
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half and int(hours) <= 12 else int(hours)
    second = float(seconds.replace(",", ".") or 0)
    if int(minutes) > 59 or second >= 61 or (second := hour * 3600 + int(minutes) * 60 + second) > DAY:
        return text, np.nan, np.nan
    offset = np.nan if not zone else 0.0 if zone in ("z", "utc", "gmt") else _NAMED_ZONE
    if sign:
        offset = float(f"{sign}{int(zone_hours) * 3600 + int(zone_minutes or 0) * 60}")
    return (text[: match.start()] + text[match.end() :]).strip(), second, offset


def _from_number(text: str) -> tuple[str, float, float] | None:
    """A spreadsheet's days or fraction of a day, or Unix time in seconds or milliseconds."""
    for number in number_readings(text).values():
        if 0 <= number < 1:
            return "", round(number * DAY), np.nan
        if _SPREADSHEET_DAYS[0] <= number < _SPREADSHEET_DAYS[1]:
            return str(EPOCH + timedelta(int(number) - _SPREADSHEET_EPOCH)), round(number % 1 * DAY), np.nan
        for seconds in (number, number / 1000):
            if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
                return str(EPOCH + timedelta(seconds // DAY)), seconds % DAY, 0.0
    return None


def read_moments(start: Sequence[Column], end: Sequence[Column], order: str | None) -> tuple[Moments, Moments | None]:
    """Each of `start` and `end` is one column, or a date column and a time column; `end` may be none."""
    parts = _read_columns(list(dict.fromkeys([*start, *end])), order)
    starts = _joined([parts[column] for column in start])
    own = [parts[column] for column in end if column not in start]
    if not own:
        return starts, None
    if len(own) == 1 and not own[0].dated:  # a time alone is the next such time after the start
        day = starts.day + (own[0].second < starts.second)
        return starts, Moments(day, own[0].second, own[0].offset, own[0].blank)
    return starts, _joined(own)


def _read_columns(columns: list[Column], order: str | None) -> dict[Column, Moments]:
    dates: dict[str, int] = {}
    tables = {}
    for column in columns:
        pieces = map(split_moment, counting(column.texts, "times", len(column.texts)))
        coded = ((dates.setdefault(day, len(dates)), second, offset) for day, second, offset in pieces)
        tables[column] = np.fromiter(coded, dtype=(np.float64, 3))[column.codes].T

    def cite(chosen: Bools) -> str:
        rows = {column: chosen[table[0].astype(int)] for column, table in tables.items()}
        return next(column.cite(found) for column, found in rows.items() if found.any())

    days = settle_dates(list(dates), order, cite)
    moments, dateless = {}, np.array([not text or text.startswith(_SPREADSHEET_DAY_ZERO) for text in dates], dtype=bool)
    for column, (codes, second, offset) in tables.items():
        day = days[codes.astype(int)]
        blank = column.blank | (day >= _NEVER)
        dated = bool(2 * (dateless[codes.astype(int)] & ~blank).sum() <= (~blank).sum())
        moments[column] = Moments(np.where(blank, np.nan, day), second, offset, blank, dated)
    return moments


def _joined(parts: list[Moments]) -> Moments:
    if len(parts) == 1:
        (part,) = parts
        return Moments(part.day, np.nan_to_num(part.second), part.offset, part.blank, untimed=np.isnan(part.second))
    day, time = sorted(parts, key=lambda part: not part.dated)
    return Moments(day.day, time.second, time.offset, day.blank)


def local_and_absolute(
    moments: Moments, site: ZoneInfo | None, written_in: ZoneInfo | None
) -> tuple[Floats, Floats, Floats]:
    """Seconds since 1970: by the site's clock, then in absolute time at the earliest and at the latest.

    The last two differ in the hour that repeats when clocks go back. Either zone stands in for the other.
    """
    written, stated = moments.written, np.isfinite(moments.offset)
    absolute = written - np.where(stated, moments.offset, 0)
    if (site := site or written_in) is None:
        return written, absolute, absolute
    zone = written_in if written_in and (moments.second > 0).any() else site  # a date alone is in no zone
    localise = partial(_index(written).tz_localize, zone, nonexistent="shift_forward")
    one, other = (_seconds(localise(ambiguous=np.full(len(written), dst)).tz_convert(None)) for dst in (True, False))
    earliest, latest = (np.where(stated, absolute, pick(one, other)) for pick in (np.minimum, np.maximum))
    local = _seconds(_index(earliest).tz_localize("UTC").tz_convert(site).tz_localize(None))
    return np.where(stated | (zone != site), local, written), earliest, latest


def require_one_clock(sides: Sequence[tuple[Moments, Column]]) -> None:
    """Without a time zone, times can be compared only if all of them give a UTC offset, or none does."""
    some_stated = any(np.isfinite(moments.offset).any() for moments, _ in sides)
    for moments, column in sides:
        unclear = np.isinf(moments.offset) | (np.isnan(moments.offset) & some_stated)
        if (unclear := unclear & ~np.isnan(moments.written)).any():
            raise ProblemError(
                f"the UTC offset of {column.cite(unclear)} is unclear; name the log's zone, as --timezone Europe/London"
            )


def _index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(seconds * 1000).astype("datetime64[ms]"))


def _seconds(index: pd.DatetimeIndex) -> Floats:
    return np.asarray((index.to_numpy() - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))
