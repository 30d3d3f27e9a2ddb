"""Units of time, and times as text. Throughout this package, times are in seconds and count from 1 January 1970."""

from datetime import date, datetime, time, timedelta

import numpy as np

from qdp_gym._support.arrays import Floats, Ints

MINUTE = 60
HOUR = 3600
DAY = 86_400
WEEK = 7 * DAY
DAYS_IN_YEAR = 365.25
EPOCH = date(1970, 1, 1)
MONDAY = 4 * DAY  # 5 January 1970, from which cycles and periods are counted


def has_time_of_day(seconds: Floats) -> bool:
    """Whether any of these times or lengths is not a whole number of days."""
    # The first few values nearly always decide, which saves a pass over a large log.
    return any(np.nan_to_num(part % DAY).any() for part in (seconds[:100], seconds))


def weekdays(days: Floats | Ints) -> Ints:
    """The weekday of each day since 1970, with Monday as 0."""
    return (days.astype(np.int64) - MONDAY // DAY) % 7


def as_date(seconds: float) -> date:
    """The date on which a time falls."""
    return EPOCH + timedelta(seconds // DAY)


def as_datetime(seconds: float) -> datetime:
    """A time, to the second."""
    return datetime.combine(EPOCH, time()) + timedelta(seconds=round(seconds))


def format_time(seconds: float) -> str:
    """A time as a flag or a clock takes it, such as "2024-01-31 13:45". Midnight is the date alone."""
    return str(as_datetime(seconds)).removesuffix(":00").removesuffix(" 00:00")


def format_length(seconds: int) -> str:
    """A whole number of seconds as a flag or a problem file takes it, such as "5min"."""
    units = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1}
    return next(f"{seconds // size}{unit}" for unit, size in units.items() if not seconds % size)


def format_estimate(seconds: float) -> str:
    """An estimated length as a problem file takes it, to three decimals, such as "52.125s"."""
    if seconds < 100_000:
        return f"{round(seconds, 3):.10g}s"
    return f"{round(seconds / HOUR, 3):.10g}h"


def describe_length(seconds: float) -> str:
    """A length of time for a message, in the unit that suits it, such as "25.2 minutes"."""
    for name, unit in (("days", DAY), ("hours", HOUR), ("minutes", MINUTE)):
        if seconds >= 2 * unit:
            return f"{seconds / unit:.4g} {name}"
    return f"{seconds:.4g} seconds"
