"""Names of times that recur every day or every week, such as "07:00", "Sat" and "Mon-Fri 7pm"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qdp_gym._support.times import find_time

DAY = 86400  # seconds
WEEK = 7 * DAY
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

_DAY_RANGES = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_RANGE_SEPARATOR = re.compile(r" ?(?:[-\u2013]|\bto\b) ?")
_END_OF_LAST_HOUR = DAY + 3600  # "24:00" to "24:59" are accepted as times of the next day


class Recurrence(NamedTuple):
    """The moments that a name stands for.

    Attributes:
        moments: Seconds from midnight, or from the start of Monday if the name has weekdays.
        cycle: The seconds after which they recur, which is `DAY` or `WEEK`.
        has_time: Whether the name gives a time of day, and not only weekdays.
    """

    moments: list[int]
    cycle: int
    has_time: bool


def parse_recurrence(name: str) -> Recurrence | None:
    """The moments of a name that is a time of day, some weekdays, or both. None for any other name."""
    days = name.lower().strip()
    seconds = 0
    if time := find_time(days):
        if time.after or time.seconds is None or time.seconds >= _END_OF_LAST_HOUR:
            return None
        if not time.before:
            return Recurrence([time.seconds], DAY, has_time=True)
        days, seconds = time.before, time.seconds
    ends = [_weekday(end) for end in _RANGE_SEPARATOR.split(_DAY_RANGES.get(days, days))]
    if len(ends) > 2 or min(ends) < 0:
        return None
    day_count = (ends[-1] - ends[0]) % 7 + 1
    return Recurrence([(ends[0] + day) * DAY + seconds for day in range(day_count)], WEEK, has_time=time is not None)


def names_a_time(text: str) -> bool:
    """Whether it is a time of day, some weekdays, or both."""
    return parse_recurrence(text) is not None


def recur_alike(names: Sequence[str]) -> bool:
    """Whether the names are all times of day, or all times of the week."""
    cycles = {found.cycle if found and found.has_time else None for found in map(parse_recurrence, names)}
    return cycles in ({DAY}, {WEEK})


def same_moments(one: str, other: str) -> bool:
    """Whether two names that recur alike stand for the same moments, as "24:00" and "12am" do."""
    recurrences = filter(None, map(parse_recurrence, (one, other)))
    return len({frozenset(moment % each.cycle for moment in each.moments) for each in recurrences}) == 1


def _weekday(word: str) -> int:
    """The number of the day, from 0 for Monday, or -1 if the word names none."""
    stem = word.removesuffix("s").title()
    return next((day for day, name in enumerate(WEEKDAYS) if len(stem) >= 3 and name.startswith(stem)), -1)
