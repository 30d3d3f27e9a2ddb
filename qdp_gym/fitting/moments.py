"""Timestamps. A moment has a local time, which places it in the day, and an absolute one, which measures stays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.dates import EPOCH, settle_dates
from qdp_gym.fitting.stays import DAY
from qdp_gym.fitting.table import Column
from qdp_gym.fitting.timestamps import split_moments

_SPREADSHEET_DAY_ZERO = ("1899-12-3", "1900-01-01")  # the date that it gives to a time alone
_A_LITTLE, _WIDER = (300, 1800, 7200), 6  # seconds; times as many
_YEAR = 365.25  # days
_NEVER = (date(2200, 1, 1) - EPOCH).days, (9000 - 1970) * _YEAR  # the range in which dates begin to stand for no date


@dataclass(frozen=True, eq=False)
class Moments:
    """As written: days since 1970, seconds since midnight, and seconds ahead of UTC. Each is NaN where not given."""

    day: Floats
    second: Floats
    offset: Floats
    blank: Bools
    dated: bool = True  # false for a column of times alone
    untimed: Bools | np.bool_ = np.False_  # dates without a time, which were put at midnight

    @property
    def written(self) -> Floats:
        return self.day * DAY + self.second


def read_moments(start: Sequence[Column], end: Sequence[Column], order: str | None) -> tuple[Moments, Moments | None]:
    """Each of `start` and `end` is one column, or a date column and a time column; `end` may be none."""
    parts = _read_columns(list(dict.fromkeys([*start, *end])), order)
    starts = _joined([parts[column] for column in start])
    own = [parts[column] for column in end if column not in start]
    if not own:
        return starts, None
    if len(own) == 1 and not own[0].dated:
        day = starts.day + _on_next_day(starts.second - own[0].second)
        return starts, Moments(day, own[0].second, own[0].offset, own[0].blank)
    return starts, _joined(own)


def _on_next_day(earlier: Floats) -> Bools:
    """Of times of day that are so many seconds `earlier` than their starts, those that fall on the next day.

    One that is only a little earlier is an error, unless stays of nearly a day are usual. They would thin out towards
    24 hours, so more of them would lie in a wider band further from it.
    """
    next_day = earlier > 0
    for little in _A_LITTLE:
        near = (earlier > 0) & (earlier <= little)
        further = (earlier > little) & (earlier <= _WIDER * little)
        if further.sum() < near.sum() and (little == _A_LITTLE[0] or 2 * near.sum() < len(earlier)):
            next_day &= ~near
    return np.asarray(next_day)


def _read_columns(columns: list[Column], order: str | None) -> dict[Column, Moments]:
    pieces = [split_moments(column) for column in columns]
    dates: dict[str, int] = {}
    dated_as = {
        column: np.array([dates.setdefault(text, len(dates)) for text in piece.dates], dtype=np.int64)[piece.codes]
        for column, piece in zip(columns, pieces, strict=True)
    }

    def cite(chosen: Bools) -> str:
        return next(column.cite(chosen[codes]) for column, codes in dated_as.items() if chosen[codes].any())

    days = settle_dates(list(dates), order, cite)
    # Databases mark an open end with a date such as 9999-12-31, but a log's own years may be shifted for privacy.
    first = days[dated_as[columns[0]][:: 1 + len(columns[0].lines) // 1000]]
    never = np.clip(np.median(first[first > 0]) + 100 * _YEAR if (first > 0).any() else 0, *_NEVER)
    moments, dateless = {}, np.array([not text or text.startswith(_SPREADSHEET_DAY_ZERO) for text in dates], dtype=bool)
    for (column, codes), (_, _, second, offset) in zip(dated_as.items(), pieces, strict=True):
        blank = column.blank | (days[codes] >= never)
        dated = bool(2 * (dateless[codes] & ~blank).sum() <= (~blank).sum())
        day = np.where(blank, np.nan, days[codes])
        moments[column] = Moments(day, second, offset, blank, dated)
    return moments


def _joined(parts: list[Moments]) -> Moments:
    if len(parts) == 1:
        (part,) = parts
        return Moments(part.day, np.nan_to_num(part.second), part.offset, part.blank, part.dated, np.isnan(part.second))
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
